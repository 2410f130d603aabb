"""Kills the daemon at random moments under load: `python -m tests.daemon.crashes ROUNDS [SOURCE...]`.

Now and then PostgreSQL or the source's server is crashed too, or a service that `map` needs is down. A
sender never repeats what was accepted, so a message that was acknowledged too early is missing at the end.
"""

import asyncio
import json
import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.daemon.feeds import FEEDS, Http
from tests.daemon.harness import lines, orders
from tests.servers import Postgres, query

PATIENCE = 150
MOST_BEHIND = 60
"""The sender waits while this many messages are not yet written, so that a slow machine gets no backlog."""
SERVICE = """
from pathlib import Path

def look_up(order):
    if Path("down").exists():
        raise ConnectionRefusedError
    return order
"""
FORKER = """
import gc, os, pathlib, signal, sys
import anyio._backends._asyncio, httpx, psycopg, sqlalchemy.dialects.postgresql, watchfiles
import reactag.cli.serve, reactag.daemon.logs, reactag.daemon.process, reactag.runtime.group_commit
import reactag.runtime.network

reactag.cli.serve.load(pathlib.Path("pipeline.yaml"))
gc.freeze()
sys.argv[1:] = ["serve", "pipeline.yaml"]
while sys.stdin.readline():
    if not (child := os.fork()):
        reactag.cli.main()
    os.kill(child, int(sys.stdin.readline() or signal.SIGKILL))
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


class Daemons:
    """Runs `reactag serve` again and again. Each is forked from a process that has done the importing."""

    def __init__(self, folder):
        with (folder / "daemon.log").open("ab") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            self._forker = subprocess.Popen([sys.executable, "-c", FORKER], cwd=folder, text=True, **pipes)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._forker.communicate()

    def start(self):
        print(file=self._forker.stdin, flush=True)

    async def end(self, signal):
        """Return its exit status."""
        print(signal, file=self._forker.stdin, flush=True)
        return int(await asyncio.to_thread(self._forker.stdout.readline))


class Written:
    """The ids in a file of JSON lines, which is read as it grows."""

    def __init__(self, path):
        self._path, self._offset, self.ids, self.lines = path, 0, set(), 0

    def update(self):
        if self._path.exists():
            with self._path.open("rb") as file:
                file.seek(self._offset)
                new = (data := file.read())[: data.rfind(b"\n") + 1]
            self._offset += len(new)
            self.ids.update(json.loads(line)["id"] for line in new.splitlines())
            self.lines += new.count(b"\n")
        return self


def is_bad(number):
    return number % 20 == 7


def body(number):
    """A bad one fails only after two good records."""
    return orders(3 * number, 3 * number + 1, f"x{number}" if is_bad(number) else 3 * number + 2)


def pipeline(source, url):
    fields = {"id": {"path": "@id", "type": "int"}}
    flows = {
        "orders": [source, {"extract": "order", "fields": fields}, {"map": "service:look_up"}],
        "table": [{"flow": "orders"}, {"write": url, "table": "orders", "key": "id"}],
        "file": [{"flow": "orders"}, {"write": "orders.jsonl"}],
    }
    return json.dumps({"dead_letters": "dead.jsonl", "flows": flows})


class Campaign:
    def __init__(self, feed, folder, postgres):
        self._feed, self._folder, self._postgres = feed, folder, postgres
        self._random, self._written = random.Random(type(feed).__name__), Written(folder / "orders.jsonl")
        self._sent, self._is_over, self.counts = 0, False, Counter()

    async def run(self, rounds):
        self._url = self._postgres.new_database()
        await self._feed.fresh()
        if isinstance(self._feed, Http):
            self._feed.add_clients(7)
        (self._folder / "service.py").write_text(SERVICE)
        (self._folder / "pipeline.yaml").write_text(pipeline(self._feed.options, self._url))
        try:
            with Daemons(self._folder) as daemons:
                await self._kill_under_load(daemons, rounds)
                started = self._starts()
                daemons.start()
                await self._until(lambda: self._starts() > started and not self._missing())
                assert await daemons.end(15) == 0
        finally:
            await self._feed.close()
        return {**self.counts, **self._audit()}

    async def _kill_under_load(self, daemons, rounds):
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_sending())
            for number in range(rounds):
                before = self._written.update().lines
                daemons.start()
                if number % 10 != 9:  # or else it is killed while it starts
                    await self._until(lambda before=before: self._written.update().lines > before)
                await self._disturb(number)
                await asyncio.sleep(self._random.uniform(0, 0.1))
                assert await daemons.end(9) == -9
                (self._folder / "down").unlink(missing_ok=True)
                self.counts["kills"] += 1
            self._is_over = True

    async def _disturb(self, number):
        if number % 4 == 0:
            (self._folder / "down").touch()
            await asyncio.sleep(self._random.uniform(0.05, 0.2))
            if number % 8:  # or else it is killed during the outage
                (self._folder / "down").unlink()
            self.counts["service outages"] += 1
        if number % 20 == 1:
            await asyncio.to_thread(lambda: (self._postgres.stop("immediate"), self._postgres.start()))
            self.counts["PostgreSQL crashes"] += 1
        if (server := self._feed.breakable) and number % (40 if self._feed.is_heavy else 20) == 0:
            await asyncio.to_thread(lambda: (server.crash(), server.start()))
            self.counts["source outages"] += 1

    async def _keep_sending(self):
        while not self._is_over or self._sent < 8:
            if self._sent * 0.95 - len(self._written.update().ids) / 3 < MOST_BEHIND:
                await self._feed.send(body(self._sent))
                self._sent += 1
            else:
                await asyncio.sleep(0.03)
            await asyncio.sleep(0.005)

    async def _until(self, condition):
        for _ in range(PATIENCE * 50):
            if condition():
                return
            await asyncio.sleep(0.02)
        log = (self._folder / "daemon.log").read_text()[-3000:]
        raise AssertionError(
            f"it has come to a halt; missing: {sorted(self._missing(), key=str)[:20]}\n{log}"
        )

    def _starts(self):
        return (self._folder / "daemon.log").read_text().count("the pipeline is ready")

    def _wanted(self):
        """Where a file is read by record, the good records of a bad one are written too."""
        goods = {number: (2 * self._feed.by_record if is_bad(number) else 3) for number in range(self._sent)}
        return {3 * number + each for number in goods for each in range(goods[number])}

    def _bad(self):
        return {f"x{number}" for number in range(self._sent) if is_bad(number)}

    def _set_aside(self):
        return {
            letter["raw"].rpartition("id='")[2].partition("'")[0]
            for letter in lines(self._folder / "dead.jsonl")
        }

    def _missing(self):
        in_file = self._wanted() - self._written.update().ids
        return in_file or self._bad() - self._set_aside() or self._wanted() - set(self._rows())

    def _rows(self):
        return [row for (row,) in query(self._url, "SELECT id FROM orders ORDER BY id")]

    def _audit(self):
        wanted = self._wanted()
        assert self._rows() == sorted(wanted)
        assert self._written.update().ids == wanted
        assert self._set_aside() == self._bad()
        return {
            "messages": self._sent,
            "bad": len(self._bad()),
            "lines repeated": self._written.lines - len(wanted),
        }


def main(rounds, names):
    with Postgres() as postgres:
        for name in names:
            if absence := FEEDS[name].absence():
                print(f"{name}: skipped; {absence}", flush=True)
                continue
            with tempfile.TemporaryDirectory() as scratch, FEEDS[name](Path(scratch)) as feed:
                figures = asyncio.run(Campaign(feed, Path(scratch), postgres).run(rounds))
            print(f"{name}: none lost; {figures}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:] or FEEDS)
