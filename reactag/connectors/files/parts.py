"""Numbered files, for a target with `{part}`. With no `rows`, workers write them and the sink names them."""

from collections.abc import Iterable
from typing import Any

from reactag.connectors.files.names import Template, part_name
from reactag.connectors.files.staged import Staged
from reactag.connectors.files.staging import Location, OneFile, Staging
from reactag.formats.base import Assembler, Format, Spooled, Writer
from reactag.formats.schema import Shape
from reactag.structs import dataclass, replace

MARKER = "_SUCCESS"
_UNNUMBERED = "part"


class Numbered:
    """A `Writer` that starts the next file when it is told to `cut`, or when one has `rows` records."""

    def __init__(self, staging: Staging, template: Template, format: Format, rows: int | None = None) -> None:
        self._staging, self._template, self._format, self._rows = staging, template, format, rows
        self._file: Writer | None = None
        self._number = self._count = 0

    def write(self, batch: Any, /) -> None:
        if isinstance(batch, Staged):
            self.cut()
            self._staging.adopt(batch, self._next_path())
            self._count += batch.records
        elif self._rows is None:
            self._current().write(batch)
        else:
            start = 0
            while start < len(batch):
                stop = min(start + self._rows - self._count % self._rows, len(batch))
                self._current().write(batch.slice(start, stop))
                self._count, start = self._count + stop - start, stop
                if not self._count % self._rows:
                    self.cut()

    def cut(self) -> None:
        if self._file:
            self._file.finish()
            self.release()

    def finish(self) -> None:
        if not self._number:  # no records give one file with none, which still has the columns
            self._current()
        self.cut()
        self._staging.remove_parts(self._template, self._number)

    def release(self) -> None:
        if self._file:
            self._file.release()
        self._file = None

    def _current(self) -> Writer:
        if self._file is None:
            self._file = OneFile(self._staging.create(self._next_path()), self._format, self._count)
        return self._file

    def _next_path(self) -> str:
        self._number += 1
        return self._template.fill(part_name(self._number - 1)).path


@dataclass(frozen=True)
class Parts:
    """What any process needs to write finished files for a sink, which takes each as a `Staged`."""

    location: Location
    template: Template
    format: Format

    def with_shape(self, shape: Shape) -> "Parts":
        return replace(self, format=self.format.with_shape(shape))

    def open(self) -> "PartFile":
        return PartFile(self)

    def write(self, batches: Iterable[Any]) -> Staged | None:
        """Write one file, unless there are no batches."""
        file = self.open()
        try:
            for batch in batches:
                file.write(batch)
            return file.finish()
        except BaseException:
            file.discard()
            raise

    def sweep(self) -> None:
        """Remove the files of workers that were killed."""
        self.location.sweep(Template((self.template.folder + _UNNUMBERED,)))


class PartFile:
    """One file in a worker. It is created with its first batch."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._path = parts, parts.template.folder + _UNNUMBERED
        self._writer: Writer | None = None

    def write(self, batch: Any, /) -> None:
        with self._parts.location.writing(self._path):
            if self._writer is None:
                self._file = self._parts.location.create(self._path)
                self._writer = Spooled(self._parts.format, self._assemble)
            self._writer.write(batch)

    def finish(self) -> Staged | None:
        if self._writer is None:
            return None
        with self._parts.location.writing(self._path):
            self._writer.finish()
            self._file.finish()
        self._writer.release()
        assert self._file.staged
        return replace(self._file.staged, records=self._assembler.count, tally=self._assembler.tally)

    def discard(self) -> None:
        if self._writer is not None:
            self._writer.release()
            self._file.release()

    def _assemble(self, format: Format) -> Assembler:
        self._assembler = format.assemble(self._file)
        return self._assembler
