"""Zip archives, read from the front so that a stream will do. Each member's checksum is checked."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO

from reactag.errors import InputError
from reactag.reading.byte_queue import PIECE, ByteQueue, Pieces, Waiting
from reactag.reading.decode.compression import BZ2, DEFLATE, XZ, ZSTD, Codec, unpack_one

MEMBER, _DESCRIPTOR, _DIRECTORY, EMPTY = b"PK\3\4", b"PK\7\x08", b"PK\1\2", b"PK\5\6"
_HEADER = struct.Struct("<4s2xHH4xIIIHH")
_ENCRYPTED, _SIZES_FOLLOW, _UTF8_NAME = 1, 8, 0x800
_STORED, _LZMA = 0, 14
_CODECS = {8: DEFLATE, 12: BZ2, 93: ZSTD, 95: XZ}


@dataclass(frozen=True)
class _Header:
    name: str
    flags: int
    method: int
    checksum: int
    packed_size: int
    zip64: bool


def members(inlet: ByteQueue) -> Iterator[tuple[str, ByteQueue] | None]:
    """Each member's name and content. What is left unread of one is skipped when the next is asked for."""
    while True:
        yield from _need(inlet, 4)
        if inlet.peek(4) in (_DIRECTORY, EMPTY):
            yield from inlet.drain()
            return
        header = yield from _header(inlet)
        content = ByteQueue(_checked(inlet, header))
        yield header.name, content
        yield from content.drain()


def read_member(file: IO[bytes], limit: int) -> bytes:
    """The member that starts where the file stands."""
    name, content = next(filter(None, members(ByteQueue(iter(partial(file.read, PIECE), b"")))))
    list(content.need(limit + 1))  # a file never keeps it waiting
    if len(content) > limit:
        raise InputError(f"{name} unpacks to more than {limit >> 20} MiB", hint="unpack the archive first")
    return content.data


def _need(inlet: ByteQueue, size: int) -> Waiting[None]:
    if not (yield from inlet.need(size)):
        raise InputError("the zip archive ends too soon: the input is truncated")


def _read(inlet: ByteQueue, size: int) -> Waiting[bytes]:
    yield from _need(inlet, size)
    return inlet.take(size)


def _header(inlet: ByteQueue) -> Waiting[_Header]:
    fields = _HEADER.unpack((yield from _read(inlet, _HEADER.size)))
    magic, flags, method, checksum, packed_size, _, name_size, extra_size = fields
    if magic != MEMBER:
        raise InputError("the zip archive is corrupt (a member's header is missing)")
    name = (yield from _read(inlet, name_size)).decode("utf-8" if flags & _UTF8_NAME else "cp437", "replace")
    extra = yield from _read(inlet, extra_size)
    zip64 = False
    while len(extra) >= 4:
        kind, size = struct.unpack_from("<HH", extra)
        if kind == 1:
            zip64 = True
            if packed_size == 0xFFFFFFFF:
                packed_size = int.from_bytes(extra[12:20], "little")
        extra = extra[4 + size :]
    return _Header(name, flags, method, checksum, packed_size, zip64)


def _checked(inlet: ByteQueue, header: _Header) -> Pieces:
    checksum = size = 0
    for piece in _content(inlet, header):
        if piece:
            checksum, size = zlib.crc32(piece, checksum), size + len(piece)
        yield piece
    expected = header.checksum
    if header.flags & _SIZES_FOLLOW:
        yield from _need(inlet, 4)
        if inlet.peek(4) == _DESCRIPTOR:
            inlet.take(4)
        descriptor = yield from _read(inlet, 20 if header.zip64 or size >= 0xFFFFFFFF else 12)
        expected = int.from_bytes(descriptor[:4], "little")
    if checksum != expected:
        raise InputError(f"the zip archive is corrupt (the checksum of {header.name} is wrong)")


def _content(inlet: ByteQueue, header: _Header) -> Pieces:
    if header.flags & _ENCRYPTED:
        raise InputError(f"{header.name} is encrypted", hint="unpack the archive first")
    if header.method == _STORED:
        return _up_to_descriptor(inlet) if header.flags & _SIZES_FOLLOW else _sized(inlet, header.packed_size)
    if header.method == _LZMA:
        return _lzma(inlet)
    if header.method not in _CODECS:
        raise InputError(
            f"{header.name} is packed by zip method {header.method}, which is not supported",
            hint="unpack the archive first",
        )
    return unpack_one(inlet, _CODECS[header.method])


def _sized(inlet: ByteQueue, size: int) -> Pieces:
    while size:
        yield from _need(inlet, 1)
        piece = inlet.take(min(size, PIECE))
        size -= len(piece)
        yield piece


def _up_to_descriptor(inlet: ByteQueue) -> Pieces:
    """A stored member of unknown size ends at a descriptor that has the checksum and size so far."""
    checksum = size = 0
    while True:
        yield from _need(inlet, 12)
        if inlet.peek(12) == _DESCRIPTOR + struct.pack("<II", checksum, size & 0xFFFFFFFF):
            return
        window = inlet.peek(PIECE)
        found = window.find(_DESCRIPTOR, 1)
        piece = inlet.take(found if found > 0 else len(window) - 3)
        checksum, size = zlib.crc32(piece, checksum), size + len(piece)
        yield piece


def _lzma(inlet: ByteQueue) -> Pieces:
    """Zip's header for LZMA is rewritten as that of an .lzma file of unknown size."""
    import lzma

    inlet.put_back((yield from _read(inlet, 9))[4:] + b"\xff" * 8)
    yield from unpack_one(inlet, Codec("zip", lambda: lzma.LZMADecompressor(lzma.FORMAT_ALONE)))
