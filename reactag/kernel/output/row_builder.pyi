from typing import Literal, NamedTuple

from reactag.kernel.batch.batch import Batch
from reactag.kernel.output.rows import Layout, Rows
from reactag.limits import Limits

class Fault(NamedTuple):
    """The first thing wrong with a record, given in its place."""

    problem: Literal["missing", "repeated", "unconvertible"]
    field: int
    text: str
    line: int
    record: int
    start: tuple[int, int]
    end: tuple[int, int]

class RowMaker:
    count: int
    """The records begun so far."""

    def __init__(self, layout: Layout, limits: Limits) -> None: ...
    def feed(self, batch: Batch) -> list[Rows | Fault]: ...
    def has_matched(self, field: int) -> bool: ...
    def reset(self) -> None: ...
    @property
    def held(self) -> int: ...
    @property
    def peak_held(self) -> int: ...
