import re

import pytest

from tests.parallel.comparing import items

PIPELINE = """
steps:
  - read: in.xml
  - rules: tidy.rules
  - extract: item
    fields: {id: "@id", v: {path: w, type: int}}
  - map: calls:note
  - write: out.jsonl
"""

CALLS = """
import os, time

FOLDER = os.path.dirname(__file__)

def note(row):
    with open(f"{FOLDER}/calls.log", "a") as log:
        print(os.getpid(), row["v"], file=log)
    while os.path.exists(f"{FOLDER}/hold-{row['v']}"):
        time.sleep(0.01)
    return row | {"twice": 2 * row["v"]}
"""


class Project:
    """A pipeline whose function logs each call, and waits at a record for as long as it is told to."""

    count = 12_000
    expected = b"".join(b'{"id":"%d","v":%d,"twice":%d}\n' % (v, v, 2 * v) for v in range(count))

    def __init__(self, folder):
        self.folder, self.file, self.output = folder, folder / "job.yaml", folder / "out.jsonl"
        self.file.write_text(PIPELINE)
        (folder / "calls.py").write_text(CALLS)
        (folder / "tidy.rules").write_text("v => <w>{node()}</w>")
        (folder / "in.xml").write_bytes(b"<r>%b</r>" % items(0, self.count))
        (folder / "calls.log").touch()

    def hold(self, record):
        (path := self.folder / f"hold-{record}").touch()
        return path

    def calls(self):
        """The process and record of each call so far."""
        lines = (self.folder / "calls.log").read_text().split("\n")[:-1]
        return [tuple(map(int, line.split())) for line in lines]

    def caller_of(self, record):
        """It is polled, so it must leave the cores to the run."""
        found = re.search(rf"^(\d+) {record}\n", (self.folder / "calls.log").read_text(), re.MULTILINE)
        return found and int(found[1])


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)
