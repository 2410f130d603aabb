"""format1/ holds a stopped run of the first release. Never write it anew: users have such folders."""

import os
import shutil
from collections import OrderedDict
from datetime import UTC, date, datetime
from decimal import Decimal
from io import BytesIO
from pathlib import Path

import pytest
from lxml import etree
from pyarrow import parquet

import reactag as rt
from reactag.kernel.batch import Kind
from reactag.limits import Limits
from reactag.scale.batches import of_batch, to_batch
from reactag.scale.entries import Entry, framed, read_entries
from reactag.scale.manifest import _digest, _step
from reactag.steps.base import Context
from reactag.steps.extract import Extract
from reactag.steps.items import Values
from tests.scale.processes import finished


def copy_of_format_1(folder):
    shutil.copytree(Path(__file__).with_name("format1"), folder)
    os.utime(folder / "in.xml", (1_700_000_000, 1_700_000_000))
    return folder


def outputs(folder):
    texts = {name: (folder / name).read_text() for name in ("out.jsonl", "out.csv", "out.xml")}
    letters = (folder / "dead.jsonl").read_text().replace(f"{folder}/", "")
    return texts, parquet.read_table(folder / "out.parquet").to_pylist(), letters


@pytest.mark.parametrize("workers", [1, 2])
def test_a_folder_of_format_1_is_resumed_without_repeating_its_splits(tmp_path, workers):
    plain, resumed = copy_of_format_1(tmp_path / "plain"), copy_of_format_1(tmp_path / "resumed")
    assert finished("run", plain / "job.yaml")[0] == 3
    status, errors = finished("run", resumed / "job.yaml", "--resume", "--workers", workers)
    assert (status, "going on from an earlier run" in errors, "nothing" in errors) == (3, True, False)
    assert outputs(resumed) == outputs(plain)
    called = set(map(int, (resumed / "calls.log").read_text().split()))
    assert called.isdisjoint([*range(18), *range(52, 61), *range(62, 72), *range(73, 83)])
    assert not (resumed / "out.jsonl.parts").exists()


@pytest.mark.parametrize("pattern", ["000001-*", "000001.seam", "checkpoint"])
def test_a_damaged_file_is_refused(tmp_path, pattern):
    folder = copy_of_format_1(tmp_path / "run")
    (file,) = (folder / "out.jsonl.parts").glob(pattern)
    file.write_bytes(file.read_bytes()[:-9])
    status, errors = finished("run", folder / "job.yaml", "--resume")
    assert (status, "remove it to start afresh" in errors, "Traceback" in errors) == (1, True, False)
    assert not (folder / "out.jsonl").exists()


def test_a_fingerprint_outlasts_a_new_option_and_a_moved_class():
    class Later(Extract):
        novelty: int = 7

    def fingerprint(step):
        return _digest(_step(step, Context()))

    now = fingerprint(Extract(pattern="a", fields={"b": "c"}))
    assert fingerprint(Later(pattern="a", fields={"b": "c"})) == now
    assert fingerprint(Later(pattern="a", fields={"b": "c"}, novelty=8)) != now


def through_a_file(batch):
    (entry,) = read_entries(BytesIO(b"".join(framed([of_batch(batch)]))))
    return to_batch(entry)


def test_values_come_back_exactly():
    values = [
        [None, True, 1, 1.0, -0.0, 10**30, float("nan"), float("-inf"), "\ud800é", b"\xff", (1, (2,))],
        {"$": ["date", "x"], 1: {"$": 2}},
        {"a": Decimal("1.50"), "b": date(2025, 1, 31), "c": datetime(2025, 1, 31, 1, 2, 3, 4, UTC)},
        OrderedDict(a={1}),
    ]
    assert repr(through_a_file(Values(values)).values()) == repr(values)


def test_values_of_format_1_are_read():
    payload = b"""[{"$": ["float", "inf"]}, {"$": ["datetime", "2025-01-31 00:00:00+00:00"]},
        {"$": ["dict", [[{"$": ["tuple", [1]]}, {"$": ["bytes", "/w=="]}]]]},
        {"$": ["pickle", "gAWPlChLAZAu"]}, {"$": ["element", ["<a/>", "b"]]}]"""
    *values, element = to_batch(Entry("values", {}, [payload])).values()
    assert values == [float("inf"), datetime(2025, 1, 31, tzinfo=UTC), {(1,): b"\xff"}, {1}]
    assert etree.tostring(element) == b"<a/>b"


def test_events_of_format_1_are_read_and_written():
    payload = (
        b'[["open", ["urn:n", "a", "n"], [[["urn:n", "", "n"], true]], 1, 2], '
        b'["attribute", ["", "b", ""], "c", 1, 2], '
        b'["text", null, "\\u00e9", 1, 9], ["close", null, "", 2, 20]]'
    )
    batch = to_batch(Entry("events", {}, [payload]))
    assert [(kind, batch.names[name].written) for kind, name, *_ in batch][:2] == [
        (Kind.OPEN, "n:a"),
        (Kind.ATTRIBUTE, "b"),
    ]
    assert of_batch(batch).payloads == [payload]


def test_an_object_of_our_own_classes_is_never_stored():
    with pytest.raises(rt.Error, match="`Limits` is reactag's own"):
        of_batch(Values([{Limits()}]))
