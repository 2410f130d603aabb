from collections.abc import Iterator

from reactag.kernel.output.rows import Layout, Rows

def examples(rows: Rows) -> Rows:
    """Return a few of the rows, from which the same columns and types are found as from them all."""

class Pivot:
    def __init__(self, layout: Layout) -> None:
        """The layout has the declared fields, and one for every key, in any order. It is for one thread."""
    def fix(self, rows: Rows) -> Iterator[Rows]:
        """Yield the same records in that layout, with nulls for the keys that they lack."""
