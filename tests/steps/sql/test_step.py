import json
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

import reactag as rt

SHOP = b"""<s><sale by="p2" at="2024-01-01T01:00:00+02:00">1.10</sale><sale by="p1">2.00</sale>
<sale by="p2">2.20</sale><person id="p1">Ash</person><person id="p2">O'Birch</person></s>"""
PRICE = {"path": ".", "type": "decimal", "scale": 2}


def sales(source=None):
    fields = {"buyer": "@by", "price": PRICE, "time": {"path": "@at", "type": "datetime"}}
    return (source or rt.read(SHOP)) | rt.extract("sale", fields=fields)


def people(source=None):
    return (source or rt.read(SHOP)) | rt.extract("person", fields={"id": "@id", "name": "."})


TOTALS = "SELECT name, sum(price) AS spent FROM {} JOIN people ON id = buyer GROUP BY name ORDER BY name"
SPENT = [{"name": "Ash", "spent": Decimal("2.00")}, {"name": "O'Birch", "spent": Decimal("3.30")}]


def test_flows_that_share_a_source_are_joined_in_one_reading_of_it():
    site = rt.read(iter([SHOP]))
    assert (
        list(rt.sql(TOTALS.format("sales"), tables={"sales": sales(site), "people": people(site)})) == SPENT
    )


def test_the_records_of_the_step_before_are_the_table_input():
    assert list(sales() | rt.sql(TOTALS.format("input"), tables={"people": people()})) == SPENT
    assert list(sales() | rt.sql("SELECT count(*) AS n FROM input WHERE buyer <> 'éé;'; -- all")) == [
        {"n": 3}
    ]


def test_records_with_undeclared_columns_are_a_table_too():
    records = rt.records([{"a": 1}, {"a": 2, "b": "x"}])
    assert list(records | rt.sql("SELECT sum(a) AS a, max(b) AS b FROM input")) == [{"a": 3, "b": "x"}]


def test_each_type_of_result_becomes_a_fields_type():
    query = """SELECT max(time) AS time, max(time)::DATE AS day, list(price ORDER BY price) AS prices,
        {'n': sum(1)} AS record, MAP {'k': 1} AS map, TIME '10:00' AS other, 'a'::BLOB AS bytes FROM input"""
    assert list(sales() | rt.sql(query)) == [
        {
            "time": datetime(2023, 12, 31, 23, tzinfo=UTC),
            "day": date(2023, 12, 31),
            "prices": [Decimal("1.10"), Decimal("2.00"), Decimal("2.20")],
            "record": {"n": 3},
            "map": {"k": 1},
            "other": "10:00:00",
            "bytes": b"a",
        }
    ]


def test_a_list_of_lists_stays_one():
    assert list(sales() | rt.sql("SELECT [[1, 2], [3]] AS lists")) == [{"lists": [[1, 2], [3]]}]


def test_an_empty_result_keeps_its_columns(tmp_path):
    (
        sales() | rt.sql("SELECT buyer, price FROM input WHERE false") | rt.write(tmp_path / "o.parquet")
    ).run_sync()
    assert [str(each.type) for each in pq.read_schema(tmp_path / "o.parquet")] == [
        "string",
        "decimal128(18, 2)",
    ]


def test_a_variable_reaches_the_query_only_as_a_parameter(tmp_path):
    (tmp_path / "in.xml").write_bytes(SHOP)
    (tmp_path / "p.yaml").write_text("""steps:
      - read: in.xml
      - extract: person
        fields: {name: .}
      - sql: SELECT name, '${WHO}' AS text FROM input WHERE name = $who
        parameters: {who: "${WHO}"}""")
    command = [sys.executable, "-m", "reactag", "run", tmp_path / "p.yaml"]
    assert json.loads(subprocess.check_output(command, env={"WHO": "O'Birch"})) == {
        "name": "O'Birch",
        "text": "${WHO}",
    }
    assert subprocess.check_output(command, env={"WHO": "' OR ''='"}) == b""


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("SELEC 1", "syntax error"),
        ("SELECT prize FROM input", "prize"),
        ("SELECT * FROM absent", "absent"),
        ("INSTALL httpfs", "one SELECT"),
        ("SELECT 1; SELECT 2", "one SELECT"),
        ("SELECT $who", "has no value"),
        ("SELECT buyer, price AS Buyer FROM input", "two columns named `buyer`"),
    ],
)
def test_a_faulty_query_is_refused_before_any_input_is_read(query, words):
    with pytest.raises(rt.SpecError, match=words):
        list(sales(rt.read("absent.xml")) | rt.sql(query))


def test_no_extension_is_fetched_for_a_url():
    with pytest.raises(rt.Error, match="httpfs"):
        list(sales() | rt.sql("SELECT * FROM read_csv('http://127.0.0.1:1/a.csv')"))


def test_a_value_that_the_query_cannot_take_fails_the_run_and_publishes_nothing(tmp_path):
    with pytest.raises(rt.InputError, match="p2"):
        (sales() | rt.sql("SELECT buyer::INT AS n FROM input") | rt.write(tmp_path / "o.csv")).run_sync()
    assert list(tmp_path.iterdir()) == []


def test_tables_larger_than_the_limit_are_joined_on_disk():
    count, pad = 200_000, "x" * 200

    def chunks():
        yield b"<s>"
        for tag in ("sale", "person"):
            for start in range(0, count, 10_000):
                yield "".join(
                    f'<{tag} id="{n}">{n}{pad}</{tag}>' for n in range(start, start + 10_000)
                ).encode()
        yield b"</s>"

    site = rt.read(chunks()).with_options(limits={"held": "32MiB"})
    tables = {tag: site | rt.extract(tag, fields={"id": "@id", "text": "."}) for tag in ("sale", "person")}
    query = "SELECT count(*) AS n FROM sale JOIN person USING (id) WHERE sale.text = person.text"
    assert list(rt.sql(query, tables=tables)) == [{"n": count}]
