"""Compressed streams, known by their first bytes and unpacked a bounded piece at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from reactag.errors import InputError
from reactag.reading.byte_queue import PIECE, ByteQueue, Pieces

_STEP = 64 << 10  # a decompressor copies the input that follows its stream, so it gets little at once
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

    return igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)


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

    return zstd.ZstdDecompressor()


DEFLATE, BZ2, XZ, ZSTD = Codec("zip", _deflate), Codec("bz2", _bz2), Codec("xz", _xz), Codec("zstd", _zstd)

MAGIC = {
    b"\x1f\x8b": Codec("gzip", _gzip),
    **{b"BZh%d" % level: BZ2 for level in range(1, 10)},
    b"\xfd7zX": XZ,
    b"\x28\xb5\x2f\xfd": ZSTD,
    **{bytes([frame, 0x2A, 0x4D, 0x18]): ZSTD for frame in range(0x50, 0x60)},  # pzstd starts with these
}


def codec_of(head: bytes) -> Codec | None:
    return MAGIC.get(head[:2]) or MAGIC.get(head[:4])


def unpack_all(inlet: ByteQueue, codec: Codec) -> Pieces:
    """Every stream up to the end of the input. NULs or white space may pad them."""
    while True:
        yield from unpack_one(inlet, codec)
        while (yield from inlet.need(1)) and inlet.peek(1) in _PADDING:
            window = inlet.peek(_STEP)
            inlet.at += len(window) - len(window.lstrip(_PADDING))
        if not inlet:
            return
        yield from inlet.need(4)
        if not any(magic.startswith(inlet.peek(len(magic))) for magic in MAGIC):
            raise InputError(f"the {codec.name} data is corrupt (other bytes follow its end)")
        codec = codec_of(inlet.peek(4)) or codec


def unpack_one(inlet: ByteQueue, codec: Codec) -> Pieces:
    decompressor = codec.start()
    piece = b""
    while not decompressor.eof:
        data = b""
        if decompressor.needs_input and len(piece) < PIECE:
            if not (yield from inlet.need(1)):
                raise InputError(f"the {codec.name} data ends too soon: the input is truncated")
            data = inlet.take(_STEP)
        try:
            piece = decompressor.decompress(data, PIECE)
        except MemoryError:
            raise
        except Exception as error:  # each library has its own class
            raise InputError(f"the {codec.name} data is corrupt ({error})") from None
        yield piece
    inlet.put_back(decompressor.unused_data)
