from collections.abc import Callable, Iterable
from typing import Any

from reactag.kernel.output.rows import Rows

def of_rows(rows: Rows, delimiter: bytes, escapes: bool) -> tuple[bytes, int]:
    """The lines in UTF-8, and how many formulas were escaped. Lists and nested records are JSON."""

def of_values(
    rows: Iterable[dict[str, Any]],
    names: list[str],
    spell: Callable[[Any], str],
    delimiter: bytes,
    escapes: bool,
) -> tuple[bytes, int]:
    """Likewise. `spell` gives the text of a value that is not one."""
