from collections import Counter
from collections.abc import Sequence
from typing import Literal, Protocol, TypeAlias

from reactag.kernel.batch.batch import Batch
from reactag.kernel.output.rows import Layout, Rows
from reactag.limits import Limits

Problem: TypeAlias = Literal["missing", "repeated", "unconvertible", "repeated key", "taken"]

class Fault:
    """The first thing that is wrong with a record. It is given in the record's place."""

    problem: Problem
    field: int
    text: str
    key: str | None
    """The key of the entry that the field is in, if it is in a mapping."""
    line: int
    record: int
    start: tuple[int, int]
    end: tuple[int, int]

class Notation(Protocol):
    @property
    def formats(self) -> tuple[str, ...]: ...
    @property
    def decimal_mark(self) -> str: ...
    @property
    def thousands(self) -> str: ...
    @property
    def digits(self) -> tuple[int, int] | None: ...

class FieldReading(Protocol):
    """How one field gets its value from the machine's text."""

    @property
    def type(self) -> str: ...
    @property
    def required(self) -> bool: ...
    @property
    def trim(self) -> bool: ...
    @property
    def notation(self) -> Notation: ...
    @property
    def default(self) -> str | None:
        """The canonical text that stands in for null."""
    @property
    def may_come_late(self) -> bool:
        """Whether to count the records in which it has no value."""
    @property
    def is_formula(self) -> bool:
        """Whether "", 0, NaN and false count as no value."""
    @property
    def taken(self) -> Sequence[str]:
        """For a spread mapping: the names that its keys must not have."""
    def convert(self, text: str) -> tuple[str, bool]:
        """Return the canonical text and whether digits were cut, or raise ValueError."""

class RowBuilder:
    count: int
    """The records begun so far."""

    def __init__(self, layout: Layout, fields: Sequence[FieldReading], limits: Limits, exploded: int) -> None:
        """`fields` are in the order of their numbers. `exploded` is the list that will be exploded, or 0."""
    def feed(self, batch: Batch, tally: Counter[str]) -> list[Rows | Fault]:
        """Take in the machine's output, and return the records that it finishes.

        The tally counts matches inside matches as "inner", times that lost digits as "cut FIELD", and missing
        values that may come late as "blank FIELD".
        """
    def has_matched(self, field: int) -> bool: ...
    def snapshot(self) -> object:
        """Return all that it holds of the open record, as a value to compare."""
    def reset(self) -> None: ...
    @property
    def held(self) -> int: ...
    @property
    def peak_held(self) -> int: ...
