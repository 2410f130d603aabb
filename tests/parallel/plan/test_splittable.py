import json
from pathlib import Path

import pytest

import reactag as rt
from reactag.component.options import Settings
from reactag.parallel.plan.splittable import judge
from reactag.runtime.planner import plan
from tests.parallel.processes import started

READ, ROWS = rt.read("in.xml"), rt.extract("book | article", fields={"key": "@key"})


async def fetch(row):
    return row


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        (READ | rt.drop("note"), "can be split between elements"),
        (READ | ROWS | rt.map(str), "can be split at book, article"),
        (READ | ROWS | rt.map(fetch), "can be split at book, article"),
        (READ | rt.extract("/bib/book[2]"), "can be split only by file: `extract /bib/book[2]` keeps the"),
        (READ | ROWS | rt.limit(3), "cannot be split: `limit 3` keeps the count of records so far"),
        (rt.records([1]) | rt.map(str), "cannot be split: `records` keeps"),
        (rt.concat(READ | ROWS, rt.read("b.xml") | ROWS), "cannot be split"),
        ((READ | ROWS | rt.map(fetch)).with_options(dead_letters="d"), "cannot be split: `map fetch` runs"),
    ],
)
def test_the_verdict_names_the_elements_or_the_state(flow, words):
    assert str(judge(plan([flow], flow.settings))).startswith(words)


def test_explain_gives_the_verdict(project):
    def explain(*options):
        with started("-m", "reactag", "explain", project.file, *options, stdout=-1, text=True) as process:
            return process.stdout.read()

    assert explain().endswith("The flow can be split at item\n")
    verdict = {"within_files": True, "by_file": True, "at": ["item"], "obstacle": None}
    assert json.loads(explain("--json"))["split"] == verdict


def test_dead_letters_of_whole_documents_allow_splits_only_by_file():
    def verdict(steps):
        return judge(plan([READ | steps | rt.write("-")], Settings(dead_letters=Path("dead.jsonl"))))

    assert str(verdict(rt.drop("a"))).startswith("can be split only by file: with `dead_letters`")
    assert verdict(ROWS).obstacle is None
