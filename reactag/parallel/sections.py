"""Divides a flow's input into sections that can be read apart, for an engine that runs tasks of its own.

Such an engine has no sequential reader to mend a wrong guess, and cannot take back a task's rows. So the
boundaries are found in one of two ways. A *scan* runs the flow beforehand, in splits and with no output, and
notes where each stretch truly starts. Without a scan each task guesses its own start and the next task's, and
fails unless it reaches the latter in the lead-in's state. If none fails, then every start was right.
"""

import pickle
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, cast

from reactag import cores, log
from reactag.component.items import End, Records, RowBatch, Values
from reactag.component.stage import Stateless
from reactag.connectors.read import Read
from reactag.errors import Error, InputError, SpecError
from reactag.formats.inference import absorb
from reactag.formats.schema import Shape
from reactag.formats.spool import Spool
from reactag.limits import MIB
from reactag.parallel.options import WORTH_SPLITTING, Scaling
from reactag.parallel.plan.blocks import File, Range
from reactag.parallel.plan.cutting import Cutter, file_size, files_of, window_of
from reactag.parallel.plan.job import job_of, plan_of
from reactag.parallel.plan.pickling import pickled
from reactag.parallel.plan.splits import ExitBatch, LeadIn, Split, Start
from reactag.parallel.plan.splittable import judge
from reactag.parallel.rewrite import pool_for, uses_threads
from reactag.parallel.run.coordinator import Coordinator, Delivery
from reactag.parallel.run.runner import Outputs, Runner, State
from reactag.parallel.run.sequential_reader import SequentialReader
from reactag.parallel.run.worker import first_cut
from reactag.runtime.graph import Plan
from reactag.runtime.report import Report
from reactag.structs import dataclass, replace

LARGEST_SCANNED = 4096 * MIB
"""More input than this is scanned only on request, or to find its columns, as one machine must do that."""
_LONGEST_SEARCH = 64 * MIB


@dataclass(frozen=True)
class Scanned:
    """A section of one file, between two places that a scan has found. None is the file's start or end."""

    file: File
    start: Start | None
    end: Start | None

    def outputs(self, runner: Runner) -> Outputs:
        start, end = self.start, self.end
        if start:
            _lead_in(runner, start.lead_in)
            runner.jump(start.place)
            runner.counts = start.counts
        else:
            yield from runner.feed(self.file.boundary)
        is_packed = any(place and place.block.packed for place in (start, end))
        block = Range(
            self.file,
            start.block.start if start else 0,
            end.block.start if end else self.file.size,
            is_packed,
        )
        pieces = chain(block.pieces(), _first(block.beyond(), end.head if end else 0))
        for piece in _after(pieces, start.head if start else 0):
            yield from runner.feed(piece)
        yield from runner.pause() if end else runner.feed(End())
        if end and (runner.state is None or runner.place != end.place):
            raise InputError("it has changed since it was scanned", self.file.boundary.source)


@dataclass(frozen=True)
class Guessed:
    """A section of one file, from the first record's end in a block to the first after the block."""

    split: Split

    def outputs(self, runner: Runner) -> Outputs:
        split, block = self.split, cast(Range, self.split.block)
        assert split.lead_in
        goal, head = _lead_in(runner, split.lead_in), 0
        if not block.start:
            runner.reset()
            yield from runner.feed(block.file.boundary)
        else:
            head = self._cut(replace(block, end=block.file.size).pieces())
        is_last = block.end == block.file.size
        pieces = chain(block.pieces(), _first(block.beyond(), 0 if is_last else self._cut(block.beyond())))
        try:
            for piece in _after(pieces, head, InputError("a record is longer than a section")):
                yield from runner.feed(piece)
            yield from runner.feed(End()) if is_last else runner.pause()
        except InputError as error:
            raise self._refusal(error.message) if block.start else error from None
        if not is_last and runner.state != goal:
            raise self._refusal("it does not end between two records that are like the file's first")

    def _cut(self, pieces: Iterator[bytes]) -> int:
        if (cut := first_cut(pieces, self.split, _LONGEST_SEARCH)[1]) is None:
            raise self._refusal("no record's end was found")
        return cut

    def _refusal(self, why: str) -> InputError:
        block = cast(Range, self.split.block)
        message = f"the section from byte {block.start:,} cannot be read apart: {why}"
        hint = "the option `scan: true` finds the true boundaries beforehand, and the true place of any fault"
        return InputError(message, block.file.boundary.source, hint=hint)


@dataclass(frozen=True)
class Whole:
    """A section that is some whole files."""

    files: tuple[File, ...]

    def outputs(self, runner: Runner) -> Outputs:
        for file in self.files:
            yield from Scanned(file, None, None).outputs(runner)


Section = Scanned | Guessed | Whole


@dataclass(frozen=True)
class Division:
    """A flow and its input, divided. It can be pickled."""

    job: bytes
    shape: Shape
    """The columns of the records, as a plain run would find them."""
    is_declared: bool
    sections: tuple[Section, ...]

    def records(self, section: Section) -> Iterator[Records]:
        """Yield the records of one section, in a form that fits `shape`."""
        spool = Spool(self.shape, needs_zones=False, takes_rows=self.is_declared)
        workers_plan = _plan(self.job)
        is_plain = workers_plan.nodes[-2].stage.record_type == "dicts"  # no user's code has changed them
        outputs = section.outputs(Runner(workers_plan))
        for batch in _larger(output.batch for output in outputs if isinstance(output, ExitBatch)):
            yield batch if is_plain else spool.note(batch)


def divide(plan: Plan, scans: bool | None = None, block_size: int | None = None) -> Division:
    """Divide a plan that is one line from `read` to records. `scans` None decides by the input's size."""
    verdict = judge(plan)
    if len(verdict.front) < len(plan.nodes):
        cause = verdict.obstacle or f"`{plan.nodes[len(verdict.front)].step.label}` awaits"
        raise SpecError(
            f"the flow cannot be divided into tasks: {cause}", hint="leave that step to the engine"
        )
    files = files_of(cast(Read, plan.nodes[0].step), plan.settings.folder)
    if files is None:
        raise SpecError("each task opens the input for itself, so it must be files", hint="download it first")
    last, total = plan.nodes[-1], sum(file.size for file in files)
    workers_plan = plan_of(plan.nodes, [(last, None)], plan.settings)
    runner, size = Runner(workers_plan), block_size or file_size(total)
    cutter = Cutter(size, window_of(min(size, 8 * MIB)), verdict.obstacle is not None, runner.reads_offsets)
    large = [file for file in files if cutter.cuts_by_range(file)]
    columns, starts = last.stage.columns, None
    if columns is None:
        starts = _scan(plan, files, cutter, shape := Shape("record"))
    else:
        shape = _with_zones(Spool(columns, needs_zones=True), Whole(tuple(files)).outputs(runner))
        if runner.reads_offsets or (total <= LARGEST_SCANNED if scans is None else scans):
            starts = _scan(plan, large, cutter, None) if large else []
    sections: list[Section] = []
    for file in files:
        if file not in large:
            before = sections[-1] if sections else None
            joins = isinstance(before, Whole) and sum(each.size for each in before.files) < size
            sections.append(Whole((*cast(Whole, sections.pop()).files, file) if joins else (file,)))
        elif starts is None:
            sections += _guessed(file, cutter, Runner(workers_plan))
        else:
            own = [
                start for start in starts if start.block.file is file and _is_far_from_ends(start.block, size)
            ]
            sections += (Scanned(file, start, end) for start, end in pairwise([None, *own, None]))
    job = pickled(job_of(workers_plan, travels=True), travels=True)
    return Division(job, shape, columns is not None, tuple(sections))


def _larger(batches: Iterable[Records]) -> Iterator[Records]:
    """Join the kernel's rows into larger batches, as an engine pays much for each."""
    rows: list[RowBatch] = []
    for batch in batches:
        if isinstance(batch, RowBatch):
            rows.append(batch)
        if rows and (rows[-1] is not batch or sum(each.nbytes for each in rows) > 2 * MIB):
            yield RowBatch.joined(rows)
            rows = []
        if not isinstance(batch, RowBatch):
            yield batch
    if rows:
        yield RowBatch.joined(rows)


def _with_zones(spool: Spool, outputs: Outputs) -> Shape:
    """Read on until the first value of each datetime column has said whether it has a time zone."""
    with log.captured():  # the tasks will say it all
        while not spool.settled and (output := next(outputs, End)) is not End:
            if isinstance(output, ExitBatch):
                spool.note(output.batch)
    return spool.shape


@dataclass
class _Survey(Stateless):
    """Drops the records of a scan, and gives only their columns, if those are wanted."""

    is_wanted: bool

    def feed(self, batch: Records) -> Iterator[Any]:
        if self.is_wanted:
            (spool := Spool(None, needs_zones=True)).note(batch)
            yield Values([spool.shape], nbytes=0)


def _scan(plan: Plan, files: Sequence[File], cutter: Cutter, shape: Shape | None) -> list[Start]:
    """Run the flow on all cores, and return where its stretches start. `shape` is widened to its records."""
    workers_plan = plan_of(plan.nodes, [(plan.nodes[-1], _Survey(shape is not None))], plan.settings)
    # Processes are worth their start only for much Python. For a little, one thread serves.
    is_native = uses_threads(plan.nodes, Scaling()) and shape is None
    count = cores.usable() if sum(file.size for file in files) > WORTH_SPLITTING else 1
    with pool_for(
        workers_plan, Scaling(workers=count, block_size=cutter.size), is_native or count == 1
    ) as pool:
        reader, starts = SequentialReader(Runner(workers_plan), cutter.window), list[Start]()
        coordinator = Coordinator(reader, pool, Report())
        coordinator.starts = starts
        cutter = replace(cutter, has_lead_in=lambda: reader.goal is not None, largest_unpacked=4 * MIB)
        joined = chain.from_iterable(map(coordinator.feed, cutter.cut_files(files)))
        for item in chain(joined, coordinator.finish()):
            if shape and isinstance(item, Delivery):
                for found in item.batches[0]:
                    absorb(shape, found.values()[0])
    return starts


def _guessed(file: File, cutter: Cutter, runner: Runner) -> list[Section]:
    """Find a lead-in at the start of the file, and divide the file at places that know nothing of XML."""
    blocks = [block for block in cutter.cut_files([file]) if isinstance(block, Range)]
    reader = SequentialReader(runner, cutter.window)
    with log.captured():
        deque(reader.begin(file.boundary), 0)
        for piece in _first(replace(blocks[0], end=file.size).pieces(), _LONGEST_SEARCH):
            deque(reader.take(piece), 0)
            reader.reconsider()
            if reader.goal:
                break
    if not (goal := reader.goal):
        return [Whole((file,))]
    cuts = [0, *(block.start for block in blocks if _is_far_from_ends(block, cutter.size)), file.size]
    window = min(cutter.size // 4, MIB)  # a long look ahead sees the end of a comment that a guess falls in
    ranges = (replace(blocks[0], start=start, end=end) for start, end in pairwise(cuts))
    return [Guessed(Split(0, block, goal.lead_in, goal.names, window)) for block in ranges]


def _is_far_from_ends(block: Range, size: int) -> bool:
    """Return whether a section may start in this block, with enough before it and after it."""
    return min(block.start, block.file.size - block.start) >= size // (8 if block.packed else 2)


@lru_cache(maxsize=4)
def _plan(job: bytes) -> Plan:
    return cast(Plan, pickle.loads(job)[0].plan())


def _lead_in(runner: Runner, lead_in: LeadIn) -> State | None:
    with log.captured():  # the file's first section gives these warnings
        return runner.rehearse(lead_in.boundary, lead_in.legs)[-1]


def _first(pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    for piece in pieces if size else ():
        yield piece[:size]
        if (size := size - len(piece)) <= 0:
            return


def _after(pieces: Iterable[bytes], size: int, if_short: Error | None = None) -> Iterator[bytes]:
    for piece in pieces:
        if len(piece) > size:
            yield piece[size:]
        size = max(size - len(piece), 0)
    if size and if_short:
        raise if_short
