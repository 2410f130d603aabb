from collections.abc import Iterator

from reactag.kernel.output.rows import Layout, Rows

class Exploder:
    def __init__(self, layout: Layout, number: int, flat: Layout) -> None:
        """The field of that number in `layout` is the list, and `flat` is the layout of the rows to make."""
    def explode(self, rows: Rows) -> Iterator[Rows]:
        """Yield a row for each item, in batches of bounded size. An empty list gives one row, with nulls."""
