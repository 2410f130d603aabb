"""Reads zip archives from the front, so that a stream will do, and checks each member's checksum.

An archive that was changed in place still holds the members that were replaced or deleted, and only the
directory at its end tells which those are. The directory is read first if the archive is a local file or is
small. Otherwise it is read last, and it is an error if a member that was used turns out to be stale.
"""

import os
import struct
import zlib
from collections import Counter
from collections.abc import Container, Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO, TYPE_CHECKING

from reactag.errors import InputError
from reactag.reading.byte_queue import PIECE, ByteQueue, Pieces, Waiting
from reactag.reading.decode.compression import BZ2, DEFLATE, XZ, ZSTD, Codec, unpack_one
from reactag.structs import dataclass

if TYPE_CHECKING:
    from zipfile import ZipInfo

_MEMBER, _DESCRIPTOR, _DIRECTORY, _EMPTY = b"PK\3\4", b"PK\7\x08", b"PK\1\2", b"PK\5\6"
_ONE_SEGMENT = (_DESCRIPTOR, b"PK00")  # either may start an archive that was to be split
_LOOKAHEAD = 16 << 20
_LONGEST_DESCRIPTOR = 24
_ENTRY = struct.Struct("<8xH18xHHH12x")
_HEADER = struct.Struct("<4s2xHH4xIIIHH")
_ENCRYPTED, _HAS_END_MARK, _SIZES_FOLLOW, _UTF8_NAME = 1, 2, 8, 0x800
_STORED, _LZMA = 0, 14
_CODECS = {8: DEFLATE, 12: BZ2, 93: ZSTD, 95: XZ}


@dataclass(frozen=True)
class _Header:
    name: str
    flags: int
    method: int
    checksum: int
    packed_size: int
    size: int
    zip64: bool = False


class Archive:
    """One reading of an archive. `path` is where it may lie as a file, which saves looking ahead in it."""

    def __init__(self, queue: ByteQueue, path: Path | None) -> None:
        self.has_skipped = False
        """Whether it has passed over members that were replaced or deleted."""
        self._path, self._received = path, len(queue)
        self._queue = ByteQueue(self._counted(queue.pieces))
        self._queue.put_back(queue.take(len(queue)))

    def members(self, used: Container[str]) -> Iterator[tuple[str, ByteQueue] | None]:
        """Yield each member's name and content. What is left unread of one is skipped.

        The caller keeps in `used` the names of those that it has taken data from.
        """
        entries = _directory(self._path) if self._path and os.path.isfile(self._path) else None
        if entries is None and not (yield from self._queue.need(_LOOKAHEAD)):
            entries = _directory(BytesIO(self._queue.peek(_LOOKAHEAD)))
        yield from self._in_turn(used) if entries is None else self._as_listed(entries)

    def _as_listed(self, entries: "list[ZipInfo]") -> Iterator[tuple[str, ByteQueue] | None]:
        queue, latest = self._queue, {entry.filename: entry for entry in entries}
        for entry in sorted(latest.values(), key=lambda entry: entry.header_offset):
            if (gap := entry.header_offset - self._received + len(queue)) < 0:
                raise InputError(f"the zip archive is corrupt ({entry.filename} overlaps another member)")
            skipped = ByteQueue(_sized(queue, gap))
            yield from skipped.need(_LONGEST_DESCRIPTOR + len(_MEMBER))
            self.has_skipped |= _MEMBER in skipped.data
            yield from skipped.drain()
            header = yield from _header(queue)
            sizes = entry.CRC, entry.compress_size, entry.file_size
            yield from _member(
                queue, _Header(header.name, header.flags & ~_SIZES_FOLLOW, header.method, *sizes)
            )
        yield from queue.drain()

    def _in_turn(self, used: Container[str]) -> Iterator[tuple[str, ByteQueue] | None]:
        """Read every member, and then check that the directory agrees."""
        queue, seen = self._queue, Counter[str]()
        if queue.peek(4) in _ONE_SEGMENT:
            queue.take(4)
        while (yield from _signature(queue)) not in (_DIRECTORY, _EMPTY):
            header = yield from _header(queue)
            seen[header.name] += 1
            yield from _member(queue, header)
        listed = set()
        while (yield from _signature(queue)) == _DIRECTORY:
            flags, name_size, *other_sizes = _ENTRY.unpack((yield from _read(queue, _ENTRY.size)))
            listed.add(_name((yield from _read(queue, name_size)), flags))
            yield from _read(queue, sum(other_sizes))
        stale = [name for name in seen if name in used and (seen[name] > 1 or name not in listed)]
        if stale or listed - seen.keys() or (yield from _has_more_members(queue)):
            what = f"{stale[0]} was replaced or deleted" if stale else "members were added"
            raise InputError(
                f"{what} after the zip archive was first written, which a stream tells too late",
                hint="save the archive as a local file, and read that",
            )

    def _counted(self, pieces: Pieces) -> Pieces:
        for piece in pieces:
            self._received += len(piece or b"")
            yield piece


def read_member(file: IO[bytes], limit: int) -> bytes:
    """Return the content of the member that starts where the file stands."""
    queue = ByteQueue(iter(partial(file.read, PIECE), b""))

    def whole() -> Pieces:
        header = yield from _header(queue)
        content = ByteQueue(_checked(queue, header))
        if (yield from content.need(limit + 1)):
            message = f"{header.name} unpacks to more than {limit >> 20} MiB"
            raise InputError(message, hint="unpack the archive first")
        yield content.data

    return next(whole()) or b""  # a file never keeps it waiting


def _directory(file: Path | IO[bytes]) -> "list[ZipInfo] | None":
    from zipfile import BadZipFile, ZipFile

    try:
        with ZipFile(file) as archive:
            return archive.infolist()
    except (BadZipFile, OSError, ValueError, NotImplementedError):
        return None


def _member(queue: ByteQueue, header: _Header) -> Iterator[tuple[str, ByteQueue] | None]:
    content = ByteQueue(_checked(queue, header))
    yield header.name, content
    yield from content.drain()


def _has_more_members(queue: ByteQueue) -> Waiting[bool]:
    """Read what follows the directory, and return whether another member starts there."""
    while (yield from queue.need(len(_MEMBER))):
        if _MEMBER in queue.peek(len(queue)):
            return True
        queue.take(len(queue) - len(_MEMBER) + 1)
    return False


def _signature(queue: ByteQueue) -> Waiting[bytes]:
    yield from _need(queue, 4)
    return queue.peek(4)


def _name(raw: bytes, flags: int) -> str:
    return raw.decode("utf-8" if flags & _UTF8_NAME else "cp437", "replace")


def _need(queue: ByteQueue, size: int) -> Waiting[None]:
    if not (yield from queue.need(size)):
        raise InputError("the zip archive ends too soon: the input is truncated")


def _read(queue: ByteQueue, size: int) -> Waiting[bytes]:
    yield from _need(queue, size)
    return queue.take(size)


def _header(queue: ByteQueue) -> Waiting[_Header]:
    fields = _HEADER.unpack((yield from _read(queue, _HEADER.size)))
    magic, flags, method, checksum, packed_size, size, name_size, extra_size = fields
    if magic != _MEMBER:
        raise InputError("the zip archive is corrupt (a member's header is missing)")
    name = _name((yield from _read(queue, name_size)), flags)
    extra = yield from _read(queue, extra_size)
    zip64 = False
    while len(extra) >= 4:
        kind, length = struct.unpack_from("<HH", extra)
        if kind == 1:
            zip64 = True
            if packed_size == 0xFFFFFFFF:
                size, packed_size = (int.from_bytes(extra[at : at + 8], "little") for at in (4, 12))
        extra = extra[4 + length :]
    return _Header(name, flags, method, checksum, packed_size, size, zip64)


def _checked(queue: ByteQueue, header: _Header) -> Pieces:
    checksum = size = 0
    for piece in _content(queue, header):
        if piece:
            checksum, size = zlib.crc32(piece, checksum), size + len(piece)
        yield piece
    expected = header.checksum
    if header.flags & _SIZES_FOLLOW:
        yield from _need(queue, 4)
        if queue.peek(4) == _DESCRIPTOR:
            queue.take(4)
        descriptor = yield from _read(queue, 20 if header.zip64 or size >= 0xFFFFFFFF else 12)
        expected = int.from_bytes(descriptor[:4], "little")
    if checksum != expected:
        raise InputError(f"the zip archive is corrupt (the checksum of {header.name} is wrong)")


def _content(queue: ByteQueue, header: _Header) -> Pieces:
    if header.flags & _ENCRYPTED:
        raise InputError(f"{header.name} is encrypted", hint="unpack the archive first")
    if header.method == _STORED:
        return _up_to_descriptor(queue) if header.flags & _SIZES_FOLLOW else _sized(queue, header.packed_size)
    if header.method == _LZMA:
        return _lzma(queue, header)
    if header.method not in _CODECS:
        raise InputError(
            f"{header.name} is packed by zip method {header.method}, which is not supported",
            hint="unpack the archive first",
        )
    return unpack_one(queue, _CODECS[header.method])


def _sized(queue: ByteQueue, size: int) -> Pieces:
    while size:
        yield from _need(queue, 1)
        piece = queue.take(min(size, PIECE))
        size -= len(piece)
        yield piece


def _up_to_descriptor(queue: ByteQueue) -> Pieces:
    """Read a stored member of unknown size, which ends at a descriptor of the bytes so far."""
    checksum = size = 0
    while True:
        yield from _need(queue, 12)
        if queue.peek(12) == _DESCRIPTOR + struct.pack("<II", checksum, size & 0xFFFFFFFF):
            return
        window = queue.peek(PIECE)
        found = window.find(_DESCRIPTOR, 1)
        piece = queue.take(found if found > 0 else len(window) - 3)
        checksum, size = zlib.crc32(piece, checksum), size + len(piece)
        yield piece


def _lzma(queue: ByteQueue, header: _Header) -> Pieces:
    """Unpack LZMA, by rewriting zip's header for it as that of an .lzma file."""
    import lzma

    size = b"\xff" * 8 if header.flags & _HAS_END_MARK else header.size.to_bytes(8, "little")
    queue.put_back((yield from _read(queue, 9))[4:] + size)
    yield from unpack_one(queue, Codec("zip", lambda: lzma.LZMADecompressor(lzma.FORMAT_ALONE)))
