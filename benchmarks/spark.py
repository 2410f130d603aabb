"""The Spark data source beside Spark's own XML reader, on one large file in one local session.

python -m benchmarks.spark [--megabytes 1000] [--whole]

Both give the same three columns, and the same sum over all their values. Spark's reader is told the schema,
so it reads the file once. With --whole, both find the columns of whole records for themselves.
"""

import argparse
import os
import sys
from functools import partial
from pathlib import Path
from time import perf_counter

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql

import reactag.spark
from benchmarks import shapes
from benchmarks.shapes import TOP, WORK


def ours(spark: SparkSession, source: Path, whole: bool, scan: str = "") -> DataFrame:
    option = ("record", "book") if whole else ("pipeline", str(TOP / "benchmarks" / "jobs" / "columns.yaml"))
    frame = spark.read.format("reactag").option(*option).option("scan", scan).load(str(source))
    return frame.withColumnRenamed("@key", "key")


def theirs(spark: SparkSession, source: Path, whole: bool) -> DataFrame:
    reader = spark.read.format("xml").option("rowTag", "book")
    reader = reader if whole else reader.schema("_key string, year long, title string")
    return reader.load(str(source)).withColumnRenamed("_key", "key")


def digest(frame: DataFrame) -> tuple[int, int]:
    checksum = sql.hash("key", sql.col("year").cast("long"), "title").cast("long")
    count, total = frame.agg(sql.count("*"), sql.sum(checksum)).collect()[0]
    return count, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--whole", action="store_true")
    options = parser.parse_args()
    source, small = shapes.bibliography(options.megabytes), shapes.bibliography(5)
    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.sql.warehouse.dir": str(WORK / "spark-warehouse"),
    }
    with SparkSession.builder.master("local[*]").config(map=settings).getOrCreate() as spark:
        spark.sparkContext.setLogLevel("ERROR")
        reactag.spark.register(spark)
        seconds, digests = [], set()
        for read in (ours, partial(ours, scan="false"), theirs):
            digest(read(spark, small, options.whole))  # this starts Python's workers, and warms the JVM
            start = perf_counter()
            digests.add(digest(read(spark, source, options.whole)))
            seconds.append(perf_counter() - start)
    if len(digests) > 1:
        sys.exit(f"the rows differ: {digests}")
    print("| Job | reactag | Spark's XML reader | reactag's speed against it |\n|---|--:|--:|--:|")
    title = f"{'whole records' if options.whole else 'three columns'}, {options.megabytes:,} MB"
    for job, own in zip((title, "the same with `scan` off"), seconds, strict=False):
        print(f"| {job} | {own:.1f} s | {seconds[2]:.1f} s | {seconds[2] / own:.1f} |")


if __name__ == "__main__":
    main()
