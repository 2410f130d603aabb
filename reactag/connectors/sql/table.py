"""Creates a table and fills it, without letting it change any value.

Values travel as parameters and names are quoted, so nothing in the data is ever read as SQL.
"""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from reactag.component.items import Records, Values
from reactag.connectors.sql.database import Database, Stored
from reactag.errors import Error, InputError
from reactag.formats.cells import Row
from reactag.formats.faults import located
from reactag.formats.schema import Shape


def database_at(url: str, file: Path | None) -> Database:
    """`file` is SQLite's."""
    if file:
        from reactag.connectors.sql.sqlite import Sqlite

        return Sqlite(url, file)
    from reactag.connectors.sql.postgres import Postgres

    return Postgres(url)


class Table:
    def __init__(self, database: Database, name: str, key: tuple[str, ...], *, grows: bool) -> None:
        """If it `grows`, its columns are found from the records, and a table that lacks one gains it."""
        self.database, self.name, self.key, self.grows = database, name, key, grows
        self._stored: dict[str, Stored] = {}

    def inspect(self, connection: sa.Connection) -> bool:
        """Learn the table's columns as they are now, and return whether it is there."""
        columns = self.database.columns(connection, self.name)
        self._stored = {self.database.folded(column.name): column for column in columns}
        return bool(columns)

    def has(self, names: Collection[str]) -> bool:
        """Return whether it had all these columns when it was last inspected."""
        return all(self.database.folded(name) in self._stored for name in names)

    def prepare(self, connection: sa.Connection, shape: Shape) -> None:
        """Create the table, or make sure that it has every column."""
        self.check_names(list(shape.fields))
        table = self._table(shape, typed=True)
        if not self.inspect(connection):
            table.create(connection, checkfirst=True)
            self.inspect(connection)
        for column in [column for column in table.columns if not self.has([column.name])]:
            if not self.grows:
                message = f"the table `{self.name}` has no column `{column.name}`"
                raise Error(f"{message}\nhint: add the column, or write to a new table")
            name = connection.dialect.identifier_preparer.format_table(table)
            definition = sa.schema.CreateColumn(column).compile(connection)
            connection.exec_driver_sql(f"ALTER TABLE {name} ADD COLUMN {definition}")
        self.inspect(connection)

    def check_usable(self, shape: Shape) -> None:
        """Raise if the table, as last inspected, would refuse every record that has only these fields."""
        given = {self.database.folded(name): each for name, each in shape.fields.items()}
        for name, column in self._stored.items():
            if name not in given and column.is_required:
                message = (
                    f"the table `{self.name}` needs a value for `{column.name}`, and no record has that field"
                )
                raise Error(f"{message}\nhint: add the field, or give the column a default")
            if name in given and shape.is_declared and not self.database.can_hold(column, given[name]):
                message = f"the column `{column.name}` of the table `{self.name}` is of type {column.type}"
                raise Error(f"{message}, and cannot hold a field of type {given[name].kind}")

    def insert(self, connection: sa.Connection, shape: Shape, rows: Sequence[Row], before: int = 0) -> None:
        """Of rows with one key, the last stays. An error counts from the `before` rows before these."""

        def parameters(part: Records) -> list[tuple[Any, ...]]:
            columns = []
            for name, each in shape.fields.items():
                values = [row.get(name) for row in part.values()]
                if name in self.key and None in values:
                    hint = "give it a `default`, or make it `required` and set `dead_letters`"
                    raise InputError(f"the field `{name}` is null, but is a key", hint=hint)
                stored = self._stored[self.database.folded(name)]
                columns.append(self.database.parameters(connection, stored, each, values))
            return list(zip(*columns, strict=True))

        # One statement for each row: PostgreSQL refuses one that meets the same key twice.
        statement = self._statement(connection, shape)
        connection.exec_driver_sql(statement, located(parameters, Values(rows, nbytes=0), before))

    def check_names(self, names: list[str]) -> None:
        if absent := [name for name in self.key if name not in names]:
            raise InputError(f"no record has the field `{absent[0]}`, which is the key")
        longest = self.database.longest_name
        for name in (self.name, *names):
            if not name or "\0" in name:
                raise Error(f"{name!r} cannot be a name in SQL")
            if longest and len(name.encode()) > longest:
                raise Error(f"the name `{name}` is longer than the {longest} bytes that PostgreSQL keeps")
        seen: dict[str, str] = {}
        for name in names:
            if (other := seen.setdefault(self.database.folded(name), name)) != name:
                raise Error(f"SQLite cannot tell the columns `{other}` and `{name}` apart")

    def _statement(self, connection: sa.Connection, shape: Shape) -> str:
        table = self._table(shape, typed=False)
        statement = self.database.insert(table)
        others = {each.key: statement.excluded[each.key] for each in table.columns if not each.primary_key}
        if self.key and others:
            statement = statement.on_conflict_do_update(index_elements=table.primary_key, set_=others)
        elif self.key:
            statement = statement.on_conflict_do_nothing(index_elements=table.primary_key)
        return str(statement.inline().compile(connection))

    def _table(self, shape: Shape, *, typed: bool) -> sa.Table:
        """If not `typed`, the database is left to read each value as the type that its column really has."""
        keys = {name: f"c{number}" for number, name in enumerate(shape.fields)}  # these name the parameters
        columns = [
            sa.Column(
                name,
                self.database.type_for(column) if typed else sa.types.NullType,
                key=keys[name],
                quote=True,
                autoincrement=False,
            )
            for name, column in shape.fields.items()
        ]
        key = sa.PrimaryKeyConstraint(*(keys[name] for name in self.key))
        return sa.Table(self.name, sa.MetaData(), *columns, key, quote=True)
