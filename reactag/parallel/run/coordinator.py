"""Hands out splits, a bounded number at a time, and joins their parts with the pilot's output in order."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, wait
from copy import copy
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, cast

from reactag import log
from reactag.component.items import Begin, End, Item, Letter, Place, Span
from reactag.errors import Error, InputError
from reactag.parallel.plan.blocks import Block, BlockItem, Files, Piece, Range, extent_of
from reactag.parallel.resume.folder import Folder
from reactag.parallel.run.pools import Pool
from reactag.parallel.run.runner import Output, Outputs, Posted
from reactag.parallel.run.sequential_reader import Goal, SequentialReader
from reactag.parallel.run.worker import Joined, Part, Shift, Split
from reactag.runtime.chain import Output as ChainOutput
from reactag.runtime.report import Report

_FEW_BLOCKS = 8
_UNSTEADY = "it seldom comes back to one state, as it would between records"
_PATIENCE = 0.1
"""Seconds for which it waits for a worker before it gives a chance to cancel."""


@dataclass
class _Turn:
    item: Block | Begin | End | InputError
    number: int
    goal: Goal | None = None
    split: Split | None = None
    future: Future[Any] | None = None


class Coordinator:
    """It is driven as a chain is: fed what a `Cutter` sends, it gives boundaries, parcels and letters."""

    done = False

    def __init__(self, pilot: SequentialReader, pool: Pool, folder: Folder | None, report: Report) -> None:
        """With no `folder` nothing is kept."""
        self._pilot, self._pool, self._folder, self._report = pilot, pool, folder, report
        self._turns: deque[_Turn] = deque()
        self._blocks = 0
        self._excuse: str | None = None
        self._finished, self._saved = folder.load_checkpoint() if folder else (0, None)
        """How many blocks an earlier run has dealt with, and where that left its pilot."""
        self._recalled: Begin | None = None
        self._warned: set[str] = set()
        """The source that is being recalled, and what the earlier run has said of it."""
        if self._saved:
            log.info("going on from an earlier run", splits_finished=self._finished)

    def feed(self, item: Item) -> ChainOutput:
        content = cast(Any, item.content if isinstance(item, BlockItem) else item)
        turn = _Turn(content, self._blocks)
        self._blocks += isinstance(content, Block)
        if turn.number < self._finished and not isinstance(content, InputError):
            yield from self._recall(turn)
            return
        is_pilots_source = not any(isinstance(each.item, Begin | End) for each in self._turns)
        self._hand_out(turn, self._pilot.goal if is_pilots_source else None)
        self._turns.append(turn)
        while self._turns and (len(self._turns) > self._pool.capacity or not self._turns[0].future):
            yield from self._settle(self._turns.popleft())

    def finish(self) -> ChainOutput:
        while self._turns:
            yield from self._settle(self._turns.popleft())
        yield from self._deliver(self._pilot.runner.finish())
        is_large = self._blocks - self._finished > _FEW_BLOCKS
        if self._pool.workers and is_large and self._pilot.read > self._pilot.skipped:
            cause = self._excuse or self._pilot.excuse or _UNSTEADY
            log.warning(f"most of the input was not split, and ran in one piece: {cause}")

    def _hand_out(self, turn: _Turn, goal: Goal | None) -> None:
        """Unless there is nothing yet that a worker could do with it."""
        if not isinstance(block := turn.item, Block):
            return
        if isinstance(block, Files) or (not goal and _is_worth_unpacking(block)):
            turn.split = Split(turn.number, block)
        elif goal:
            turn.goal = goal
            turn.split = Split(turn.number, block, goal.lead_in, goal.names, self._pilot.window)
        else:
            return
        if turn.future:
            self._pool.withdraw(turn.future)
        turn.future = self._pool.submit(turn.split)

    def _reconsider(self, was_in_vain: bool) -> ChainOutput:
        """Hands out again the splits that have an old goal; after one `was_in_vain`, old names count too."""
        self._pilot.reconsider()
        goal = self._pilot.goal
        for turn in takewhile(lambda turn: not isinstance(turn.item, End), self._turns):
            old = turn.goal
            if goal and not (
                old and old.state == goal.state and (old.names == goal.names or not was_in_vain)
            ):
                # A part that came late could replace one that is joined, or land in a folder that is removed.
                if self._pool.folder:
                    yield from _awaiting(turn)
                self._hand_out(turn, goal)

    def _settle(self, turn: _Turn) -> ChainOutput:
        if not self._folder:
            yield from self._take(turn)
            return
        yield from _noting_log(self._take(turn), self._folder)
        if isinstance(turn.item, Block):
            self._folder.commit(turn.number, extent_of(turn.item), self._pilot.checkpoint())

    def _take(self, turn: _Turn) -> ChainOutput:
        match turn.item:
            case Begin():
                yield from self._deliver(self._pilot.begin(turn.item))
            case End():
                yield from self._deliver(self._pilot.end())
            case InputError():
                yield from self._deliver(self._pilot.abort(turn.item))
            case _:
                yield from _awaiting(turn)
                yield from self._settle_block(turn, turn.item)

    def _settle_block(self, turn: _Turn, block: Block) -> ChainOutput:
        pilot = self._pilot
        part = self._pool.part(turn.split, turn.future) if turn.split and turn.future else Part()
        self._excuse = self._excuse or part.excuse
        if isinstance(block, Files) and turn.split and part.progress:
            yield from self._join(part, Joined(turn.split.name, Shift()))
            pilot.skip_files(part)
        elif isinstance(block, Files):
            for file in block.files:
                yield from self._deliver(pilot.begin(file.boundary))
                yield from self._read(file.pieces())
                yield from self._deliver(pilot.end())
        else:
            yield from self._settle_stretch(turn, block, part)
            yield from self._reconsider(was_in_vain=part.progress is None)
        self._report.bytes_read += block.stored

    def _settle_stretch(self, turn: _Turn, block: Range | Piece, part: Part) -> ChainOutput:
        pilot, runner = self._pilot, self._pilot.runner
        if not (part.progress and turn.goal and turn.split):
            yield from self._read([part.head] if part.head else block.pieces())
            return
        yield from self._deliver(pilot.arrive(part.head))
        if runner.state != turn.goal.state:
            yield from self._read(_after(block.pieces(), len(part.head)))
            return
        (line, offset), start = runner.place, part.progress.start
        shift = Shift(start.line, line - start.line, offset - start.offset, tuple(runner.counts))
        yield from self._join(part, Joined(turn.split.name, shift))
        pilot.skip(part, turn.goal)
        yield from self._deliver(pilot.take_tail(part.tail))

    def _read(self, pieces: Iterable[bytes]) -> ChainOutput:
        pieces = iter(pieces)
        while True:
            try:
                piece = next(pieces, None)
            except InputError as error:
                yield from self._deliver(self._pilot.abort(error))
            if piece is None:
                return
            yield from self._deliver(self._pilot.take(piece))

    def _deliver(self, outputs: Outputs) -> ChainOutput:
        for output in outputs:
            if output is not None and self._folder:
                self._folder.note(output)
            yield None if output is None else self._item(output, Shift())

    def _join(self, part: Part, joined: Joined) -> ChainOutput:
        self._report.splits += 1
        if self._folder:
            self._folder.note(joined)
        return (self._item(output, joined.shift) for output in part.outputs)

    def _recall(self, turn: _Turn) -> ChainOutput:
        """Gives again what an earlier run gave for this block, and for the boundaries before it."""
        assert self._folder
        if not isinstance(turn.item, Block):
            self._recalled = turn.item if isinstance(turn.item, Begin) else None
            return
        for noted in self._folder.notes(turn.number, extent_of(turn.item)):
            if isinstance(noted, Joined):
                yield from (self._item(each, noted.shift) for each in self._folder.load(noted.name).outputs)
            elif isinstance(noted, log.Line):
                log.emit(*noted)
                if "source" in noted.details:
                    self._warned.add(noted.event)
            else:
                if isinstance(noted, Begin):
                    self._warned.clear()
                yield self._item(noted, Shift())
        self._report.bytes_read += turn.item.stored
        if self._saved and turn.number + 1 == self._finished:
            self._pilot.restore(self._saved, self._recalled, self._warned)

    def _item(self, output: Output, shift: Shift) -> Item | Letter:
        if not isinstance(output, Posted):
            return cast(Item, output)
        letter = replace(output.letter, step=self._pilot.runner.links[output.link].report.step)
        return letter if shift.counts is None else _shifted(letter, shift, shift.counts[output.link])


def _awaiting(turn: _Turn) -> ChainOutput:
    while turn.future and not wait([turn.future], _PATIENCE).done:
        yield None


def _noting_log(outputs: ChainOutput, folder: Folder) -> ChainOutput:
    """What is logged goes in the seam too. It is captured a step at a time, as others run between steps."""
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
    """A source's first block is the pilot's, which would only wait for it."""
    return isinstance(block, Range) and block.packed and block.start > 0


def _after(pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    for piece in pieces:
        yield piece[size:]
        size = max(size - len(piece), 0)


def _shifted(letter: Letter, shift: Shift, records: int) -> Letter:
    def line(number: int) -> int:
        return number + shift.lines if number >= shift.first_line else number

    reason: Error = copy(letter.reason)
    if isinstance(reason, InputError):
        reason.line, reason.record = (
            reason.line and line(reason.line),
            reason.record and reason.record + records,
        )
        if letter.record:  # the note on an exception from the user's code
            reason.message = re.sub(
                rf"(?<=`, on record ){letter.record}\b", str(letter.record + records), reason.message
            )
    span = letter.span and Span(*(Place(line(at.line), at.offset + shift.bytes) for at in letter.span))
    clipping = letter.clipping and replace(letter.clipping, offset=letter.clipping.offset + shift.bytes)
    return replace(
        letter, reason=reason, record=letter.record and letter.record + records, span=span, clipping=clipping
    )
