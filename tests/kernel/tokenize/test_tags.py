import pytest

from reactag.kernel.tokenize.tags import guess


def rest_after_guess(data, names=b"", lookahead=1000):
    found = guess(data, 0, len(data), names, lookahead)
    return found and (data[found[0] :], found[1])


@pytest.mark.parametrize(
    ("data", "rest", "name"),
    [
        (b"xt</b><c/></a><a><b/></a>", b"<a><b/></a>", b"a"),
        (b'y="1"/><row x="/>"/><row/>', b"<row/>", b"row"),
        (b"<a><!-- </a> --><![CDATA[</a>]]><?p </a>?></a >.", b".", b"a"),
        (b"</a></r> hidden --></b></a>.", b".", b"a"),
        (b"</a></a>]]></p:b>.", b".", b"p:b"),
    ],
)
def test_the_guess_is_the_first_of_the_shallowest_ends(data, rest, name):
    assert rest_after_guess(data) == (rest, name)


def test_a_known_name_is_preferred_among_the_shallowest():
    assert rest_after_guess(b"<x/><a/><y/>", b"b a") == (b"<y/>", b"a")


def test_the_search_ends_once_a_known_name_has_stood_for_the_lookahead():
    data = b"</a>" + b"<a/>" * 10 + b"</r>"
    assert rest_after_guess(data, b"a", 20)[1] == b"a"
    assert rest_after_guess(data, b"a", 100)[1] == b"r"


def test_no_cut_of_any_bytes_gives_a_place_outside_them():
    data = b'<!DOCTYPE r [<!ENTITY e "<x/>">]><r a=\'>\' b="<"></><!--><![<?></r><'
    for start in range(len(data)):
        for end in range(len(data) + 2):
            found = guess(data, start, end, b"r", 0)
            assert found is None or (start < found[0] <= end and data[found[0] - 1] == ord(">"))
