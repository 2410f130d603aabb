import threading
from datetime import UTC, datetime
from decimal import Decimal

import duckdb
import pandas
import polars
import pyarrow as pa
import pytest

import reactag as rt

BOOKS = rt.read(
    b"""<bib><book n="1" price="9.50" at="2020-01-01T00:00:00Z"><by>A</by><by>B</by></book>
    <book n="2"/></bib>"""
) | rt.extract(
    "book",
    fields={
        "n": {"path": "@n", "type": "int"},
        "price": {"path": "@price", "type": "decimal"},
        "at": {"path": "@at", "type": "datetime"},
        "by": {"path": "by", "many": True},
    },
)
ROWS = [
    {"n": 1, "price": Decimal("9.5"), "at": datetime(2020, 1, 1, tzinfo=UTC), "by": ["A", "B"]},
    {"n": 2, "price": None, "at": None, "by": []},
]
NUMBERS = rt.extract("v", fields={"v": {"path": ".", "type": "int"}})


@pytest.mark.parametrize("flow", [BOOKS, BOOKS | rt.map(dict)], ids=["declared", "undeclared"])
def test_each_library_reads_a_flow(flow):
    assert pa.table(flow).to_pylist() == polars.DataFrame(flow).to_dicts() == ROWS
    frame = pandas.DataFrame.from_arrow(flow)
    assert (list(frame.columns), list(frame["n"]), list(frame["by"][0])) == ([*ROWS[0]], [1, 2], ["A", "B"])
    assert duckdb.sql('SELECT sum(n), sum(price), max(len("by")) FROM flow').fetchall() == [(3, 9.5, 2)]


@pytest.mark.parametrize("then", [rt.limit(10**6), rt.map(dict)], ids=["declared", "undeclared"])
def test_duckdb_gets_every_record_of_a_source_that_can_be_read_only_once(then):
    flow = rt.read(iter([b"<r>", *[b"<v>1</v>" * 1000] * 100, b"</r>"])) | NUMBERS | then
    assert duckdb.from_arrow(flow).sum("v").fetchall() == [(100_000,)]


def test_batches_come_as_the_input_does_and_dropping_the_reader_stops_the_run():
    def endless():
        yield b"<r>"
        while True:
            yield b"<v>1</v>" * 1000

    before = set(threading.enumerate())
    reader = pa.RecordBatchReader.from_stream(rt.read(endless()) | NUMBERS)
    assert reader.read_next_batch()["v"][0].as_py() == 1
    del reader
    assert set(threading.enumerate()) <= before


def test_a_fault_in_the_input_reaches_the_reader():
    with pytest.raises(Exception, match="the field `v` is 'x'"):
        pa.table(rt.read(b"<v>x</v>") | NUMBERS)


def test_a_flow_of_events_is_no_table():
    with pytest.raises(rt.SpecError, match="gives events"):
        pa.table(rt.read(b"<v/>"))


def test_a_file_is_read_afresh_each_time(tmp_path):
    flow = rt.read(path := tmp_path / "in.xml") | NUMBERS | rt.map(dict)
    path.write_text("<v>1</v>")
    pa.RecordBatchReader.from_stream(flow)
    path.write_text("<v>2</v>")
    assert pa.table(flow).to_pylist() == [{"v": 2}]
