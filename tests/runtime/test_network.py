import asyncio
import io
import itertools
import os
import threading

import pytest

import reactag as rt
from reactag.component.items import Begin, End, is_records
from reactag.component.options import Settings, Step
from reactag.component.stage import Explanation, Process
from reactag.connectors.base.parsing import Parse
from reactag.limits import Limits
from reactag.reading import ReadOptions
from reactag.runtime.network import Network
from reactag.runtime.planner import plan


def resources():
    threads = {thread for thread in threading.enumerate() if thread.name.startswith("reactag")}
    return asyncio.all_tasks(), threads, len(os.listdir("/dev/fd"))


@rt.step(takes="events", gives="records")
async def texts(events):
    async for event in events:
        if isinstance(event, rt.Text):
            yield event.value


async def forever(record):
    await asyncio.Event().wait()


async def test_a_stalled_consumer_stops_an_endless_source():
    made = 0

    async def endless():
        nonlocal made
        while True:
            made += 1
            yield "x" * 100_000

    async with (rt.records(endless()) | rt.map(str)).open() as rows:
        await anext(rows)
        seen = None
        while seen != made and made < 1000:
            seen = made
            await asyncio.sleep(0.1)
    assert made * 100_000 < 12 << 20


@pytest.mark.parametrize("rows_read", [0, 1])
async def test_leaving_early_leaves_no_task_thread_or_file(tmp_path, rows_read):
    (tmp_path / "big.xml").write_bytes(b"<r>" + b"<a>text</a>" * 1_000_000 + b"</r>")
    before = resources()
    async with (rt.read(tmp_path / "big.xml") | texts() | rt.map(str, concurrency=2)).open() as rows:
        for _ in range(rows_read):
            assert await anext(rows) == "text"
    assert resources() == before


async def test_leaving_early_closes_the_generators_upstream():
    closed = []

    def plain():
        try:
            yield from itertools.count()
        finally:
            closed.append("plain")

    async def quiet():
        try:
            yield 1
            await asyncio.Event().wait()
        finally:
            closed.append("quiet")

    async with rt.zip(rt.records(plain()), rt.records(quiet())).open() as rows:
        assert await anext(rows) == (0, 1)
    assert sorted(closed) == ["plain", "quiet"]


async def test_the_callers_own_exception_leaves_open_as_it_is():
    with pytest.raises(KeyError):
        async with rt.records(itertools.count()).open():
            raise KeyError


async def test_a_failure_cancels_the_other_branches_and_publishes_nothing(tmp_path):
    before = resources()
    with pytest.raises(ZeroDivisionError):
        await rt.run(
            rt.records([1]) | rt.write(tmp_path / "finished.jsonl"),
            rt.records(itertools.count()) | rt.map(forever) | rt.write(tmp_path / "stuck.jsonl"),
            rt.records([1, 0]) | rt.map(lambda n: 1 / n) | rt.write(tmp_path / "failed.jsonl"),
        )
    assert list(tmp_path.iterdir()) == []
    assert resources() == before


async def test_a_failure_behind_a_stuck_step_still_ends_the_run():
    with pytest.raises(rt.InputError, match="truncated"):
        await (rt.read(b"<r>" + b"<a>1</a>" * 9) | texts() | rt.map(forever) | rt.write(io.BytesIO())).run()


async def test_a_cancelled_run_publishes_nothing_and_leaves_nothing(tmp_path):
    before, started = resources(), asyncio.Event()

    async def stall(record):
        started.set()
        await forever(record)

    running = asyncio.create_task((rt.records([1]) | rt.map(stall) | rt.write(tmp_path / "out.jsonl")).run())
    await started.wait()
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running
    assert list(tmp_path.iterdir()) == []
    assert resources() == before


async def test_a_branch_that_stops_early_does_not_stop_the_others():
    rows, few, every = rt.records(["x" * 1000] * 10_000), io.BytesIO(), io.BytesIO()
    await rt.run(rows | rt.limit(2) | rt.write(few), rows | rt.write(every))
    assert (few.getvalue().count(b"\n"), every.getvalue().count(b"\n")) == (2, 10_000)


async def test_a_shared_prefix_is_worked_once():
    document = b"<r><a>1</a></r>"
    events = rt.read(document)
    report = await rt.run(events | rt.write(io.BytesIO()), events | texts() | rt.write(io.BytesIO()))
    assert [step.step for step in report.steps] == ["read", "write", "texts", "write"]
    assert report.bytes_read == len(document)


async def test_a_branch_that_changes_its_records_harms_no_other():
    def spoil(record):
        record["tags"].append("spoilt")
        return record

    rows = rt.records([{"tags": []}])
    assert list(rt.concat(rows | rt.map(spoil), rows)) == [{"tags": ["spoilt"]}, {"tags": []}]


async def test_the_report_shows_which_step_is_slow():
    async def slow(record):
        await asyncio.sleep(0.05)
        return record

    flow = rt.records(range(4)) | rt.filter(bool) | rt.map(slow) | rt.write(io.BytesIO())
    _, kept, slowed, sink = (await flow.run()).steps
    assert (kept.records_in, kept.records_out, sink.records_in) == (4, 3, 3)
    assert slowed.seconds >= 0.14
    assert sink.starved > 0


async def test_what_a_quiet_source_has_sent_is_passed_on_at_once():
    answered = threading.Event()

    def chunks():
        yield b"<r><a>1</a>"
        answered.wait(60)
        yield b"</r>"

    async with (rt.read(chunks()) | texts() | rt.map(int)).open() as rows:
        assert await asyncio.wait_for(anext(rows), 30) == 1
        answered.set()


class Messages(Step):
    name, takes, gives = "messages", "nothing", "events"
    bodies: list[bytes]

    def compile(self, context):
        return Sender(self.bodies)


class Sender(Process):
    parser = Parse(ReadOptions(), Limits())

    def __init__(self, bodies):
        self.bodies = bodies

    def explain(self):
        return Explanation()

    async def run(self, ports):
        for number, body in enumerate(self.bodies):
            for item in (Begin(f"message {number}", message=True), body, End(receipt=number)):
                await ports.send(item)


@rt.step(takes="records", gives="records")
async def integers(records):
    async for record in records:
        yield int(record)


@pytest.mark.parametrize("convert", [rt.map(int), rt.map(int, concurrency=2), integers()])
async def test_a_failing_message_harms_no_other_and_every_receipt_arrives(convert):
    bodies = [b"<a>1</a>", b"<a><b>2</b>", b"<a>three</a>", b"<a>4</a>"]
    flow = rt.Flow((Messages(bodies=bodies),)) | texts() | convert
    outcomes, rows = {}, []
    async with Network(plan([flow], Settings())).tap() as items:
        async for item in items:
            if isinstance(item, End):
                outcomes[item.receipt], rows = str(item.error) if item.error else rows, []
            elif is_records(item):
                rows += item.values()
    assert (outcomes[0], outcomes[3]) == ([1], [4])
    assert "truncated" in outcomes[1]
    assert "ValueError" in outcomes[2]
