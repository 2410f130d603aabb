import weakref
from itertools import count

import pytest

import reactag as rt
from pipelines.ledger import balance, is_last
from reactag.component.items import Begin, Letter, Values
from reactag.component.options import Context
from reactag.limits import Limits
from reactag.steps.records.annotate import Annotate


def start(fields, window=1, **settings):
    return Annotate(fields=fields, window=window).compile(Context(**settings)).start()


def given(items):
    return [value for each in items for value in ([each] if isinstance(each, Letter) else each.values())]


def test_a_balance_runs_over_an_endless_stream():
    payments = rt.records({"amount": number} for number in count(1))
    rows = list(payments | rt.annotate({"balance": balance}, window=1) | rt.limit(5000))
    assert rows[-1] == {"amount": 5000, "balance": 5000 * 5001 // 2}


def test_a_record_waits_only_for_the_neighbours_that_it_asks_for():
    assert given(start({"balance": balance}).feed(Values([{"amount": 2}]))) == [{"amount": 2, "balance": 2}]
    processor = start({"last": is_last})
    assert given(processor.feed(Values([1]))) == []
    assert given(processor.feed(Values([2]))) == [{"value": 1, "last": False}]
    assert given(processor.finish()) == [{"value": 2, "last": True}]


def test_only_the_window_is_held():
    class Payment(dict):
        __hash__ = object.__hash__
        __eq__ = object.__eq__

    processor, alive = start({"balance": balance, "last": is_last}, window=3), weakref.WeakSet()
    for _ in range(100):
        alive.add(payment := Payment(amount=1))
        given(processor.feed(Values([payment])))
    assert len(alive) == 4


@pytest.mark.parametrize("size", [1, 5])
@pytest.mark.parametrize(("way", "record"), [("previous", 3), ("next", 1)])
def test_reaching_past_the_window_names_the_option(way, record, size):
    processor = start({"far": lambda row: getattr(row, way) and getattr(getattr(row, way), way)})
    with pytest.raises(rt.InputError, match=r"`far`.* 2 records .*`window: 1`") as caught:
        for _ in range(5):
            given(processor.feed(Values([0] * size)))
    assert caught.value.record == record


def test_a_failing_record_becomes_a_dead_letter(tmp_path):
    processor = start({"inverse": lambda row: 1 / row.value}, dead_letters=tmp_path / "dead")
    one, letter, two = given(processor.feed(Values([1, 0, 2])))
    assert (one["inverse"], letter.record, two["inverse"]) == (1, 2, 0.5)


def test_a_failed_message_leaves_no_trace():
    processor = start({"balance": balance})

    def message(*amounts):
        processor.begin(Begin("message", message=True))
        rows = given(processor.feed(Values([{"amount": each} for each in amounts])))
        processor.end()
        return [row["balance"] for row in rows]

    assert message(1, 2) == [1, 3]
    with pytest.raises(rt.InputError):
        message(10, 20, "x")
    processor.reset()
    assert message(4) == [7]


def test_the_window_counts_against_the_limit():
    with pytest.raises(rt.InputError, match="limit `held`"):
        given(start({"n": id}, window=100, limits=Limits(held=1000)).feed(Values(["x" * 100] * 50)))
