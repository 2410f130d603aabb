import asyncio
import random

import pytest

import reactag as rt
from reactag.api.execution import execute
from reactag.connectors.base.source import MessageSource, Serving
from reactag.connectors.http.reply import Request
from reactag.runtime import shortcut
from reactag.runtime.planner import plan

FIELDS = {"id": {"path": "@id", "type": "int"}, "shop": "../@shop", "items": {"path": "i", "many": True}}
STEPS = {
    "fields": rt.extract("o", fields=FIELDS | {"path": "message('subject')", "key": "generate-id()"}),
    "whole": rt.drop("i[2]") | rt.extract("o"),
    "events": rt.rename({"i": "item"}) | rt.drop("o[not(item)]"),
}


def message(rng):
    ids = (rng.choice([1, 22, 333, 4444] * 5 + ["x"]) for _ in range(rng.randrange(4)))
    body = "".join(f"<o id='{each}'>{'<i>é&amp;</i>' * rng.randrange(3)}</o>" for each in ids)
    data = (f"<r shop='{rng.random():.2}'>{body}</r>" * rng.choice([1] * 9 + [2])).encode()
    at = rng.randrange(len(data))
    return rng.choice([data] * 6 + [data[:at], data[:at] + data[at + 1 :], b"<!DOCTYPE r>" + data])


async def outcomes(steps, sinks, count):
    """Send random messages, some of them bad, in bursts of random sizes."""
    rng, results = random.Random(1), []

    class Sender(MessageSource):
        acknowledgement = ""

        async def serve(self, intake):
            for number in range(count):
                request = Request(f"/{number}", 0, [])
                results.append((intake.admit(str(number), message(rng), request), request))
                if rng.random() < 0.7:
                    await intake.drained()
                    await asyncio.sleep(0)

    class Source(Serving):
        name, takes_replies = "source", True

        def compile(self, context):
            return Sender(self, context)

    records = rt.Flow((Source(),)) | steps
    flows = [records | sink for sink in sinks]
    report = await execute(plan(flows, records.settings))
    counts = [(step.records_in, step.records_out) for step in report.steps]
    return [(str(verdict.result()), request.response) for verdict, request in results], counts


@pytest.mark.parametrize("count", [300, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("writes", [False, True])
@pytest.mark.parametrize("name", STEPS)
async def test_a_message_fares_the_same_with_and_without_the_shortcut(
    name, writes, count, tmp_path, monkeypatch
):
    deliver, taken, results = shortcut._Shortcut.deliver, [], []
    monkeypatch.setattr(shortcut._Shortcut, "deliver", lambda *given: (taken.append(1), deliver(*given)))
    for largest in (shortcut.LARGEST, 0):
        monkeypatch.setattr(shortcut, "LARGEST", largest)
        with (out := tmp_path / str(largest)).open("wb") as file:
            delivered = await outcomes(STEPS[name], [rt.reply(), *[rt.write(file)] * writes], count)
        results.append((delivered, out.read_bytes()))
    assert results[0] == results[1] and count / 4 < len(taken) < count
