import re

import pytest

from reactag.regex import lazy_regex


def test_a_regex_is_compiled_with_its_flags_when_it_is_first_used():
    assert lazy_regex("a+", re.IGNORECASE).sub("-", "bAab") == "b-b"
    faulty = lazy_regex("(")
    with pytest.raises(re.error):
        faulty.match("")
