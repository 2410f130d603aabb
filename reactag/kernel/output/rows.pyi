from collections.abc import Sequence
from enum import IntEnum
from typing import Any, Protocol

class Signal(IntEnum):
    BEGIN = 1
    END = 2
    VALUE = 3
    NIL = 4
    INNER = 7

def signal(what: Signal, field: int) -> int:
    """The number of the mark that says this of that field. Field 0 is the record."""

class FieldSpec(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def type(self) -> str: ...
    @property
    def many(self) -> bool: ...
    @property
    def required(self) -> bool: ...
    @property
    def trim(self) -> bool: ...
    @property
    def plain(self) -> bool:
        """Whether the usual spellings of its type mean what they usually do."""
    @property
    def default(self) -> str | None:
        """In canonical form."""
    @property
    def fields(self) -> Sequence[FieldSpec] | None: ...
    def canonical(self, text: str) -> str:
        """Raises ValueError if the text, which has no white space around it, is not of the type."""

class Layout:
    """Fields are numbered from 1, each before those inside it."""

    def __init__(self, fields: Sequence[FieldSpec]) -> None: ...

def rows_of(fields: Sequence[FieldSpec], cells: bytes, starts: bytes, /) -> Rows:
    """From the `contents` of others, which it trusts."""

def joined(batches: list[Rows], /) -> Rows:
    """There is at least one, and all have the same fields."""

class Rows:
    def contents(self) -> tuple[Sequence[FieldSpec], bytes, bytes]:
        """Its fields, cells and the start of each row. Resumable runs store them in this form."""
    def __len__(self) -> int: ...
    @property
    def nbytes(self) -> int: ...
    def slice(self, start: int, stop: int) -> Rows: ...
    def places(self, index: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """The line and offset of the row's start and end."""
    def values(self) -> list[dict[str, Any]]: ...
    def json_lines(self) -> bytes: ...
    def columns(self) -> list[tuple[int, bytes, bytes, bytes, bytes]]:
        """For each field, in the order of their numbers, the buffers of an Arrow array of strings.

        They are its count of values, validity bitmap, 32-bit offsets and canonical texts; and, for a field
        with `many`, the 32-bit offsets of its lists. For a nested record only the bitmap has a meaning.
        """
