"""What travels between steps: batches of events or records, and the boundaries of each source.

No item changes once it is sent, since a fan-out hands the same one to every branch.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, Self, TypeAlias, TypeGuard

from reactag.errors import Error
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.objects import weigh
from reactag.kernel.output.rows import Rows, joined
from reactag.structs import dataclass, field, replace

if TYPE_CHECKING:
    from reactag.component.envelope import Envelope
    from reactag.reading.recovery.raw_history import Clipping, RawHistory

Kind: TypeAlias = Literal["events", "records", "bytes"]
"""Bytes are finished output, such as the text or HTML of a stylesheet, which only `write` takes."""


class Place(NamedTuple):
    """Where an event stands in its source. The offset is the low 32 bits of its position in bytes."""

    line: int
    offset: int


class Span(NamedTuple):
    """Where a record starts and ends in its source."""

    start: Place
    end: Place


FieldType: TypeAlias = Literal[
    "str", "int", "float", "decimal", "bool", "date", "datetime", "xml", "inner_xml", "base64"
]


@dataclass(frozen=True)
class Column:
    """A field that every record has, known before any input is read."""

    name: str
    type: FieldType = "str"
    """The values of `xml` and `inner_xml` are strings, and those of `base64` are bytes."""
    many: bool = False
    fields: "tuple[Column, ...] | None" = None
    """The columns of a nested record, for which `type` means nothing."""
    is_mapping: bool = False
    """Whether it maps strings to values. Its `fields` are then the key and the value, and `many` is true."""
    is_spread: bool = False
    """Whether the entries of this mapping stand in its place. Only `SpreadBatch` has such columns."""
    digits: tuple[int, int] | None = None
    """The precision and scale of a decimal, if the user gave them. Every value fits them."""


class Records(Protocol):
    """A batch of records, which need not be Python objects until `values` is called."""

    def __len__(self) -> int: ...

    @property
    def nbytes(self) -> int:
        """About how much memory it takes."""

    def values(self) -> Sequence[Any]:
        """Return the records as objects. They may be made anew each time they are read, so read them once."""

    def slice(self, start: int, stop: int) -> "Records": ...

    def span(self, index: int) -> Span | None:
        """Return where that record stood in its source, if that is known."""


class WritesJson(Protocol):
    """Records that have a quicker way to JSON Lines than through their values."""

    def json_lines(self) -> bytes: ...


class Values:
    """Records that are Python objects already."""

    __slots__ = ("_spans", "_values", "nbytes")

    def __init__(
        self, values: Sequence[Any], spans: Sequence[Span | None] = (), nbytes: int | None = None
    ) -> None:
        """Give `nbytes` for objects that hide their size, such as lxml's."""
        self._values, self._spans = values, spans
        self.nbytes = sum(map(weigh, values)) if nbytes is None else nbytes

    def __len__(self) -> int:
        return len(self._values)

    def values(self) -> Sequence[Any]:
        return self._values

    def slice(self, start: int, stop: int) -> "Values":
        return Values(self._values[start:stop], self._spans[start:stop])

    def span(self, index: int) -> Span | None:
        return self._spans[index] if self._spans else None


class _KernelRows:
    __slots__ = ("rows",)

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        return cls(joined([each.rows for each in batches]))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes

    def values(self) -> Sequence[Any]:
        return self.rows.values()

    def slice(self, start: int, stop: int) -> Self:
        return type(self)(self.rows.slice(start, stop))

    def span(self, index: int) -> Span:
        start, end = self.rows.places(index)
        return Span(Place(*start), Place(*end))

    def json_lines(self) -> bytes:
        return self.rows.json_lines()


class RowBatch(_KernelRows):
    """Records with declared columns, in the kernel's form. A sink can write `rows` with no Python objects."""

    __slots__ = ()


class SpreadBatch(_KernelRows):
    """Records in the kernel's form, some of whose columns come from the keys of a spread mapping."""

    __slots__ = ()

    @property
    def declared(self) -> tuple[Column, ...]:
        """The columns that all of them have."""
        return tuple(column for column in self.rows.layout_columns if not _spreads(column))

    @property
    def entry(self) -> Column | None:
        """The type of every spread column, or None unless they are all single values of one type."""
        spread = [column for column in self.rows.layout_columns if _spreads(column)]
        values = {column.fields[1] if column.is_spread else column for column in spread}
        value: Column = values.pop()
        return None if values or value.many or value.fields else value


def _spreads(column: Column) -> bool:
    return column.is_spread or any(map(_spreads, column.fields or ()))


@dataclass(frozen=True)
class Begin:
    """A file, stream or message starts. Boundaries pass every step, in order with the data."""

    source: str
    """The source's name in errors, with no secret in it."""
    folder: Path | None = None
    """The folder in which to look for its DTD, or None if it came over a network."""
    message: bool = False
    """Whether it is a message, whose failure goes into its `End` and does not stop the run."""
    history: "RawHistory | None" = field(default=None, compare=False, repr=False)
    """The source's recent bytes, which the parser keeps if there may be dead letters."""
    envelope: "Envelope | None" = field(default=None, compare=False, repr=False)
    """The subject, key, time and headers that came with a message."""
    streams: bool = False
    """Whether this message's records are written as they come, and a bad one is set aside alone."""
    charset: str | None = None
    """The encoding that its transport names, as in HTTP's Content-Type."""


@dataclass(frozen=True)
class End:
    """All the output of the source that last began has gone by. A step that stops early sends none."""

    receipt: object = None
    """What the source wants back from the sinks, to acknowledge a message by."""
    error: Error | None = None
    """Why a message failed. What came since its `Begin` is then void, and may be unbalanced."""
    step: str | None = None
    """The step in which it failed."""


@dataclass(frozen=True, kw_only=True)
class Letter:
    """A dead letter. If `Context.sets_aside`, a step gives one in place of the output for a bad record."""

    reason: Error
    record: int | None = None
    """The record's number, counted from 1 in its source."""
    span: Span | None = None
    value: Any = field(default=None, repr=False)
    """The record itself, if it has no span."""
    step: str | None = None
    source: str | None = None
    clipping: "Clipping | None" = field(default=None, repr=False)
    """The record's original bytes. The driver fills this in, with `step` and `source`."""

    def sent_from(self, step: str, boundary: Begin | None) -> "Letter":
        """Return the letter with its step, and with its source and bytes from the source that is open."""
        letter = replace(
            self, step=self.step or step, source=self.source or (boundary.source if boundary else None)
        )
        history = boundary and boundary.history
        if history and self.span and not self.clipping:
            return replace(letter, clipping=history.clip(self.span.start.offset, self.span.end.offset))
        return letter


Data: TypeAlias = Batch | Records | bytes
"""Bytes travel from a source to its parser, or as finished output to a sink."""
Item: TypeAlias = Data | Begin | End


def size_of(item: Item) -> int:
    if isinstance(item, (Begin, End)):  # a union would be built anew at each call
        return 256
    return len(item) if isinstance(item, bytes) else item.nbytes


def is_records(item: Item) -> TypeGuard[Records]:
    return not isinstance(item, Batch | bytes | Begin | End)
