"""The data source on a real local Spark. `make spark` runs these, as they need Java and take a minute."""

import bz2
import os
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

import reactag as rt
import reactag.spark

pytestmark = pytest.mark.timeout(600)

PIPELINE = """
steps:
  - read: elsewhere.xml
  - rules: tidy.rules
  - extract: item
    fields:
      id: {path: "@id", type: int}
      sent: {path: /feed/sent, type: date}
      cost: {path: cost, type: decimal, scale: 2}
      at: {path: at, type: datetime}
      local: {path: local, type: datetime}
      tags: {path: tag, many: true}
      size: {path: size, fields: {w: {path: "@w", type: float}}}
  - map: beside:mark
  - write: unused.parquet
"""
ITEM = (
    '<item id="{0}"><price>{0}.50</price><at>2025-01-31T10:00:00Z</at><local>2025-01-31T10:00:00</local>'
    '<tag>é</tag><tag>{0}</tag><size w="1.5"/>{1}</item>\n'
)
COUNT = 3000


def feed():
    """Record tags are hidden in comments and CDATA, some of them longer than a task's share."""
    decoys = "</item>" + "".join(ITEM.format(-1, "") for _ in range(400)) + "<item>"
    hidden = {700: f"<!--{decoys}-->", 1900: f"<note><![CDATA[{decoys}]]></note>"}
    items = "".join(ITEM.format(number, hidden.get(number, "")) for number in range(COUNT))
    return f"<feed><sent>2025-01-31</sent>{items}</feed>".encode()


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    settings = {
        "spark.ui.enabled": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as session:
        session.sparkContext.setLogLevel("OFF")
        reactag.spark.register(session)
        yield session


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("spark"), feed()
    (folder / "in.xml").write_bytes(data)
    (folder / "in.xml.bz2").write_bytes(
        b"".join(bz2.compress(data[at : at + 2000]) for at in range(0, len(data), 2000))
    )
    (folder / "tidy.rules").write_text("price => <cost>{node()}</cost>")
    (folder / "beside.py").write_text("def mark(row): return row | {'odd': row['id'] % 2 == 1}")
    (folder / "mapped.yaml").write_text(PIPELINE)
    (folder / "rows.yaml").write_text(PIPELINE.replace("  - map: beside:mark\n", ""))
    return folder


def load(spark, path, **options):
    return (
        spark.read.format("reactag")
        .options(**{key: str(value) for key, value in options.items()})
        .load(str(path))
    )


@pytest.mark.parametrize("name", ["in.xml", "in.xml.bz2"])
def test_one_file_becomes_many_tasks_with_a_plain_runs_rows_and_types(spark, folder, name):
    frame = load(spark, folder / name, pipeline=folder / "rows.yaml")
    assert frame.schema.simpleString() == (
        "struct<id:bigint,sent:date,cost:decimal(18,2),at:timestamp,local:timestamp_ntz,"
        "tags:array<string>,size:struct<w:double>>"
    )
    assert frame.toArrow().to_pylist() == [
        {
            "id": number,
            "sent": date(2025, 1, 31),
            "cost": Decimal(f"{number}.50"),
            "at": datetime(2025, 1, 31, 10, tzinfo=UTC),
            "local": datetime(2025, 1, 31, 10),
            "tags": ["é", str(number)],
            "size": {"w": 1.5},
        }
        for number in range(COUNT)
    ]
    assert frame.rdd.getNumPartitions() > 4


def test_whole_elements_have_the_columns_of_all_the_records(spark, folder):
    rows = load(spark, folder / "in.xml", record="item").toArrow()
    plain = pa.table(rt.read(folder / "in.xml") | rt.extract("item"))
    assert (rows.schema.names, rows.to_pylist()) == (plain.schema.names, plain.to_pylist())
    assert "note" in rows.schema.names


def test_a_function_beside_the_pipeline_travels_and_a_given_schema_selects(spark, folder):
    reader = spark.read.format("reactag").option("pipeline", str(folder / "mapped.yaml"))
    rows = reader.schema("odd boolean, id int").load(str(folder / "in.xml")).collect()
    assert list(map(tuple, rows)) == [(number % 2 == 1, number) for number in range(COUNT)]


def test_without_a_scan_a_wrong_guess_fails_the_job(spark, folder):
    with pytest.raises(PySparkException, match="cannot be read apart"):
        load(spark, folder / "in.xml", pipeline=folder / "rows.yaml", scan=False).count()


def test_a_fault_names_its_line(spark, folder):
    (folder / "bad.xml").write_bytes(feed().replace(b">2500.50<", b">x<"))
    with pytest.raises(PySparkException, match=r"bad\.xml, line 3301, record 2501"):
        load(spark, folder / "bad.xml", pipeline=folder / "rows.yaml").count()


def test_the_options_are_checked(spark, folder):
    with pytest.raises(PySparkException, match="one of the options `pipeline` and `record`"):
        load(spark, folder / "in.xml").count()
