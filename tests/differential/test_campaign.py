from collections import Counter

import pytest

from tests.differential import campaign


@pytest.mark.parametrize("kind", campaign.KINDS)
def test_random_programs_give_what_their_oracles_give(kind):
    tally = Counter()
    for seed in range(20):
        campaign.try_seed(seed, kind, 5, tally)
    assert tally["cases"] > 50


def test_a_fault_in_the_compiler_is_found(monkeypatch):
    monkeypatch.setattr("reactag.fstm.xpath.compile.needs_position", lambda plan: False)
    with pytest.raises(campaign.Difference):
        for seed in range(40):
            campaign.try_seed(seed, "extract", 5, Counter())
