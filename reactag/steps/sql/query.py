"""The process that runs a query once all of its tables are complete, and passes on the rows."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import duckdb
import pyarrow as pa

from reactag.component.items import Column, Values, is_records
from reactag.component.options import Context
from reactag.component.stage import Explanation, Ports, Process, Transform, holding
from reactag.formats.arrow import schema_of
from reactag.formats.schema import declared
from reactag.steps.sql.database import Database
from reactag.steps.sql.table import Storing

_SWELLING = 8
"""About how much larger rows are as dicts than as Arrow."""


class Query(Process):
    record_type = "dicts"

    def __init__(
        self,
        query: str,
        parameters: Mapping[str, Any],
        tables: Mapping[str, tuple[Column, ...] | None],
        context: Context,
    ) -> None:
        """If the columns of every table are known, the query's names and types are checked at once."""
        self._parameters, self._tables, self._context = parameters, tables, context
        with closing(Database(context, spills=False)) as database, _reporting(database):
            self._query = database.check_syntax(query, parameters)
            if tables and None not in tables.values():
                for name, columns in tables.items():
                    database.load(name, schema_of(declared(columns or ())).empty_table())
                self.columns, _ = database.columns(self._query, parameters)

    def before_input(self, index: int) -> Transform:
        return Storing([*self._tables.values()][index])

    def explain(self) -> Explanation:
        holds = "its tables in temporary files, and up to `limits.held` in memory, until all input is over"
        return Explanation(holds=holds, state="its tables", spans_messages=True)

    async def run(self, ports: Ports) -> None:
        tables = [item.values()[0] for inlet in ports.inputs async for item in inlet if is_records(item)]
        async with holding(ports, partial(Database, self._context, spills=True), Database.close) as database:
            batches = self._results(database, tables)
            try:
                while batch := await ports.call(next, batches, None):
                    await ports.send(batch)
            finally:
                database.interrupt()  # or a cancelled run would wait for the query

    def _results(self, database: Database, tables: list[pa.RecordBatchReader]) -> Iterator[Values]:
        with _reporting(database):
            for name in self._tables:
                database.load(name, tables.pop(0))
            _, query = database.columns(self._query, self._parameters)
            for batch in database.run(query, self._parameters):
                if len(batch):
                    yield Values(batch.to_pylist(maps_as_pydicts="strict"), nbytes=_SWELLING * batch.nbytes)


@contextmanager
def _reporting(database: Database) -> Iterator[None]:
    try:
        yield
    except (
        duckdb.Error,
        pa.ArrowException,
        OSError,
    ) as error:  # pyarrow wraps what DuckDB raises as it streams
        raise database.explained(error) from None
