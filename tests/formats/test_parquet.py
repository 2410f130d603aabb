import io
import math
import random
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest
from pyarrow import parquet

import reactag as rt
from reactag.formats.parquet import row_groups as rowgroups


def written(flow):
    file = io.BytesIO()
    (flow | rt.write(file, format="parquet")).run_sync()
    return file


def table(flow):
    result = parquet.read_table(written(flow))
    result.validate(full=True)
    return result


def values(kind, *texts):
    document = "".join(f"<v>{text}</v>" for text in texts)
    return rt.read(f"<r>{document}</r>".encode()) | rt.extract("v", fields={"v": {"path": ".", "type": kind}})


def moment(chance):
    return datetime.min + timedelta(days=chance.randrange(1, 3_652_000), seconds=chance.randrange(86400))


SAMPLES = {
    "int": (pa.int64(), lambda c: c.choice([-(1 << 63), (1 << 63) - 1, 0, c.randrange(-(10**12), 10**12)])),
    "float": (
        pa.float64(),
        lambda c: c.choice([round(c.random(), 7), -c.random() * 10 ** c.randint(-300, 300)]),
    ),
    "decimal": (
        pa.decimal128(38, 18),
        lambda c: Decimal(f"{c.randint(-(10**19), 10**19)}E{c.randint(-18, 0)}"),
    ),
    "decimal with an exponent": (
        pa.decimal128(38, 18),
        lambda c: f"{c.randint(-99, 99)}e{c.randint(-18, 18)}",
    ),
    "bool": (pa.bool_(), lambda c: c.choice(["true", "0"])),
    "date": (pa.date32(), lambda c: moment(c).date()),
    "datetime": (pa.timestamp("us"), lambda c: moment(c).replace(microsecond=c.choice([0, 1, 120000]))),
    "datetime with an offset": (
        pa.timestamp("us", "UTC"),
        lambda c: f"{moment(c)}{c.choice(['Z', '.5-03:30'])}",
    ),
    "str": (pa.string(), lambda c: "é=" * c.randrange(3)),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_each_declared_type_has_the_values_that_python_gets(kind):
    (expected, sample), chance = SAMPLES[kind], random.Random(1)
    flow = values(kind.split()[0], "", *(sample(chance) for _ in range(500)), "")
    for route in (flow, flow | rt.filter(bool)):
        assert table(route).schema.field("v").type == expected
        assert table(route).to_pylist() == list(flow)
    assert table(flow | rt.map(dict)).to_pylist() == list(flow)


def test_floats_that_are_not_finite_are_kept():
    nan, *others = table(values("float", "NaN", "INF", "-INF"))["v"].to_pylist()
    assert math.isnan(nan)
    assert others == [math.inf, -math.inf]


def test_lists_and_nested_records_keep_their_structure():
    inner = {"id": {"path": "@id", "type": "int"}, "tags": {"path": "t", "many": True}}
    flow = rt.read(b'<r><v/><v><p id="1"><t>a</t><t/></p><p/></v><v><p id="3"/></v></r>') | rt.extract(
        "v",
        fields={
            "all": {"path": "p", "many": True, "fields": inner},
            "first": {"path": "p[1]", "fields": inner},
        },
    )
    assert table(flow).to_pylist() == table(flow | rt.map(dict)).to_pylist() == list(flow)


@pytest.mark.parametrize(
    ("kind", "first", "bad", "words"),
    [
        ("int", 1, 1 << 63, "64 bits"),
        ("int", 1, -(10**30), "64 bits"),
        ("decimal", 1, "0." + "0" * 18 + "1", "18 after"),
        ("decimal", 1, 10**20, "20 digits before"),
        ("decimal", 1, "1e999999", "20 digits before"),
        ("datetime", "2020-01-01T00:00", "2020-01-01T00:00Z", "with an offset"),
        ("datetime", "2020-01-01T00:00Z", "2020-01-01T00:00:00.5", "with no offset"),
        ("int", 1, "x", "not of type int"),
    ],
)
def test_a_value_that_would_be_damaged_is_refused_and_no_file_is_left(tmp_path, kind, first, bad, words):
    with pytest.raises(rt.InputError, match=f"record 78: the field `v` is .*{words}"):
        (values(kind, *[first] * 77, bad, first) | rt.write(tmp_path / "out.parquet")).run_sync()
    assert not list(tmp_path.iterdir())


def test_the_first_time_settles_its_column_however_late_it_comes():
    result = table(values("datetime", *[""] * 100_000, "2020-01-01T00:00"))
    assert (len(result), result["v"][-1].as_py()) == (100_001, datetime(2020, 1, 1))


@pytest.mark.parametrize(
    ("given", "kind", "expected"),
    [
        ([1, 2.5], pa.float64(), None),
        ([1, 1 << 70], pa.decimal128(38, 0), None),
        ([3, Decimal("-0.125")], pa.decimal128(38, 3), None),
        ([b"\xff", None], pa.binary(), None),
        ([[], [[1], None], None], pa.list_(pa.list_(pa.int64())), None),
        ([None], pa.string(), None),
        (
            [{"a": 1}, {"b": "x"}],
            pa.struct({"a": pa.int64(), "b": pa.string()}),
            [{"a": 1, "b": None}, {"a": None, "b": "x"}],
        ),
        ([{}], pa.string(), ["{}"]),
        ([10**40], pa.string(), [str(10**40)]),
        ([2**53 + 1, 0.5], pa.string(), ["9007199254740993", "0.5"]),
        ([True, 1, "a", ["b"], date(2020, 1, 1)], pa.string(), ["true", "1", "a", '["b"]', "2020-01-01"]),
        (
            [datetime(1, 1, 1), datetime(1, 1, 1, tzinfo=UTC)],
            pa.string(),
            ["0001-01-01T00:00:00", "0001-01-01T00:00:00+00:00"],
        ),
    ],
)
def test_an_undeclared_column_gets_the_narrowest_type_that_loses_nothing(given, kind, expected):
    column = table(rt.records([{"v": value} for value in given]))["v"]
    assert (column.type, column.to_pylist()) == (kind, expected or given)


def test_a_column_that_first_appears_in_the_last_record_is_kept():
    result = table(rt.records([*({"a": n} for n in range(70_000)), {"z": "last"}]))
    assert (len(result), result.slice(69_999).to_pylist()[1]) == (70_001, {"a": None, "z": "last"})


def test_no_records_give_a_file_that_can_be_read():
    assert table(values("int")).schema == pa.schema({"v": pa.int64()})
    assert len(table(rt.records([]))) == 0


def test_the_bytes_do_not_depend_on_how_the_input_was_cut(monkeypatch):
    monkeypatch.setattr(rowgroups, "GROUP_ROWS", 300)
    monkeypatch.setattr(rowgroups, "GROUP_BYTES", 20_000)
    records = (
        f"<v>{'<t>é</t>' * (n % 5)}<t>{'x' * (n % 400 if n < 1000 else 0)}</t></v>" for n in range(2000)
    )
    document = f"<r>{''.join(records)}</r>".encode()
    extract = rt.extract("v", fields={"t": {"path": "t", "many": True}, "u": "t[2]"})
    whole = written(rt.read(document) | extract)
    pieces = rt.read([document[at : at + 997] for at in range(0, len(document), 997)]) | extract
    assert written(pieces).getvalue() == written(pieces | rt.filter(bool)).getvalue() == whole.getvalue()
    metadata = parquet.read_metadata(whole)
    sizes = [metadata.row_group(index).num_rows for index in range(metadata.num_row_groups)]
    assert (sum(sizes), max(sizes), sizes[1] < 100) == (2000, 300, True)


@pytest.mark.parametrize(("rows", "width"), [(7, 2), (500, 2), (1000, 20)])
def test_row_groups_that_are_joined_are_the_file_that_pyarrow_writes(monkeypatch, rows, width):
    monkeypatch.setattr(rowgroups, "GROUP_ROWS", rows)
    chance = random.Random(rows)
    records = [
        {"list": [{"a": chance.random()}] * (n % 3), "day": date(2020, 1, 1)}
        | {f"c{column}": chance.choice([None, "x", str(n) * 40]) for column in range(width)}
        for n in range(3 * rows + 200)
    ]
    ours = written(rt.records(records))
    groups, theirs = parquet.ParquetFile(ours), io.BytesIO()
    assert groups.read().to_pylist() == records
    schema = groups.schema_arrow.set(0, pa.field("list", pa.list_(pa.struct({"a": pa.float64()}))))
    whole = pa.Table.from_pylist(records, schema)
    parquet.write_table(whole, theirs, row_group_size=rows, dictionary_pagesize_limit=64 << 10)
    assert ours.getvalue() == theirs.getvalue()


def test_records_that_each_have_a_field_of_their_own_make_one_row_group():
    file = written(rt.records([{f"k{n}": n % 2 or "x"} for n in range(600)]))
    assert parquet.read_metadata(file).num_row_groups == 1
    assert parquet.read_table(file, columns=["k7"])["k7"].to_pylist() == [None] * 7 + [1] + [None] * 592


def test_a_failed_run_does_not_end_the_file_that_it_was_lent():
    file = io.BytesIO()
    with pytest.raises(rt.InputError):
        (values("int", *[1] * 200_000, "x") | rt.write(file, format="parquet")).run_sync()
    assert not file.getvalue().endswith(b"PAR1")


@pytest.mark.parametrize(("format", "unwanted"), [("parquet", "pandas pyarrow.compute"), ("csv", "pyarrow")])
def test_a_run_imports_no_more_than_it_needs(tmp_path, format, unwanted):
    script = f"""if True:
        import sys, reactag as rt
        flow = rt.read(b"<v>1</v>") | rt.extract("v", fields={{"v": {{"path": ".", "type": "decimal"}}}})
        rt.run_sync(flow | rt.write("a.{format}"), flow | rt.map(dict) | rt.write("b.{format}"))
        assert not sys.modules.keys() & {unwanted.split()}
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize("order", [1, -1])
def test_an_empty_element_does_not_turn_a_struct_into_text(order):
    records = ["<v><es></es></v>", "<v><es><e>1</e></es></v>", "<v><es>\n</es></v>"][::order]
    result = table(rt.read(f"<r>{''.join(records)}</r>".encode()) | rt.extract("v"))
    assert result["es"].to_pylist() == [None, {"e": "1"}, None]


def test_mappings_bytes_and_scales_keep_their_types_on_every_route():
    fields = {
        "tags": {"path": "t", "key": "@k", "type": "int"},
        "raw": {"path": "@raw", "type": "base64"},
        "price": {"path": "@price", "type": "decimal", "scale": 2},
    }
    flow = rt.read(b'<r><v raw="/w==" price="1.5"><t k="a">1</t><t k="b">2</t></v><v/></r>') | rt.extract(
        "v", fields=fields
    )
    for route in (flow, flow | rt.filter(bool)):
        result = table(route)
        assert result.schema.types == [pa.map_(pa.string(), pa.int64()), pa.binary(), pa.decimal128(18, 2)]
        assert result.to_pydict() == {
            "tags": [[("a", 1), ("b", 2)], []],
            "raw": [b"\xff", None],
            "price": [Decimal("1.50"), None],
        }


COLUMNS = {
    "n": "float",
    "price": {"type": "decimal", "scale": 2},
    "at": {"many": True, "fields": {"day": "date"}},
}


def test_write_can_declare_the_columns():
    records = [{"price": "1.5", "n": 1}, {"at": [{"day": date(2020, 1, 2)}]}]
    (rt.records(records) | rt.write(file := io.BytesIO(), format="parquet", columns=COLUMNS)).run_sync()
    assert parquet.read_table(file).to_pydict() == {
        "n": [1.0, None],
        "price": [Decimal("1.50"), None],
        "at": [None, records[1]["at"]],
    }


@pytest.mark.parametrize(
    "record",
    [
        {"other": 1},
        {"n": "x"},
        {"n": 2**53 + 1},
        {"price": 0.125},
        {"at": "x"},
        {"at": [{"day": "2020-02-31"}]},
        {"at": [{"day": "2020x01y02"}]},
    ],
)
def test_a_record_that_does_not_fit_the_declared_columns_is_refused(record):
    with pytest.raises(rt.InputError, match=r"record 2: .*the field"):
        (rt.records([{}, record]) | rt.write(io.BytesIO(), format="parquet", columns=COLUMNS)).run_sync()
