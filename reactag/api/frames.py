"""A flow as an Arrow stream, which is how pandas, Polars and DuckDB read it."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice
from weakref import WeakKeyDictionary

import pyarrow as pa

from reactag.api.execution import iterate_items
from reactag.component.items import Records, is_records
from reactag.formats.arrow import schema_of, to_arrow
from reactag.formats.schema import Shape
from reactag.formats.spool import Spool, is_stream
from reactag.runtime.graph import Plan, Route

_unread: WeakKeyDictionary[Route, tuple[Shape, Iterator[Records]]] = WeakKeyDictionary()
"""DuckDB opens a stream for its schema alone, and then another for the data. If the schema took input that
cannot be read again, the second goes on with the run of the first."""


def reader(flow: Route, plan: Plan) -> pa.RecordBatchReader:
    """Run the flow until its schema is known, and on as the reader is read. Dropping that stops it."""
    shape, batches = _unread.get(flow) or _begin(plan)
    if any(is_stream(node.step) for node in plan.nodes):
        _unread[flow] = shape, batches
    schema = schema_of(shape)

    def converted() -> Iterator[pa.RecordBatch]:
        _unread.pop(flow, None)
        count = 0
        for batch in batches:
            yield to_arrow(batch, shape, schema, count)
            count += len(batch)

    return pa.RecordBatchReader.from_batches(schema, converted())


def _begin(plan: Plan) -> tuple[Shape, Iterator[Records]]:
    intake = Spool(plan.nodes[-1].stage.columns, needs_zones=True)
    batches = _taken(plan, intake)
    first = [] if intake.settled else list(islice(batches, 1))
    return intake.shape, chain(first, batches)


def _taken(plan: Plan, intake: Spool) -> Iterator[Records]:
    try:
        with closing(iterate_items(plan)) as items:
            for batch in filter(is_records, items):
                yield from intake.take(batch)
        yield from intake.rest()
    finally:
        intake.release()
