"""Keeps the records of one flow in a temporary Arrow file, until all of a query's tables are complete.

Each table is filled by a process of its own, so flows that share a source never wait for each other.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile, gettempdir
from typing import Any

import pyarrow as pa

from reactag.component.items import Column, Records, Values
from reactag.component.stage import Explanation, Processor, Transform
from reactag.errors import Error
from reactag.formats.arrow import schema_of, to_arrow
from reactag.formats.spool import Spool
from reactag.structs import dataclass


@dataclass
class Storing(Transform):
    """Gives a single record when its input is over: a reader of the whole table."""

    declared: tuple[Column, ...] | None

    def explain(self) -> Explanation:
        return Explanation(state="the table so far, in a temporary file", spans_messages=True)

    def start(self) -> Processor:
        return _Table(Spool(self.declared, needs_zones=True))


class _Table(Processor):
    def __init__(self, spool: Spool) -> None:
        self._spool, self._stored = spool, 0
        self._file: Any = None
        self._writer: Any = None

    def feed(self, batch: Records, /) -> Iterable[Records]:
        self._store(self._spool.take(batch))
        return ()

    def finish(self) -> Iterator[Records]:
        self._store(self._spool.rest())
        with _on_disk():
            self._opened().close()
            self._file.seek(0)
        yield Values([pa.ipc.open_stream(self._file)], nbytes=0)

    def _opened(self) -> Any:
        if self._writer is None:
            self._schema = schema_of(self._spool.shape)
            self._file = TemporaryFile(prefix="reactag-")  # noqa: SIM115 - it lives as long as its reader
            self._writer = pa.ipc.new_stream(self._file, self._schema)
        return self._writer

    def _store(self, batches: Iterable[Records]) -> None:
        for batch in batches:
            with _on_disk():
                self._opened().write_batch(to_arrow(batch, self._spool.shape, self._schema, self._stored))
            self._stored += len(batch)


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"cannot keep a table for `sql` in {gettempdir()}: {error.strerror or error}"
        raise Error(f"{message}\nhint: set TMPDIR to a folder with more room") from error
