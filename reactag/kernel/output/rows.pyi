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
    """Return the number of the mark that gives this signal for that field. Field 0 is the record."""

class FieldSpec(Protocol):
    """What rows need to know of a column. `reactag.component.items.Column` says what each part means."""

    @property
    def name(self) -> str: ...
    @property
    def type(self) -> str: ...
    @property
    def many(self) -> bool: ...
    @property
    def fields(self) -> Sequence[FieldSpec] | None: ...
    @property
    def is_mapping(self) -> bool: ...
    @property
    def is_spread(self) -> bool: ...

class Layout:
    """The columns of some rows. They are numbered from 1, each before those inside it."""

    def __init__(self, columns: Sequence[FieldSpec]) -> None: ...

def rows_of(columns: Sequence[FieldSpec], cells: bytes, starts: bytes, /) -> Rows:
    """Make rows from the `contents` of others, without checking them."""

def joined(batches: list[Rows], /) -> Rows:
    """Join one or more batches that have the same columns."""

class Rows:
    def contents(self) -> tuple[Sequence[Any], bytes, bytes]:
        """Return its columns, its cells and where each row starts. Resumable runs store them in this form."""
    @property
    def layout_columns(self) -> tuple[Any, ...]:
        """The columns that its layout was made from."""
    def __len__(self) -> int: ...
    @property
    def nbytes(self) -> int: ...
    def slice(self, start: int, stop: int) -> Rows: ...
    def places(self, index: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """Return the line and offset of the row's start and of its end."""
    def values(self) -> list[dict[str, Any]]: ...
    def json_lines(self) -> bytes: ...
    def columns(self) -> list[tuple[int, bytes, bytes, bytes, bytes]]:
        """Return the buffers of an Arrow array of strings for each field, in the order of their numbers.

        They are its count of values, validity bitmap, 32-bit offsets and canonical texts; and, for a field
        with `many`, the 32-bit offsets of its lists. For a nested record only the bitmap has a meaning.
        A `base64` field has its decoded bytes in place of texts.
        """
