from collections.abc import Callable, Iterable
from typing import Any

from reactag.kernel.output.rows import Rows

class Dialect:
    """Both methods return the lines in UTF-8, and how many formulas they escaped."""

    def __init__(self, delimiter: str, decimal_mark: str, escapes: bool) -> None:
        """With `escapes`, a text that a spreadsheet would run as a formula gets a leading `'`."""
    def of_rows(self, rows: Rows) -> tuple[bytes, int]: ...
    def of_values(
        self, rows: Iterable[dict[str, Any]], names: list[str], spell: Callable[[Any], str]
    ) -> tuple[bytes, int]:
        """`spell` gives the text of any value that is not None or a string."""
