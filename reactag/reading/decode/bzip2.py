"""Unpacks a local bz2 file on all cores, with indexed_bzip2, which finds the blocks inside a stream.

That library passes over what follows a stream and checks no stream's checksum, so both are checked here.
At any doubt the plain decoder starts again from the front, and so gives every error.
"""

from collections.abc import Generator, Iterable
from itertools import chain
from pathlib import Path
from typing import IO

from reactag import cores
from reactag.reading.byte_queue import PIECE, ByteQueue, Pieces
from reactag.reading.decode.compression import BZ2, unpack_all

SMALLEST = 256 << 10
"""A smaller file has too few blocks to share out."""
_LONGEST_BLOCK = 3 << 20
_END_OF_STREAM = 0x177245385090
_MARK_BITS, _CHECKSUM_BITS = 48, 32


def unpack_file(packed: ByteQueue, path: Path) -> Pieces:
    """Unpack the bytes of the queue, which should be those of the file. They are compared as they come."""
    with path.open("rb") as file:
        given, is_whole = (yield from _unpack_on_threads(packed, file)) if _is_promising(file) else (0, False)
        if is_whole:
            return
        compared = file.tell()
        file.seek(0)
        used = iter(lambda: file.read(min(PIECE, compared - file.tell())), b"")
        for piece in unpack_all(ByteQueue(chain(used, [packed.take(len(packed))], packed.pieces)), BZ2):
            yield piece and piece[given:]
            given = max(given - len(piece or b""), 0)


def _is_promising(file: IO[bytes]) -> bool:
    """Return whether there are cores and blocks enough, and the file ends as a stream does."""
    bits = 8 * file.seek(0, 2)
    ends = (bits - _MARK_BITS - _CHECKSUM_BITS - padding for padding in range(8))
    is_large = bits >= 8 * SMALLEST and cores.usable() > 1
    is_promising = is_large and any(_block_header(file, end)[0] == _END_OF_STREAM for end in ends)
    file.seek(0)
    return is_promising


def _unpack_on_threads(packed: ByteQueue, file: IO[bytes]) -> Generator[bytes | None, None, tuple[int, bool]]:
    """Return how many bytes were given, and whether they are all. `file` stands after what was compared."""
    given = 0
    try:
        from indexed_bzip2 import IndexedBzip2File  # type: ignore[import-not-found, unused-ignore]

        with IndexedBzip2File(file.name, cores.usable()) as unpacker, open(file.name, "rb") as headers:
            size = headers.seek(0, 2)
            while piece := unpacker.read(PIECE):
                block_end = min(unpacker.tell_compressed() // 8 + _LONGEST_BLOCK, size)
                if not (yield from _agree(packed, file, block_end)):
                    return given, False
                yield piece
                given += len(piece)
            is_sound = _has_sound_streams(headers, sorted(unpacker.block_offsets()), size)
    except (ImportError, RuntimeError, ValueError):
        return given, False
    return given, is_sound and (yield from _agree(packed, file, size)) and not (yield from packed.need(1))


def _agree(packed: ByteQueue, file: IO[bytes], end: int) -> Generator[None, None, bool]:
    """Pass over the same bytes in the queue and the file, up to that place in it or a difference."""
    while (start := file.tell()) < end:
        if not ((yield from packed.need(1)) and (ours := packed.peek(end - start)) == file.read(len(ours))):
            file.seek(start)
            return False
        packed.take(len(ours))
    return True


def _has_sound_streams(file: IO[bytes], blocks: Iterable[int], size: int) -> bool:
    """Return whether each stream's checksum is that of its blocks, and the last stream ends the file."""
    combined = end = 0
    for block in blocks:
        if block >= 8 * size - _MARK_BITS:  # the library lists the end of the file too
            break
        mark, checksum = _block_header(file, block)
        if mark != _END_OF_STREAM:
            combined = ((combined << 1 | combined >> 31) & 0xFFFFFFFF) ^ checksum
        elif checksum == combined:
            combined, end = 0, block + _MARK_BITS + _CHECKSUM_BITS
        else:
            return False
    return (end + 7) // 8 == size


def _block_header(file: IO[bytes], bit: int) -> tuple[int, int]:
    """Return the mark and the checksum that start at this bit of the file."""
    file.seek(bit // 8)
    bits = int.from_bytes(file.read(11).ljust(11, b"\0")) >> (8 - bit % 8)
    return bits >> _CHECKSUM_BITS & (1 << _MARK_BITS) - 1, bits & 0xFFFFFFFF
