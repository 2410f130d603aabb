"""Numbered files, for a target with `{part}`. With no `rows`, workers write them and the sink names them."""

import os
import re
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from typing import IO, Any

from reactag.connectors.files.destinations import Destination
from reactag.connectors.files.names import Template, part_name
from reactag.connectors.files.staged import TOKEN, Staged, file_system, temporary_name
from reactag.connectors.files.staging import Location, OneFile, Staging
from reactag.formats.base import Assembler, Chunk, Format, Spooled, Writer
from reactag.formats.schema import Shape
from reactag.structs import dataclass, replace

MARKER = "_SUCCESS"


@dataclass(frozen=True)
class FinishedFiles(Chunk):
    """Files that workers have written. They reach the sink as a chunk does, and it only has to name them."""

    files: tuple[Staged, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.files)


class Numbered:
    """A `Writer` that starts the next file when it is told to `cut`, or when one has `rows` records."""

    def __init__(self, staging: Staging, template: Template, format: Format, rows: int | None = None) -> None:
        self._staging, self._template, self._format, self._rows = staging, template, format, rows
        self._file: Writer | None = None
        self._number = self._count = 0

    def write(self, batch: Any, /) -> None:
        if isinstance(batch, FinishedFiles):
            self.cut()
            for staged in batch.files:
                self._staging.adopt(staged, self._next_path())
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
    """What any process needs to write finished files for a sink."""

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

    def create(self, *, packs: bool = True) -> Destination:
        return self.location.create(self._path, packs=packs)

    def writing(self) -> AbstractContextManager[None]:
        return self.location.writing(self._path)

    def reading(self, name: str) -> IO[bytes]:
        """Open the file that has this temporary name."""
        system, folder = self._folder()
        file: IO[bytes] = (system.open if system else open)(f"{folder}/{name}", "rb")
        return file

    def staged(self, name: str, records: int, tally: int) -> Staged:
        """Return the file that has this temporary name, as the sink takes it."""
        return replace(
            self._place, temporary=f"{os.path.dirname(self._place.path)}/{name}", records=records, tally=tally
        )

    def temporary_names(self) -> set[str]:
        """Return the names of the files that any run has written for this target, and not yet published."""
        system, folder = self._folder()
        try:
            found = system.ls(folder, detail=False) if system else os.listdir(folder)
        except FileNotFoundError:
            return set()
        start, _, end = os.path.basename(temporary_name(self._place.path, TOKEN)).partition(TOKEN)
        pattern = re.compile(re.escape(start) + TOKEN + re.escape(end))
        return set(filter(pattern.fullmatch, map(os.path.basename, found)))

    def sweep(self, but: Collection[Staged] = ()) -> None:
        """Remove those files, which killed workers and wrong guesses leave. It never raises."""
        with suppress(Exception):  # each file system has exceptions of its own
            system, folder = self._folder()
            for name in self.temporary_names() - {os.path.basename(file.temporary) for file in but}:
                with suppress(OSError):
                    (system.rm_file if system else os.unlink)(f"{folder}/{name}")

    @cached_property
    def _path(self) -> str:
        """The name from which temporary ones are made. Two datasets in one folder do not share it."""
        name = self.template.fill({"part": "part"}).path.removeprefix(self.template.folder)
        return self.template.folder + name.replace("/", "-")

    @cached_property
    def _place(self) -> Staged:
        return self.location.place(self._path)

    def _folder(self) -> tuple[Any, str]:
        system = file_system(self._path)[0] if self.location.is_remote else None
        folder = os.path.dirname(self._place.path)
        if system:
            system.invalidate_cache(folder)  # other machines write there too
        return system, folder


class PartFile:
    """One file in a worker. It is created with its first batch."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._writer: Writer | None = None

    def write(self, batch: Any, /) -> None:
        with self._parts.writing():
            if self._writer is None:
                self._file = self._parts.create()
                self._writer = Spooled(self._parts.format, self._assemble)
            self._writer.write(batch)

    def finish(self) -> Staged | None:
        if self._writer is None:
            return None
        with self._parts.writing():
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
