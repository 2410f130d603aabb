"""Joins Parquet files of one row group each into one file, without decoding their pages.

pyarrow encodes one file on one thread. So each row group is written as a file of its own, on any thread, and
only the offsets in its footer are changed here. The result is what pyarrow would have written, byte for byte.
A footer is in Thrift's compact protocol, and the numbers of its fields are those of Parquet's parquet.thrift.
"""

from collections.abc import Callable, Mapping

from reactag.formats.base import Writable

Edit = Callable[[bytes], bytes]

_MAGIC = b"PAR1"
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_SIZES = {_TRUE: 0, _FALSE: 0, _BYTE: 1, _DOUBLE: 8}
_NUM_ROWS, _ROW_GROUPS = 3, 4  # of FileMetaData
_COLUMNS, _GROUP_OFFSET, _ORDINAL = 1, 5, 7  # of RowGroup
_CHUNK_OFFSET, _META_DATA = 2, 3  # of ColumnChunk
_PAGE_OFFSETS = (9, 10, 11)  # of ColumnMetaData


class JoinedFile:
    """The files must have one schema, and no page index or Bloom filter, which hold offsets too."""

    def __init__(self, file: Writable) -> None:
        self._file = file
        self._footer = b""
        self._groups: list[bytes] = []
        self._size = self._rows = 0

    def add(self, whole: memoryview, rows: int) -> None:
        end = len(whole) - 8 - int.from_bytes(whole[-8:-4], "little")
        footer, shift = bytes(whole[end:-8]), max(self._size - len(_MAGIC), 0)
        pages = whole[len(_MAGIC) if self._size else 0 : end]
        self._file.write(bytes(pages))
        self._size, self._rows, self._footer = self._size + len(pages), self._rows + rows, footer

        def moved(offset: bytes) -> bytes:
            old = _varint(offset, 0)[0] >> 1
            return _integer(old and old + shift)

        def chunk(data: bytes) -> bytes:
            offsets = dict.fromkeys(_PAGE_OFFSETS, moved)
            return _edited(data, {_CHUNK_OFFSET: moved, _META_DATA: lambda each: _edited(each, offsets)})

        def keep(groups: bytes) -> bytes:
            edits: dict[int, Edit] = {
                _COLUMNS: lambda chunks: _list([chunk(each) for each in _items(chunks)]),
                _GROUP_OFFSET: moved,
                _ORDINAL: lambda _: _integer(len(self._groups) % (1 << 15)),
            }
            self._groups += [_edited(group, edits) for group in _items(groups)]
            return groups

        _edited(footer, {_ROW_GROUPS: keep})

    def finish(self) -> None:
        edits: dict[int, Edit] = {
            _NUM_ROWS: lambda _: _integer(self._rows),
            _ROW_GROUPS: lambda _: _list(self._groups),
        }
        footer = _edited(self._footer, edits)
        self._file.write(footer + len(footer).to_bytes(4, "little") + _MAGIC)


def _edited(struct: bytes, edits: Mapping[int, Edit]) -> bytes:
    """Return a struct with the values of some fields replaced. Fields come in the order of their numbers."""
    edited, at, number, last = bytearray(), 0, 0, max(edits)
    while struct[at] and number < last:
        number, kind, start = _field(struct, at, number)
        end = _end_of(struct, start, kind)
        edited += struct[at:start] + edits[number](struct[start:end]) if number in edits else struct[at:end]
        at = end
    return bytes(edited + struct[at:])


def _field(data: bytes, at: int, before: int) -> tuple[int, int, int]:
    """Return a field's number, its type, and where its value starts."""
    if step := data[at] >> 4:
        return before + step, data[at] & 15, at + 1
    number, start = _varint(data, at + 1)
    return number >> 1, data[at] & 15, start


def _end_of(data: bytes, at: int, kind: int) -> int:
    if _I16 <= kind <= _I64:
        while data[at] & 128:
            at += 1
        return at + 1
    if kind == _STRUCT:
        while data[at]:
            _, kind, at = _field(data, at, 0)
            at = _end_of(data, at, kind)
        return at + 1
    if kind == _BINARY:
        return sum(_varint(data, at))
    if kind in (_LIST, _SET):
        count, kind, at = _list_header(data, at)
        for _ in range(count):
            at = _end_of(data, at, max(kind, _BYTE))  # in a list, a truth value takes a byte
        return at
    return at + _SIZES[kind]


def _list_header(data: bytes, at: int) -> tuple[int, int, int]:
    count, start = (data[at] >> 4, at + 1) if data[at] >> 4 < 15 else _varint(data, at + 1)
    return count, data[at] & 15, start


def _items(structs: bytes) -> list[bytes]:
    count, _, at = _list_header(structs, 0)
    return [structs[at : (at := _end_of(structs, at, _STRUCT))] for _ in range(count)]


def _list(structs: list[bytes]) -> bytes:
    count = len(structs)
    return bytes([min(count, 15) << 4 | _STRUCT]) + _unsigned(count) * (count >= 15) + b"".join(structs)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return the number and where it ends."""
    end = _end_of(data, at, _I64)
    return sum((byte & 127) << 7 * place for place, byte in enumerate(data[at:end])), end


def _integer(number: int) -> bytes:
    """Encode a number that is not negative. Its lowest bit would be the sign."""
    return _unsigned(number << 1)


def _unsigned(number: int) -> bytes:
    return bytes([number & 127 | 128]) + _unsigned(number >> 7) if number > 127 else bytes([number])
