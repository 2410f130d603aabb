import csv
import io
import json
import random
import struct
from collections import namedtuple
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from xml.sax.saxutils import escape

import pytest

import reactag as rt
from reactag.formats.base import Chunk
from reactag.kernel.output.csv import Dialect
from reactag.kernel.output.rows import rows_of

EVENT_SIZE = 16


def written(flow, format="csv", **options):
    file = io.BytesIO()
    (flow | rt.write(file, format=format, **options)).run_sync()
    return file.getvalue()


def texts(*values, type="str"):
    document = "".join(f"<v>{escape(value, {chr(13): '&#13;'})}</v>" for value in values)
    return rt.read(f"<r>{document}</r>".encode()) | rt.extract("v", fields={"v": {"path": ".", "type": type}})


@pytest.fixture(params=["kernel", "python"])
def route(request):
    return lambda flow: flow if request.param == "kernel" else flow | rt.map(dict)


@pytest.mark.parametrize(("format", "delimiter"), [("csv", ","), ("tsv", "\t")])
def test_any_text_is_read_back_as_it_was(route, format, delimiter):
    chance = random.Random(1)
    values = ["".join(chance.choices("a,;\"'\t\r\n é\\=", k=chance.randrange(6))) for _ in range(500)]
    text = written(route(texts(*values)), format, escape_formulas=False).decode()
    assert list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)) == [
        [value] for value in ("v", *values)
    ]


def test_types_are_spelt_as_in_json_and_null_differs_from_empty(route):
    flow = rt.read(
        b'<r><v n="-07" f="1e3" d="0.00000010" b="1" t="2020-01-01T02:00+02:00" e="">'
        b'<x>a"</x><x>1</x></v><v/></r>'
    ) | rt.extract(
        "v",
        fields={
            **{kind[0]: {"path": f"@{kind[0]}", "type": kind} for kind in ("float", "decimal", "bool")},
            "n": {"path": "@n", "type": "int"},
            "t": {"path": "@t", "type": "datetime"},
            "e": "@e",
            "xs": {"path": "x", "many": True},
            "one": {"path": "x[2]", "fields": {"i": {"path": ".", "type": "int"}}},
        },
    )
    assert written(route(flow)).decode().splitlines() == [
        "f,d,b,n,t,e,xs,one",
        r'1000.0,0.00000010,true,-7,2020-01-01T00:00:00+00:00,"","[""a\"""",""1""]","{""i"":1}"',
        ",,,,,,[],",
    ]


def test_formulas_are_escaped_and_counted_but_numbers_are_not(route, capsys):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", '=HYPERLINK("x","y")', "-1e"]
    others = ["-5", "+1.5e3", "-", "a=b", "\n a"]
    text = written(route(texts(*formulas, *others))).decode()
    assert [cell for (cell,) in csv.reader(io.StringIO(text))] == ["v", *("'" + f for f in formulas), *others]
    assert "escaped 8 cells" in capsys.readouterr().err
    assert written(route(texts("-INF", "-1", type="float"))) == b"v\n-Infinity\n-1.0\n"
    assert not capsys.readouterr().err


def test_a_header_cell_is_escaped_and_quoted_like_any_other():
    assert written(rt.records([{"=a": 1, 'b,"': 2}])) == b'\'=a,"b,"""\n1,2\n'


def test_a_lone_null_does_not_make_a_blank_line(route):
    assert written(route(texts("1", "", type="int"))) == b'v\n1\n""\n'


def test_a_column_that_first_appears_in_the_last_record_is_kept():
    lines = written(rt.records([*({"a": n} for n in range(5000)), {"z": "last"}])).splitlines()
    assert (len(lines), lines[0], lines[1], lines[-1]) == (5002, b"a,z", b"0,", b",last")


def test_whole_elements_make_a_table_from_a_file_but_not_from_a_stream(tmp_path):
    (path := tmp_path / "in.xml").write_text('<r><v id="1"><a>x</a></v><v><a>y</a><a>z</a><b/></v></r>')
    expected = b'@id,a,b\n1,x,\n,"[""y"",""z""]",""\n'
    assert written(rt.read(path) | rt.extract("v")) == expected
    for source in ("-", iter([b"<r/>"])):
        with pytest.raises(rt.SpecError, match="reactag inspect"):
            written(rt.read(source) | rt.extract("v") | rt.limit(5))


def test_any_record_with_named_fields_is_a_row():
    @dataclass
    class Point:
        x: object

    records = [Point(date(2020, 1, 2)), namedtuple("Pair", "x y")(Decimal("-1.50"), (1, None)), {1: 1 << 70}]
    assert written(rt.records(records)) == b'x,y,1\n2020-01-02,,\n-1.50,"[1,null]",\n,,%d\n' % (1 << 70)


@pytest.mark.parametrize(
    ("record", "words"),
    [
        ((1, 2), "needs named fields"),
        ({"a": object()}, "JSON"),
        ({"a": "\ud800"}, "encoding"),
        ({1: 1, "1": 2}, "keys"),
    ],
)
def test_a_record_that_cannot_be_a_row_is_named(record, words):
    with pytest.raises(rt.InputError, match=f"record 3: .*{words}"):
        written(rt.records([{"a": 1}, {"a": 2}, record, {"a": 3}]))


def test_a_field_that_a_filter_adds_is_not_dropped_in_silence():
    with pytest.raises(rt.InputError, match="gained the field `extra`"):
        written(texts("a") | rt.filter(lambda record: record.setdefault("extra", 1)))


def test_no_records_give_the_header_if_it_is_known():
    assert (written(texts()), written(rt.records([]))) == (b"v\n", b"")


def test_another_encoding_is_written_whole_or_refused():
    assert written(texts("é", "€"), encoding="utf-16").decode("utf-16") == "v\né\n€\n"
    with pytest.raises(rt.InputError, match="record 2: '€' cannot be written"):
        written(texts("é", "€"), encoding="latin-1")


@pytest.mark.parametrize("count", [0, 1, 5000])
def test_json_is_one_array(count):
    records = [{"n": n, "text": "a\nb", "at": datetime(2020, 1, 1, tzinfo=UTC)} for n in range(count)]
    expected = [record | {"at": "2020-01-01T00:00:00+00:00"} for record in records]
    assert json.loads(written(rt.records(records), "json")) == expected


def test_floats_that_json_lacks_are_strings(route):
    flow = route(texts("NaN", "INF", "-INF", type="float"))
    assert [record["v"] for record in json.loads(written(flow, "json"))] == ["NaN", "Infinity", "-Infinity"]


def test_a_heading_is_escaped_unless_it_is_an_attributes_name():
    row = dict.fromkeys(["@id", "@xml:lang", "@SUM(A1)", "=A1", "a,b"], 1)
    assert written(rt.records([row])).splitlines()[0] == b"@id,@xml:lang,'@SUM(A1),'=A1,\"a,b\""


def test_sparse_records_put_each_value_in_its_own_column():
    names = [f"c{n}" for n in range(40)]
    records = [dict.fromkeys(names), {"c39": 1}, {"c5": "a", "c0": 2, "c6": None}, {}]
    lines = written(rt.records(records)).decode().splitlines()
    assert lines[1:] == [",".join(str(record.get(name) or "") for name in names) for record in records]


def test_a_decimal_comma_is_for_numbers_alone_and_is_quoted_where_it_must_be():
    flow = rt.read(b'<v f="-1.5" d="0.10" s="a.b;" t="-1,5"/>') | rt.extract(
        "v",
        fields={
            "f": {"path": "@f", "type": "float"},
            "d": {"path": "@d", "type": "decimal"},
            "s": "@s",
            "t": "@t",
        },
    )
    for route in (flow, flow | rt.map(dict)):
        assert written(route, delimiter=";", decimal_mark=",") == b'f;d;s;t\n-1,5;0,10;"a.b;";-1,5\n'
        assert written(route, decimal_mark=",") == b'f,d,s,t\n"-1,5","0,10",a.b;,"-1,5"\n'


@pytest.mark.parametrize("delimiter", ["", ";;", '"', "\n", "é"])
def test_a_delimiter_that_could_not_be_read_back_is_refused(delimiter):
    with pytest.raises(rt.SpecError, match="the delimiter"):
        written(rt.records([]), delimiter=delimiter)


def test_the_writer_keeps_a_line_for_each_row_that_has_no_columns():
    dialect, batches = Dialect(",", ".", True), []
    assert dialect.of_rows(rows_of((), b"", b"")) == (b"", 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("reactag.formats.csv.Csv.encode", lambda _, batch: batches.append(batch) or Chunk(b""))
        written(texts("a"))
    _, cells, _ = batches[0].rows.contents()
    bare = cells[:EVENT_SIZE] + cells[-EVENT_SIZE:]  # the row's beginning and end, without its cell
    rows = rows_of((), bare * 3, struct.pack("3N", 0, len(bare), 2 * len(bare)))
    assert dialect.of_rows(rows) == (b'""\n' * 3, 0)


@pytest.mark.parametrize("format", ["csv", "parquet", "jsonl", "json", "xml"])
@pytest.mark.parametrize("depth", [300, 900])
def test_a_record_that_is_too_deep_gets_a_clear_error(format, depth):
    flow = rt.read(b"<a>" * depth + b"</a>" * depth) | rt.extract("/a") | rt.map(dict)
    with pytest.raises(rt.InputError, match="record 1: it is nested too deeply"):
        written(flow, format, **({"element": "a"} if format == "xml" else {}))


def test_a_record_that_is_too_deep_for_a_table_fails_clearly_and_can_be_a_dead_letter(tmp_path):
    records = rt.read(b"<a>" * 900 + b"</a>" * 900) | rt.extract("/a")
    with pytest.raises(rt.InputError, match="record 1: it is nested too deeply"):
        (records | rt.write(f"sqlite:///{tmp_path}/out.db", table="t")).run_sync()
    assert written(records, "jsonl").count(b"{") == 899
    failing = (records | rt.map(lambda record: record["b"])).with_options(
        dead_letters=tmp_path / "dead.jsonl"
    )
    assert written(failing, "jsonl") == b""
    assert "KeyError" in json.loads((tmp_path / "dead.jsonl").read_text())["reason"]
