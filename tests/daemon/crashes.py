"""Kills the daemon at random moments under load: `python -m tests.daemon.crashes ROUNDS [SOURCE...]`.

PostgreSQL and the broker are crashed now and then too. A sender never sends again what was acknowledged,
so a message that was acknowledged too early is missing at the end.
"""

import asyncio
import random
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

import httpx
import nats
from nats.js.api import AckPolicy

from tests.daemon.harness import Daemon, Nats, lines, orders, until
from tests.servers import Postgres, free_port, query

SENDERS = 8
MOST_IN_A_ROUND = 1000
PIPELINE = """
dead_letters: dead.jsonl
flows:
  orders:
    - %s
    - extract: order
      fields: {id: {path: "@id", type: int}}
  table: [flow: orders, {write: "%s", table: orders, key: id}]
  file: [flow: orders, write: orders.jsonl]
"""


def is_bad(number):
    return number % 20 == 7


def body(number):
    """A bad one fails only after two good records."""
    return orders(3 * number, 3 * number + 1, "x" if is_bad(number) else 3 * number + 2)


class Spool:
    def __init__(self, folder, stack):
        self.step, self._spool = "{watch: spool, settle: 0}", folder / "spool"
        self._spool.mkdir()

    async def send(self, number):
        (self._spool / f"{number}.part").write_bytes(body(number))
        (self._spool / f"{number}.part").rename(self._spool / f"{number}.xml")
        await asyncio.sleep(0.02)

    async def finish(self):
        await until(lambda: not any(self._spool.glob("*.xml")))


class Http:
    def __init__(self, folder, stack):
        self._url = f"http://127.0.0.1:{free_port()}"
        self.step = f"listen: {self._url}"
        self._client = httpx.AsyncClient(trust_env=False, verify=False, timeout=60)

    async def send(self, number):
        while True:
            with suppress(httpx.TransportError):
                if (status := (await self._client.post(self._url, content=body(number))).status_code) != 503:
                    assert status == (422 if is_bad(number) else 200)
                    return
            await asyncio.sleep(0.1)

    async def finish(self):
        await self._client.aclose()


class Broker:
    def __init__(self, folder, stack):
        self.server = stack.enter_context(Nats(folder / "nats"))
        self.step = f"consume: {self.server.url}/orders"
        self._connection = self.server.streams()

    async def prepare(self):
        """With a short wait before redelivery, or the last round would be a long one."""
        self._streams = await self._connection.__aenter__()
        await self._streams.add_stream(name="S", subjects=["orders"])
        options = {"filter_subject": "orders", "ack_policy": AckPolicy.EXPLICIT, "ack_wait": 2}
        await self._streams.add_consumer("S", durable_name="reactag-orders", **options)

    async def send(self, number):
        while True:
            await asyncio.sleep(0.02)
            with suppress(nats.errors.Error, OSError):
                return await self._streams.publish("orders", body(number), timeout=1)

    async def finish(self):
        async with asyncio.timeout(120):
            while True:
                state = await self._streams.consumer_info("S", "reactag-orders")
                if not state.num_pending + state.num_ack_pending:
                    break
                await asyncio.sleep(0.1)
        await self._connection.__aexit__(None, None, None)


SOURCES = {"watch": Spool, "http": Http, "nats": Broker}


async def crash(name, rounds, folder, postgres):
    rng, url, numbers, counts = random.Random(name), postgres.new_database(), count(), Counter()
    budget, is_over = asyncio.Semaphore(0), False

    async def keep_sending():
        while await budget.acquire() and not is_over:
            await source.send(next(numbers))

    def allow(messages):
        for _ in range(messages):
            budget.release()

    with ExitStack() as stack:
        source = SOURCES[name](folder, stack)
        if name == "nats":
            await source.prepare()
        (folder / "pipeline.yaml").write_text(PIPELINE % (source.step, url))
        daemon = stack.enter_context(Daemon(folder, "pipeline.yaml"))
        async with asyncio.TaskGroup() as senders:
            for _ in range(SENDERS):
                senders.create_task(keep_sending())
            for number in range(rounds):
                if number % 10 != 9:  # or else it is killed while it starts
                    await asyncio.to_thread(daemon.wait_ready)
                allow(MOST_IN_A_ROUND)
                await asyncio.sleep(rng.uniform(0.05, 0.5))
                if number % 5 == 1:
                    await asyncio.to_thread(lambda: (postgres.stop("immediate"), postgres.start()))
                    counts["PostgreSQL crashes"] += 1
                if number % 5 == 0 and name == "nats":
                    await asyncio.to_thread(lambda: (source.server.kill(), source.server.start()))
                    counts["broker crashes"] += 1
                await asyncio.sleep(rng.uniform(0, 0.5))
                daemon.kill()
                while not budget.locked():
                    await budget.acquire()
                daemon.start()
            is_over = True
            allow(SENDERS)
        await asyncio.to_thread(daemon.wait_ready)
        await source.finish()
        assert await asyncio.to_thread(daemon.stop) == 0
    return {**counts, **audit(next(numbers), folder, url)}


def audit(sent, folder, url):
    wanted = [3 * number + each for number in range(sent) if not is_bad(number) for each in range(3)]
    written = [line["id"] for line in lines(folder / "orders.jsonl")]
    letters = {letter["raw"].encode() for letter in lines(folder / "dead.jsonl")}
    assert [row for (row,) in query(url, "SELECT id FROM orders ORDER BY id")] == wanted
    assert set(written) == set(wanted)
    assert letters == {body(number) for number in range(sent) if is_bad(number)}
    return {"messages": sent, "bad": len(letters), "lines repeated": len(written) - len(wanted)}


if __name__ == "__main__":
    with Postgres() as server:
        for each in sys.argv[2:] or SOURCES:
            with tempfile.TemporaryDirectory() as scratch:
                figures = asyncio.run(crash(each, int(sys.argv[1]), Path(scratch), server))
            print(f"{each}: {sys.argv[1]} kills, none lost; {figures}", flush=True)
