"""A table for a flow that serves: each group of messages is one transaction.

With `key`, a message that comes again replaces its own rows, so each has its effect exactly once.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from reactag.component.items import Column
from reactag.component.receipts import MessageOutput
from reactag.component.sink import Target
from reactag.connectors.base.folders import make_folder
from reactag.connectors.base.urls import reason
from reactag.connectors.sql.database import Table, engine_for, explained
from reactag.errors import Error, InputError, Retry
from reactag.formats.cells import Row
from reactag.formats.inference import learn_zones, widen
from reactag.formats.schema import Shape, declared
from reactag.formats.spool import plain_rows

_FAULTS_OF_A_ROW = ("54", "P0001")
"""Beside bad values and broken constraints, by SQLSTATE: too large to index, and refused by a trigger."""


class _Rows(NamedTuple):
    rows: list[Row]
    shape: Shape | None
    """Their own, if the flow declares no columns."""


class Transactions(Target):
    def __init__(
        self,
        url: str,
        file: Path | None,
        table: str,
        key: tuple[str, ...],
        columns: tuple[Column, ...] | None,
    ) -> None:
        self._url, self._file, self._columns = url, file, columns
        self._table = Table(table, key, grows=columns is None)
        self._connection: sa.Connection | None = None
        self._inode: int | None = None
        self._shape: Shape | None = None
        """The declared columns, once the table is known to have them."""
        self._present: set[str] = set()
        """Likewise, those that were found in records."""

    def encode(self, message: MessageOutput) -> list[_Rows]:
        rows: list[Row] = []
        for batch in message.batches:
            rows += plain_rows(
                batch, len(rows), (self._columns and declared(self._columns).names_only()) or None
            )
        if self._columns is not None:
            return [_Rows(rows, None)]
        shape = Shape("record")
        for row in rows:
            widen(shape, row)
        return [_Rows(rows, shape)]

    def open(self) -> None:
        file, self._shape, self._present = self._file, None, set()
        with self._classified():
            if file:
                make_folder(file.parent)
            self._connection = connection = engine_for(self._url, file).connect()
            if file:
                self._set_up_sqlite(connection, file)
            if self._columns is not None:
                with connection.begin():
                    self._shape = self._declare(connection, [])

    def _set_up_sqlite(self, connection: sa.Connection, file: Path) -> None:
        """A new database gets a write-ahead log, so that its readers and this never wait for each other."""
        status, cursor = file.stat(), connection.connection.cursor()
        self._inode = status.st_ino
        with suppress(connection.dialect.loaded_dbapi.OperationalError):  # another sink is at it
            if not status.st_size:
                cursor.execute("PRAGMA journal_mode = WAL")
        cursor.execute("PRAGMA synchronous = EXTRA")

    def write(self, group: list[_Rows]) -> None:
        connection, shape, present = self._connection, self._shape, set(self._present)
        assert connection
        with self._classified(), connection.begin():
            if self._file and self._file.stat().st_ino != self._inode:
                raise Retry(f"{self._file} has been replaced")
            for own, alike in groupby(group, lambda each: each.shape):
                rows = [row for each in alike for row in each.rows]
                if own is None:
                    shape = shape or self._declare(connection, rows)
                elif not own.fields.keys() <= present:
                    self._grow(connection, own)
                    present |= own.fields.keys()
                if (chosen := own or shape) and chosen.fields:
                    self._table.insert(connection, chosen, rows)
        self._shape, self._present = shape, present

    def _declare(self, connection: sa.Connection, rows: list[Row]) -> Shape | None:
        """In PostgreSQL, whether times have offsets is for the table to say, or else for the first rows."""
        shape, inspector = declared(self._columns or ()), sa.inspect(connection)
        times = {name: each for name, each in shape.fields.items() if each.kind == "datetime"}
        if times and not self._file:
            if inspector.has_table(self._table.name):
                for column in inspector.get_columns(self._table.name):
                    if column["name"] in times:
                        times[column["name"]].zoned = getattr(column["type"], "timezone", None)
            elif not rows:
                return None
            for row in rows:
                learn_zones(shape, row)
        self._table.prepare(connection, shape)
        return shape

    def _grow(self, connection: sa.Connection, shape: Shape) -> None:
        try:
            self._table.prepare(connection, shape)
        except Error as error:  # these names are the message's own
            raise error if isinstance(error, InputError) else InputError(str(error)) from None
        except sa.exc.OperationalError as error:
            if "too many columns" in str(error.orig):  # SQLite has no code for it
                raise InputError(f"the database refused it: {error.orig}") from None
            raise

    def close(self) -> None:
        if self._connection:
            with suppress(Exception):
                self._connection.close()
            self._connection = None

    @contextmanager
    def _classified(self) -> Iterator[None]:
        """Tells a fault of a message from one of the server, and both from one of the set-up."""
        try:
            with explained(self._url):
                yield
        except Error as error:
            cause = error.__cause__
            original = getattr(cause, "orig", cause)
            state = getattr(original, "sqlstate", None) or ""
            of_a_row = isinstance(cause, sa.exc.DataError | sa.exc.IntegrityError | UnicodeEncodeError)
            if isinstance(original, Exception) and (of_a_row or state.startswith(_FAULTS_OF_A_ROW)):
                raise InputError(f"the database refused it: {reason(original).strip()}") from None
            if isinstance(cause, sa.exc.OperationalError | sa.exc.InterfaceError):
                raise Retry(str(error)) from None
            raise
