"""The main process's share of a dataset: it keeps the workers' files in order, and writes the seams between.

The sink is given the files only at the end, and then only has to name them.
"""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from reactag.connectors.files.parts import FinishedFiles, Parts
from reactag.errors import Error, InputError
from reactag.formats.base import Chunk
from reactag.formats.inference import absorb
from reactag.formats.schema import Shape
from reactag.parallel.plan.splits import NO_TAGS, Tags, Written
from reactag.parallel.run.part_files import PartWriter, finish_spill
from reactag.parallel.run.pools import Pool
from reactag.regex import lazy_regex

_ONLY_ENDS = lazy_regex(rb"(?:/?>)?(?:\s|</[^>]*>)*+")


class Dataset:
    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        """What workers write with. Its format is settled as soon as the columns are known for good."""
        self._shape = parts.format.shape.copy() if parts.format.shape else Shape("record")
        self._files: list[Written] = []
        self._records = 0
        self._own: PartWriter | None = None
        self._ends: list[Chunk] = []
        """XML that only closes elements, which is worth no file of its own if nothing else follows."""

    def take(self, batch: Any) -> None:
        """Take a worker's file, or a batch that the sequential reader has made."""
        with self._counting_from(self._records):
            if isinstance(batch, Written):
                self._end_own(batch.tags)
                self._add(batch)
            elif self._files and not self._own and self._only_ends(batch):
                self._ends.append(batch)
            else:
                own = self._started()
                own.write(batch)
                if own.survey and own.survey.settled:
                    self._learn(own.survey.shape)

    def finish(self, pool: Pool) -> Generator[None, None, FinishedFiles]:
        """Have the spills written out, and return all the files. It yields while it waits."""
        self._ends.clear()
        with self._counting_from(self._records):
            self._end_own(NO_TAGS)
        self._check()
        parts = self.parts if self.parts.format.is_settled else self.parts.with_shape(self._shape)
        spills = deque(number for number, file in enumerate(self._files) if file.shape)
        running: deque[tuple[int, Future[Any]]] = deque()
        while spills or running:
            while spills and len(running) <= pool.capacity:
                running.append(
                    (spills[0], pool.call(finish_spill, parts, self._files[spills.popleft()].name))
                )
            number, future = running.popleft()
            yield from pool.awaiting(future)
            if isinstance(written := pool.value(future), InputError):
                with self._counting_from(sum(file.records for file in self._files[:number])):
                    raise written
            self._files[number] = written
        staged = [parts.staged(file.name, file.records, file.tally) for file in self._files]
        parts.sweep(but=staged)
        return FinishedFiles(b"", self._records, files=tuple(staged))

    def _check(self) -> None:
        """Raise if a file is gone, as when another run has swept it away, or a folder is not shared."""
        there = self.parts.temporary_names()
        if missing := next((file.name for file in self._files if file.name not in there), None):
            hint = "all workers must share that folder; to start afresh, remove the folder of `--resume`"
            raise Error(
                f"the file {missing}, which a worker wrote, is not in the output's folder\nhint: {hint}"
            )

    def release(self) -> None:
        if self._own:
            self._own.discard()

    def _only_ends(self, batch: Any) -> bool:
        return self.parts.format.options.kind == "events" and bool(_ONLY_ENDS.fullmatch(batch.data))

    def _started(self) -> PartWriter:
        if self._own is None:
            self._own = PartWriter(self.parts, self._files[-1].tags[0] if self._files else b"")
            for chunk in self._ends:
                self._own.write(chunk)
            self._ends.clear()
        return self._own

    def _end_own(self, tags: Tags) -> None:
        if self._own or self._ends:
            self._add(self._started().finish(tags))
            self._own = None

    def _add(self, file: Written) -> None:
        self._files.append(file)
        self._records += file.records
        if file.shape:
            self._learn(file.shape)

    def _learn(self, shape: Shape) -> None:
        if not self.parts.format.is_settled:
            absorb(self._shape, shape)
            if self.parts.format.shape and not self._shape.lacks_zones():
                self.parts = self.parts.with_shape(self._shape)

    @contextmanager
    def _counting_from(self, records: int) -> Iterator[None]:
        """A file numbers its records from its own start, and an error should from the start of the output."""
        try:
            yield
        except InputError as error:
            error.record = error.record and error.record + records
            raise
