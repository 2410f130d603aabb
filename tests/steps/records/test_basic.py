import asyncio
import itertools
import threading
from pathlib import Path

import httpx
import pytest

import reactag as rt
from reactag.component import backoff
from reactag.component.options import Settings
from reactag.runtime.network import Network
from reactag.runtime.planner import plan


def invert(number):
    return 12 // number


async def invert_later(number):
    await asyncio.sleep(0)
    return invert(number)


WAYS = [(invert, 1), (invert, 3), (invert_later, 1), (invert_later, 3)]


@pytest.mark.parametrize(("function", "concurrency"), WAYS)
def test_map_and_filter_keep_the_order(function, concurrency):
    numbers = rt.records(range(1, 200))
    assert list(numbers | rt.map(function, concurrency=concurrency)) == [12 // n for n in range(1, 200)]
    assert list(numbers | rt.filter(function, concurrency=concurrency)) == list(range(1, 13))


@pytest.mark.parametrize(("function", "concurrency"), WAYS)
def test_a_failing_function_raises_after_the_records_before_it(function, concurrency):
    seen = []
    with pytest.raises(ZeroDivisionError) as caught:
        seen.extend(rt.records([1, 2, 0, 3]) | rt.map(function, concurrency=concurrency))
    assert seen == [12, 6]
    assert f"`map {function.__name__}`, on record 3" in caught.value.__notes__[0]


@pytest.mark.parametrize(("function", "concurrency"), WAYS)
async def test_with_dead_letters_a_failing_record_is_set_aside(function, concurrency):
    kept, letters = [], []
    flow = rt.records([1, 0, 3]) | rt.map(function, concurrency=concurrency) | rt.map(kept.append)
    report = await Network(plan([flow], Settings(dead_letters=Path("x"))), set_aside=letters.append).run()
    assert (kept, report.dead_letters) == ([12, 4], 1)
    (letter,) = letters
    assert (letter.value, letter.record, letter.step) == (0, 2, f"map {function.__name__}")
    assert "ZeroDivisionError" in str(letter.reason)


async def test_as_many_calls_run_at_once_as_allowed_however_the_records_come():
    barrier, running, most = asyncio.Barrier(4), set(), 0

    async def trickle():
        for number in range(12):
            await asyncio.sleep(0.001)
            yield number

    async def meet(number):
        nonlocal most
        running.add(number)
        most = max(most, len(running))
        await barrier.wait()
        running.remove(number)
        return number

    async with (rt.records(trickle()) | rt.map(meet, concurrency=4)).open() as rows:
        assert [row async for row in rows] == list(range(12))
    assert most == 4


def test_a_sync_function_runs_on_as_many_threads_as_allowed():
    barrier = threading.Barrier(3, timeout=60)
    assert sorted(rt.records(range(3)) | rt.map(lambda _: barrier.wait(), concurrency=3)) == [0, 1, 2]


@pytest.mark.parametrize("concurrency", [1, 2])
def test_stop_iteration_in_a_function_does_not_end_the_flow_quietly(concurrency):
    with pytest.raises(Exception, match="StopIteration"):
        list(rt.records([[1], []]) | rt.map(lambda row: next(iter(row)), concurrency=concurrency))


async def test_a_lambda_that_returns_a_coroutine_is_awaited_on_the_callers_loop_and_cancelled():
    loop, waiting, cancelled = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()

    async def is_home(number):
        if number:
            return asyncio.get_running_loop() is loop
        waiting.set()
        try:
            await asyncio.Event().wait()
        finally:
            cancelled.set()

    piece = rt.map(lambda number: is_home(number))
    assert [each async for each in rt.records([1, 2]) | piece] == [True, True]
    async with (rt.records([0]) | piece).open():
        await waiting.wait()
    await cancelled.wait()


@pytest.mark.parametrize("count", [0, 1, 10_000])
def test_limit_stops_an_endless_source(count):
    assert list(rt.records(itertools.count()) | rt.limit(count)) == list(range(count))


def test_a_fault_beyond_the_limit_is_no_fault():
    def faulty():
        yield from range(3)
        raise OSError

    assert list(rt.records(faulty()) | rt.limit(3)) == [0, 1, 2]
    assert list(rt.records([1, 2, 0]) | rt.map(invert) | rt.limit(2)) == [12, 6]
    with pytest.raises(OSError):
        list(rt.records(faulty()) | rt.limit(4))


@pytest.fixture
def short_delays(monkeypatch):
    monkeypatch.setattr(backoff, "FIRST_DELAY", 0.001)


def flaky(error, times):
    """A function that changes its record, and then fails for the first few calls."""
    calls = itertools.count(1)

    def convert(record):
        record["lines"][0] += "!"
        if next(calls) <= times:
            raise error
        return record

    return convert


def wrapped(error):
    outer = httpx.ConnectError("it failed")
    outer.__cause__ = error
    return outer


LINES = rt.read(b"<r><o><l>a</l></o><o><l>b</l></o></r>") | rt.extract(
    "o", fields={"lines": {"path": "l", "many": True}}
)


@pytest.mark.parametrize(
    "error", [rt.Retry(), ConnectionResetError(), TimeoutError(), wrapped(ConnectionError())]
)
@pytest.mark.parametrize("options", [{}, {"concurrency": 2}, {"timeout": 60}])
@pytest.mark.parametrize("step", [rt.map, rt.filter])
def test_a_call_is_repeated_after_an_outage_with_the_record_as_it_came(step, options, error, short_delays):
    for source in (LINES, LINES | rt.map(dict)):
        assert list(source | step(flaky(error, 3), **options)) == [{"lines": ["a!"]}, {"lines": ["b!"]}]


@pytest.mark.parametrize("options", [{}, {"concurrency": 2}])
def test_a_plain_run_gives_up_on_an_outage_and_blames_no_record(options, tmp_path, short_delays):
    flow = LINES | rt.map(flaky(ConnectionRefusedError(), 100), **options) | rt.write(tmp_path / "out.jsonl")
    with pytest.raises(ConnectionRefusedError):
        flow.with_options(dead_letters=tmp_path / "dead").run_sync()
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("options", [{}, {"concurrency": 2}])
def test_a_fault_that_follows_an_outage_is_the_records_own(options, tmp_path, short_delays):
    class Unknown(Exception):
        pass

    errors = [Unknown(), ConnectionError()]

    def look_up(number):
        if number == 1:
            raise errors.pop()
        return {"n": number}

    flow = rt.records([1, 2]) | rt.map(look_up, **options) | rt.write(tmp_path / "out.jsonl")
    assert flow.with_options(dead_letters=tmp_path / "dead").run_sync().dead_letters == 1


@pytest.mark.parametrize("awaits", [False, True])
def test_a_call_that_times_out_three_times_is_the_records_fault(awaits, tmp_path, short_delays):
    release, calls = threading.Event(), []

    def block(number):
        calls.append(number)
        return {"n": release.wait() if number == 1 else number}

    async def wait(number):
        calls.append(number)
        return {"n": await asyncio.Event().wait() if number == 1 else number}

    flow = (
        rt.records([1, 2]) | rt.map(wait if awaits else block, timeout=0.3) | rt.write(tmp_path / "out.jsonl")
    )
    try:
        assert flow.with_options(dead_letters=tmp_path / "dead").run_sync().dead_letters == 1
    finally:
        release.set()
    assert (calls.count(1), (tmp_path / "out.jsonl").read_text()) == (3, '{"n":2}\n')
    assert "took more than 0.3 s, 3 times" in (tmp_path / "dead").read_text()
