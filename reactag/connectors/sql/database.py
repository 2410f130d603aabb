"""Connecting to SQLite or PostgreSQL, and creating and filling a table. Transactions are the caller's.

Values travel as parameters and names are quoted, so nothing in the data is ever read as SQL.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from reactag.component.items import Records, Values
from reactag.connectors.base.urls import reason
from reactag.errors import Error, InputError
from reactag.formats.cells import Row, text_of
from reactag.formats.faults import located, other_zone, too_wide
from reactag.formats.schema import Shape
from reactag.log import redact
from reactag.structs import dataclass

CONNECT_SECONDS = 10
LOCK_SECONDS = 30
_LONGEST_NAME = 63
"""In bytes. PostgreSQL cuts a longer one short."""

_POSTGRES_TYPES: dict[str, Any] = {
    "int": sa.BigInteger,
    "float": sa.Double,
    "decimal": sa.Numeric,
    "bool": sa.Boolean,
    "bytes": sa.LargeBinary,
    "date": sa.Date,
    "map": postgresql.JSONB,
    "list": postgresql.JSONB,
    "record": postgresql.JSONB,
}
# In any column but a text, SQLite would turn a decimal into a float.
_SQLITE_TYPES = {kind: _POSTGRES_TYPES[kind] for kind in ("int", "float", "bool", "bytes")}


def engine_for(url: str, file: Path | None) -> sa.Engine:
    """`file` is SQLite's. Transactions take in `CREATE TABLE` too, and no idle connection is kept."""
    parsed = sa.make_url(url)
    if file:
        parsed = parsed.set(database=str(file))
        options = {"isolation_level": None, "check_same_thread": False, "timeout": LOCK_SECONDS}
        engine = sa.create_engine(parsed, poolclass=sa.NullPool, connect_args=options)
        sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN IMMEDIATE"))
        return engine
    query = {"connect_timeout": str(CONNECT_SECONDS), **parsed.query}
    parsed = parsed.set(drivername="postgresql+psycopg", query=query)
    engine = sa.create_engine(parsed, poolclass=sa.NullPool, paramstyle="format")
    # A table that exists may have the other type of time, and the server would convert by its own zone.
    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("SET TIME ZONE 'UTC'"))
    return engine


@contextmanager
def explained(url: str) -> Iterator[None]:
    """Raises `Error` in place of the database's own, which becomes its cause."""
    try:
        yield
    except (sa.exc.SQLAlchemyError, OSError, UnicodeEncodeError) as error:
        why = reason(getattr(error, "orig", None) or error).strip()
        hint = "`key` needs a primary key or unique index on just those columns" * ("ON CONFLICT" in why)
        raise Error(f"cannot write {redact(url)}: {why}" + (hint and f"\nhint: {hint}")) from error


@dataclass(frozen=True)
class Table:
    name: str
    key: tuple[str, ...] = ()
    grows: bool = False
    """Its columns are found from the records, so a table that lacks one gains it."""

    def prepare(self, connection: sa.Connection, shape: Shape) -> None:
        """Creates the table, or makes sure that it has every column."""
        if absent := [name for name in self.key if name not in shape.fields]:
            raise InputError(f"no record has the field `{absent[0]}`, which is the key")
        self._check_names(connection, list(shape.fields))
        table, inspector = self._table(connection, shape, typed=True), sa.inspect(connection)
        if not inspector.has_table(self.name):
            table.create(connection)
            return
        present = {_folded(connection, column["name"]) for column in inspector.get_columns(self.name)}
        for column in table.columns:
            if _folded(connection, column.name) in present:
                continue
            if not self.grows:
                message = f"the table `{self.name}` has no column `{column.name}`"
                raise Error(f"{message}\nhint: add the column, or write to a new table")
            name = connection.dialect.identifier_preparer.format_table(table)
            definition = sa.schema.CreateColumn(column).compile(connection)
            connection.exec_driver_sql(f"ALTER TABLE {name} ADD COLUMN {definition}")

    def insert(self, connection: sa.Connection, shape: Shape, rows: Sequence[Row], before: int = 0) -> None:
        """Of rows with one key, the last stays. An error counts from the `before` rows before these."""
        convert = _for_sqlite if _is_sqlite(connection) else _for_postgres

        def parameters(part: Records) -> list[tuple[Any, ...]]:
            columns = {name: [row.get(name) for row in part.values()] for name in shape.fields}
            if null := [name for name in self.key if None in columns[name]]:
                hint = "give it a `default`, or make it `required` and set `dead_letters`"
                raise InputError(f"the field `{null[0]}` is null, but is a key", hint=hint)
            return list(
                zip(*(convert(name, shape.fields[name], columns[name]) for name in columns), strict=True)
            )

        # One statement for each row: PostgreSQL refuses one that meets the same key twice.
        statement = self._statement(connection, shape)
        connection.exec_driver_sql(statement, located(parameters, Values(rows, nbytes=0), before))

    def _statement(self, connection: sa.Connection, shape: Shape) -> str:
        table = self._table(connection, shape, typed=False)
        statement: Any = sqlite.insert(table) if _is_sqlite(connection) else postgresql.insert(table)
        others = {each.key: statement.excluded[each.key] for each in table.columns if not each.primary_key}
        if self.key and others:
            statement = statement.on_conflict_do_update(index_elements=table.primary_key, set_=others)
        elif self.key:
            statement = statement.on_conflict_do_nothing(index_elements=table.primary_key)
        return str(statement.inline().compile(connection))

    def _table(self, connection: sa.Connection, shape: Shape, *, typed: bool) -> sa.Table:
        """Untyped, it leaves the database to read each value as the type that its column really has."""
        keys = {name: f"c{number}" for number, name in enumerate(shape.fields)}  # these name the parameters
        columns = [
            sa.Column(
                name,
                _type(connection, column) if typed else sa.types.NullType,
                key=keys[name],
                quote=True,
                autoincrement=False,
            )
            for name, column in shape.fields.items()
        ]
        key = sa.PrimaryKeyConstraint(*(keys[name] for name in self.key))
        return sa.Table(self.name, sa.MetaData(), *columns, key, quote=True)

    def _check_names(self, connection: sa.Connection, names: list[str]) -> None:
        for name in (self.name, *names):
            if not name or "\0" in name:
                raise Error(f"{name!r} cannot be a name in SQL")
            if not _is_sqlite(connection) and len(name.encode()) > _LONGEST_NAME:
                raise Error(
                    f"the name `{name}` is longer than the {_LONGEST_NAME} bytes that PostgreSQL keeps"
                )
        seen: dict[bytes, str] = {}
        for name in names:
            if (other := seen.setdefault(_folded(connection, name), name)) != name:
                raise Error(f"SQLite cannot tell the columns `{other}` and `{name}` apart")


def _is_sqlite(connection: sa.Connection) -> bool:
    return connection.dialect.name == "sqlite"


def _folded(connection: sa.Connection, name: str) -> bytes:
    """SQLite ignores the case of ASCII letters, even within quotes."""
    return name.encode().lower() if _is_sqlite(connection) else name.encode()


def _type(connection: sa.Connection, shape: Shape) -> Any:
    if _is_sqlite(connection):
        return _SQLITE_TYPES.get(shape.kind, sa.Text)
    if shape.kind == "datetime":
        return sa.DateTime(timezone=shape.zoned is not False)
    return _POSTGRES_TYPES.get(shape.kind, sa.Text)


def _for_sqlite(name: str, shape: Shape, values: list[Any]) -> list[Any]:
    match shape.kind:
        case "int":
            _check_integers(name, values)
        case "float":  # it would store NaN as null
            return [value if value == value else "NaN" for value in values]
    return values if shape.kind in _SQLITE_TYPES else _texts(values)


def _for_postgres(name: str, shape: Shape, values: list[Any]) -> list[Any]:
    """As texts, which the server refuses if a column cannot hold them, where it would round a number."""
    match shape.kind:
        case "bytes":
            return values
        case "int":
            _check_integers(name, values)
        case "datetime" if shape.zoned is not None:
            for value in values:
                if value is not None and (value.utcoffset() is not None) != shape.zoned:
                    raise other_zone(name, text_of(value), shape.zoned)
    return _texts(values)


def _texts(values: list[Any]) -> list[str | None]:
    return [value if value is None or type(value) is str else text_of(value) for value in values]


def _check_integers(name: str, values: list[Any]) -> None:
    for value in values:
        if isinstance(value, int) and not -(1 << 63) <= value < 1 << 63:
            raise too_wide(name, str(value))
