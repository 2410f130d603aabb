"""Cuts the sources into blocks. The same input and size always give the same blocks, so a run can resume.

Small files are gathered, a plain file is cut by byte range, and multistream bz2 between its streams.
Anything else is read and unpacked here, once. Where the cuts fall is part of the `--resume` format.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, TypeAlias

from reactag.component.items import Begin, End
from reactag.connectors.files import inputs
from reactag.connectors.read import Read
from reactag.errors import InputError, SpecError
from reactag.limits import MIB
from reactag.parallel.plan.blocks import Block, File, Files, Range, Unpacked, anchored
from reactag.reading.byte_queue import PIECE, ByteQueue, Pieces
from reactag.reading.decode.compression import BZ2, codec_of
from reactag.reading.decode.unpacking import unpacked
from reactag.structs import dataclass, replace

Cut: TypeAlias = Block | Begin | End | InputError
"""`Files`, or one source's blocks between its boundaries. A fault comes in its turn too."""

_BZ2_BLOCK = b"1AY&SY"
_BZ2_RATIO = 4
_LONGEST_STREAM = 8 * MIB
_LARGEST_WHOLE = 64 * MIB
_COST_OF_OPENING = 1024
_MOST_FILES = 10_000
"""With their seams and packing, that stays within the five digits by which their names are sorted."""
_LONGEST_START = 8 * MIB


def block_size(total: int) -> int:
    """Return a size that gives enough blocks for workers to end together, and none that strains memory."""
    if not total:
        return MIB
    return 32 * MIB if total > 8192 * MIB else min(max(total // 48, 32 << 10), 8 * MIB)


def file_size(total: int) -> int:
    """Return the size of a block that becomes a file or a task of its own, and so should be large."""
    return max(min(total // 16, 128 * MIB), total // _MOST_FILES, 32 << 10) if total else 8 * MIB


def window_of(size: int) -> int:
    """Return how often the sequential reader stops for its state, and how far a guess looks ahead."""
    return max(min(size // 32, 32 << 10), size // 256, 64)


def files_of(step: Read, folder: Path, must_be_files: bool = False) -> list[File] | None:
    """Return the step's inputs, or None if any of them can be read only once, from its start."""
    files = []
    for source in inputs.find(step.places, folder) if step.places else [inputs.of_object(step.source)]:
        place, size = source.path.absolute() if source.path else source.remote, source.size
        if source.remote:
            with inputs.reading(source.boundary.source, Exception):
                size = source.remote.fs.size(source.remote.path)
        if (place is None or size is None) and must_be_files:
            name = source.boundary.source
            raise SpecError(f"to resume, the input must be files, and {name} can be read only once")
        if place is None or size is None:
            return None
        files.append(File(anchored(source.boundary), place, size))
    return files


@dataclass
class Cutter:
    size: int
    window: int
    only_by_file: bool = False
    needs_offsets: bool = False
    """Whether each block must know its offset, which a range of a packed file does not."""
    largest_unpacked: int = 32 * MIB
    """The bound on a block that is held in memory."""
    largest_whole: int | None = None
    """A tighter bound on a block of whole files, all of whose output a worker holds."""
    has_lead_in: Callable[[], bool] = lambda: True
    """Workers wait until the open source has a lead-in, so until then its blocks are short."""
    _stream: "_StreamCutter | None" = None

    def cut_files(self, files: Sequence[File]) -> Iterator[Cut]:
        gathered: list[File] = []
        total, weight = sum(file.size for file in files), 0
        fault: list[Cut] = []
        try:
            for file in files:
                if is_whole := self._goes_whole(file, total, len(files)):
                    gathered.append(file)
                    weight += file.size + _COST_OF_OPENING
                if gathered and (weight >= (self.largest_whole or self.size) or not is_whole):
                    yield Files(tuple(gathered))
                    gathered, weight = [], 0
                if not is_whole:
                    yield file.boundary
                    yield from self._cut_file(file)
                    yield End()
        except InputError as error:
            fault.append(error)
        if gathered:
            yield Files(tuple(gathered))
        yield from fault

    def cut_bytes(self, data: bytes) -> Iterator[Cut]:
        yield inputs.of_object(data).boundary
        try:
            yield from _StreamCutter(self).cut(data[at : at + PIECE] for at in range(0, len(data), PIECE))
        except InputError as error:
            yield error
        yield End()

    def cut_stream(self, item: Begin | bytes | End | InputError) -> Iterator[Cut]:
        """Yield what the next item of a source completes."""
        try:
            if self._stream and not isinstance(item, Begin):
                blocks = self._stream.feed(None if isinstance(item, End) else item)
                yield from (replace(block, stored=0) for block in blocks)  # the source counts its bytes
        except InputError as error:
            item = error
        if not isinstance(item, bytes):
            self._stream = _StreamCutter(self) if isinstance(item, Begin) else None
            yield item

    def size_at(self, offset: int) -> int:
        """Return the size of the block that starts here."""
        is_early = not offset or (offset < _LONGEST_START and not self.has_lead_in())
        return min(self.size, 8 * self.window) if is_early else self.size

    def _goes_whole(self, file: File, total: int, count: int) -> bool:
        if self.largest_whole and not self.only_by_file:
            return file.size <= self.largest_whole
        if file.size <= self.size or self.only_by_file:
            return True
        if count == 1 or file.size > _LARGEST_WHOLE:
            return False
        if file.size <= total // 16:
            return True
        with file.open() as stream:
            head = stream.read(4)
        return bool(codec_of(head)) or head.startswith(b"PK")

    def cuts_by_range(self, file: File) -> bool:
        """Return whether the file is larger than a block, and can be read from its middle."""
        if file.size <= (self.largest_whole or self.size) or self.only_by_file:
            return False
        with file.open() as stream:
            codec = codec_of(stream.read(4))
            is_multistream = codec is BZ2 and _next_stream(stream, 1, _LONGEST_STREAM) is not None
        return not codec or (is_multistream and not self.needs_offsets)

    def _cut_file(self, file: File) -> Iterator[Block]:
        if not self.cuts_by_range(file):
            yield from _StreamCutter(self, file.place if isinstance(file.place, Path) else None).cut(
                file.pieces()
            )
            return
        with file.open() as stream:
            is_packed, start = bool(codec_of(stream.read(4))), 0
            while start < file.size:
                end = start + max(self.size_at(start) // (_BZ2_RATIO if is_packed else 1), 1)
                if is_packed:
                    end = _next_stream(stream, end, file.size) or file.size
                yield Range(file, start, min(end, file.size), is_packed)
                start = end


class _StreamCutter:
    """Unpacks one source from its start, and cuts its plain bytes into blocks."""

    def __init__(self, cutter: Cutter, path: Path | None = None) -> None:
        self._cutter, self._path = cutter, path
        self._fed: deque[bytes | InputError | None] = deque()
        self._blocks = self._cut()
        self._stored = self._offset = 0

    def cut(self, pieces: Iterable[bytes]) -> Iterator[Unpacked]:
        for piece in pieces:
            yield from self.feed(piece)
        yield from self.feed(None)

    def feed(self, data: bytes | InputError | None) -> Iterator[Unpacked]:
        """Yield the blocks that these bytes fill. None is the end, and a fault is raised after the rest."""
        self._fed.append(data)
        return iter(lambda: next(self._blocks, None), None)

    def _arrivals(self) -> Pieces:
        while not self._fed or self._fed[0] is not None:
            if isinstance(data := self._fed.popleft() if self._fed else None, InputError):
                raise data
            self._stored += len(data or b"")
            yield data

    def _plain(self) -> Pieces:
        queue = ByteQueue(self._arrivals())
        yield from queue.need(4)
        if codec := codec_of(queue.peek(4)):
            queue = ByteQueue(unpacked(queue, codec, self._path))
        while (yield from queue.need(1)):
            yield queue.take(PIECE)

    def _cut(self) -> Iterator[Unpacked | None]:
        """A block is given once the next has begun, so that its worker can read on to a record's end."""
        pieces: list[bytes] = []
        room = self._room()
        try:
            for data in self._plain():
                if data is None:
                    yield None
                    continue
                while len(data) >= room:
                    pieces.append(data[:room])
                    if not (data := data[room:]):
                        room = 0
                        break
                    yield self._block(pieces, data)
                    pieces, room = [], self._room()
                pieces.append(data)
                room -= len(data)
        except InputError:
            yield self._block(pieces)
            raise
        yield self._block(pieces)
        if not room:  # format 1 has an empty block here
            yield self._block([])

    def _room(self) -> int:
        return min(self._cutter.size_at(self._offset), self._cutter.largest_unpacked)

    def _block(self, pieces: list[bytes], following: bytes = b"") -> Unpacked:
        block = Unpacked(tuple(filter(None, pieces)), self._stored, self._offset, following)
        self._stored, self._offset = 0, self._offset + sum(map(len, pieces))
        return block


def _next_stream(stream: IO[bytes], start: int, end: int) -> int | None:
    """Return where the next bz2 stream starts.

    Its first ten bytes turn up by chance once in 10^23, and the range before would then fail to unpack.
    """
    step = 64 << 10
    while start < end:
        stream.seek(start)
        if not (window := stream.read(min(step, end - start) + 9)):
            break
        found = 3
        while (found := window.find(_BZ2_BLOCK, found + 1)) >= 0:
            if codec_of(window[found - 4 : found]) is BZ2:
                return start + found - 4
        start, step = start + step, min(2 * step, 4 * MIB)
    return None
