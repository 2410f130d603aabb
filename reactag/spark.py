"""A data source for Apache Spark, which reads one large XML file in many tasks.

    reactag.spark.register(spark)
    pages = spark.read.format("reactag").option("pipeline", "pages.yaml").load("wiki.xml.bz2")

The rows and their types are those of a plain run that writes Parquet. The driver and every executor need
reactag, and must be able to open the input.
"""

# ruff: noqa: E402
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from inspect import signature
from pathlib import Path
from typing import Any, cast

from reactag.connectors.base.extras import require

require("pyspark", "spark", "the Spark data source")

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql.datasource import DataSource, DataSourceReader, InputPartition
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
from pyspark.sql.types import StructType

from reactag.component.option_errors import build
from reactag.component.options import Settings, Step
from reactag.connectors.read import Read
from reactag.errors import SpecError
from reactag.formats.arrow import schema_of, to_arrow
from reactag.parallel.sections import Division, divide
from reactag.pipeline.load import load
from reactag.runtime.graph import Node, Plan, Route
from reactag.runtime.planner import plan
from reactag.steps.transform.extract import Extract
from reactag.structs import replace

__all__ = ["register"]

_OPTIONS = ("pipeline", "flow", "record", "scan")


def register(spark: SparkSession) -> None:
    """Add the format "reactag" to a session.

    Give it the option `pipeline`, a YAML file, with `flow` if that has several flows of records; or `record`,
    a pattern whose matches become rows. `scan` says whether the driver finds the tasks' boundaries first.
    """
    spark.dataSource.register(_Source)


class _Source(DataSource):  # type: ignore[misc, unused-ignore]
    _division: Division | None = None

    @classmethod
    def name(cls) -> str:
        return "reactag"

    def schema(self) -> StructType:
        return from_arrow_schema(schema_of(self._divided().shape), prefer_timestamp_ntz=True)

    def reader(self, schema: StructType) -> DataSourceReader:
        division = self._divided()
        if unknown := [name for name in schema.names if name not in division.shape.fields]:
            hint = f"the fields are {', '.join(division.shape.fields)}"
            raise SpecError(f"the schema has the column `{unknown[0]}`, which no record has", hint=hint)
        return _Reader(division, _arrow_schema(schema))

    def _divided(self) -> Division:
        """Spark pickles this object once it has the schema, so the input is scanned only once."""
        if self._division is None:
            scan = self.options.get("scan", "").lower()
            if scan not in ("", "true", "false"):
                raise SpecError(f"the option `scan` is true or false, not {scan!r}")
            self._division = divide(_plan_of(self.options), scan == "true" if scan else None)
        return self._division


class _Reader(DataSourceReader):  # type: ignore[misc, unused-ignore]
    def __init__(self, division: Division, schema: pa.Schema) -> None:
        self._sections: Sequence[Any] = division.sections
        self._division, self._schema = replace(division, sections=()), schema

    def partitions(self) -> list[InputPartition]:
        return [InputPartition(section) for section in self._sections]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        shape = self._division.shape
        own = schema_of(shape)
        for records in self._division.records(partition.value):
            batch = to_arrow(records, shape, own)
            yield batch if own.equals(self._schema) else batch.select(self._schema.names).cast(self._schema)


def _arrow_schema(schema: StructType) -> pa.Schema:
    """Return the schema that Spark expects of the batches. Later releases must be told the time zone."""
    zone = {"timezone": "UTC"} if "timezone" in signature(to_arrow_schema).parameters else {}
    return to_arrow_schema(schema, **cast(Any, zone))


def _plan_of(options: Mapping[str, str]) -> Plan:
    """Return the plan of the one flow of records that the options describe, with no sink."""
    paths = json.loads(options["paths"]) if "paths" in options else [options["path"]] * ("path" in options)
    places = [place for path in paths for place in _files_in(path)]
    if ("pipeline" in options) == ("record" in options):
        hint = f'as in .option("record", "page"); the options are {", ".join(_OPTIONS)}'
        raise SpecError("give one of the options `pipeline` and `record`", hint=hint)
    if "record" in options:
        if not places:
            raise SpecError("there is no input", hint="give its path to `load`")
        steps = (
            build(Read, {"source": places}, "read"),
            build(Extract, {"pattern": options["record"]}, "record"),
        )
        return plan([Route(steps)], Settings())
    pipeline = load(Path(options["pipeline"]), places)
    chosen = _end_of(pipeline.plan, pipeline.flows, options.get("flow"))
    # A task has nowhere to keep a dead letter, so a bad record fails the job.
    return plan([Route(_line(chosen))], replace(pipeline.plan.settings, dead_letters=None))


def _files_in(path: str) -> list[str]:
    """A folder stands for its files, except the hidden ones, as it does for Spark's own sources."""
    path = path.removeprefix("file://").removeprefix("file:")
    if not os.path.isdir(path):
        return [path]
    names = sorted(name for name in os.listdir(path) if not name.startswith(("_", ".")))
    return [file for name in names if os.path.isfile(file := os.path.join(path, name))] or [path]


def _end_of(whole: Plan, flows: Mapping[int, str], name: str | None) -> Node:
    """Return the node whose records are wanted: the last of the named flow, or the one that sinks read."""
    ends = {flows.get(id(node.step)): node.inputs[0] for node in whole.nodes if node.gives is None}
    named = {flows[id(node.step)]: node for node in whole.nodes if node.gives and id(node.step) in flows}
    wanted = {(named | ends).get(name)} if name else set(ends.values())
    if len(wanted) != 1 or (node := wanted.pop()) is None:
        problem = f"no flow `{name}`" if name else "several outputs"
        names = ", ".join(flow for flow, node in (named | ends).items() if flow and node.gives == "records")
        raise SpecError(f"the pipeline has {problem}", hint=f"set the option `flow` to one of: {names}")
    if node.gives != "records":
        raise SpecError("a table is made of records, but this flow gives events", hint="add `extract`")
    return node


def _line(node: Node) -> tuple[Step, ...]:
    if len(node.inputs) > 1:
        raise SpecError(
            f"`{node.step.label}` joins flows", hint="read each with `flow`, and join them in Spark"
        )
    return (*(_line(node.inputs[0]) if node.inputs else ()), node.step)
