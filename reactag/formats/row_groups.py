"""Writes a Parquet file, one bounded row group at a time. Where a group ends depends on its rows alone."""

import io
from bisect import bisect_left
from contextlib import suppress
from typing import Any

import pyarrow as pa
from pyarrow.parquet import ParquetWriter

from reactag.component.items import Records
from reactag.formats.arrow import schema_of, to_arrow
from reactag.formats.base import Assembler, Format, Writable
from reactag.limits import MIB

GROUP_ROWS = 1 << 16
GROUP_BYTES = 8 * MIB
_DICTIONARY_BYTES = 64 << 10
"""A column whose distinct values pass this gains little from a dictionary, which is slow to fill."""


class RowGroups(Assembler):
    def __init__(self, format: Format, file: Writable) -> None:
        super().__init__(format, file)
        assert format.shape
        self._shape = format.shape
        # pyarrow ends its file when the writer is dropped, which must not reach the output of a failed run.
        self._encoded = io.BytesIO()
        self._writer: Any = None
        self._group: list[pa.RecordBatch] = []
        self._rows = self._bytes = 0

    def write(self, batch: Records) -> None:
        self._start()
        self._gather(to_arrow(batch, self._shape, self._writer.schema, self.before + self.count))
        self.count += len(batch)

    def finish(self) -> None:
        self._start()
        self._write_group()
        self._writer.close()
        self._pass_on()

    def release(self) -> None:
        with suppress(Exception):
            self._writer.close()

    def _start(self) -> None:
        self._writer = self._writer or ParquetWriter(
            self._encoded,
            schema_of(self._shape),
            compression="snappy",
            dictionary_pagesize_limit=_DICTIONARY_BYTES,
        )

    def _gather(self, batch: pa.RecordBatch) -> None:
        while len(batch):
            part = _filling(batch, GROUP_ROWS - self._rows, GROUP_BYTES - self._bytes)
            self._group.append(part)
            self._rows, self._bytes = self._rows + len(part), self._bytes + _weight(part.to_struct_array())
            if self._rows == GROUP_ROWS or self._bytes >= GROUP_BYTES:
                self._write_group()
            batch = batch.slice(len(part))

    def _write_group(self) -> None:
        if self._group:  # in one piece, or its pages would end where the batches did
            whole = pa.Table.from_batches(self._group).combine_chunks()
            self._group, self._rows, self._bytes = [], 0, 0
            self._writer.write_table(whole)
            self._pass_on()

    def _pass_on(self) -> None:
        self.file.write(self._encoded.getvalue())
        self._encoded.seek(0)
        self._encoded.truncate()


def _filling(batch: pa.RecordBatch, rows: int, size: int) -> pa.RecordBatch:
    """The first rows, up to that many, or to the one that reaches that size."""
    part = batch.slice(0, rows).to_struct_array()
    if _weight(part) >= size:
        rows = bisect_left(range(len(part)), size, key=lambda count: _weight(part.slice(0, count)))
    return batch.slice(0, rows)


def _weight(array: pa.Array) -> int:
    """About its bytes; but unlike `nbytes`, exactly the sum of its rows' weights."""
    if pa.types.is_struct(array.type):
        return sum(_weight(array.field(index)) for index in range(array.type.num_fields))
    if not len(array) or not (array.type.num_fields or array.type in (pa.string(), pa.binary())):
        return 8 * len(array)
    offsets = memoryview(array.buffers()[1]).cast("i")
    start, size = offsets[array.offset], offsets[array.offset + len(array)] - offsets[array.offset]
    return 4 * len(array) + (_weight(array.values.slice(start, size)) if array.type.num_fields else size)
