"""Holds records back, on disk, until a table's columns are known.

Declared columns are known at once, or with their first times. Others are known only after the last record.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

from reactag.component.cancellation import checkpoint
from reactag.component.items import Column, Records, RowBatch, SpreadBatch, Values
from reactag.component.options import Context, Step
from reactag.component.stage import Explanation
from reactag.errors import Error, InputError, SpecError
from reactag.formats.schema import Shape, declared


def is_stream(step: Step) -> bool:
    """Return whether the step is a source that can be read only once."""
    places = getattr(step, "places", None)
    if places:
        return not {"-", "/dev/stdin"}.isdisjoint(places)
    if places is not None or step.python_only:
        return not isinstance(getattr(step, step.argument()), Collection)
    return step.takes == "nothing"


def refuse_whole_stream(context: Context) -> None:
    """A stream may never end, and the columns of whole elements are known only at the end."""
    finds_columns = context.record_type == "dicts" and context.columns is None
    if finds_columns and context.upstream and is_stream(context.upstream[0]):
        raise SpecError(
            "a table's columns cannot be found from a stream, and `extract` has no `fields`, or spreads one",
            hint="give it `fields`, which `reactag inspect --pipeline SAMPLE` prints; or write JSON Lines",
        )


def explain_spool(columns: Sequence[Column] | None) -> Explanation:
    if columns is not None:
        return Explanation()
    return Explanation(details={"spool": "records wait in a temporary file until all columns are known"})


class Spool:
    """Takes any records, and gives the kernel's rows or dicts of plain values, which `shape` describes."""

    def __init__(
        self, columns: Sequence[Column] | Shape | None, *, needs_zones: bool, takes_rows: bool = True
    ) -> None:
        """`needs_zones` is for a table that has one type for times with offsets, and another for the rest.

        With `takes_rows`, the kernel's rows are trusted to have the given columns.
        """
        self._surveys, self._takes_rows, self._is_typed = columns is None, takes_rows, needs_zones
        if isinstance(columns, Shape):
            self.shape = columns.copy()
        else:
            self.shape = Shape("record") if columns is None else declared(columns)
        self._times = [shape for shape in self.shape.walk() if needs_zones and shape.kind == "datetime"]
        self._held = Backlog("records until their columns are known")
        self._count = 0
        self._origins: set[tuple[Column, ...] | None] = set()
        """The fields of each `extract` whose spread rows are held as they are, and None for other records."""

    @property
    def settled(self) -> bool:
        return not self._surveys and all(shape.zoned is not None for shape in self._times)

    def take(self, batch: Records) -> Iterator[Records]:
        """Yield the batches that can be written now."""
        if self._surveys and isinstance(batch, SpreadBatch) and batch.entry:
            from reactag.formats.pivot import examples

            count = self._count + len(batch)
            self.note(examples(batch))
            self._count = count
            self._origins.add(batch.rows.layout_columns)
            self._held.append((batch, batch.nbytes))
            return
        self._origins.add(None)
        batch = self.note(batch)
        if self.settled:
            yield from self.rest()
            yield batch
        else:
            self._held.append((batch.values(), batch.nbytes))

    def note(self, batch: Records) -> Records:
        """Learn the columns from a batch, and return it in the form that `take` gives, without holding it."""
        if self._surveys and (examples := getattr(batch, "examples", None)):  # its values are plain already
            count = self._count + len(batch)
            with suppress(InputError):  # it is raised below, for the right record
                self.note(Values(examples(), nbytes=0))
                self._count = count
                return batch
        if self._surveys and not self._count and (columns := getattr(batch, "declared", None)):
            known = declared(columns).fields
            self.shape.fields = {name: known.get(name) or Shape() for name in batch.values()[0]}
        if not (isinstance(batch, RowBatch) and self._takes_rows):
            hint = "change records with `map`, not `filter`" if self._takes_rows else "add it to `columns`"
            shape = None if self._surveys else self.shape if self._is_typed else self.shape.names_only()
            batch = Values(plain_rows(batch, self._count, shape, hint), nbytes=batch.nbytes)
        self._count += len(batch)
        if not self.settled:
            from reactag.formats.inference import learn_zones, widen

            for row in batch.values():
                (widen if self._surveys else learn_zones)(self.shape, row)
        return batch

    def rest(self) -> Iterator[Records]:
        """Yield the batches that are still held."""
        if self._held:
            fixed = None
            for rows, nbytes in self._held:
                checkpoint()
                if not isinstance(rows, SpreadBatch):
                    yield Values(rows, nbytes=nbytes)
                elif len(self._origins) > 1:
                    yield Values(rows.values(), nbytes=nbytes)
                else:
                    from reactag.formats.pivot import FixedColumns

                    fixed = fixed or FixedColumns(self.shape.fields, rows)
                    yield from fixed.rows(rows)
            self.release()

    def release(self) -> None:
        self._held.clear()


def plain_rows(
    batch: Records, before: int, shape: Shape | None = None, hint: str = ""
) -> list[dict[str, Any]]:
    """Return the records as dicts of plain values, which must fit the shape if there is one."""
    from reactag.formats.cells import as_row
    from reactag.formats.inference import fitted

    rows = []
    for number, record in enumerate(batch.values(), before + 1):
        row = record if isinstance(batch, RowBatch) else as_row(record, number)
        try:
            rows.append(fitted(shape, row, hint) if shape else row)
        except InputError as error:
            error.record = number
            raise
    return rows


class Backlog:
    """A list that only grows. All but its first few items are kept in a temporary file."""

    def __init__(self, what: str, in_memory: int = 0) -> None:
        """`what` names the items in an error."""
        self._what, self._in_memory = what, in_memory
        self._first: list[Any] = []
        self._file: IO[bytes] | None = None
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def append(self, item: object) -> None:
        if self._length < self._in_memory:
            self._first.append(item)
        else:
            import pickle
            import tempfile

            with using_temporary_space(self._what):
                self._file = self._file or tempfile.TemporaryFile(prefix="reactag-")  # noqa: SIM115
                self._file.seek(0, 2)
                pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
                self._file.flush()
        self._length += 1

    def __iter__(self) -> Iterator[Any]:
        yield from self._first
        if self._file:
            import pickle

            self._file.seek(0)
            for _ in range(self._length - len(self._first)):
                yield pickle.load(self._file)

    def clear(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
        self._first, self._file, self._length = [], None, 0


@contextmanager
def using_temporary_space(what: str, fault: type[Exception] = OSError) -> Iterator[None]:
    try:
        yield
    except fault as error:
        import tempfile

        message = (
            f"cannot keep {what} in {tempfile.gettempdir()}: {getattr(error, 'strerror', None) or error}"
        )
        raise Error(f"{message}\nhint: set TMPDIR to a folder with more room") from error
