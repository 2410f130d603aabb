"""How the stages of reading wait for bytes without doing I/O.

Each stage is a generator that pulls from a ByteQueue. When no bytes have come yet it yields None, and so does
every stage above it, up to the Reader, which returns to its caller. The next `feed` resumes them all.
"""

from collections.abc import Generator, Iterator
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Waiting: TypeAlias = Generator[None, None, T]
Pieces: TypeAlias = Iterator[bytes | None]

PIECE = 256 << 10
"""The most that a stage makes or parses in one go."""


class ByteQueue:
    """The bytes that a stage reads. `data[at:]` has arrived and is not yet used."""

    __slots__ = ("at", "data", "pieces")

    def __init__(self, pieces: Pieces) -> None:
        self.pieces = pieces
        self.data = b""
        self.at = 0

    def __len__(self) -> int:
        return len(self.data) - self.at

    def more(self) -> Waiting[bool]:
        """Adds at least one byte, or returns False at the end."""
        for piece in self.pieces:
            if piece is None:
                yield None
            elif piece:
                self.data, self.at = self.data[self.at :] + piece, 0
                return True
        return False

    def need(self, size: int) -> Waiting[bool]:
        """Waits until there are `size` bytes, or returns False at the end."""
        there = len(self.data) - self.at
        if there >= size:
            return True
        parts = [self.data[self.at :]] if there else []
        for piece in self.pieces:
            if piece is None:
                yield None
            elif piece:
                parts.append(piece)
                there += len(piece)
                if there >= size:
                    break
        self.data, self.at = b"".join(parts), 0
        return there >= size

    def peek(self, size: int) -> bytes:
        return self.data[self.at : self.at + size]

    def take(self, size: int) -> bytes:
        taken = self.data[self.at : self.at + size]
        self.at += len(taken)
        return taken

    def put_back(self, data: bytes) -> None:
        if data:
            self.data, self.at = data + self.data[self.at :], 0

    def drain(self) -> Waiting[None]:
        self.at = len(self.data)
        while (yield from self.more()):
            self.at = len(self.data)
