"""format1/ holds a stopped run of the first release. Never write it anew: users have such folders."""

import bz2
import gzip
import os
import re
import shutil
from collections import OrderedDict
from datetime import UTC, date, datetime
from decimal import Decimal
from io import BytesIO
from pathlib import Path
from zlib import crc32

import pytest
from lxml import etree
from pyarrow import parquet

import reactag as rt
from reactag.component.items import Values
from reactag.component.options import Context
from reactag.kernel.batch.batch import Kind
from reactag.limits import Limits
from reactag.parallel.resume.entries import Entry, framed, of_batch, read_entries, to_batch
from reactag.parallel.resume.manifest import _digest, _step
from reactag.steps.transform.extract import Extract
from tests.parallel.comparing import outcome
from tests.parallel.processes import finished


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


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("000001-*", lambda data: data[:-20]),
        ("000001.seam", lambda data: data.replace(b"6.50", b"6.51")),
        ("checkpoint", lambda data: re.sub(rb'"blocks": \d', b'"blocks": 1', data)),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, pattern, damage):
    folder = copy_of_format_1(tmp_path / "run")
    (file,) = (folder / "out.jsonl.parts").glob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    status, errors = finished("run", folder / "job.yaml", "--resume")
    assert status == 1
    assert errors.endswith(
        f"{file.name} in {file.parent}: it is damaged; remove the folder to start afresh\n"
    )
    assert not (folder / "out.jsonl").exists()


def test_no_changed_byte_of_an_entry_goes_unseen():
    data = b"".join(framed([Entry("encoded", {"records": 12}, [b"ab", b"c"])]))
    assert data == b'{"kind": "encoded", "records": 12, "payloads": [2, 1]}\nabc%08x\n' % crc32(data[:-9])
    for at in range(len(data)):
        with pytest.raises(ValueError, match="damaged"):
            list(read_entries(BytesIO(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])))


def test_the_input_is_cut_as_format_1_says(tmp_path):
    def document(size):
        return b"<r>%b</r>" % (b"<a/>" * (size // 4 - 1))

    stream = bz2.compress(b"<a/>").ljust(100, b"\0")
    contents = [document(999), document(999), document(103), document(5003), stream * 25, b"<"]
    for name, content in zip("abcdfg", contents, strict=True):
        (tmp_path / f"{name}.xml").write_bytes(content)

    def extents(source):
        flow = rt.read(tmp_path / source) | rt.extract("a") | rt.write(tmp_path / f"{len(source)}.json")
        assert outcome(lambda _: flow, tmp_path, resume=True, block_size=2048).error
        seams = sorted(tmp_path.glob(f"{len(source)}.json.parts/*.seam"))
        return [list(read_entries(BytesIO(seam.read_bytes())))[-1].head["block"] for seam in seams]

    assert extents("*.xml") == [
        *("files 2 1998", "files 1 103"),
        *("range 0 512", "range 512 2560", "range 2560 4608", "range 4608 5003"),
        "files 1 2500",
    ]
    (tmp_path / "a.gz").write_bytes(gzip.compress(document(5003)[:-4], 0))
    assert extents("a.gz") == ["piece 512", "piece 2048", "piece 2048", "piece 391"]
    (tmp_path / "ab.bz2").write_bytes(stream * 20 + bz2.compress(b"<a>").ljust(100, b"\0"))
    assert extents("ab.bz2") == [
        "range 0 200",
        "range 200 800",
        "range 800 1400",
        "range 1400 2000",
        "range 2000 2100",
    ]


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
