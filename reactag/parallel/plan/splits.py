"""What a worker is given and what it returns, and what else a resumable run stores, as plain data."""

from collections import Counter
from typing import Any, TypeAlias

from reactag import log
from reactag.component.items import Begin, End, Letter, Place
from reactag.connectors.files.parts import Parts
from reactag.formats.schema import Shape
from reactag.parallel.plan.blocks import Block, Range
from reactag.runtime.report import StepReport
from reactag.structs import dataclass, field


@dataclass(frozen=True)
class Leg:
    """Bytes of a source that end between two pieces of markup."""

    start: Place
    data: bytes = field(repr=False)


@dataclass(frozen=True)
class LeadIn:
    """What a split inherits: the source's own prolog, ancestors and header, and a few of its records."""

    boundary: Begin
    legs: tuple[Leg, ...]


@dataclass(frozen=True)
class Split:
    """One worker's task."""

    number: int
    block: Block
    lead_in: LeadIn | None = None
    """With none, a block of a source is only unpacked."""
    names: frozenset[bytes] = frozenset()
    """The names of the elements after which the source has been seen in the lead-in's state."""
    window: int = 0
    """How far a guess looks ahead."""
    overruns: bool = False
    """Whether to read on to where the next worker will start, which leaves no seam between the two."""
    parts: dict[int, Parts] = field(default_factory=dict)
    """For each exit that leads to a dataset, how the worker is to write its file."""

    @property
    def name(self) -> str:
        """The name of its result in a resume folder. The lead-in's bytes stand for the state they lead to."""
        from hashlib import sha256

        legs = self.lead_in.legs if self.lead_in else ()
        described = self.block.extent + "".join(f" {leg.start.offset} {len(leg.data)}" for leg in legs)
        return f"{self.number:06}-{sha256(described.encode()).hexdigest()[:12]}.part"


@dataclass(frozen=True)
class ExitBatch:
    """A batch on its way to one of the steps that come after the workers' steps."""

    exit: int
    batch: Any


Tags: TypeAlias = tuple[bytes, bytes]
"""For a cut in XML: what the later file must start with, and the end tags of the earlier one."""
NO_TAGS: Tags = b"", b""


@dataclass(frozen=True)
class Written:
    """Stands for a split's batches for a dataset, which are in a file that has a temporary name."""

    name: str
    records: int
    tally: int = 0
    tags: Tags = NO_TAGS
    """Those at both of its ends."""
    shape: Shape | None = None
    """The columns of its records, if it is a spill and not yet a finished file."""


@dataclass(frozen=True)
class LinkLetter:
    """A dead letter, and the number of the link that made it."""

    link: int
    letter: Letter


Output: TypeAlias = ExitBatch | Begin | End | LinkLetter


@dataclass(frozen=True)
class Progress:
    """How far a stretch of input takes a runner. Everything is counted from the start of the stretch."""

    start: Place
    end: Place
    """Both places are as the worker had them, so only their difference is sure to be true."""
    counts: list[int]
    mended: Counter[str]
    tallies: list[dict[str, int]]
    reports: list[StepReport]
    logged: list[log.Line]


@dataclass(frozen=True)
class Result:
    """What a worker made of a block: its `head`, then a stretch that gave `outputs`, then its `tail`."""

    head: bytes = b""
    outputs: list[Output] = field(default_factory=list)
    progress: Progress | None = None
    """None if there is no such stretch. The head is then the whole block, or else empty."""
    tail: bytes = b""
    findings: list[Any] = field(default_factory=list)
    excuse: str | None = None
    """What made the worker stop short."""
    overrun: int = 0
    """How many bytes beyond the block the stretch takes in."""
    stopped_at: int | None = None
    """Where in the block the stretch ends, if the tail is too long to send."""


@dataclass(frozen=True)
class Shift:
    """What turns the places and record numbers that a worker had into the true ones."""

    first_line: int = 0
    """Lines before this one are the lead-in's, and true already."""
    lines: int = 0
    bytes: int = 0
    counts: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Joined:
    """Stands for the outputs of a stored result, among those of the sequential reader."""

    name: str
    shift: Shift


@dataclass(frozen=True)
class Start:
    """A place between two records, with all that is needed to read on from it."""

    block: Range
    head: int
    """How many of the block's plain bytes come before it."""
    lead_in: LeadIn
    place: Place
    counts: list[int]


@dataclass(frozen=True)
class Checkpoint:
    """All that another process needs to take the sequential reader's place: input bytes, and no states."""

    legs: tuple[Leg, ...]
    place: Place
    unread: bytes
    goal: tuple[tuple[Leg, ...], frozenset[bytes]] | None
    counts: list[int]
    mended: dict[str, int]
    tallies: list[dict[str, int]]
    findings: list[Any]
    overrun: int = 0
    """How many bytes of the next block have been read already."""
