"""Writes a Parquet file, one bounded row group at a time. Where a group ends depends on its rows alone."""

from bisect import bisect_left
from functools import partial
from typing import Any

import pyarrow as pa

from reactag import cores
from reactag.component.items import Records
from reactag.formats.arrow import schema_of, to_arrow
from reactag.formats.base import Writable
from reactag.formats.in_order import InOrder
from reactag.formats.parquet.footer import JoinedFile
from reactag.formats.schema import Shape
from reactag.limits import MIB

try:  # the public class wraps this one, and first imports every cloud's file system
    from pyarrow._parquet import ParquetWriter
except ImportError:
    from pyarrow.parquet import ParquetWriter

GROUP_ROWS = 1 << 16
GROUP_BYTES = 8 * MIB
_BYTES_FOR_A_COLUMN = 16 << 10
_LARGEST_GROUP = 64 * MIB
"""Each column of each group has a fixed cost, so a table of very many columns gets larger groups."""
SETTINGS = {
    "version": "2.6",
    "data_page_version": "1.0",
    "writer_engine_version": "V2",
    "compression": "snappy",
    "use_dictionary": True,
    "dictionary_pagesize_limit": 64 << 10,  # past this, a dictionary gains little and is slow to fill
    "write_statistics": True,
    "write_page_index": False,
}


class RowGroups:
    def __init__(self, shape: Shape, file: Writable) -> None:
        self._shape, self._schema, self._file = shape, schema_of(shape), file
        columns = sum(1 for _ in shape.walk())
        self._limit = max(GROUP_BYTES, min(_BYTES_FOR_A_COLUMN * columns * (columns > 512), _LARGEST_GROUP))
        self._at_once = max(self._limit // (4 * columns), 1)
        """The most rows to convert in one go, since even a null takes room."""
        self._group: list[pa.RecordBatch] = []
        self._rows = self._bytes = 0
        self._joined: JoinedFile | None = None
        usable = cores.usable()
        self._encoding = InOrder(self._join, threads=usable // 4 + 1 if usable > 1 else 0)

    def write(self, batch: Records, before: int) -> None:
        for start in range(0, len(batch), self._at_once):
            some = (
                batch
                if len(batch) <= self._at_once
                else batch.slice(start, min(start + self._at_once, len(batch)))
            )
            self._gather(to_arrow(some, self._shape, self._schema, before + start))

    def finish(self) -> None:
        if self._joined is None:
            self._file.write(bytes(_encoded(self._schema, self._group)[0]))
            return
        self._encoding.finish(partial(_encoded, self._schema, self._group) if self._group else None)
        self._joined.finish()

    def release(self) -> None:
        self._encoding.release()

    def _gather(self, batch: pa.RecordBatch) -> None:
        while len(batch):
            if self._rows == GROUP_ROWS or self._bytes >= self._limit:
                self._joined = self._joined or JoinedFile(self._file)
                self._encoding.add(partial(_encoded, self._schema, self._group))
                self._group, self._rows, self._bytes = [], 0, 0
            part, weight = _filling(batch, GROUP_ROWS - self._rows, self._limit - self._bytes)
            self._group.append(part)
            self._rows, self._bytes = self._rows + len(part), self._bytes + weight
            batch = batch.slice(len(part))

    def _join(self, encoded: tuple[memoryview, int]) -> None:
        assert self._joined
        self._joined.add(*encoded)


def _encoded(schema: pa.Schema, group: list[pa.RecordBatch]) -> tuple[memoryview, int]:
    """Return a whole file that has this row group, and the number of its rows."""
    # The group is put in one piece, or its pages would end where its batches did.
    table, file = pa.Table.from_batches(group, schema).combine_chunks(), pa.BufferOutputStream()
    group.clear()
    writer: Any = ParquetWriter(file, schema, **SETTINGS)
    if len(table):
        writer.write_table(table)
    writer.close()
    return memoryview(file.getvalue()).cast("B"), len(table)


def _filling(batch: pa.RecordBatch, rows: int, size: int) -> tuple[pa.RecordBatch, int]:
    """Return the first rows, up to that many or to the one that reaches that size, and their weight."""
    part = batch.slice(0, rows).to_struct_array()
    if (weight := _weight(part)) >= size:
        rows = bisect_left(range(len(part)), size, key=lambda count: _weight(part.slice(0, count)))
        weight = size
    return batch.slice(0, rows), weight


def _weight(array: pa.Array) -> int:
    """Return about its bytes. Unlike `nbytes`, this is exactly the sum of its rows' weights."""
    kind = array.type
    if pa.types.is_struct(kind):
        return sum(_weight(array.field(index)) for index in range(kind.num_fields))
    if not len(array) or not (kind.num_fields or pa.types.is_string(kind) or pa.types.is_binary(kind)):
        return 8 * len(array)
    offsets = memoryview(array.buffers()[1]).cast("i")
    start, size = offsets[array.offset], offsets[array.offset + len(array)] - offsets[array.offset]
    return 4 * len(array) + (_weight(array.values.slice(start, size)) if kind.num_fields else size)
