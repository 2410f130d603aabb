"""Compresses a file as it is written, on all the cores that the run may use.

The data is cut into blocks of a fixed size, and each is compressed on its own. So the bytes depend on neither
the number of cores, the time, the file's name, nor how the data was cut into writes. A gzip file is still one
member, as pigz writes it. The other kinds have a stream for each block, as pbzip2 and pzstd write them.
"""

import sys
from functools import partial

from reactag import cores
from reactag.connectors.files.destinations import Destination
from reactag.formats.in_order import InOrder
from reactag.limits import MIB

_BLOCK_SIZES = {".gz": MIB, ".bz2": 900_000, ".xz": 4 * MIB, ".zst": 2 * MIB}
_GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
_GZIP_WINDOW = 32 << 10


class Compressed(Destination):
    def __init__(self, inner: Destination, suffix: str) -> None:
        self._inner, self._suffix, self.staged = inner, suffix, inner.staged
        self._waiting = bytearray()
        self._window = b""
        self._checksum = self._size = 0
        threads = cores.usable()
        self._packing = InOrder(self._write, threads if threads > 1 else 0)

    def _put(self, data: bytes) -> None:
        self._waiting += data
        size = _BLOCK_SIZES[self._suffix]
        while len(self._waiting) > size:  # so the last block is never empty
            block = self._waiting[:size]
            del self._waiting[:size]
            self._packing.add(partial(_compress, block, self._suffix, self._window, is_last=False))
            self._window = bytes(block[-_GZIP_WINDOW:])

    def finish(self) -> None:
        self._packing.finish(partial(_compress, self._waiting, self._suffix, self._window, is_last=True))
        self._waiting, self._window = bytearray(), b""  # a run may keep thousands of files until it publishes
        if self._suffix == ".gz":
            self._inner.write(
                b"".join((n & 0xFFFFFFFF).to_bytes(4, "little") for n in (self._checksum, self._size))
            )
        self._inner.finish()

    def release(self) -> None:
        self._packing.release()
        self._inner.release()

    def _write(self, block: tuple[bytes, int, int]) -> None:
        packed, checksum, size = block
        if self._suffix == ".gz":
            from isal.isal_zlib import crc32_combine

            packed = packed if self._size else _GZIP_HEADER + packed
            self._checksum, self._size = crc32_combine(self._checksum, checksum, size), self._size + size
        self._inner.write(packed)


def _compress(block: bytearray, suffix: str, window: bytes, is_last: bool) -> tuple[bytes, int, int]:
    """Return the packed block, and for gzip its checksum and size. `window` is what came just before it."""
    match suffix:
        case ".gz":
            from isal import isal_zlib as zlib

            packer = zlib.compressobj(wbits=-zlib.MAX_WBITS, zdict=window)
            packed = packer.compress(block) + packer.flush(zlib.Z_FINISH if is_last else zlib.Z_SYNC_FLUSH)
            return packed, zlib.crc32(block), len(block)
        case ".bz2":
            import bz2

            return bz2.compress(block), 0, 0
        case ".xz":
            import lzma

            return lzma.compress(block, preset=3), 0, 0  # the default takes 94 MB
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.compress(block), 0, 0
