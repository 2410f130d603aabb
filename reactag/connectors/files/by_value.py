"""Sorts records into a file for each value of some fields, for a target with `{field}`.

Records are gathered by their file's path: in memory at first, and then in a temporary SQLite database.
The files are written one after another at the end, so neither memory nor descriptors grow with their number.
"""

import pickle
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from reactag.component.items import Records, RowBatch, Values
from reactag.connectors.files.names import Template, value_name
from reactag.errors import InputError
from reactag.formats.base import Format, Writer, write_all
from reactag.formats.cells import text_of
from reactag.formats.spool import plain_rows, using_temporary_space
from reactag.kernel.output.rows import rows_of
from reactag.limits import MIB
from reactag.log import redact

IN_MEMORY = 16 * MIB
_SET_UP = "PRAGMA journal_mode = OFF; CREATE TABLE held (key, batches); CREATE INDEX keys ON held (key)"
_OVERHEAD = 600
"""About the bytes that it takes to keep one more batch for one file."""


def by_value(template: Template, batch: Records, before: int = 0) -> Iterator[tuple[Template, Records]]:
    """Divide a batch by the values of the template's fields, each with the template filled in."""
    rows = batch.values() if isinstance(batch, RowBatch) else plain_rows(batch, before)
    fields, indexes = template.fields, dict[tuple[str | None, ...], list[int]]()
    columns = [_texts(field, [row.get(field) for row in rows], before) for field in fields]
    for index, texts in enumerate(zip(*columns, strict=True)):
        indexes.setdefault(texts, []).append(index)
    merged: dict[Template, list[int]] = {}
    for texts, some in indexes.items():  # in {a}-{b}, different values can give one name
        merged.setdefault(template.fill(dict(zip(fields, map(value_name, texts), strict=True))), []).extend(
            some
        )
    for filled, some in merged.items():
        some.sort()
        if not isinstance(batch, RowBatch):
            yield (
                filled,
                Values([rows[index] for index in some], nbytes=batch.nbytes * len(some) // len(rows)),
            )
        elif some[-1] - some[0] + 1 == len(some):
            yield filled, batch.slice(some[0], some[-1] + 1)
        else:
            yield filled, RowBatch.joined([batch.slice(index, index + 1) for index in some])


def _texts(field: str, values: list[Any], before: int) -> list[str | None]:
    for number, value in enumerate(values, before + 1):
        if type(value) in (list, dict):
            raise InputError(f"the field `{field}` names a file, but is not a single value", record=number)
    return [value if value is None or type(value) is str else text_of(value) for value in values]


class ByValue:
    """A `Writer` that gives the records for each value to a writer of their own."""

    def __init__(
        self,
        template: Template,
        format: Format,
        make: Callable[[Template, Format], Writer],
        expects_fields: bool,
    ) -> None:
        """With `expects_fields`, it is an error if no record has a field that the template names."""
        self._template, self._format, self._make = template, format, make
        self._held: dict[str, list[Any]] = {}
        """By the pieces of the filled template, joined by NUL, which no path has."""
        self._nbytes = self._count = 0
        self._unseen = set(template.fields) if expects_fields else set()
        self._database: Any = None
        self._fields: Sequence[Any] | None = None
        """Those of the kernel's rows, if that is what is kept."""

    def write(self, batch: Records, /) -> None:
        if isinstance(batch, RowBatch) and not self._format.takes_rows:
            batch = Values(batch.values(), nbytes=batch.nbytes)
        for filled, part in by_value(self._template, batch, self._count):
            self._held.setdefault("\0".join(filled.pieces), []).append(part)
            self._nbytes += part.nbytes + _OVERHEAD
            if self._unseen:
                self._unseen.difference_update(*part.values())
        self._count += len(batch)
        if self._nbytes > IN_MEMORY:
            self._spill()

    def finish(self) -> None:
        if self._count and self._unseen:
            hint = "write `{{` for a brace in the file's name"
            raise InputError(
                f"no record has the field `{min(self._unseen)}`, which names the files", hint=hint
            )
        for key, batches in self._stored() if self._database else self._held.items():
            template = Template(tuple(key.split("\0")))
            try:
                write_all(self._make(template, self._format), batches)
            except InputError as error:  # records are counted in each file
                error.message += f" (counting the records of {redact(template.pieces[0])})" * bool(
                    error.record
                )
                raise

    def release(self) -> None:
        self._held.clear()
        if self._database:
            self._database.close()
            self._database = None

    def _spill(self) -> None:
        import sqlite3

        with using_temporary_space("records until their files are written", sqlite3.Error):
            if self._database is None:
                self._database = sqlite3.connect("", check_same_thread=False)
                self._database.executescript(_SET_UP)
            rows = ((_sortable(key), self._packed(self._held[key])) for key in sorted(self._held))
            self._database.executemany("INSERT INTO held VALUES (?, ?)", rows)
        self._held, self._nbytes = {}, 0

    def _stored(self) -> Iterator[tuple[str, Iterator[Records]]]:
        self._spill()
        rows = self._database.execute("SELECT key, batches FROM held ORDER BY key, rowid")
        for key, run in groupby(rows, itemgetter(0)):
            yield (
                key.decode(errors="surrogatepass"),
                (each for _, data in run for each in self._unpacked(data)),
            )

    def _packed(self, batches: list[Any]) -> bytes:
        packed: list[Any] = []
        for are_rows, run in groupby(batches, lambda batch: isinstance(batch, RowBatch)):
            if are_rows:
                self._fields, *contents = RowBatch.joined(list(run)).rows.contents()
                packed.append(tuple(contents))
            else:
                packed.append([row for batch in run for row in batch.values()])
        return pickle.dumps(packed, pickle.HIGHEST_PROTOCOL)

    def _unpacked(self, data: bytes) -> Iterator[Records]:
        for each in pickle.loads(data):
            is_rows = isinstance(each, tuple)
            yield RowBatch(rows_of(self._fields or (), *each)) if is_rows else Values(each, nbytes=len(data))


def _sortable(key: str) -> bytes:
    return key.encode(errors="surrogatepass")
