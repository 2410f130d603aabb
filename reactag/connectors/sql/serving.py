"""A table for a flow that serves: each group of messages is one transaction.

With `key`, a message that comes again replaces its own rows, so each has its effect exactly once. A refusal
is a message's fault only if it depends on that message's values. Any other holds all messages back.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from threading import Lock
from time import sleep
from typing import Any

import sqlalchemy as sa

from reactag.component.cancellation import checkpoint
from reactag.component.items import Column
from reactag.component.receipts import MessageOutput
from reactag.component.sink import Target
from reactag.connectors.base.folders import make_folder
from reactag.connectors.base.urls import reason
from reactag.connectors.sql.table import Table
from reactag.errors import Error, InputError, Retry
from reactag.formats.cells import Row
from reactag.formats.inference import learn_zones, widen
from reactag.formats.schema import Shape, declared
from reactag.formats.spool import plain_rows


class Transactions(Target):
    """A chunk is one message's rows and their shape."""

    def __init__(self, table: Table, file: Path | None, columns: tuple[Column, ...] | None) -> None:
        self._table, self._file = table, file
        self._declared = None if columns is None else declared(columns)
        self._seen = Shape("record") if self._declared is None else self._declared
        """Every field that a message of this run has had."""
        self._connection: sa.Connection | None = None
        self._log: _WriteAheadLog | None = None

    def encode(self, message: MessageOutput) -> list[tuple[Shape, list[Row]]]:
        rows: list[Row] = []
        for batch in message.batches:
            names = self._declared.names_only() if self._declared else None
            rows += plain_rows(batch, len(rows), names, "change records with `map`, not `filter`")
        if self._declared:
            return [(self._declared, rows)]
        shape = Shape("record")
        for row in rows:
            widen(shape, row)
        if not shape.fields:
            return []
        try:
            self._table.check_names(list(shape.fields))
        except Error as error:  # these names are the message's own
            raise error if isinstance(error, InputError) else InputError(str(error)) from None
        self._seen.fields |= shape.names_only().fields
        return [(shape, rows)]

    def open(self) -> None:
        with self._turn(), self._explained():
            if self._file:
                make_folder(self._file.parent)
            self._connection = connection = self._table.database.connect()
            if self._file:
                self._log = _WriteAheadLog(connection, self._file)
            with connection.begin():
                is_there = self._table.inspect(connection)
                # In PostgreSQL, the first rows say whether a new table's times have offsets.
                if self._declared and (is_there or self._file or not self._declared.lacks_zones()):
                    self._table.prepare(connection, self._declared)
                    self._table.check_usable(self._declared)

    def write(self, chunks: list[tuple[Shape, list[Row]]]) -> None:
        connection, table = self._connection, self._table
        assert connection
        with self._turn(), self._explained():
            if self._log:
                self._log.check_in_place()
            try:
                with connection.begin():
                    for shape, alike in groupby(chunks, lambda chunk: chunk[0]):
                        self._insert(connection, shape, [row for _, rows in alike for row in rows])
            except (sa.exc.DBAPIError, InputError, UnicodeEncodeError) as error:
                if getattr(error, "connection_invalidated", False):
                    raise
                with connection.begin():
                    table.inspect(connection)  # our own changes to it have been undone
                    table.check_usable(self._seen)
                    if isinstance(error, InputError) or not self._blames_row(connection, error):
                        raise
                raise InputError(
                    f"the database refused it: {reason(getattr(error, 'orig', error)).strip()}"
                ) from None
            if self._log:
                self._log.write_back()

    def close(self) -> None:
        with suppress(Exception):
            if self._log:
                self._log.check_in_place()
        with suppress(Exception):
            if self._connection:
                self._connection.close()
        self._connection = self._log = None

    def _insert(self, connection: sa.Connection, shape: Shape, rows: list[Row]) -> None:
        self._table.inspect(connection)  # someone may have changed a column's type
        shape = shape.copy()
        if not self._table.has(shape.fields):
            for row in rows:
                learn_zones(shape, row)
            self._table.prepare(connection, shape)
        for field in shape.fields.values():
            field.zoned = None  # the table says which sort of time it takes, not each message
        self._table.insert(connection, shape, rows)

    def _blames_row(self, connection: sa.Connection, error: Exception) -> bool:
        if isinstance(error, UnicodeEncodeError):
            return True
        return self._table.database.blames_row(connection, error, self._table.name, self._seen.fields)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """The sinks of one SQLite file take turns, as one at work would keep another's rows in the log."""
        lock = _lock_for(self._file) if self._file else Lock()
        while not lock.acquire(timeout=0.1):
            checkpoint()
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Tell an outage of the server from a fault of set-up."""
        try:
            with self._table.database.explained():
                yield
        except Error as error:
            if isinstance(error.__cause__, sa.exc.OperationalError | sa.exc.InterfaceError):
                raise Retry(str(error)) from None
            raise


class _WriteAheadLog:
    """A new SQLite file gets such a log, so that its readers and its writer never wait for each other.

    The log is a second file, which does not follow if the database is moved. So each transaction is copied
    into the database before it is acknowledged, or, if a reader stops that, as soon as a move is noticed.
    """

    def __init__(self, connection: sa.Connection, file: Path) -> None:
        self._cursor: Any = connection.connection.cursor()
        self._fault = connection.dialect.loaded_dbapi.Error
        self._file, self._inode = file, _inode(file)
        with suppress(self._fault):  # another sink is at it
            if not file.stat().st_size:
                self._cursor.execute("PRAGMA journal_mode = WAL")
        self._run("PRAGMA synchronous = EXTRA")
        self._run("PRAGMA schema_version")  # this opens the log
        self._companions = {path: _inode(path) for path in (Path(f"{file}-wal"), Path(f"{file}-shm"))}

    def write_back(self) -> None:
        while self._run("PRAGMA wal_checkpoint(PASSIVE)")[0]:  # another process is copying the log
            checkpoint()
            sleep(0.005)
        self.check_in_place()  # a move to another disk may have copied the file before that

    def check_in_place(self) -> None:
        if _inode(self._file) == self._inode:
            return
        while self._run("PRAGMA wal_checkpoint(TRUNCATE)")[0]:  # a reader is in the way
            checkpoint()
        for path, inode in self._companions.items():  # a new database must not take them for its own
            if inode and _inode(path) == inode:
                path.unlink(missing_ok=True)
        raise Retry(f"{self._file} has been moved or replaced")

    def _run(self, pragma: str) -> Any:
        try:
            return self._cursor.execute(pragma).fetchone()
        except self._fault as error:
            raise sa.exc.OperationalError(pragma, None, error) from error


@cache
def _lock_for(file: Path) -> Lock:
    return Lock()


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None
