"""What a worker is given, what it does, and what it returns.

A worker never fails on account of its input. At an error, or wherever it cannot vouch for its output, it
returns what it has up to the last sound place, and leaves the rest to the pilot.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from itertools import groupby
from threading import Event, local
from typing import Any, NamedTuple

from reactag import log
from reactag.component.items import Begin, End, Place
from reactag.connectors.files.inputs import CHUNK
from reactag.errors import Error, InputError
from reactag.kernel.tokenize.tags import guess
from reactag.limits import MIB
from reactag.parallel.plan.blocks import Block, BlockItem, Files, Piece, Range, extent_of
from reactag.parallel.run.runner import Leg, Output, Outputs, Runner, State
from reactag.runtime.planner import Plan
from reactag.runtime.report import StepReport

LARGEST = 256 * MIB
"""Of a block once unpacked, and of a part. The pilot takes what is larger, as it need not hold it."""


@dataclass(frozen=True)
class LeadIn:
    """What a split inherits: the source's own prolog, ancestors and header, and a few of its records."""

    boundary: Begin
    legs: tuple[Leg, ...]

    @cached_property
    def key(self) -> str:
        """The bytes of one source settle the state, however a release represents it."""
        return "".join(f" {leg.start.offset} {len(leg.data)}" for leg in self.legs)


@dataclass(frozen=True)
class Split:
    number: int
    block: Block
    lead_in: LeadIn | None = None
    """With none, a block of a source is only unpacked."""
    names: frozenset[bytes] = frozenset()
    """Those of the elements after which the source has been seen in the lead-in's state."""
    window: int = 0
    """How far to look beyond a guess."""

    @property
    def name(self) -> str:
        described = extent_of(self.block) + (self.lead_in.key if self.lead_in else "")
        return f"{self.number:06}-{sha256(described.encode()).hexdigest()[:12]}.part"


@dataclass(frozen=True)
class Progress:
    """How far a stretch of input takes a runner. Its records are counted from the start of the stretch."""

    start: Place
    end: Place
    """As the worker had them: only the difference is true."""
    counts: list[int]
    mended: Counter[str]
    reports: list[StepReport]
    logged: list[log.Line]


@dataclass(frozen=True)
class Part:
    """A block is its `head`, then a stretch that gave these `outputs`, then its `tail`."""

    head: bytes = b""
    outputs: list[Output] = field(default_factory=list)
    progress: Progress | None = None
    """None if there is no such stretch. The head is then the whole block, or else empty."""
    tail: bytes = b""
    findings: list[Any] = field(default_factory=list)
    excuse: str | None = None
    """What made it stop short."""


class Shift(NamedTuple):
    """From the places and record numbers that a worker had to the true ones."""

    first_line: int = 0
    """Lines before this one are the lead-in's, and true already."""
    lines: int = 0
    bytes: int = 0
    counts: tuple[int, ...] | None = None


class Joined(NamedTuple):
    """Stands for a part's outputs, among the pilot's own."""

    name: str
    shift: Shift


class Workshop:
    """Runs the splits of one job, on any number of threads."""

    def __init__(self, plan: Plan) -> None:
        self.closed = Event()
        self._plan, self._thread = plan, local()

    def run(self, split: Split) -> Part:
        # A runner is kept, with the transitions that it has built, but only if nothing went wrong.
        bench = vars(self._thread).pop("bench", None) or _Bench(Runner(self._plan))
        with log.captured() as lines:
            attempt = _Attempt(bench, self.closed, lines)
            try:
                attempt.run(split)
            except Exception as error:
                return attempt.part(_excuse(error))
        self._thread.bench = bench
        return attempt.part(None)


@dataclass
class _Bench:
    """What one thread keeps from split to split."""

    runner: Runner
    lead_in: LeadIn | None = None
    goal: State | None = None

    def prepare(self, lead_in: LeadIn) -> None:
        """A split that went well has left the runner ready for the next."""
        if self.lead_in != lead_in or self.runner.state != self.goal:
            self.lead_in, self.goal = lead_in, self.runner.rehearse(lead_in.boundary, lead_in.legs)[-1]


class _Attempt:
    def __init__(self, bench: _Bench, closed: Event, lines: list[log.Line]) -> None:
        self._bench, self._runner, self._closed, self._lines = bench, bench.runner, closed, lines
        self._data, self._was_packed = b"", False
        self._outputs: list[Output] = []
        self._size = 0
        self._origin = self._runner.place
        # What it can vouch for: that many outputs, from the data between these two places.
        self._sound = self._first = self._last = 0
        self._progress: Progress | None = None

    def run(self, split: Split) -> None:
        if isinstance(block := split.block, Files):
            self._run_files(block)
            return
        self._data, self._was_packed = _whole(block), isinstance(block, Range) and block.packed
        if split.lead_in:
            self._run_stretch(split.lead_in, _cuts(self._data, split.names, split.window))

    def part(self, excuse: str | None) -> Part:
        if self._progress is None:
            return Part(self._data if self._was_packed else b"", excuse=excuse)
        head, tail = self._data[: self._first], self._data[self._last :]
        findings = [link.processor.findings() for link in self._runner.links]
        return Part(head, _merged(self._outputs[: self._sound]), self._progress, tail, findings, excuse)

    def _run_files(self, block: Files) -> None:
        runner, self._bench.lead_in = self._runner, None
        for link in runner.links:
            link.processor.reset()
        self._start()
        before = runner.at_exits()
        for file in block.files:
            self._keep(runner.feed(file.boundary))
            for piece in file.pieces():
                self._keep(runner.feed(piece))
            self._keep(runner.feed(End()))
        if runner.at_exits() == before:
            self._vouch()

    def _run_stretch(self, lead_in: LeadIn, cuts: Iterator[int]) -> None:
        if (first := next(cuts, None)) is None:
            return
        runner = self._runner
        self._bench.prepare(lead_in)
        line, offset = runner.place
        runner.jump(Place(line + 1, offset))  # so that no line is both the lead-in's and the stretch's
        self._start()
        at = first
        for cut in cuts:
            for start in range(at, cut, CHUNK):
                self._keep(runner.feed(self._data[start : min(start + CHUNK, cut)]))
            self._keep(runner.pause())
            at = cut
            if runner.state and runner.state == self._bench.goal:
                self._first, self._last = first, cut
                self._vouch()

    def _start(self) -> None:
        runner = self._runner
        self._origin, runner.counts = runner.place, [0] * len(runner.links)
        runner.mended.clear()
        self._lines.clear()
        for link in runner.links:
            vars(link.report).update(vars(StepReport(link.report.step)))

    def _keep(self, outputs: Outputs) -> None:
        for output in outputs:
            if self._closed.is_set():
                raise Error("the run has ended")
            if output is not None:
                self._outputs.append(output)
                self._size += output.nbytes if isinstance(output, BlockItem) else 0
            if self._size > LARGEST:
                raise Error(f"the output of one split is over {LARGEST // MIB} MiB")

    def _vouch(self) -> None:
        runner, self._sound = self._runner, len(self._outputs)
        reports = [replace(link.report) for link in runner.links]
        self._progress = Progress(
            self._origin, runner.place, runner.counts, runner.mended.copy(), reports, self._lines[:]
        )


def _merged(outputs: list[Output]) -> list[Output]:
    """Joining costs by the item and is serial, so between two boundaries each exit's bytes or rows join."""
    merged: list[Output] = []
    for _, run in groupby(outputs, lambda output: isinstance(output, Begin | End)):
        exits: dict[int, list[BlockItem]] = defaultdict(list)
        for output in run:
            if isinstance(output, BlockItem):
                exits[output.exit].append(output)
            else:
                merged.append(output)
        for number, parcels in exits.items():
            contents = [parcel.content for parcel in parcels]
            kind, *others = set(map(type, contents))
            if hasattr(kind, "joined") and not others:
                whole = kind.joined(contents)
                merged.append(BlockItem(whole, whole.nbytes, number))
            else:
                merged += parcels
    return merged


def _whole(block: Range | Piece) -> bytes:
    pieces, size = [], 0
    for piece in block.pieces(LARGEST):
        pieces.append(piece)
        if (size := size + len(piece)) > LARGEST:
            raise Error(f"one block unpacks to over {LARGEST // MIB} MiB")
    return b"".join(pieces)


def _cuts(data: bytes, names: frozenset[bytes], window: int) -> Iterator[int]:
    """Likely ends of records. They come ever closer towards the end, so that the tail is short."""
    at, leap, known = 0, 0, b" ".join(names)
    while True:
        if (found := guess(data, at + leap, len(data), known, window)) and found[1] in names:
            yield (at := found[0])
            if len(data) - at <= window // 8:
                return
            leap = min((len(data) - at) * 3 // 4, 2 * MIB)
        elif leap:  # it has leapt into the last record
            leap = leap // 2 if leap > window else 0
        else:
            return


def _excuse(error: Exception) -> str | None:
    """A fault at some line of the input may be only that of a wrong guess."""
    if isinstance(error, InputError) and error.line:
        return None
    return str(error) if isinstance(error, Error) else repr(error)
