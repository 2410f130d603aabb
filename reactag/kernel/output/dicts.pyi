from collections.abc import Iterable
from typing import Any

from reactag.kernel.batch.batch import Batch

def between_marks(batch: Batch) -> list[Batch | tuple[int, int, int]]:
    """The runs of events, and between them each mark's number, line and offset."""

def joined(batches: Iterable[Batch]) -> Batch:
    """They must have one table of names."""

class DictMaker:
    def __init__(self, lists: Iterable[str]) -> None:
        """`lists` are the children, by their names as written, that are lists even when they come once."""
    def make(self, match: Batch) -> dict[str, Any]:
        """One whole element, under xmltodict's keys."""
