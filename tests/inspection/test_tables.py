import csv
import random
import sqlite3
from contextlib import closing
from datetime import date
from decimal import Decimal
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import reactag as rt

PARQUET, SQLITE = "out/{table}.parquet", "sqlite:///out.db"


@pytest.fixture
def loaded(reactag):
    """The rows of each table, from the pipeline that is printed."""

    def run(*arguments, target=PARQUET, running=()):
        status, text, errors = reactag("inspect", "--tables", target, *arguments)
        assert status == 0, errors
        Path("tables.yaml").write_text(text)
        status, _, errors = reactag("run", "tables.yaml", *running)
        assert status == 0, errors
        if target == PARQUET:
            return {file.stem: pq.read_table(file).to_pylist() for file in Path("out").iterdir()}
        with closing(sqlite3.connect("out.db")) as database:
            database.row_factory = sqlite3.Row
            names = [
                name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            ]
            return {name: [*map(dict, database.execute(f'SELECT * FROM "{name}"'))] for name in names}

    return run


def assert_whole_and_linked(tables, path, is_typed=False):
    rows = [row for table in tables.values() for row in table]
    ids = {row["_id"] for row in rows}
    assert len(ids) == len(rows)
    assert {row["_parent"] for row in rows if "_parent" in row} <= ids
    cells = {cell for row in rows for cell in row.values()}
    texts = {cell.strip() for cell in cells if isinstance(cell, str)}
    everything = "\0".join(texts)
    numbers = {float(cell) for cell in cells if isinstance(cell, int | float | Decimal)}
    days = {cell.isoformat()[:7] for cell in cells if isinstance(cell, date)}

    def is_there(text):
        if text in texts or text in everything:
            return True
        return is_typed and (text[:7] in days or text in ("true", "false") or float(text) in numbers)

    events = list(rt.read(path))
    values = {each.value for each in events if isinstance(each, rt.Text)}
    values |= {value for each in events if isinstance(each, rt.Start) for value in each.attributes.values()}
    assert [value for value in values if not is_there(value.strip())] == []


def test_each_element_that_repeats_has_a_flat_table(loaded):
    Path("in.xml").write_text(
        "<shop v='1'><about><name>S</name></about><order id='7'>"
        "<lines><line>a</line><line>b</line></lines></order>"
        "<order id='8'><note>n <b>m</b></note></order></shop>"
    )
    tables = loaded("in.xml", target=SQLITE)
    (shop,), (first, second) = tables["shop"], tables["order"]
    assert (sorted(tables), shop["name"], shop["v"]) == (["line", "order", "shop"], "S", "1")
    assert (first["_parent"], first["id"], second["note"]) == (shop["_id"], "7", "n m")
    assert [(row["_parent"], row["text"]) for row in tables["line"]] == [
        (first["_id"], "a"),
        (first["_id"], "b"),
    ]


@pytest.mark.parametrize("seed", range(6))
def test_random_documents_lose_nothing_and_each_row_points_at_the_nearest_row_above(loaded, seed):
    chance, parents = random.Random(seed), {}

    def element(name, depth, above):
        key = f"k{len(parents)}."
        parents[key] = above
        names = chance.choices(["a", "b", "A", "c", "sqlite_x", "_id", "p:a"], k=chance.randint(0, depth))
        inside = "".join(
            element(each, depth - 1, [*above, key]) + chance.choice(["", "", f"t{key}"]) for each in names
        )
        return f'<{name} key="{key}">{inside or "v" + key}</{name}>'

    Path("in.xml").write_text(
        f'<r xmlns:p="urn:p" key="top">{element("a", 5, ["top"])}{element("b", 4, ["top"])}</r>'
    )
    tables = loaded("in.xml", target=[PARQUET, SQLITE][seed % 2])
    assert_whole_and_linked(tables, "in.xml")
    rows = {
        row.get("key") or next(v for k, v in row.items() if k.startswith("key")): row
        for table in tables.values()
        for row in table
    }
    for key in rows.keys() - {"top"}:
        assert rows[key]["_parent"] == rows[next(each for each in parents[key][::-1] if each in rows)]["_id"]


def test_workers_write_the_same_tables(loaded):
    orders = "".join(f"<order id='{n}'><line>{n}a</line><line>{n}b</line></order>\n" for n in range(30_000))
    Path("in.xml").write_text(f"<shop><name>S</name>{orders}<end>E</end></shop>")
    assert loaded("in.xml", running=["--workers", "2"]) == loaded("in.xml", running=["--workers", "1"])


@pytest.mark.parametrize("target", ["out.parquet", "http://127.0.0.1:1/x"])
def test_a_target_must_have_room_for_many_tables(reactag, target):
    status, _, errors = reactag("inspect", "--tables", target)
    assert (status, "{table}" in errors) == (2, True)


SCHEMA = """<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:s" xmlns="urn:s"
 elementFormDefault="qualified">
<xs:simpleType name="money"><xs:restriction base="xs:decimal"><xs:fractionDigits value="2"/></xs:restriction>
</xs:simpleType>
<xs:complexType name="part"><xs:sequence>
  <xs:element name="price" type="money" minOccurs="0"/><xs:element name="made" type="xs:date" minOccurs="0"/>
  <xs:element name="part" type="part" minOccurs="0" maxOccurs="unbounded"/>
  <xs:any namespace="##other" processContents="lax" minOccurs="0"/>
</xs:sequence><xs:attribute name="n" type="xs:int"/></xs:complexType>
<xs:element name="parts"><xs:complexType><xs:sequence>
  <xs:element name="part" type="part" maxOccurs="unbounded"/>
</xs:sequence></xs:complexType></xs:element></xs:schema>"""


@pytest.mark.parametrize("sample", [[], ["sample.xml"]])
def test_a_schema_gives_types_and_the_fields_that_the_sample_lacks(loaded, sample):
    Path("s.xsd").write_text(SCHEMA)
    Path("sample.xml").write_text("<parts xmlns='urn:s'><part n='1'/></parts>")
    Path("in.xml").write_text(
        "<parts xmlns='urn:s'><part n='1'><price>1.5</price><part n='2'><part n='3'><made>2024-02-29</made>"
        "<o:x xmlns:o='urn:o'>free</o:x></part></part></part></parts>"
    )
    tables = loaded(*sample, "--schema", "s.xsd", running=["in.xml"])
    assert [(row["n"], row["price"], row["made"]) for row in tables["part"]] == [
        (1, Decimal("1.50"), None),
        (2, None, None),
        (3, None, date(2024, 2, 29)),
    ]
    assert str(pq.read_schema("out/part.parquet").field("price").type) == "decimal128(18, 2)"
    assert_whole_and_linked(tables, "in.xml", is_typed=True)


def corpus_files(shared):
    with (shared / "corpus/feeds/catalogue.tsv").open() as file:
        feeds = [f"feeds/{row['file']}" for row in csv.DictReader(file, delimiter="\t")]
    others = "dblp/*/*.xml discogs/*.xml jats/*.nxml marcxml/*.xml mediawiki/*.bz2 osm/*.osm pubmed/*.xml"
    patterns = [*feeds, *others.split(), "stackexchange/*.xml", "tei/*.xml", "uspto/*.xml"]
    return [path for pattern in patterns for path in sorted((shared / "corpus").glob(pattern))]


@pytest.mark.slow
@pytest.mark.parametrize("target", [PARQUET, SQLITE])
@pytest.mark.parametrize("number", range(31))
def test_every_real_file_is_loaded_whole(loaded, shared, number, target):
    path = corpus_files(shared)[number]
    assert_whole_and_linked(loaded(path, target=target), path)


@pytest.mark.slow
@pytest.mark.parametrize(("has_sample", "target"), [(True, SQLITE), (True, PARQUET), (False, PARQUET)])
@pytest.mark.parametrize("number", range(16))
def test_every_real_schema_loads_its_instances(loaded, shared, number, has_sample, target):
    with (shared / "corpus/xsd/catalogue.tsv").open() as file:
        row = list(csv.DictReader(file, delimiter="\t"))[number]
    folder = shared / "corpus/xsd" / row["name"]
    arguments = [folder / "in.xml"] * has_sample + ["--schema", folder / row["schema"]]
    tables = loaded(*arguments, target=target, running=[folder / row["instance"]])
    if target == PARQUET:
        assert_whole_and_linked(tables, folder / row["instance"], is_typed=True)
    else:
        assert any(tables.values())
