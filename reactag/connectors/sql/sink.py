"""The sink for a SQL URL. All that a run writes to one database is one transaction."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

from reactag import log
from reactag.component.items import Records
from reactag.component.options import Context, OptionError
from reactag.component.sink import Sink, Target
from reactag.component.stage import Explanation
from reactag.connectors.base.extras import require
from reactag.connectors.base.urls import scheme_of
from reactag.connectors.write import Write
from reactag.formats.spool import Spool, explain_spool, refuse_whole_stream

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from reactag.connectors.sql.database import Database
    from reactag.connectors.sql.table import Table


class SqlSink(Sink):
    heeds = frozenset({"table", "key"})
    remote = True
    durable_when = "when its transaction has committed"

    def __init__(self, step: Write, context: Context) -> None:
        super().__init__(step.label, context)
        self.needs_loop = context.serves
        if context.kind != "records":
            message = "a database is written from records, but events come in"
            raise OptionError("target", message, "make records first, with `extract`")
        if not step.table:
            raise OptionError("target", "a database needs `table`, the name of the table to write")
        refuse_whole_stream(context)
        require("sqlalchemy", "sql" if scheme_of(step.target) == "sqlite" else "postgres", "writing SQL")
        self.table, self.key = step.table, _key(step, context)
        self.url, self.file = _locate(str(step.target), context)
        self.destination = f"the table `{self.table}` of {log.redact(self.url)}"
        if self.file and context.serves:
            from reactag.connectors.base.source import refuse_if_watched

            refuse_if_watched(self.file, context.upstream, context)

    def explain(self) -> Explanation:
        return super().explain() if self.commits_groups else explain_spool(self.context.columns)

    def start(self, shared: dict[str, Any]) -> Target:
        from reactag.connectors.sql.table import Table, database_at

        database, columns = database_at(self.url, self.file), self.context.columns
        table = Table(database, self.table, self.key, grows=columns is None)
        if self.commits_groups:
            from reactag.connectors.sql.serving import Transactions

            return Transactions(table, self.file, columns)
        # Sharing also keeps two tables of one SQLite file from waiting for each other's lock.
        transaction = shared.setdefault(self.url, _Transaction(database, self.file))
        return _Rows(table, Spool(columns, needs_zones=self.file is None), transaction)


def _key(step: Write, context: Context) -> tuple[str, ...]:
    key = (step.key,) if isinstance(step.key, str) else tuple(dict.fromkeys(step.key or ()))
    names = [column.name for column in context.columns or ()]
    for name in key:
        if names and name not in names:
            raise OptionError("key", f"there is no field `{name}`", f"the fields are {', '.join(names)}")
    return key


def _locate(url: str, context: Context) -> tuple[str, Path | None]:
    """Return the URL in full, and for SQLite its file."""
    scheme, _, rest = url.partition("://")
    if scheme_of(url) != "sqlite":
        if scheme.partition("+")[2] not in ("", "psycopg"):
            raise OptionError("target", "PostgreSQL is written through psycopg 3", "start with postgresql://")
        hosts = re.split("[/?]", rest.rpartition("@")[2])[0].split(",")
        if any(re.match(r"[^:[]*:[0-9]*[^0-9]", host) for host in hosts):
            raise OptionError("target", "the URL's port is not a number")
        require("psycopg", "postgres", "writing to PostgreSQL")
        return f"postgresql://{rest}", None
    path, mark, query = rest.partition("?")
    if not path.startswith("/") or path in ("/", "/:memory:"):
        hint = "write sqlite:///books.db, or with a fourth slash for an absolute path"
        raise OptionError("target", "the URL names no file", hint)
    file = Path(os.path.realpath(context.path(unquote(path[1:]))))
    return f"sqlite:///{quote(file.as_posix(), '/: ')}{mark}{query}", file


class _Transaction:
    """Shared by sinks on several threads. The last to leave rolls back what was not committed."""

    def __init__(self, database: "Database", file: Path | None) -> None:
        self._database, self._file, self._lock = database, file, Lock()
        self._connection: Connection | None = None
        self._members, self._made_file = 0, False

    @contextmanager
    def turn(self) -> Iterator["Connection"]:
        with self._lock, self._database.explained():
            if self._connection is None:
                if self._file and not self._file.exists():
                    self._file.parent.mkdir(parents=True, exist_ok=True)
                    self._made_file = True
                self._connection = self._database.connect()
            yield self._connection

    def join(self) -> None:
        """Connects now, so that a run with no database to write to fails before it reads much."""
        with self.turn():
            self._members += 1

    def leave(self) -> None:
        with self._lock:
            self._members -= 1
            if self._members or self._connection is None:
                return
            with suppress(Exception):
                self._connection.close()
            self._connection = None
            if self._file and self._made_file:
                _remove_if_unused(self._file)


def _remove_if_unused(file: Path) -> None:
    import sqlite3

    with suppress(OSError, sqlite3.Error):
        # After a full disk, SQLite rolls back only when the file is next read.
        with closing(sqlite3.connect(file, timeout=0)) as connection:
            connection.execute("PRAGMA schema_version")
        if not file.stat().st_size:
            file.unlink()


class _Rows(Target):
    def __init__(self, table: "Table", spool: Spool, transaction: _Transaction) -> None:
        self._table, self._spool, self._transaction = table, spool, transaction
        self._count, self._prepared = 0, False
        self._has_joined = False

    def open(self) -> None:
        self._transaction.join()
        self._has_joined = True

    def write(self, chunks: list[Any]) -> None:
        for batch in chunks:
            self._insert(self._spool.take(batch))

    def prepare(self) -> None:
        if not self._spool.shape.fields:
            log.warning(f"no record has a field, so nothing was written to the table `{self._table.name}`")
            return
        self._insert(self._spool.rest())
        self._prepare()

    def commit(self) -> None:
        with self._transaction.turn() as connection:
            connection.commit()

    def close(self) -> None:
        self._spool.release()
        if self._has_joined:
            self._transaction.leave()

    def _prepare(self) -> None:
        if not self._prepared:
            with self._transaction.turn() as connection:
                self._table.prepare(connection, self._spool.shape)
            self._prepared = True

    def _insert(self, batches: Iterable[Records]) -> None:
        for batch in batches:
            self._prepare()
            with self._transaction.turn() as connection:
                if not self._count:
                    self._table.check_usable(self._spool.shape.names_only())
                self._table.insert(connection, self._spool.shape, batch.values(), self._count)
            self._count += len(batch)
