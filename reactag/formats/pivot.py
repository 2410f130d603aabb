"""Lets records with spread columns stay in the kernel's form on their way to a table."""

from collections.abc import Iterable

from reactag.component.items import Records, RowBatch, SpreadBatch, Values
from reactag.kernel.output import pivoting
from reactag.kernel.output.rows import Layout
from reactag.structs import replace


def examples(batch: SpreadBatch) -> SpreadBatch:
    """Return a few of the records, from which the same columns and types are found as from them all."""
    return SpreadBatch(pivoting.examples(batch.rows))


class FixedColumns:
    """Makes rows with the named columns, once the last record has shown which there are."""

    def __init__(self, names: Iterable[str], first: SpreadBatch) -> None:
        declared, entry = {column.name: column for column in first.declared}, first.entry
        assert entry is not None
        columns = [declared.get(name) or replace(entry, name=name) for name in names]
        self._pivot = pivoting.Pivot(Layout(columns)) if columns else None

    def rows(self, batch: SpreadBatch) -> Iterable[Records]:
        if self._pivot is None:  # no record had a key, and the kernel's writers need at least one column
            return [Values(batch.values())]
        return map(RowBatch, self._pivot.fix(batch.rows))
