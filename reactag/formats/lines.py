"""The formats that can be appended to, as a header and each message's lines."""

import codecs
import csv
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from reactag import log
from reactag.component.items import Column, Values
from reactag.errors import InputError
from reactag.formats.base import FORMATS, Format
from reactag.formats.cells import Row, as_row
from reactag.formats.jsonl import json_lines
from reactag.steps.transform.extract import RowBatch

if TYPE_CHECKING:
    from reactag.formats.csv import Csv


def name_of(format: Format) -> str:
    home = f"{type(format).__module__}:{type(format).__name__}"
    return next(name for name in FORMATS if FORMATS[name] == home)


def lines_of(format: Format) -> "Lines | None":
    """None if a file of this format cannot be added to, or mended, without rewriting it."""
    encoding = codecs.lookup(format.step.encoding or "utf-8").name
    if name_of(format) == "jsonl":
        return Lines()
    if name_of(format) in ("csv", "tsv") and '"\n'.encode(encoding) == b'"\n' and "2022" not in encoding:
        return _Cells(cast("Csv", format), encoding)
    return None


def rows_of(batches: list[Any], columns: Sequence[Column] | None) -> list[Row]:
    """One message's records, as dicts of plain values."""
    rows: list[Row] = []
    for batch in batches:
        if isinstance(batch, RowBatch):
            rows += batch.values()
            continue
        for number, record in enumerate(batch.values(), len(rows) + 1):
            rows.append(as_row(record, number))
            if columns is not None and (added := rows[-1].keys() - {column.name for column in columns}):
                raise InputError(
                    f"it has gained the field `{min(added)}`, which is not declared", record=number
                )
    return rows


class Lines:
    header = b""
    quoted = False

    def resume(self, path: Path) -> None:
        """Learns what it must from the file that it will append to, if there is one."""

    def encode(self, batches: list[Any]) -> bytes:
        return b"".join(map(json_lines, batches))


class _Cells(Lines):
    """If the flow declares no columns, the file's header says which there are, or else the first message."""

    quoted = True

    def __init__(self, format: "Csv", encoding: str) -> None:
        self._format, self._encoding = format, encoding
        self._names: list[str] = []
        self._name([column.name for column in format.context.columns or ()])

    def resume(self, path: Path) -> None:
        if self._names:
            return
        with (
            suppress(OSError, csv.Error),
            path.open(encoding=self._encoding, errors="replace", newline="") as file,
        ):
            names = next(csv.reader(file, delimiter=self._format.delimiter.decode()), [])
            self._name([name[1:] if name[1:] and self._is_escaped(name) else name for name in names])

    def encode(self, batches: list[Any]) -> bytes:
        if not all(isinstance(batch, RowBatch) for batch in batches):
            rows = rows_of(batches, self._format.context.columns)
            names = list(dict.fromkeys(name for row in rows for name in row))
            if not self._names:
                self._name(names)
            if added := [name for name in names if name not in self._names]:
                hint = "give every record the same fields, or write JSON Lines"
                raise InputError(f"it has the field `{added[0]}`, for which there is no column", hint=hint)
            batches = [Values(rows, nbytes=0)]
        parts = [self._format.lines(batch, self._names) for batch in batches]
        if escaped := sum(count for _, count in parts):
            log.warning("cells that a spreadsheet would run as formulas were escaped", cells=escaped)
        return self._recoded(b"".join(lines for lines, _ in parts))

    def _name(self, names: list[str]) -> None:
        if names:
            self.header, self._names = self._recoded(self._format.header(names)[0]), names

    def _is_escaped(self, name: str) -> bool:
        return self._format.header([name[1:]])[0] == self._format.header([name])[0]

    def _recoded(self, lines: bytes) -> bytes:
        try:
            return lines if self._encoding == "utf-8" else lines.decode().encode(self._encoding)
        except UnicodeEncodeError as error:
            message = f"{self._encoding} has no {error.object[error.start]!r}"
            raise InputError(message, hint="leave `encoding:` out, for UTF-8") from None
