import itertools

import pytest

import reactag as rt


def test_zip_ends_with_the_shortest_flow():
    assert list(rt.zip(rt.records(itertools.count()), rt.records(["a", "b"]))) == [(0, "a"), (1, "b")]


def test_concat_takes_flows_of_events_in_turn():
    events = rt.concat([rt.read(b"<a/>"), rt.read(b"<b/>")])
    assert list(events) == [rt.Start("a"), rt.End("a"), rt.Start("b"), rt.End("b")]


@pytest.mark.parametrize("by", ["at", lambda record: record["at"]])
def test_merge_puts_the_earlier_flow_first_on_a_tie(by):
    left = rt.records([{"at": 1, "from": "l"}, {"at": 3, "from": "l"}])
    right = rt.records([{"at": 1, "from": "r"}, {"at": 2, "from": "r"}])
    merged = rt.merge(left, rt.records([]), right, by=by)
    assert [(row["at"], row["from"]) for row in merged] == [(1, "l"), (1, "r"), (2, "r"), (3, "l")]


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"at": 1}, "out of order: 1 comes after 5"),
        ({}, "no field `at`"),
        ({"at": None}, "cannot be compared"),
    ],
)
def test_merge_refuses_a_record_that_it_cannot_put_in_order(second, words):
    with pytest.raises(rt.InputError, match=f"flow 2, record 2: .*{words}"):
        list(rt.merge(rt.records([{"at": 0}]), rt.records([{"at": 5}, second]), by="at"))


def test_joins_refuse_flows_that_do_not_fit():
    with pytest.raises(rt.SpecError, match="events with a flow of records"):
        list(rt.concat(rt.read(b"<a/>"), rt.records([])))
    with pytest.raises(rt.SpecError, match="takes flows of records"):
        list(rt.zip(rt.read(b"<a/>"), rt.read(b"<a/>")))


def test_merge_orders_by_several_fields():
    left, right = [{"a": 1, "b": 2}, {"a": 2, "b": 0}], [{"a": 1, "b": 1}]
    assert list(rt.merge(rt.records(left), rt.records(right), by=["a", "b"])) == right + left
    with pytest.raises(rt.InputError, match="no field `c`"):
        list(rt.merge(rt.records(left), by=["a", "c"]))
