"""The work of compiling is counted in links and equations, since times depend on the machine."""

import pytest

from benchmarks import growth
from reactag.fstm import lowering


@pytest.mark.parametrize("shape", growth.SHAPES, ids=lambda shape: shape.__name__)
def test_a_program_four_times_as_large_takes_about_four_times_the_work(shape, monkeypatch):
    work, disentangle = [], lowering.disentangle

    def counted(graph, production):
        work[-1] += len(graph) + len(production)
        return disentangle(graph, production)

    monkeypatch.setattr(lowering, "disentangle", counted)
    for n in 8, 32:
        work.append(0)
        growth.seconds(shape(n))  # it checks the result
    assert work[1] < 7 * work[0]
