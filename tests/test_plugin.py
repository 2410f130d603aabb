"""A package outside the checkout adds a step, a format and two URL schemes through entry points."""

import json
import os
import subprocess
import sys

import pytest

from reactag import plugin

PUBLIC = """
Step Field SecretStr Context OptionError Stage Stateless Records Values
Format Chunk
Sink Target
Broker Consumer Publisher Message Outcome Inbox
Error InputError Retry
"""
ENTRY_POINTS = """
[reactag.steps]
shout = tiny:Shout
drop = tiny:Shout
broken = tiny:Missing
[reactag.formats]
words = tiny:Words
[reactag.connectors]
lines = tiny:Lines
write.count = tiny:Count
"""
PACKAGE = '''
import asyncio
from pathlib import Path

from reactag.plugin import *


class Shout(Step):
    """Puts a field in capitals."""

    name, takes, gives = "shout", "records", "records"
    field: str = Field(kw_only=False, description="Which.")

    def compile(self, context):
        return Shouting(self.field)


class Shouting(Stateless):
    def __init__(self, field):
        self.field = field

    def feed(self, batch):
        yield Values([row | {self.field: row[self.field].upper()} for row in batch.values()])


class Words(Format):
    def encode(self, batch):
        return Chunk("".join(" ".join(row.values()) + "\\n" for row in batch.values()).encode(), len(batch))


class Count(Sink):
    heeds = frozenset()

    def __init__(self, step, context):
        super().__init__(step.label, context)

    def start(self, shared):
        return Counting()


class Counting(Target):
    count = 0

    def write(self, chunks):
        self.count += sum(map(len, chunks))

    def commit(self):
        print(self.count)


class Reading(Consumer):
    async def open(self):
        self.unread = Path(self.broker.topic).read_bytes().splitlines()

    async def receive(self, most):
        await asyncio.sleep(0.01)
        taken, self.unread = self.unread[:most], self.unread[most:]
        return [Message(line, self.broker.topic, "a line") for line in taken]

    async def settle(self, outcomes):
        print(*(outcome for _, outcome in outcomes), sep="\\n", flush=True)

    async def close(self):
        pass


class Appending(Publisher):
    async def open(self):
        pass

    async def send(self, message):
        with open(message.subject, "ab") as file:
            file.write(message.data + b"\\n")

    async def close(self):
        pass


class Lines(Broker):
    port, consumer, publisher = 0, Reading, Appending
'''


@pytest.fixture
def python(tmp_path):
    (site := tmp_path / "site" / "tiny-1.0.dist-info").mkdir(parents=True)
    (site / "METADATA").write_text("Metadata-Version: 2.1\nName: tiny\nVersion: 1.0\n")
    (site / "entry_points.txt").write_text(ENTRY_POINTS)
    (site.parent / "tiny.py").write_text(PACKAGE)
    path = os.pathsep.join(filter(None, [str(site.parent), os.environ.get("PYTHONPATH")]))

    def run(*arguments):
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}, "timeout": 120}
        return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)

    return run


def test_the_public_names_are_these():
    assert plugin.__all__ == sorted(PUBLIC.split())


def test_a_pipeline_uses_another_packages_step_and_broker(python, tmp_path):
    (tmp_path / "in").write_text("<a n='x'/>\n<bad\n<a n='y'/>\n<a n='z'/>\n")
    steps = [
        {"consume": "lines://here/in"},
        {"extract": "a", "fields": {"n": "@n"}},
        {"shout": "n"},
        {"limit": 3},
    ]
    (tmp_path / "p.yaml").write_text(json.dumps({"steps": [*steps, {"publish": "lines://here/out-{n}"}]}))
    done = python("-m", "reactag", "serve", "p.yaml")
    assert (done.returncode, done.stdout.split()[:3]) == (0, ["delivered", "refused", "delivered"]), (
        done.stderr
    )
    assert (tmp_path / "out-Y").read_text() == '{"n":"Y"}\n'


def test_a_program_uses_its_step_format_and_target_but_no_built_in_name_is_replaced(python, tmp_path):
    script = """
import reactag as rt
rows = rt.read(b"<r><a n='x'/><b/><a n='y'/></r>") | rt.drop("b") | rt.extract("r/*", fields={"n": "@n"})
(rows | rt.shout("n") | rt.write("out.words")).run_sync()
(rows | rt.write("count://anywhere")).run_sync()
rt.broken
"""
    done = python("-c", script)
    assert (done.stdout, (tmp_path / "out.words").read_text()) == ("2\n", "X\nY\n"), done.stderr
    assert "cannot load `broken` from tiny:Missing" in done.stderr
