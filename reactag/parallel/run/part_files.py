"""Writes one file of a dataset, in a worker or in the main process, under a temporary name.

All the files of a dataset have the same columns. Records whose columns are not known yet go to a *spill*, a
file of pickled rows, which a second round of tasks turns into the finished file.
"""

import os
import pickle
from collections.abc import Iterable, Iterator
from typing import Any

from reactag import cores
from reactag.component.items import Values
from reactag.connectors.files.destinations import Destination
from reactag.connectors.files.parts import Parts
from reactag.errors import InputError
from reactag.formats.base import Chunk
from reactag.formats.spool import Spool
from reactag.parallel.plan.blocks import Files
from reactag.parallel.plan.splits import NO_TAGS, ExitBatch, Output, Split, Tags, Written
from reactag.parallel.run.runner import Runner


class PartWriter:
    def __init__(self, parts: Parts, opening: bytes = b"") -> None:
        """`opening` is for XML: the start tags of the elements that an earlier file has left open."""
        self._parts, self._file, self._records = parts, parts.open(), 0
        self._spill: Destination | None = None
        format = parts.format
        self.survey = None
        """What learns the columns, if they are not known."""
        if not format.is_settled:
            self.survey = Spool(format.shape, needs_zones=format.typed, takes_rows=format.takes_rows)
        if opening:
            self._file.write(Chunk(opening, tally=1))

    def write(self, batch: Any) -> None:
        if self.survey is None:
            self._file.write(batch)
            return
        rows = self.survey.note(batch).values()
        with self._parts.writing():
            self._spill = self._spill or self._parts.create(packs=False)
            self._spill.write(pickle.dumps(list(rows), protocol=5))
        self._records += len(rows)

    def finish(self, tags: Tags = NO_TAGS) -> Written:
        """`tags` are those that are open where the file ends."""
        if self._spill and self.survey:
            with self._parts.writing():
                self._spill.finish()
            assert self._spill.staged
            return Written(
                os.path.basename(self._spill.staged.temporary), self._records, shape=self.survey.shape
            )
        if tags[1]:
            self._file.write(Chunk(tags[1]))
        staged = self._file.finish()
        assert staged
        return Written(os.path.basename(staged.temporary), staged.records, staged.tally, tags)

    def discard(self) -> None:
        self._file.discard()
        if self._spill:
            self._spill.release()


def write_parts(split: Split, runner: Runner, outputs: Iterable[Output]) -> list[Output]:
    """Write each dataset's batches to a file, and return the outputs with the files in their place."""
    writers: dict[int, tuple[PartWriter, Tags]] = {}
    kept: list[Output] = []
    try:
        for output in outputs:
            if not (isinstance(output, ExitBatch) and (parts := split.parts.get(output.exit))):
                kept.append(output)
                continue
            if output.exit not in writers:
                tags = NO_TAGS
                if parts.format.options.kind == "events" and not isinstance(split.block, Files):
                    tags = runner.encoder(output.exit).tags()  # it stands at a sound place, as at both ends
                writers[output.exit] = PartWriter(parts, tags[0]), tags
            writers[output.exit][0].write(output.batch)
        return [*kept, *(ExitBatch(exit, writer.finish(tags)) for exit, (writer, tags) in writers.items())]
    except BaseException:
        for writer, _ in writers.values():
            writer.discard()
        raise


def finish_spill(parts: Parts, name: str) -> Written | InputError:
    """Write the rows of a spill as a finished file. A record that does not fit is returned as an error."""
    cores.limit.set(1)
    try:
        staged = parts.write(Values(rows, nbytes=0) for rows in _spilled(parts, name))
    except InputError as error:
        return error
    assert staged
    return Written(os.path.basename(staged.temporary), staged.records, staged.tally)


def _spilled(parts: Parts, name: str) -> Iterator[list[Any]]:
    with parts.reading(name) as file:
        while file.read(1):
            file.seek(-1, os.SEEK_CUR)
            yield pickle.load(file)
