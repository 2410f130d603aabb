"""The options of the `sql` step. DuckDB and pyarrow are imported only when a flow uses the step."""

from importlib.util import find_spec
from typing import Any

from reactag.component.declaration import Field
from reactag.component.options import Context, NamedFlows, OptionError, Step
from reactag.component.stage import Stage
from reactag.errors import SpecError

_PREVIOUS = "input"


class Sql(Step):
    """Joins, totals or sorts records with a query on DuckDB, which spills to disk when memory is short.

    The records of the step before it are the table `input`.
    """

    name = "sql"
    takes = "records"
    gives = "records"
    flows_option = "tables"
    verbatim = "query"
    mixes_sources = True

    query: str = Field(kw_only=False, description="One `SELECT`. Variables are never put into it.")
    tables: NamedFlows = Field(
        default=(),
        description="Names under `flows`, each of which is a table; in Python, a mapping of names to flows.",
    )
    parameters: dict[str, Any] = Field(default={}, description="The value of each `$name` in the query.")

    @property
    def label(self) -> str:
        return f"sql {', '.join(self.tables)}".rstrip()

    def compile(self, context: Context) -> Stage:
        if missing := next((module for module in ("duckdb", "pyarrow") if not find_spec(module)), None):
            raise SpecError(f"`sql` needs the module {missing}", hint="pip install 'reactag[duckdb]'")
        from reactag.steps.sql.query import Query

        names = (*[_PREVIOUS] * (len(context.input_columns) > len(self.tables)), *self.tables)
        if len({name.lower() for name in names}) < len(names):
            raise OptionError("tables", f"two of the tables {', '.join(names)} have one name in SQL")
        tables = dict(zip(names, context.input_columns, strict=False))
        return Query(self.query, self.parameters, tables, context)
