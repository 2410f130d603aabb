"""A table for a flow that serves: each group of messages is one transaction.

With `key`, a message that comes again replaces its own rows, so each has its effect exactly once.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from reactag.component.receipts import MessageOutput
from reactag.component.stage import Ports
from reactag.connectors.base.backoff import Unavailable
from reactag.connectors.base.durable import BlockingStore, DurableSink
from reactag.connectors.base.urls import reason
from reactag.connectors.files.journal import make_folder
from reactag.connectors.files.watch import refuse_if_watched
from reactag.connectors.sql.database import Table, engine_for, explained
from reactag.connectors.sql.sink import SqlSink
from reactag.errors import Error, InputError
from reactag.formats.cells import Row
from reactag.formats.lines import rows_of
from reactag.formats.schema import Shape, declared, learn_zones, widen

_FAULTS_OF_A_ROW = ("54", "P0001")
"""Beside bad values and broken constraints, by SQLSTATE: too large to index, and refused by a trigger."""


def durable_table(sink: SqlSink, label: str) -> DurableSink:
    if sink.file:
        refuse_if_watched(sink.file, sink.context.upstream, sink.context)
    when = "when its transaction has committed"
    return DurableSink(label, sink.context, partial(_Transactions, sink), when, destination=sink.destination)


class _Rows(NamedTuple):
    rows: list[Row]
    shape: Shape | None
    """Their own, if the flow declares no columns."""


class _Transactions(BlockingStore[_Rows]):
    def __init__(self, sink: SqlSink, ports: Ports) -> None:
        super().__init__(ports)
        self._sink, self._columns = sink, sink.context.columns
        self._table = Table(sink.table, sink.key, grows=self._columns is None)
        self._connection: sa.Connection | None = None
        self._inode: int | None = None
        self._shape: Shape | None = None
        """The declared columns, once the table is known to have them."""
        self._present: set[str] = set()
        """Likewise, those that were found in records."""

    def encode(self, parcel: MessageOutput) -> _Rows:
        rows = rows_of(parcel.batches, self._columns)
        if self._columns is not None:
            return _Rows(rows, None)
        shape = Shape("record")
        for row in rows:
            widen(shape, row)
        return _Rows(rows, shape)

    def connect(self) -> None:
        file, self._shape, self._present = self._sink.file, None, set()
        with self._classified():
            if file:
                make_folder(file.parent)
            self._connection = connection = engine_for(self._sink.url, file).connect()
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
            if self._sink.file and self._sink.file.stat().st_ino != self._inode:
                raise Unavailable(f"{self._sink.file} has been replaced")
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
        if times and not self._sink.file:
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

    def disconnect(self) -> None:
        if self._connection:
            with suppress(Exception):
                self._connection.close()
            self._connection = None

    @contextmanager
    def _classified(self) -> Iterator[None]:
        """Tells a fault of a message from one of the server, and both from one of the set-up."""
        try:
            with explained(self._sink.url):
                yield
        except Error as error:
            cause = error.__cause__
            original = getattr(cause, "orig", cause)
            state = getattr(original, "sqlstate", None) or ""
            of_a_row = isinstance(cause, sa.exc.DataError | sa.exc.IntegrityError | UnicodeEncodeError)
            if isinstance(original, Exception) and (of_a_row or state.startswith(_FAULTS_OF_A_ROW)):
                raise InputError(f"the database refused it: {reason(original).strip()}") from None
            if isinstance(cause, sa.exc.OperationalError | sa.exc.InterfaceError):
                raise Unavailable(str(error)) from None
            raise
