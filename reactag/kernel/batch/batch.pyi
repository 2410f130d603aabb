from collections.abc import Iterator
from enum import IntEnum

from reactag.errors import InputError
from reactag.kernel.batch.names import Names

class Kind(IntEnum):
    DOCUMENT = 1
    END_DOCUMENT = 2
    DOCTYPE = 3
    OPEN = 4
    ATTRIBUTE = 5
    CLOSE = 6
    TEXT = 7
    COMMENT = 8
    INSTRUCTION = 9
    MARK = 10
    TAG_END = 11

class Batch:
    @property
    def names(self) -> Names: ...
    @property
    def nbytes(self) -> int: ...
    def __bool__(self) -> bool: ...
    def __iter__(self) -> Iterator[tuple[int, int, bytes, int, int]]:
        """Yields each event's kind, name, payload, line and offset."""

class Gap(Batch):
    def __init__(self, names: Names, error: InputError | None) -> None:
        """`error` is the fault that will end the source, or None if a record was only set aside."""
    def count_on(self, count: int, in_record: bool) -> int:
        """Counts the broken record after `count` others, and gives the error its number."""

class Builder:
    def __init__(self, names: Names) -> None: ...
    @property
    def names(self) -> Names: ...
    @property
    def nbytes(self) -> int: ...
    def add(self, kind: int, name: int = 0, data: bytes = b"", line: int = 0, offset: int = 0) -> None: ...
    def take(self) -> Batch: ...
