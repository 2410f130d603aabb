"""Cuts the sources into blocks. The same input and size always give the same blocks, so a run can resume.

Small files are gathered, a plain file is cut by byte range and multistream bz2 between its streams.
Anything else is read and unpacked here, once. Where the cuts fall is part of the `--resume` format.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from typing import IO, cast

from reactag.component.items import End, Item
from reactag.component.stage import Explanation, Ports, Process
from reactag.connectors.files.inputs import Input
from reactag.errors import InputError
from reactag.limits import MIB
from reactag.parallel.plan.blocks import Block, BlockItem, File, Files, Piece, Range, anchored
from reactag.reading.byte_queue import ByteQueue, Pieces
from reactag.reading.decode.compression import BZ2, codec_of, unpack_all

_BZ2_BLOCK = b"1AY&SY"
_BZ2_RATIO = 4
_LONGEST_STREAM = 8 * MIB
_LARGEST_WHOLE = 64 * MIB
_COST_OF_OPENING = 1024


def block_size(inputs: Sequence[Input]) -> int:
    """Enough blocks that workers end together, and none so large that a few strain the memory."""
    total = sum(each.size for each in inputs)
    if not total:
        return MIB
    return 32 * MIB if total > 8192 * MIB else min(max(total // 48, 32 << 10), 8 * MIB)


def window_of(size: int) -> int:
    """How often the pilot stops to take its state, and how far a worker looks beyond a guess."""
    return max(min(size // 32, 32 << 10), size // 256, 64)


def file_of(source: Input) -> File | None:
    place = source.path.absolute() if source.path else source.remote
    return None if place is None else File(anchored(source.boundary), place, source.size)


@dataclass
class Cutter(Process):
    """Sends `Files`, or a source's blocks between its boundaries. A fault is sent too, in its turn."""

    inputs: Sequence[Input]
    size: int
    only_by_file: bool

    may_hang = True

    def explain(self) -> Explanation:
        return Explanation()

    async def run(self, ports: Ports) -> None:
        total = sum(each.size for each in self.inputs)
        ports.expect(total)
        gathered = _Gathered(ports, self.size)
        try:
            for source in self.inputs:
                file = file_of(source)
                if file and (file.size <= self.size or await ports.call(self._goes_whole, file, total)):
                    await gathered.add(file)
                else:
                    await gathered.send()
                    await self._cut(source, file, ports)
        except InputError as error:
            await gathered.send()
            await _send(ports, error)
        await gathered.send()

    def _goes_whole(self, file: File, total: int) -> bool:
        if self.only_by_file or len(self.inputs) == 1 or file.size > _LARGEST_WHOLE:
            return self.only_by_file
        return file.size <= total // 16 or _is_packed(file)

    async def _cut(self, source: Input, file: File | None, ports: Ports) -> None:
        ports.put(source.boundary)
        ranges = _ranges(file, self.size) if file else iter(())
        is_cut = False
        while block := await ports.call(next, ranges, None):
            is_cut = True
            await _send(ports, block)
        if not is_cut:
            await self._hand_out(source, ports)
        ports.put(End())

    async def _hand_out(self, source: Input, ports: Ports) -> None:
        unpacking = _Unpacking(self.size)

        async def feed(chunk: bytes | None) -> None:
            unpacking.fed.append(chunk)
            while piece := await ports.call(next, unpacking.pieces, None):
                await _send(ports, piece)

        async with aclosing(source.chunks(ports)) as chunks:
            async for chunk in chunks:
                await feed(chunk)
        await feed(None)


class _Gathered:
    """Whole files, until they make up a block."""

    def __init__(self, ports: Ports, size: int) -> None:
        self._ports, self._size, self._weight = ports, size, 0
        self._files: list[File] = []

    async def add(self, file: File) -> None:
        self._files.append(file)
        self._weight += file.size + _COST_OF_OPENING
        if self._weight >= self._size:
            await self.send()

    async def send(self) -> None:
        files, self._files, self._weight = tuple(self._files), [], 0
        if files:
            await _send(self._ports, Files(files))


async def _send(ports: Ports, block: Block | InputError) -> None:
    size = len(block.data) if isinstance(block, Piece) else getattr(block, "stored", 0)
    await ports.send(cast(Item, BlockItem(block, size)))


def _first_size(size: int) -> int:
    """Workers wait while the pilot reads a source's first block, so that one is short."""
    return min(size, 8 * window_of(size))


def _is_packed(file: File) -> bool:
    with file.open() as stream:
        head = stream.read(4)
    return bool(codec_of(head)) or head.startswith(b"PK")


def _ranges(file: File, size: int) -> Iterator[Range]:
    """None at all if it can be unpacked only from its start."""
    with file.open() as stream:
        codec = codec_of(stream.read(4))
        if codec and not (codec is BZ2 and _next_stream(stream, 1, _LONGEST_STREAM)):
            return
        start = 0
        while start < file.size:
            end = start + max((size if start else _first_size(size)) // (_BZ2_RATIO if codec else 1), 1)
            if codec:
                end = _next_stream(stream, end, file.size) or file.size
            yield Range(file, start, min(end, file.size), packed=bool(codec))
            start = end


def _next_stream(stream: IO[bytes], start: int, end: int) -> int | None:
    """Its first ten bytes turn up by chance once in 10^23; the range before would then fail to unpack."""
    step = 64 << 10
    for at in range(start, end, step):
        stream.seek(at)
        if not (window := stream.read(step + 9)):
            break
        found = 3
        while (found := window.find(_BZ2_BLOCK, found + 1)) >= 0:
            if codec_of(window[found - 4 : found]) is BZ2:
                return at + found - 4
    return None


class _Unpacking:
    """Append raw bytes to `fed`, and at last None. `pieces` gives None when it wants more."""

    def __init__(self, size: int) -> None:
        self.fed: deque[bytes | None] = deque()
        self.pieces = self._pieces(size)
        self._taken = 0

    def _arrivals(self) -> Pieces:
        while not self.fed or self.fed[0] is not None:
            chunk = self.fed.popleft() if self.fed else None
            self._taken += len(chunk or b"")
            yield chunk

    def _plain(self) -> Pieces:
        inlet = ByteQueue(self._arrivals())
        yield from inlet.need(4)
        if codec := codec_of(inlet.peek(4)):
            yield from unpack_all(inlet, codec)
        else:
            yield inlet.take(len(inlet))
            yield from inlet.pieces

    def _pieces(self, size: int) -> Iterator[Piece | None]:
        plain, wanted = bytearray(), _first_size(size)
        try:
            for data in self._plain():
                if data is None:
                    yield None
                    continue
                plain += data
                while len(plain) >= wanted:
                    yield self._take(plain, wanted)
                    wanted = size
        except InputError:
            yield self._take(plain, len(plain))
            raise
        yield self._take(plain, len(plain))

    def _take(self, plain: bytearray, size: int) -> Piece:
        with memoryview(plain) as view:
            piece = Piece(bytes(view[:size]), self._taken)
        del plain[:size]
        self._taken = 0
        return piece
