"""Random networks give what plain lists give, whatever the batches, capacities, delays and fusion."""

import asyncio
import io
import json
import random
import time
from operator import itemgetter

import pytest

import reactag as rt
from reactag.component.options import Settings
from reactag.runtime.network import Network
from reactag.runtime.planner import plan


class Jitter:
    """Everything that must not matter."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.rate = self.random.choice([0, 0.05, 0.5])

    async def pause(self):
        if self.random.random() < self.rate:
            await asyncio.sleep(self.random.choice([0, 0, 0, 0.001]))

    async def values(self, values):
        for value in values:
            await self.pause()
            yield value

    def chunks(self, data):
        cuts = sorted(self.random.sample(range(len(data)), self.random.randrange(min(20, len(data)))))
        return self.values([data[a:b] for a, b in zip([0, *cuts], [*cuts, len(data)], strict=True)])


@rt.step(takes="events", gives="records")
async def numbers(events):
    async for event in events:
        if isinstance(event, rt.Text):
            yield int(event.value)


@rt.step(takes="records", gives="records")
async def running_total(records, jitter):
    total = 0
    async for record in records:
        total += record
        await jitter.pause()
        yield total


def source(shape, jitter):
    """A flow of rising numbers, and those numbers. Every step below keeps them rising, for `merge`."""
    values = sorted(shape.choices(range(100), k=shape.randrange(60)))
    if shape.random() < 0.4:
        return rt.records(jitter.values(values)), values
    tags = shape.choices("abc", k=len(values))
    items = "".join(f"<{tag}>{value}</{tag}>" for tag, value in zip(tags, values, strict=True))
    flow = rt.read(jitter.chunks(f"<r>{items}</r>".encode()))
    for _ in range(shape.randrange(4)):
        old, new = shape.sample("abc", 2)
        step, new = (rt.drop(old), None) if shape.random() < 0.3 else (rt.rename({old: new}), new)
        flow, tags = flow | step, [new if tag == old else tag for tag in tags]
    kept = [value for tag, value in zip(tags, values, strict=True) if tag]
    if shape.random() < 0.5:
        return flow | numbers(), kept
    return flow | rt.extract("/r/*", fields={"n": {"path": ".", "type": "int"}}) | rt.map(
        itemgetter("n")
    ), kept


def grown(shape, jitter, flows):
    (flow, values), (other, others) = shape.choice(flows), shape.choice(flows)
    n = shape.randrange(1, 6)

    async def add_later(value):
        await jitter.pause()
        return value + n

    def add_slowly(value):
        time.sleep(0.0005 * (jitter.random.random() < jitter.rate / 10))
        return value + n

    match shape.randrange(8):
        case 0:
            return flow | rt.map(add_slowly), [value + n for value in values]
        case 1:
            return flow | rt.map(add_later, concurrency=n), [value + n for value in values]
        case 2:
            return flow | rt.filter(lambda value: value % n == 0), [each for each in values if each % n == 0]
        case 3:
            return flow | rt.limit(n * 7), values[: n * 7]
        case 4:
            return flow | running_total(jitter), [sum(values[: end + 1]) for end in range(len(values))]
        case 5:
            return rt.zip(flow, other) | rt.map(sum), list(map(sum, zip(values, others, strict=False)))
        case 6:
            return rt.merge(flow, other), sorted(values + others)
    top = max(values, default=0)
    return rt.concat(flow, other | rt.map(top.__add__)), values + [top + value for value in others]


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("fuse", [True, False])
async def test_the_outputs_of_a_random_network_never_differ(seed, fuse):
    shape, jitter = random.Random(seed), Jitter(f"{seed} {fuse}")
    flows = [source(shape, jitter) for _ in range(shape.randint(1, 2))]
    for _ in range(shape.randint(3, 10)):
        flows.append(grown(shape, jitter, flows))
    ends = [(flow, values, io.BytesIO()) for flow, values in [flows[-1], *shape.sample(flows, 2)]]

    planned = plan([flow | rt.write(out) for flow, _, out in ends], Settings(), fuse=fuse)
    await Network(planned, capacity=jitter.random.choice([1, 1, 300, 5000, 1 << 20])).run()

    for _, values, out in ends:
        assert list(map(json.loads, out.getvalue().splitlines())) == values
