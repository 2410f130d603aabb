"""CSV and TSV: a header, then a line for each record, quoted as RFC 4180 says."""

from codecs import getincrementalencoder
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from reactag import log
from reactag.component.items import Records
from reactag.component.options import Context
from reactag.component.stage import Explanation, Stateless, Transform
from reactag.errors import InputError
from reactag.formats.base import Encoded, Encoder, Format, Writable
from reactag.formats.cells import located, text_of
from reactag.formats.spool import Spool, explain_intake, refuse_whole_stream
from reactag.kernel.output import csv as delimited
from reactag.steps.python.events_in import is_name
from reactag.steps.transform.extract import RowBatch

if TYPE_CHECKING:
    from reactag.connectors.write import Write


class Csv(Format):
    takes = "records"
    options = frozenset({"encoding", "escape_formulas"})
    delimiter = b","

    def __init__(self, step: "Write", context: Context) -> None:
        super().__init__(step, context)
        refuse_whole_stream(context)

    def explain(self) -> Explanation:
        return explain_intake(self.context.columns)

    def open(self, file: Writable) -> Encoder:
        return _Sheet(self, file)

    def ahead(self) -> Transform | None:
        return None if self.step.encoding else _RowsAhead(self.delimiter, self.step.escape_formulas)

    def header(self, names: list[str]) -> tuple[bytes, int]:
        cells = [self._heading(name) for name in names]
        line = self.delimiter.join(cell.removesuffix(b"\n") for cell, _ in cells)
        return line + b"\n" * bool(names), sum(escaped for _, escaped in cells)

    def _heading(self, name: str) -> tuple[bytes, int]:
        """An attribute's column keeps its name, as an XML name has nothing for a spreadsheet to run."""
        is_attribute = name.startswith("@") and all(map(is_name, name[1:].split(":")))
        escapes = self.step.escape_formulas and not is_attribute
        return delimited.of_values([{name: name}], [name], text_of, self.delimiter, escapes)

    def lines(self, batch: Records, names: list[str]) -> tuple[bytes, int]:
        """In UTF-8, and with the count of formulas escaped. The batch is as `Spool` gives it."""
        if isinstance(batch, RowBatch):
            return delimited.of_rows(batch.rows, self.delimiter, self.step.escape_formulas)
        return delimited.of_values(batch.values(), names, text_of, self.delimiter, self.step.escape_formulas)


class Tsv(Csv):
    delimiter = b"\t"


@dataclass
class _RowsAhead(Stateless):
    """Only the kernel's rows are sure to have the declared columns. The tally is of formulas escaped."""

    delimiter: bytes
    escape_formulas: bool

    def feed(self, batch: Records) -> Iterator[Any]:
        if isinstance(batch, RowBatch):
            lines, escaped = delimited.of_rows(batch.rows, self.delimiter, self.escape_formulas)
            yield Encoded(lines, len(batch), escaped)
        else:
            yield batch


class _Sheet(Encoder):
    def __init__(self, format: Csv, file: Writable) -> None:
        self._format, self._file = format, file
        self._intake = Spool(format.context.columns, needs_zones=False)
        self._recode = getincrementalencoder(format.step.encoding)().encode if format.step.encoding else None
        self._count = self._escaped = 0
        if self._intake.settled:
            self._write_header()

    def write(self, batch: Records | Encoded) -> None:
        if isinstance(batch, Encoded):
            self._put(batch.data, batch.tally)
        else:
            self._write_lines(self._intake.take(batch))

    def finish(self) -> None:
        if not self._intake.settled:
            self._write_header()
            self._write_lines(self._intake.rest())
        if self._escaped:
            cells = "1 cell" if self._escaped == 1 else f"{self._escaped:,} cells"
            log.warning(
                f"escaped {cells} that a spreadsheet would run as a formula, with a leading ' "
                "(`escape_formulas: false` turns this off)"
            )

    def release(self) -> None:
        self._intake.release()

    def _write_header(self) -> None:
        try:
            self._put(*self._encoded(*self._format.header(list(self._intake.shape.fields))))
        except UnicodeEncodeError as error:
            raise InputError(f"a column's name cannot be written: {error}") from None

    def _write_lines(self, batches: Iterable[Records]) -> None:
        names = list(self._intake.shape.fields)
        for batch in batches:
            self._put(
                *located(lambda part: self._encoded(*self._format.lines(part, names)), batch, self._count)
            )
            self._count += len(batch)

    def _encoded(self, lines: bytes, escaped: int) -> tuple[bytes, int]:
        return self._recode(lines.decode()) if self._recode else lines, escaped

    def _put(self, lines: bytes, escaped: int) -> None:
        self._file.write(lines)
        self._escaped += escaped
