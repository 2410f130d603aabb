"""A private DuckDB database for one query, which downloads nothing and is removed afterwards.

It works on one thread. With more, the order of rows that the query leaves open, and the last digits of a sum
of floats, would differ from run to run.
"""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import pyarrow as pa
from duckdb.sqltypes import DuckDBPyType

from reactag.component.items import Column, FieldType
from reactag.component.options import Context, OptionError
from reactag.errors import Error, InputError
from reactag.structs import replace

_ROWS = 8192
_INTEGERS = "tinyint smallint integer bigint hugeint utinyint usmallint uinteger ubigint uhugeint"
_TIMES = ("timestamp", "timestamp with time zone", "timestamp_s", "timestamp_ms", "timestamp_ns")
_FIELD_TYPES: dict[str, tuple[FieldType, str | None]] = {
    **dict.fromkeys(_INTEGERS.split(), ("int", "BIGINT")),
    **dict.fromkeys(_TIMES, ("datetime", "TIMESTAMP")),
    "timestamp with time zone": ("datetime", None),
    "float": ("float", "DOUBLE"),
    "double": ("float", None),
    "decimal": ("decimal", None),
    "boolean": ("bool", None),
    "date": ("date", None),
    "blob": ("base64", None),
}
"""The field type for each of DuckDB's types, and what it is cast to first. Any other becomes text."""


class Database:
    def __init__(self, context: Context, *, spills: bool) -> None:
        self._limits = context.limits
        self._folder = TemporaryDirectory(prefix="reactag-") if spills else None
        settings: dict[str, Any] = {
            "threads": 1,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
        }
        if spills:
            settings["memory_limit"] = f"{self._limits.held}B"
        file = Path(self._folder.name, "tables.duckdb") if self._folder else ":memory:"
        self._connection = duckdb.connect(file, config=settings)
        self._connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
        self._connection.execute("SET file_search_path = ?", [str(context.folder.absolute())])

    def close(self) -> None:
        self._connection.close()
        if self._folder:
            self._folder.cleanup()

    def interrupt(self) -> None:
        self._connection.interrupt()

    def load(self, name: str, rows: pa.RecordBatchReader | pa.Table) -> None:
        names = [each.lower() for each in rows.schema.names]
        if not names:
            hint = "give `extract` its `fields`, so that the columns are known even with no record"
            raise InputError(f"the table `{name}` has no columns", hint=hint)
        if twice := next((each for each in names if names.count(each) > 1), None):
            hint = "rename one of them, since SQL ignores case"
            raise OptionError("query", f"the table `{name}` has two columns named `{twice}`", hint)
        self._connection.from_arrow(rows).create(_quoted(name))

    def check_syntax(self, query: str, parameters: Mapping[str, Any]) -> str:
        """Returns the query's one statement, with no semicolon after it."""
        statements = self._connection.extract_statements(query)
        if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
            raise OptionError("query", "the query should be one SELECT", "a `write` step stores its result")
        wanted = statements[0].named_parameters
        if odd := sorted(wanted ^ parameters.keys()):
            problem = "has no value under `parameters`" if odd[0] in wanted else "is not in the query"
            raise OptionError("query" if odd[0] in wanted else "parameters", f"`${odd[0]}` {problem}")
        text = statements[0].query.encode()
        ends = (at for at, _ in duckdb.tokenize(statements[0].query) if text[at : at + 1] == b";")
        return text[: next(ends, None)].decode()

    def columns(self, query: str, parameters: Mapping[str, Any]) -> tuple[tuple[Column, ...] | None, str]:
        """Returns the columns of the result, and the query with each cast to a type that a field can have."""
        described = self._connection.execute(f"DESCRIBE {query}", parameters).fetchall()
        names = [name.lower() for name, *_ in described]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise OptionError("query", f"the result has two columns named `{twice}`", "name one with AS")
        types = {name: self._connection.sqltype(kind) for name, kind, *_ in described}
        casts = ", ".join(
            f"{_quoted(name)}::{_cast(each)} AS {_quoted(name)}" for name, each in types.items()
        )
        return _columns(types), f"SELECT {casts} FROM (\n{query}\n)"

    def run(self, query: str, parameters: Mapping[str, Any]) -> pa.RecordBatchReader:
        return self._connection.sql(query, params=parameters or None).to_arrow_reader(_ROWS)

    def explained(self, error: Exception) -> Error:
        """Returns one of DuckDB's errors as ours."""
        text = str(error).strip()
        kind, _, message = text.partition(" Error: ")
        if kind == "Out of Memory":
            return self._limits.refusal("held", "the memory that `sql` needs although it spills to disk")
        if kind in ("Parser", "Binder", "Catalog"):
            hint = (
                "write `$name` in the query, and give its value under `parameters`" if "${" in text else None
            )
            message = message.partition("\n\nLINE 1: DESCRIBE ")[0]  # that statement is ours, not the user's
            return OptionError("query", f"the query is faulty: {message}", hint)
        if "DECIMAL(38" in text or "Needed scale" in text:
            return InputError(f"the query failed: {text}", hint="give the decimal fields a `scale`")
        return InputError(f"the query failed: {text}")


def _cast(type: DuckDBPyType) -> str:
    """Returns the nearest type whose values a record can hold."""
    if type.id in ("list", "array"):
        return f"{_cast(_parts(type)['child'])}[]"
    if type.id == "struct":
        return f"STRUCT({', '.join(f'{_quoted(name)} {_cast(part)}' for name, part in _parts(type).items())})"
    if type.id == "map":
        return f"MAP(VARCHAR, {_cast(_parts(type)['value'])})"
    return _FIELD_TYPES.get(type.id, ("str", "VARCHAR"))[1] or str(type)


def _column(name: str, type: DuckDBPyType) -> Column | None:
    """Returns None for what no field can declare, which is a list of lists."""
    if type.id in ("list", "array"):
        item = _column(name, _parts(type)["child"])
        return replace(item, many=True) if item and not item.many else None
    if type.id == "struct":
        fields = _columns(_parts(type))
        return Column(name, fields=fields) if fields else None
    if type.id == "map":
        value = _column("value", _parts(type)["value"])
        return value and Column(name, many=True, fields=(Column("key"), value), is_mapping=True)
    digits = (_parts(type)["precision"], _parts(type)["scale"]) if type.id == "decimal" else None
    return Column(name, _FIELD_TYPES.get(type.id, ("str", None))[0], digits=digits)


def _columns(types: Mapping[str, DuckDBPyType]) -> tuple[Column, ...] | None:
    columns = tuple(filter(None, map(_column, types, types.values())))
    return columns if len(columns) == len(types) else None


def _parts(type: DuckDBPyType) -> dict[str, Any]:
    return dict(type.children)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
