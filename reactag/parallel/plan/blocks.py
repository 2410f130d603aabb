"""What the input is cut into. A block is a picklable value, and knows nothing of XML."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, TypeAlias

from reactag.component.items import Begin
from reactag.connectors.files.inputs import CHUNK, reading
from reactag.errors import InputError
from reactag.reading.byte_queue import ByteQueue
from reactag.reading.decode.compression import BZ2, unpack_all

_VERSIONS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")


def anchored(boundary: Begin) -> Begin:
    """For a process that may have another working folder."""
    return replace(boundary, folder=boundary.folder and boundary.folder.absolute())


@dataclass(frozen=True)
class File:
    """A source that any worker can open, and read at any place."""

    boundary: Begin
    place: Any
    """An absolute path, or an `OpenFile` of fsspec's."""
    size: int

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if isinstance(self.place, Path):
            with reading(self.boundary.source), self.place.open("rb", buffering=0) as file:
                yield file
        else:
            with reading(self.boundary.source, Exception), self.place.fs.open(self.place.path, "rb") as file:
                yield file

    def modified(self) -> str | None:
        """Anything that changes when the file does, if its file system has such a thing."""
        if isinstance(self.place, Path):
            return str(self.place.stat().st_mtime_ns)
        with reading(self.boundary.source, Exception):
            details = self.place.fs.info(self.place.path)
        return next((str(details[key]) for key in _VERSIONS if details.get(key)), None)

    def pieces(self) -> Iterator[bytes]:
        with self.open() as file:
            while piece := file.read(CHUNK):
                yield piece


@dataclass(frozen=True)
class Range:
    file: File
    start: int
    end: int
    packed: bool = False
    """It is a run of whole bz2 streams."""

    @property
    def stored(self) -> int:
        return self.end - self.start

    def pieces(self, at_once: int = CHUNK) -> Iterator[bytes]:
        """Its plain bytes."""
        return self._unpacked(at_once) if self.packed else self._stored_pieces(at_once, self.end)

    def _unpacked(self, at_once: int) -> Iterator[bytes]:
        try:
            yield from filter(None, unpack_all(ByteQueue(self._stored_pieces(at_once, self.end)), BZ2))
        except InputError:
            # A stream that is cut short runs into the next, so its fault may show only beyond the range.
            for _ in unpack_all(ByteQueue(self._stored_pieces(CHUNK, self.file.size)), BZ2):
                pass
            raise

    def _stored_pieces(self, at_once: int, end: int) -> Iterator[bytes]:
        with self.file.open() as file:
            at = file.seek(self.start)
            while at < end:
                if not (piece := file.read(min(at_once, end - at))):
                    raise InputError("it has become shorter while it was read", self.file.boundary.source)
                at += len(piece)
                yield piece


@dataclass(frozen=True)
class Piece:
    """Of a source that can be read or unpacked only from its start."""

    data: bytes
    stored: int
    """How much of the source it took."""

    def pieces(self, at_once: int = CHUNK) -> Iterator[bytes]:
        return (self.data[start : start + at_once] for start in range(0, len(self.data), at_once))


@dataclass(frozen=True)
class Files:
    files: tuple[File, ...]

    @property
    def stored(self) -> int:
        return sum(file.size for file in self.files)


Block: TypeAlias = Range | Piece | Files


def extent_of(block: Block) -> str:
    """With its number, this tells a block from any that another way of cutting would give."""
    match block:
        case Range():
            return f"range {block.start} {block.end}"
        case Piece():
            return f"piece {len(block.data)}"
        case Files():
            return f"files {len(block.files)} {block.stored}"


@dataclass(frozen=True)
class BlockItem:
    """Carries a value of ours through a channel, which goes by its size."""

    content: object
    nbytes: int
    exit: int = 0

    def __len__(self) -> int:
        return 1
