from collections.abc import Iterator
from typing import Any

from reactag.kernel.batch.batch import Batch

def weigh(value: object) -> int:
    """About how many bytes a record or an event takes."""

class Decoder:
    def __init__(self, *, frames: bool = False) -> None:
        """With `frames`, DOCUMENT, DOCTYPE and END_DOCUMENT come too, as tuples (kind, Name, payload)."""
    def decode(self, batch: Batch) -> Iterator[list[Any]]:
        """Yields the batch's events a few hundred at a time. A text waits for the event after it."""

def has_non_finite(value: object) -> bool:
    """Whether there is a NaN or an infinity in these dicts, lists and tuples."""
