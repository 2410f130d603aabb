"""Compressed streams, known by their first bytes and unpacked a bounded piece at a time."""

from collections.abc import Callable
from typing import Protocol

from reactag.errors import InputError
from reactag.reading.byte_queue import PIECE, ByteQueue, Pieces, Waiting
from reactag.structs import dataclass

_STEP = 64 << 10  # a decompressor copies the input that follows its stream, so it gets little at once
_HAS_CHECKSUM, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT, _RESERVED = 2, 4, 8, 16, 0xE0  # gzip's flags
_PADDING = b"\0 \t\r\n"


class Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


@dataclass(frozen=True)
class Codec:
    name: str
    start: Callable[[], Decompressor]


def _gzip() -> Decompressor:
    from isal import igzip_lib

    return igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP_NO_HDR_VER)  # it still checks the trailer


def _deflate() -> Decompressor:
    from isal import igzip_lib

    return igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_DEFLATE)


def _bz2() -> Decompressor:
    import bz2

    return bz2.BZ2Decompressor()


def _xz() -> Decompressor:
    import lzma

    return lzma.LZMADecompressor(lzma.FORMAT_XZ)


def _zstd() -> Decompressor:
    import sys

    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    # `zstd --long` makes windows of up to 2 GiB. Only as much of one is used as has been unpacked.
    window = zstd.DecompressionParameter.window_log_max
    return zstd.ZstdDecompressor(options={window: window.bounds()[1]})


GZIP = Codec("gzip", _gzip)
DEFLATE, BZ2, XZ, ZSTD = Codec("zip", _deflate), Codec("bz2", _bz2), Codec("xz", _xz), Codec("zstd", _zstd)

MAGIC = {
    b"\x1f\x8b": GZIP,
    **{b"BZh%d" % level: BZ2 for level in range(1, 10)},
    b"\xfd7zX": XZ,
    b"\x28\xb5\x2f\xfd": ZSTD,
    **{bytes([frame, 0x2A, 0x4D, 0x18]): ZSTD for frame in range(0x50, 0x60)},  # pzstd starts with these
}


def codec_of(head: bytes) -> Codec | None:
    """Return the codec of the stream that starts with these bytes, if there is one."""
    return MAGIC.get(head[:2]) or MAGIC.get(head[:4])


def unpack_all(packed: ByteQueue, codec: Codec) -> Pieces:
    """Unpack every stream up to the end of the input. NULs or white space may come between them."""
    while True:
        yield from unpack_one(packed, codec)
        while (yield from packed.need(1)) and packed.peek(1) in _PADDING:
            window = packed.peek(_STEP)
            packed.at += len(window) - len(window.lstrip(_PADDING))
        if not packed:
            return
        yield from packed.need(4)
        if not any(magic.startswith(packed.peek(len(magic))) for magic in MAGIC):
            raise InputError(f"the {codec.name} data is corrupt (other bytes follow its end)")
        codec = codec_of(packed.peek(4)) or codec


def unpack_one(packed: ByteQueue, codec: Codec) -> Pieces:
    """Unpack one stream, and leave what follows it in the queue."""
    if codec is GZIP:
        yield from _skip_gzip_header(packed)
    decompressor = codec.start()
    piece = b""
    while not decompressor.eof:
        data = b""
        if decompressor.needs_input and len(piece) < PIECE:
            yield from _need(packed, 1, codec)
            data = packed.take(_STEP)
        try:
            piece = decompressor.decompress(data, PIECE)
        except MemoryError:
            raise
        except Exception as error:  # each library has its own class
            raise InputError(f"the {codec.name} data is corrupt ({error})") from None
        yield piece
    if packed.data.endswith(unused := decompressor.unused_data, 0, packed.at):
        packed.at -= len(unused)  # this copies nothing, which counts where streams are many and small
    else:
        packed.put_back(unused)


def _need(packed: ByteQueue, size: int, codec: Codec) -> Waiting[None]:
    if not (yield from packed.need(size)):
        raise InputError(f"the {codec.name} data ends too soon: the input is truncated")


def _skip_gzip_header(packed: ByteQueue) -> Waiting[None]:
    """Read past a header as RFC 1952 gives it. isal misreads one that reaches it in several pieces."""
    from isal.isal_zlib import crc32

    checksum = 0

    def take(size: int) -> Waiting[bytes]:
        nonlocal checksum
        yield from _need(packed, size, GZIP)
        checksum = crc32(data := packed.take(size), checksum)
        return data

    method, flags = (yield from take(10))[2:4]
    if method != 8 or flags & _RESERVED:
        raise InputError("the gzip data is corrupt (its header has an unknown method or flag)")
    if flags & _HAS_EXTRA:
        yield from take(int.from_bytes((yield from take(2)), "little"))
    for text in (_HAS_NAME, _HAS_COMMENT):
        while flags & text:
            yield from _need(packed, 1, GZIP)
            before, nul, _ = packed.peek(256).partition(b"\0")
            yield from take(len(before + nul))
            if nul:
                break
    if flags & _HAS_CHECKSUM and (checksum & 0xFFFF).to_bytes(2, "little") != (yield from take(2)):
        raise InputError("the gzip data is corrupt (the checksum of its header is wrong)")
