"""CSV and TSV: a header, then a line for each record, quoted as RFC 4180 says."""

import codecs
import io

from reactag import log
from reactag.component.items import Records, RowBatch
from reactag.component.options import OptionError
from reactag.component.stage import Transform
from reactag.errors import InputError
from reactag.formats.base import Chunk, Encoder, Format, FormatOptions
from reactag.formats.schema import Shape
from reactag.kernel.batch.naming import is_name
from reactag.kernel.output.csv import Dialect


class Csv(Format):
    heeds = frozenset({"encoding", "escape_formulas", "delimiter", "decimal_mark", "columns"})
    media_type = "text/csv"
    tabular = quoted = True
    delimiter = ","

    def __init__(self, options: FormatOptions) -> None:
        super().__init__(options)
        if options.delimiter is not None:
            self.delimiter = options.delimiter
        if len(self.delimiter.encode(errors="replace")) != 1 or not self.delimiter.isascii():
            hint = 'a tab is "\\t", in double quotes'
            raise OptionError("delimiter", "the delimiter should be one ASCII character", hint)
        if self.delimiter in "\"'\r\n\0":
            raise OptionError("delimiter", "the delimiter cannot be a quote or a line break")
        self._encoding = codecs.lookup(options.encoding or "utf-8").name
        self._last_header: tuple[list[str] | None, Chunk] = None, Chunk(b"")
        self.appendable = '"\n'.encode(self._encoding) == b'"\n' and "2022" not in self._encoding

    def header(self) -> Chunk:
        if (names := self._names()) != self._last_header[0]:  # a run may write very many files
            self._last_header = names, self._header(names)
        return self._last_header[1]

    def _header(self, names: list[str]) -> Chunk:
        headings = [self._heading(name) for name in names]
        try:
            line = self.delimiter.encode().join(cell for cell, _ in headings) + b"\n" * bool(headings)
            return Chunk(line.decode().encode(self._encoding), tally=sum(count for _, count in headings))
        except UnicodeEncodeError as error:
            raise InputError(f"a column's name cannot be written: {error}") from None

    def encode(self, batch: Records) -> Chunk:
        dialect = self._dialect(self.options.escape_formulas)
        if isinstance(batch, RowBatch):
            lines, escaped = dialect.of_rows(batch.rows)
        else:
            from reactag.formats.cells import text_of

            lines, escaped = dialect.of_values(batch.values(), self._names(), text_of)
        if self._encoding != "utf-8":
            encoder = codecs.getincrementalencoder(self._encoding)()
            encoder.encode("")  # this gives the byte order mark, which only the header has
            lines = encoder.encode(lines.decode(), final=True)
        return Chunk(lines, len(batch), escaped)

    def encoder(self) -> Transform | None:
        """Only the kernel's rows are sure to have the declared columns, as `filter` may change a dict."""
        return Encoder(self, RowBatch) if self.takes_rows else None

    def stored_shape(self, file: io.BufferedReader) -> Shape | None:
        import csv

        lines = io.TextIOWrapper(file, self._encoding, errors="replace", newline="")
        try:
            headings = next(csv.reader(lines, delimiter=self.delimiter), [])
        except csv.Error:
            return None
        names = [name[1:] if name[1:] and self._is_escaped(name) else name for name in headings]
        return Shape("record", {name: Shape() for name in names}) if names else None

    def report(self, tally: int) -> None:
        if tally:
            cells = "1 cell" if tally == 1 else f"{tally:,} cells"
            log.warning(
                f"escaped {cells} that a spreadsheet would run as a formula, with a leading ' "
                "(`escape_formulas: false` turns this off)"
            )

    def _names(self) -> list[str]:
        return list(self.shape.fields) if self.shape else []

    def _dialect(self, escapes: bool) -> Dialect:
        return Dialect(self.delimiter, self.options.decimal_mark, escapes)

    def _heading(self, name: str) -> tuple[bytes, int]:
        """An attribute's column keeps its name, as an XML name has nothing for a spreadsheet to run."""
        is_attribute = name.startswith("@") and all(map(is_name, name[1:].split(":")))
        dialect = self._dialect(self.options.escape_formulas and not is_attribute)
        try:
            line, escaped = dialect.of_values([{name: name}], [name], str)
        except UnicodeEncodeError as error:
            raise InputError(f"a column's name cannot be written: {error}") from None
        return line[:-1], escaped

    def _is_escaped(self, heading: str) -> bool:
        return self._heading(heading[1:])[0] == self._heading(heading)[0]


class Tsv(Csv):
    media_type = "text/tab-separated-values"
    delimiter = "\t"
