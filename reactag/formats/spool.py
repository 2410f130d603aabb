"""Holds records back, on disk, until a table's columns are known.

Declared columns are known at once, or with their first times. Others are known only after the last record.
"""

import pickle
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO

from reactag.component.cancellation import checkpoint
from reactag.component.items import Column, Records, Values
from reactag.component.options import Context, Step
from reactag.component.stage import Explanation
from reactag.connectors.base.urls import reason
from reactag.connectors.read import Read
from reactag.errors import Error, InputError, SpecError
from reactag.formats.cells import Row, as_row
from reactag.formats.schema import Shape, declared, learn_zones, widen
from reactag.steps.transform.extract import Extract, RowBatch


def is_stream(step: Step) -> bool:
    """Whether it is a source that can be read only once."""
    if isinstance(step, Read) and step.places:
        return not {"-", "/dev/stdin"}.isdisjoint(step.places)
    if isinstance(step, Read) or step.python_only:
        return not isinstance(getattr(step, step.argument()), Collection)
    return step.takes == "nothing"


def refuse_whole_stream(context: Context) -> None:
    """A stream may never end, and the columns of whole elements are known only at the end."""
    makers = [step for step in context.upstream if step.name not in ("filter", "limit")]
    if makers and isinstance(makers[-1], Extract) and makers[-1].fields is None and is_stream(makers[0]):
        raise SpecError(
            "a table's columns cannot be found from a stream, and `extract` has no `fields`",
            hint="give it `fields`, which `reactag inspect --pipeline SAMPLE` prints; or write JSON Lines",
        )


def explain_intake(columns: Sequence[Column] | None) -> Explanation:
    if columns is not None:
        return Explanation()
    return Explanation(details={"spool": "records wait in a temporary file until all columns are known"})


class Spool:
    """The batches that it gives have dicts of plain values, which `shape` describes."""

    def __init__(self, columns: Sequence[Column] | None, *, needs_zones: bool) -> None:
        """`needs_zones` is for a table that has one type for times with offsets, and another for the rest."""
        self._surveys = columns is None
        self.shape = Shape("record") if columns is None else declared(columns)
        self._times = [shape for shape in self.shape.walk() if needs_zones and shape.kind == "datetime"]
        self._spool: IO[bytes] | None = None
        self._count = 0

    @property
    def settled(self) -> bool:
        return not self._surveys and all(shape.zoned is not None for shape in self._times)

    def take(self, batch: Records) -> Iterator[Records]:
        """The batches that can be written now."""
        if not isinstance(batch, RowBatch):
            batch = Values(self._rows(batch), nbytes=batch.nbytes)
        self._count += len(batch)
        if not self.settled:
            rows = batch.values()
            for row in rows:
                (widen if self._surveys else learn_zones)(self.shape, row)
            if not self.settled:
                self._keep(rows)
                return
        yield from self.rest()
        yield batch

    def rest(self) -> Iterator[Records]:
        """The batches that are still held."""
        if spool := self._spool:
            with _spooling():
                size = spool.tell()
                spool.seek(0)
            while (start := spool.tell()) < size:
                checkpoint()
                yield Values(pickle.load(spool), nbytes=spool.tell() - start)
            self.release()

    def release(self) -> None:
        if self._spool:
            with suppress(OSError):
                self._spool.close()
            self._spool = None

    def _rows(self, batch: Records) -> list[Row]:
        rows = [as_row(record, number) for number, record in enumerate(batch.values(), self._count + 1)]
        for number, row in enumerate(() if self._surveys else rows, self._count + 1):
            if added := row.keys() - self.shape.fields.keys():
                message = f"it has gained the field `{min(added)}`, which `extract` does not declare"
                raise InputError(message, record=number, hint="change records with `map`, not `filter`")
        return rows

    def _keep(self, rows: Sequence[Row]) -> None:
        with _spooling():
            self._spool = self._spool or tempfile.TemporaryFile(prefix="reactag-")  # noqa: SIM115
            pickle.dump(rows, self._spool, pickle.HIGHEST_PROTOCOL)


@contextmanager
def _spooling() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"cannot keep records in {tempfile.gettempdir()} until their columns are known"
        raise Error(f"{message}: {reason(error)}\nhint: set TMPDIR to a folder with more room") from error
