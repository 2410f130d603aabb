"""Parquet. pyarrow takes long to load, so that is done on another thread while the first records are read."""

import io
import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from itertools import groupby
from threading import Thread
from typing import TYPE_CHECKING, Any

from reactag import cores
from reactag.component.items import Records, RowBatch, Values
from reactag.errors import SpecError
from reactag.formats.base import Assembler, Format, FormatOptions, Writable
from reactag.formats.schema import Shape
from reactag.limits import MIB

if TYPE_CHECKING:
    from reactag.formats.parquet.row_groups import RowGroups

_WRITER = "reactag.formats.parquet.row_groups"
_WHILE_LOADING = 16 * MIB
"""How much may wait for pyarrow before the run does."""
_AT_ONCE = MIB // 2
"""Small batches are joined up to this size, as converting one has a fixed cost for each column."""


class Parquet(Format):
    heeds = frozenset({"columns"})
    media_type = "application/vnd.apache.parquet"
    tabular = typed = True

    def __init__(self, options: FormatOptions) -> None:
        super().__init__(options)
        if find_spec("pyarrow") is None:
            raise SpecError("writing Parquet needs pyarrow", hint="pip install 'reactag[parquet]'")

    def assemble(self, file: Writable) -> Assembler:
        return _File(self, file)

    def stored_shape(self, file: io.BufferedReader) -> Shape | None:
        from pyarrow import ArrowException
        from pyarrow.parquet import read_schema

        from reactag.formats.arrow import shape_of

        try:
            return shape_of(read_schema(file))
        except ArrowException:
            return None


class _File(Assembler):
    def __init__(self, format: Parquet, file: Writable) -> None:
        super().__init__(format, file)
        self._waiting: list[Any] = []
        self._nbytes = 0
        self._groups: RowGroups | None = None
        self._loading = Thread(target=_load, name="reactag loader")
        if _WRITER not in sys.modules and cores.usable() > 1:
            self._loading.start()

    def write(self, batch: Records) -> None:
        self._waiting.append(batch)
        self._nbytes += batch.nbytes
        if self._nbytes >= (_WHILE_LOADING if self._loading.is_alive() else _AT_ONCE):
            self._pass_on()

    def finish(self) -> None:
        self._pass_on().finish()

    def release(self) -> None:
        if self._groups:
            self._groups.release()
        if self._loading.is_alive():
            self._loading.join()

    def _pass_on(self) -> "RowGroups":
        if self._groups is None:
            if self._loading.is_alive():
                self._loading.join()
            from reactag.formats.parquet.row_groups import RowGroups

            assert self.format.shape
            self._groups = RowGroups(self.format.shape, self.file)
        waiting, self._waiting, self._nbytes = self._waiting, [], 0
        for are_rows, run in groupby(waiting, lambda batch: isinstance(batch, RowBatch)):
            batches = list(run)
            if not are_rows:
                batches = [Values([row for batch in batches for row in batch.values()], nbytes=0)]
            elif len(batches) > 1 and sum(batch.nbytes for batch in batches) < 2 * _AT_ONCE:
                batches = [RowBatch.joined(batches)]
            for batch in batches:
                self._groups.write(batch, self.before + self.count)
                self.count += len(batch)
        return self._groups


def _load() -> None:
    with suppress(Exception):  # it is raised again where the module is used
        import_module(_WRITER)
