from decimal import Decimal

import pytest

import reactag as rt

ENTRY = (
    b"<e><a>0.10</a><a>0.20</a><big>1234567890123456.78</big><eu>1.234,50</eu><side>D</side><bad>x</bad></e>"
)


def value(path, **options):
    return rt.extract("e", fields={"v": {"path": path, "type": "decimal", **options}}).compile()(ENTRY)[0][
        "v"
    ]


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("sum(a)", "0.30"),
        ("max(a | big) + min(a)", "1234567890123456.88"),
        ("abs(a[1] - a[2]) * 3", "0.30"),
        ("if (side = 'D') then -big else big", "-1234567890123456.78"),
        ("avg(a)", "0.15"),
        ("1 div 3", "0.333333333333333333"),
        ("100 div 3 * 3", "100"),
        ("round(big * 10) div 10", "1234567890123456.8"),
        ("0.12345678901234567891 + count(a)", "2.12345678901234567891"),
        ("sum(missing)", "0"),
        ("count(a) - position() + 1", "2"),
    ],
)
def test_arithmetic_in_a_decimal_field_is_exact(path, expected):
    assert value(path) == Decimal(expected)


def test_operands_are_read_with_the_marks_of_the_field():
    assert value("eu * 1.5", decimal_mark=",") == Decimal("1851.75")


def test_a_missing_operand_gives_null_and_a_bad_one_an_error():
    assert value("missing + 1") is None
    assert value("max(missing)") is None
    with pytest.raises(rt.InputError, match="is not a number"):
        value("bad + 1")


def test_a_share_of_the_parents_total_is_exact():
    share = {"path": ". div sum(../a) * 3", "type": "decimal"}
    flow = rt.extract("e", fields={"a": {"path": "a", "many": True, "fields": {"share": share}}})
    assert flow.compile()(ENTRY) == [{"a": [{"share": 1}, {"share": 2}]}]
