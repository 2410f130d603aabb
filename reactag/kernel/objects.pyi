from typing import Any

from reactag.kernel.batch import Batch

def weigh(value: object) -> int:
    """About how many bytes a record or an event takes."""

class Decoder:
    def __init__(self, *, frames: bool = False) -> None:
        """With `frames`, DOCUMENT, DOCTYPE and END_DOCUMENT come too, as tuples (kind, Name, payload)."""
    def decode(self, batch: Batch) -> list[Any]: ...
