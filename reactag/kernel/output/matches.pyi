from collections import Counter
from collections.abc import Iterable

from reactag.kernel.batch.batch import Batch
from reactag.limits import Limits

def between_marks(batch: Batch) -> list[Batch | tuple[int, int, int]]:
    """Return the runs of events, and between them each mark's number, line and offset."""

def joined(batches: Iterable[Batch]) -> Batch:
    """Join batches that have the same table of names."""

class MatchWriter:
    """Writes each whole match as text, with the GIL released."""

    count: int
    """The matches begun so far."""

    def __init__(self, limits: Limits, /) -> None: ...
    def feed(self, batch: Batch, tally: Counter[str]) -> None:
        """Take in the machine's output. Matches inside matches are counted in the tally as "inner"."""
    def take(self) -> tuple[bytes, bytes] | None:
        """Return the texts finished so far, if there are any, and their index.

        For each text, the index has the line and offset of the match's start and of its end, in 32 bits
        each, and where the text ends, in 64.
        """
    def reset(self) -> None: ...
    @property
    def is_open(self) -> bool: ...
    @property
    def has_matched(self) -> bool: ...
    @property
    def held(self) -> int: ...
    @property
    def peak_held(self) -> int: ...

class ElementWriter(MatchWriter):
    """Writes each match as XML, followed by a zero byte."""
