"""The blocks that the input is cut into. A block is a picklable value, and knows nothing of XML."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

from reactag.component.items import Begin
from reactag.connectors.files.chunks import reading
from reactag.errors import InputError
from reactag.limits import MIB
from reactag.reading.byte_queue import PIECE, ByteQueue
from reactag.reading.decode.compression import BZ2, Codec, codec_of, unpack_all
from reactag.structs import dataclass, replace

_VERSIONS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")
_REQUEST = 8 * MIB
"""The most that is asked of a remote file system at once."""


def anchored(boundary: Begin) -> Begin:
    """Return the boundary with an absolute folder, for a process that has another working folder."""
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
        """Open it with no reading ahead, since other workers want the bytes that follow."""
        if isinstance(self.place, Path):
            with reading(self.boundary.source), self.place.open("rb", buffering=0) as file:
                yield file
            return
        with (
            reading(self.boundary.source, Exception),
            self.place.fs.open(self.place.path, "rb", cache_type="none") as file,
        ):
            yield file

    def codec(self) -> Codec | None:
        with self.open() as file:
            return codec_of(file.read(4))

    def modified(self) -> str | None:
        """Return anything that changes when the file does, if its file system has such a thing."""
        if isinstance(self.place, Path):
            return str(self.place.stat().st_mtime_ns)
        with reading(self.boundary.source, Exception):
            details = self.place.fs.info(self.place.path)
        return next((str(details[key]) for key in _VERSIONS if details.get(key)), None)

    def pieces(self, start: int = 0, end: int | None = None) -> Iterator[bytes]:
        """Yield its stored bytes, in pieces that are small enough to stay in a core's cache."""
        with self.open() as file:
            at, wanted = file.seek(start), PIECE
            while end is None or at < end:
                if not (data := file.read(wanted if end is None else min(wanted, end - at))):
                    if end is None:
                        return
                    raise InputError("it has become shorter while it was read", self.boundary.source)
                at += len(data)
                yield from (data[cut : cut + PIECE] for cut in range(0, len(data), PIECE))
                wanted = PIECE if isinstance(self.place, Path) else _REQUEST


@dataclass(frozen=True)
class Range:
    """Some of the bytes of a file."""

    file: File
    start: int
    end: int
    packed: bool = False
    """Whether it is a run of whole bz2 streams."""

    @property
    def stored(self) -> int:
        return self.end - self.start

    @property
    def offset(self) -> int | None:
        """Where its plain bytes start among those of the source, if that is known."""
        return None if self.packed else self.start

    @property
    def extent(self) -> str:
        """With the block's number, this tells it from any block that another way of cutting would give."""
        return f"range {self.start} {self.end}"

    def pieces(self) -> Iterator[bytes]:
        """Yield its plain bytes."""
        return self._unpacked() if self.packed else self.file.pieces(self.start, self.end)

    def beyond(self) -> Iterator[bytes]:
        """Yield the plain bytes that follow it."""
        return (
            replace(self, start=self.end, end=self.file.size).pieces()
            if self.end < self.file.size
            else iter(())
        )

    def _unpacked(self) -> Iterator[bytes]:
        try:
            yield from filter(None, unpack_all(ByteQueue(self.file.pieces(self.start, self.end)), BZ2))
        except InputError:
            # A stream that is cut short runs into the next, so its fault may show only beyond the range.
            for _ in unpack_all(ByteQueue(self.file.pieces(self.start)), BZ2):
                pass
            raise


@dataclass(frozen=True)
class Unpacked:
    """Some of the plain bytes of a source that can be read or unpacked only from its start."""

    data: tuple[bytes, ...]
    stored: int
    """How many of the source's stored bytes were read for it."""
    offset: int
    following: bytes = b""
    """The start of the next block, if that was at hand."""

    @property
    def extent(self) -> str:
        return f"piece {sum(map(len, self.data))}"

    def pieces(self) -> Iterator[bytes]:
        return iter(self.data)

    def beyond(self) -> Iterator[bytes]:
        return filter(None, [self.following])


@dataclass(frozen=True)
class Files:
    """Whole files, which need no lead-in."""

    files: tuple[File, ...]

    @property
    def stored(self) -> int:
        return sum(file.size for file in self.files)

    @property
    def extent(self) -> str:
        return f"files {len(self.files)} {self.stored}"


Block: TypeAlias = Range | Unpacked | Files
