"""Hands out splits, a bounded number at a time, and joins their results with the seams between, in order."""

import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future
from copy import copy
from itertools import takewhile
from typing import TYPE_CHECKING, Any, TypeAlias

from reactag import log
from reactag.component.items import Begin, End, Letter, Place, Span, size_of
from reactag.errors import Error, InputError
from reactag.limits import MIB
from reactag.parallel.plan.blocks import Block, Files, Range, Unpacked
from reactag.parallel.plan.cutting import Cut
from reactag.parallel.plan.splits import ExitBatch, Joined, LinkLetter, Output, Result, Shift, Split, Start
from reactag.parallel.run.pools import Pool
from reactag.parallel.run.runner import Outputs
from reactag.parallel.run.sequential_reader import Goal, SequentialReader
from reactag.runtime.report import Report
from reactag.structs import dataclass, field, replace

if TYPE_CHECKING:
    from reactag.parallel.resume.folder import Folder
    from reactag.parallel.run.dataset import Dataset

_FEW_BLOCKS = 8
_UNSTEADY = "it seldom comes back to one state, as it would between records"


@dataclass
class Delivery:
    """Batches for the steps after the join, by the number of their exit. They travel as one item."""

    batches: dict[int, list[Any]] = field(default_factory=lambda: defaultdict(list))
    nbytes: int = 0

    def __len__(self) -> int:
        return len(self.batches)


Joining: TypeAlias = Iterator[Delivery | Begin | End | Letter | None]


@dataclass
class _Turn:
    """A block, boundary or fault that waits to be settled."""

    item: Cut
    number: int
    goal: Goal | None = None
    split: Split | None = None
    future: Future[Any] | None = None


class Coordinator:
    """It is fed what a `Cutter` gives, and yields the output of a plain run."""

    def __init__(
        self,
        reader: SequentialReader,
        pool: Pool,
        report: Report,
        folder: "Folder | None" = None,
        datasets: "Mapping[int, Dataset] | None" = None,
    ) -> None:
        """`folder` is for resuming, and `datasets` are by the numbers of their exits."""
        self._reader, self._pool, self._report = reader, pool, report
        self._folder, self._datasets = folder, datasets or {}
        self.starts: list[Start] | None = None
        """If it is set to a list, each place is added at which a stretch of a file was found to start."""
        self._turns: deque[_Turn] = deque()
        self._blocks = 0
        self._overrun = 0
        """The bytes at the start of the next block that a worker has already answered for."""
        self._excuse: str | None = None
        self._finished, self._saved = folder.load_checkpoint() if folder else (0, None)
        """How many blocks an earlier run has settled, and where that left its sequential reader."""
        self._recalled: Begin | None = None
        self._warned: set[str] = set()
        """The source that is being recalled, and what the earlier run has said of it."""
        if self._saved:
            log.info("going on from an earlier run", splits_finished=self._finished)

    def feed(self, item: Cut) -> Joining:
        turn = _Turn(item, self._blocks)
        self._blocks += isinstance(item, Block)
        if turn.number < self._finished and not isinstance(item, InputError):
            yield from self._recall(turn)
            return
        is_readers_source = not any(isinstance(each.item, Begin | End) for each in self._turns)
        self._hand_out(turn, self._reader.goal if is_readers_source else None)
        self._turns.append(turn)
        while self._turns and (len(self._turns) > self._pool.capacity or not self._turns[0].future):
            yield from self._settle(self._turns.popleft())

    def finish(self) -> Joining:
        while self._turns:
            yield from self._settle(self._turns.popleft())
        yield from self._deliver(self._reader.runner.finish())
        files = Delivery()
        for exit, dataset in self._datasets.items():
            files.batches[exit].append((yield from dataset.finish(self._pool)))
        if files:
            if self._folder:  # publishing takes the files away, and a later run could not go on without them
                self._folder.remove()
            yield files

    def shortfall(self) -> str | None:
        """Return why most of the input was not split, if that is so."""
        is_large = self._blocks - self._finished > _FEW_BLOCKS
        if self._pool.workers and is_large and self._reader.read > self._reader.skipped:
            return self._excuse or self._reader.excuse or _UNSTEADY
        return None

    def _hand_out(self, turn: _Turn, goal: Goal | None) -> None:
        """Submit the turn's block, unless there is nothing yet that a worker could do with it."""
        if not isinstance(block := turn.item, Block):
            return
        parts = {exit: dataset.parts for exit, dataset in self._datasets.items()}
        if goal and not isinstance(block, Files):
            overruns = bool(parts) or not self._folder  # format 1 has that for datasets only
            turn.goal = goal
            split = Split(turn.number, block, goal.lead_in, goal.names, self._reader.window, overruns, parts)
        elif isinstance(block, Files) or _is_worth_unpacking(block):
            split = Split(turn.number, block, parts=parts)
        else:
            return
        if turn.future:
            self._pool.withdraw(turn.future)
        turn.split, turn.future = split, self._pool.submit(split)

    def _reconsider(self, was_in_vain: bool) -> Joining:
        """Hand out again the splits that have an old goal. After one `was_in_vain`, old names count too."""
        self._reader.reconsider()
        goal = self._reader.goal
        for turn in takewhile(lambda turn: not isinstance(turn.item, End), self._turns) if goal else ():
            old = turn.goal
            if not (
                old and goal and old.state == goal.state and (old.names == goal.names or not was_in_vain)
            ):
                # A file that came late could replace one that is joined, or land after the clearing up.
                if self._pool.folder or self._datasets:
                    yield from self._pool.awaiting(turn.future)
                self._hand_out(turn, goal)

    def _settle(self, turn: _Turn) -> Joining:
        yield from _noting_log(self._take(turn), self._folder) if self._folder else self._take(turn)
        if self._folder and isinstance(turn.item, Block):
            checkpoint = self._reader.checkpoint()
            checkpoint = checkpoint and replace(checkpoint, overrun=self._overrun)
            self._folder.commit(turn.number, turn.item.extent, checkpoint)

    def _take(self, turn: _Turn) -> Joining:
        match turn.item:
            case Begin():
                yield from self._deliver(self._reader.begin(turn.item))
            case End():
                yield from self._deliver(self._reader.end())
            case InputError():
                yield from self._deliver(self._reader.abort(turn.item))
            case _:
                yield from self._pool.awaiting(turn.future)
                yield from self._settle_block(turn, turn.item)

    def _settle_block(self, turn: _Turn, block: Block) -> Joining:
        reader = self._reader
        result = self._pool.result(turn.split, turn.future) if turn.split and turn.future else Result()
        self._excuse = self._excuse or result.excuse
        if not isinstance(block, Files):
            yield from self._settle_stretch(turn, block, result)
            yield from self._reconsider(was_in_vain=result.progress is None)
        elif result.progress:
            yield from self._join(turn, result, Shift())
            reader.skip_files(result)
        else:
            for file in block.files:
                yield from self._deliver(reader.begin(file.boundary))
                yield from self._read(file.pieces())
                yield from self._deliver(reader.end())
        self._report.bytes_read += block.stored

    def _settle_stretch(self, turn: _Turn, block: Range | Unpacked, result: Result) -> Joining:
        reader, runner = self._reader, self._reader.runner
        if not (result.progress and turn.goal and len(result.head) >= self._overrun):
            yield from self._read([result.head] if result.head and not result.progress else block.pieces())
            return
        yield from self._deliver(reader.arrive(result.head[self._overrun :]))
        (line, offset), start = runner.place, result.progress.start
        if runner.state != turn.goal.state or (runner.reads_offsets and offset != start.offset):
            self._overrun = len(result.head)
            yield from self._read(block.pieces())
            return
        shift = Shift(start.line, line - start.line, offset - start.offset, tuple(runner.counts))
        if self.starts is not None and isinstance(block, Range):
            self.starts.append(Start(block, len(result.head), turn.goal.lead_in, runner.place, runner.counts))
        yield from self._join(turn, result, shift)
        reader.skip(result, turn.goal)
        self._overrun = result.stopped_at or result.overrun
        yield from (
            self._read(block.pieces()) if result.stopped_at else self._deliver(reader.take_tail(result.tail))
        )

    def _read(self, pieces: Iterable[bytes]) -> Joining:
        """Have the sequential reader read these bytes, but for those that a worker has answered for."""
        pieces = iter(pieces)
        while True:
            try:
                piece = next(pieces, None)
            except InputError as error:
                yield from self._deliver(self._reader.abort(error))
            if piece is None:
                return
            piece, self._overrun = piece[self._overrun :], max(self._overrun - len(piece), 0)
            if piece:
                yield from self._deliver(self._reader.take(piece))

    def _deliver(self, outputs: Outputs) -> Joining:
        for output in outputs:
            if output is None:
                yield None
                continue
            if self._folder:
                self._folder.note(output)
            yield from self._items([output], Shift())

    def _join(self, turn: _Turn, result: Result, shift: Shift) -> Joining:
        self._report.splits += 1
        if self._folder and turn.split:
            self._folder.note(Joined(turn.split.name, shift))
        return self._items(result.outputs, shift)

    def _recall(self, turn: _Turn) -> Joining:
        """Yield again what an earlier run gave for this block, and for the boundaries before it."""
        assert self._folder
        if not isinstance(turn.item, Block):
            self._recalled = turn.item if isinstance(turn.item, Begin) else None
            return
        for noted in self._folder.notes(turn.number, turn.item.extent):
            if isinstance(noted, Joined):
                yield from self._items(self._folder.load(noted.name).outputs, noted.shift)
            elif isinstance(noted, log.Line):
                log.emit(*noted)
                if "source" in noted.details:
                    self._warned.add(noted.event)
            else:
                if isinstance(noted, Begin):
                    self._warned.clear()
                yield from self._items([noted], Shift())
        self._report.bytes_read += turn.item.stored
        if self._saved and turn.number + 1 == self._finished:
            self._reader.restore(self._saved, self._recalled, self._warned)
            self._overrun = self._saved.overrun

    def _items(self, outputs: Iterable[Output], shift: Shift) -> Joining:
        """Each item costs serial time, so the batches between two boundaries go together."""
        delivery = Delivery()
        for output in outputs:
            if isinstance(output, LinkLetter):
                letter = replace(output.letter, step=self._reader.runner.links[output.link].report.step)
                yield letter if shift.counts is None else _shifted(letter, shift, shift.counts[output.link])
                continue
            if isinstance(output, ExitBatch) and output.exit in self._datasets:
                self._datasets[output.exit].take(output.batch)
                continue
            if delivery and (delivery.nbytes > 2 * MIB or not isinstance(output, ExitBatch)):
                yield delivery
                delivery = Delivery()
            if isinstance(output, ExitBatch):
                delivery.batches[output.exit].append(output.batch)
                delivery.nbytes += size_of(output.batch)
            else:
                yield output
        if delivery:
            yield delivery


def _noting_log(outputs: Joining, folder: "Folder") -> Joining:
    """Put what is logged in the seam too. It is captured a step at a time, as others run between steps."""
    while True:
        try:
            with log.captured() as lines:
                output = next(outputs)
        except StopIteration:
            return
        finally:
            for line in lines:
                log.emit(*line)
                folder.note(line)
        yield output


def _is_worth_unpacking(block: Block) -> bool:
    """Workers unpack compressed blocks, except a source's first, which the main process needs at once."""
    return isinstance(block, Range) and block.packed and block.start > 0


def _shifted(letter: Letter, shift: Shift, records: int) -> Letter:
    """Return a worker's dead letter with its true lines, offsets and record number."""

    def line(number: int) -> int:
        return number + shift.lines if number >= shift.first_line else number

    reason: Error = copy(letter.reason)
    if isinstance(reason, InputError):
        reason.line = reason.line and line(reason.line)
        reason.record = reason.record and reason.record + records
        if letter.record:  # the note on an exception from the user's code
            reason.message = re.sub(
                rf"(?<=`, on record ){letter.record}\b", str(letter.record + records), reason.message
            )
    span = letter.span and Span(*(Place(line(at.line), at.offset + shift.bytes) for at in letter.span))
    clipping = letter.clipping and replace(letter.clipping, offset=letter.clipping.offset + shift.bytes)
    return replace(
        letter, reason=reason, record=letter.record and letter.record + records, span=span, clipping=clipping
    )
