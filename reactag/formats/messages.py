"""Formats for the output of messages, which come one by one and must each be judged before any is written."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from reactag import log
from reactag.component.items import RowBatch, Values
from reactag.component.user_errors import as_error
from reactag.formats.base import Format, render
from reactag.formats.faults import located
from reactag.formats.inference import widen
from reactag.formats.schema import DECLARED_SCALE, PRECISION, Shape
from reactag.formats.spool import plain_rows
from reactag.kernel.batch.batch import Batch, Kind

_HINT = "give every record the same fields, declare them all in `columns`, or write JSON Lines"


def has_content(batches: list[Any]) -> bool:
    """Return whether the steps have left any record or element of a message."""
    return any(
        not isinstance(batch, Batch) or any(event[0] == Kind.OPEN for event in batch) for batch in batches
    )


def rendered(format: Format, batches: list[Any]) -> bytes:
    """Return one whole file. Any fault in making it is the messages', as it would come again with them."""
    try:
        return render(format, batches)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise as_error(error) from None


class StableColumns:
    """Keeps a table's columns the same from one message to the next.

    If the flow declares none, they are those of a file that an earlier run wrote, or else those of the first
    messages. A later message that does not fit them is refused. But a format with types starts a new file
    each time, so there a run's first messages may widen the earlier run's columns: the pipeline has changed.
    """

    def __init__(self, format: Format) -> None:
        self._format = format
        self._is_fixed = not format.tabular or format.shape is not None
        self._shape = format.shape.copy() if format.shape else Shape("record")

    def resume(self, path: Path) -> None:
        """Take the columns from a file that was written earlier, if it is there."""
        if self._is_fixed and not (self._format.typed and self._shape.lacks_zones()):
            return
        with suppress(OSError), path.open("rb") as file:
            stored = self._format.stored_shape(file)
            if stored and stored.fields and (not self._is_fixed or _outline(stored) == _outline(self._shape)):
                self._shape, self._is_fixed = stored, self._is_fixed or not self._format.typed

    def fit(self, batches: list[Any]) -> list[Any]:
        """Return one message's batches in the form that the format takes, or raise if they do not fit."""
        if not self._format.tabular:
            return batches
        fitted, count = [], 0
        shape = self._shape if self._format.typed else self._shape.names_only()
        for batch in batches:
            if not (isinstance(batch, RowBatch) and self._format.takes_rows):
                rows = plain_rows(batch, count, shape if self._is_fixed else None, _HINT)
                batch = Values(rows, nbytes=batch.nbytes)
            fitted.append(batch)
            count += len(batch)
        return fitted

    def fix(self, batches: list[Any]) -> Format:
        """Return the format with the columns to write. These batches fix them, if nothing has yet."""
        if not self._format.tabular:
            return self._format
        if not self._is_fixed or (self._format.typed and self._shape.lacks_zones()):
            shape = self._shape.copy()
            for row in (row for batch in batches for row in batch.values()):
                widen(shape, row)
            for column in shape.walk():
                _leave_room(column)
            self._format.with_shape(shape).header()  # a name that cannot be written must fix nothing
            if self._shape.fields and _outline(shape) != _outline(self._shape):
                log.warning(
                    "the new files have other columns than the earlier ones", step=self._format.options.label
                )
            self._shape, self._is_fixed = shape, bool(shape.fields)
        return self._format.with_shape(self._shape)

    def header(self) -> bytes:
        return self._format.with_shape(self._shape).header().data if self._format.appendable else b""

    def lines(self, format: Format, batches: list[Any]) -> bytes:
        """Return the lines of one message, in the format that `fix` has given."""
        chunks, count = [], 0
        for batch in batches:
            chunks.append(located(format.encode, batch, count))
            count += len(batch)
        format.report(sum(chunk.tally for chunk in chunks))
        return b"".join(chunk.data for chunk in chunks)


def _outline(shape: Shape) -> list[tuple[str, int, list[str]]]:
    """Return what two shapes have in common if they give the same columns, apart from time zones."""
    texts = dict.fromkeys(("null", "mixed"), "str")
    return [(texts.get(each.kind, each.kind), each.scale, [*each.fields]) for each in shape.walk()]


def _leave_room(column: Shape) -> None:
    """Settle what the first values leave open, as later files cannot differ."""
    if column.kind == "decimal" and not column.is_declared:
        column.scale = max(column.scale, min(DECLARED_SCALE, PRECISION - column.digits))
        column.digits = max(column.digits, PRECISION - column.scale)
    elif column.kind == "datetime" and column.zoned is None:
        column.zoned = True
