"""The network is the oracle for the direct driver."""

import io
import os
import random
import threading
from pathlib import Path

import pytest

import reactag as rt
from reactag.runtime import direct
from reactag.runtime.planner import plan

NUMBER = {"n": {"path": "@n", "type": "int"}}
BRANCHES = [
    lambda: (rt.drop("b"), "xml"),
    lambda: (rt.rename({"a": "z"}) | rt.unwrap("c"), "xml"),
    lambda: (rt.extract("a", fields=NUMBER), "csv"),
    lambda: (rt.extract("b", fields=NUMBER) | rt.limit(1), "jsonl"),
    lambda: (rt.keep("c") | rt.extract("c"), "json"),
    lambda: (rt.extract("a") | rt.limit(0), "jsonl"),
]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def document(chance):
    names, numbers = chance.choices("abc", k=6), chance.choices("123456789x", k=6)
    records = [f'<{name} n="{number}">t</{name}>' for name, number in zip(names, numbers, strict=True)]
    records[chance.randrange(6)] += chance.choice(["", "", "", "", "<a>&</a>"])
    return f"<r>{''.join(records)}</r>"


def outcome(flows):
    for path in Path().glob("out*"):
        path.unlink()
    try:
        report = rt.run_sync(*flows)
    except rt.InputError:
        return [path.name for path in Path().glob("*out*")]
    files = {path.name: sorted(path.read_text().splitlines()) for path in Path().glob("*out*")}
    return files, report.dead_letters, [step.step for step in report.steps]


def test_it_publishes_what_the_network_does(monkeypatch):
    chance, failures = random.Random(2), 0
    for _ in range(rounds := 20 * int(os.environ.get("REACTAG_FUZZ", 1))):
        for name in "12":
            Path(f"{name}.xml").write_text(document(chance))
        source = rt.read(chance.choice(["1.xml", "?.xml"]))
        chosen = [branch() for branch in chance.sample(BRANCHES, chance.randint(1, 3))]
        # With `limit`, how many bad records are met before the source stops depends on the driver.
        if chance.random() < 0.4 and "limit" not in repr(chosen):
            source = source.with_options(dead_letters="out-letters")
        flows = [
            source | steps | rt.write(f"out{index}.{suffix}", **{"root": "all"} if suffix == "xml" else {})
            for index, (steps, suffix) in enumerate(chosen)
        ]
        assert direct.suits(plan(flows, source.settings))
        found = outcome(flows)
        with monkeypatch.context() as patch:
            patch.setattr(direct, "suits", lambda plan: False)
            assert found == outcome(flows), flows
        failures += isinstance(found, list)
    assert 0 < failures < rounds


def test_a_small_run_starts_no_thread_and_fills_its_report(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", None)
    rows = rt.read(b"<r><a n='1'/><a n='2'/></r>") | rt.extract("a", fields=NUMBER)
    report = (rows | rt.write(output := io.BytesIO())).run_sync()
    assert (output.getvalue(), list(rows)) == (b'{"n":1}\n{"n":2}\n', [{"n": 1}, {"n": 2}])
    assert [(step.records_in, step.records_out) for step in report.steps] == [(0, 0), (0, 2), (2, 0)]
    assert report.bytes_read == report.bytes_expected == 27


def test_a_loop_gets_every_good_record_and_then_the_error():
    rows = iter(rt.read(b"<r><a n='1'/><a n='x'/></r>") | rt.extract("a", fields=NUMBER))
    assert next(rows) == {"n": 1}
    with pytest.raises(rt.InputError, match="record 2"):
        next(rows)


def test_a_function_may_still_return_a_coroutine():
    async def double(row):
        return 2 * row["n"]

    assert list(
        rt.read(b"<a n='2'/>") | rt.extract("a", fields=NUMBER) | rt.map(lambda row: double(row))
    ) == [4]


@pytest.mark.parametrize(
    ("source", "suits"),
    [
        (b"<a/>", True),
        ([b"<a", b"/>"], True),
        (io.BytesIO(b"<a/>"), True),
        (iter([b"<a/>"]), False),
        ("https://h.test/a.xml", False),
        (bytes(direct.SMALL + 1), False),
    ],
    ids=["bytes", "chunks", "memory", "iterator", "url", "large"],
)
def test_it_takes_small_input_that_is_at_hand(source, suits, monkeypatch):
    monkeypatch.setattr(direct.cores, "usable", lambda: 2)
    flow = rt.read(source)
    assert direct.suits(plan([flow], flow.settings)) == suits
