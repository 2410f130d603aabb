"""Reads through the input in order, and so is always in the state that a plain run would be in.

It stops now and then to take its state, and keeps the bytes between two stops as a leg of its *trail*. When a
state comes again, the legs since its first time have had no lasting effect, and are dropped. So the trail
stays short, and reading it leads to the present state: it gives workers their lead-in, and a later run its
checkpoint.
"""

from collections.abc import Iterable

from reactag import log
from reactag.component.items import Begin, End, Place
from reactag.errors import Error, InputError
from reactag.kernel.tokenize.tags import guess
from reactag.limits import MIB
from reactag.parallel.plan.blocks import anchored
from reactag.parallel.plan.splits import Checkpoint, LeadIn, Leg, Progress, Result
from reactag.parallel.run.runner import Outputs, Runner, State
from reactag.reading.byte_queue import PIECE
from reactag.reading.decode.compression import codec_of
from reactag.structs import dataclass, replace

_LONGEST_TRAIL = 16 * MIB
_MOST_LEGS = 1024
_MOST_SIGHTINGS = 32
_SUMMED = ("records_in", "records_out", "bytes_in", "bytes_out", "seconds")


@dataclass(frozen=True)
class Goal:
    """A state in which the source is often found, and so the one for workers to assume."""

    state: State
    lead_in: LeadIn
    names: frozenset[bytes]


class SequentialReader:
    def __init__(self, runner: Runner, window: int) -> None:
        """`window` is the number of bytes in which it looks for each place to stop."""
        self.runner, self.window = runner, window
        self.read = self.skipped = 0
        """The bytes that it has read itself, and that workers have, over all sources."""
        self.excuse: str | None = None
        """Why some source cannot be cut at all."""
        self._forget(None)

    def _forget(self, boundary: Begin | None) -> None:
        self.boundary = boundary and anchored(boundary)
        self.goal: Goal | None = None
        self._legs: list[Leg] = []
        self._states: list[State | None] = []
        self._since: bytearray | None = bytearray()  # the last leg, so far; None once it is too long
        self._start = Place(1, 0)
        self._unread = b""
        self._read_alone = 0  # since the last skip
        self._is_plain: bool | None = None
        self._sightings: list[tuple[State, bytes]] = []

    def begin(self, boundary: Begin) -> Outputs:
        self._forget(boundary)
        return self.runner.feed(boundary)

    def take(self, data: bytes) -> Outputs:
        """Read on, but leave the bytes after the last stop unread, so as to end where a checkpoint can be."""
        data, at = self._unread + data, 0
        if self._is_plain is None and len(data) >= 4:  # what looks like a tag in an archive is none
            self._is_plain = not (codec_of(data) or data.startswith(b"PK"))
            if not self._is_plain or 0 in data[:4]:
                self.excuse = "zip, UTF-16 and UTF-32 can be split only by file"
        starts = range(0, len(data) if self._is_plain else 0, self.window)
        if self._read_alone > 4 * PIECE:  # stopping is slow, so in a long run of input it is done less often
            starts = starts[-2:-1]
        for start in starts:
            if found := guess(data, start, start + self.window, b"", 0):
                yield from self._read(data[at : found[0]])
                yield from self._stop(found[1])
                at = found[0]
        self._unread = data[at:]
        if len(self._unread) > max(8 * self.window, 4):
            yield from self._catch_up()

    def arrive(self, head: bytes) -> Outputs:
        """Read exactly up to a worker's guess. The runner's state then tells whether that was right."""
        yield from self.take(head)
        if self._unread or self.runner.state is None:
            yield from self._catch_up()
            yield from self._stop(None)

    def skip(self, result: Result, goal: Goal) -> None:
        """Go past a worker's stretch, having come to it in the state that the worker assumed."""
        assert result.progress
        progress, runner, (line, offset) = result.progress, self.runner, self.runner.place
        for logged in progress.logged:
            if isinstance(at := logged.details.get("line"), int):
                logged.details["line"] = at + line - progress.start.line
            if logged.details.pop("source", None):  # of these, each kind is given once
                runner.reader.notices.warn(logged.event, **logged.details)
            else:
                log.emit(*logged)
        self._start = Place(
            line + progress.end.line - progress.start.line,
            offset + progress.end.offset - progress.start.offset,
        )
        self.skipped += self._start.offset - offset
        self._read_alone = 0
        runner.jump(self._start)
        runner.counts = [ours + theirs for ours, theirs in zip(runner.counts, progress.counts, strict=True)]
        runner.mended.update(progress.mended)
        self.goal = self.goal if self.goal and self.goal.state == goal.state else goal
        self._sightings = [(goal.state, b"")]
        self._absorb(progress, result)

    def take_tail(self, tail: bytes) -> Outputs:
        """Read what follows a stretch. A short tail waits for the next block, as it ends inside a record."""
        if len(tail) > 8 * self.window:
            yield from self.take(tail)
        else:
            self._unread = tail

    def skip_files(self, result: Result) -> None:
        assert result.progress
        for logged in result.progress.logged:
            log.emit(*logged)
        self.skipped += result.progress.reports[0].bytes_in
        self._absorb(result.progress, result)

    def end(self) -> Outputs:
        yield from self._catch_up()
        yield from self.runner.feed(End())
        self._forget(None)

    def abort(self, error: InputError) -> Outputs:
        """Raise a fault that came after all the bytes so far, with the place that they reach."""
        if self.boundary:
            yield from self._catch_up()
        if self.boundary and not error.source:
            yield from self.runner.abort(error)
        raise error

    def reconsider(self) -> None:
        """Take for the goal the shallowest state that has lately come again, and of those the latest."""
        sightings, self._sightings = self._sightings, []
        seen = [state for state, _ in sightings]
        goal, self.goal = self.goal, None
        for state in reversed(sorted(seen, key=lambda each: -each.depth)):  # noqa: C413 - ties go to the latest
            names = frozenset(name for other, name in sightings if other == state and name)
            if goal and goal.state == state:
                self.goal = replace(goal, names=goal.names | names)
            elif self.boundary and seen.count(state) > 1 and state in self._states:
                legs = tuple(self._legs[: self._states.index(state) + 1])
                self.goal = Goal(state, LeadIn(self.boundary, legs), names)
            if self.goal:
                return
        self._sightings = sightings[-_MOST_SIGHTINGS:]  # records may be longer than these blocks

    def checkpoint(self) -> Checkpoint | None:
        """Return what a later run needs to go on from here, or None in the midst of a long record."""
        runner = self.runner
        if self.boundary and (runner.state is None or self._since is None):
            return None
        goal = (self.goal.lead_in.legs, self.goal.names) if self.goal else None
        counted = runner.counts, dict(runner.mended), runner.tallies(), runner.findings()
        return Checkpoint(tuple(self._legs), runner.place, self._unread, goal, *counted)

    def restore(self, saved: Checkpoint, boundary: Begin | None, warned: Iterable[str]) -> None:
        """Go on from a checkpoint. `boundary` is the source that was open, and `warned` was said of it."""
        runner = self.runner
        self._forget(boundary)
        if self.boundary:
            with log.captured():  # the seams have given these warnings
                if saved.goal and (state := runner.rehearse(self.boundary, saved.goal[0])[-1]):
                    self.goal = Goal(state, LeadIn(self.boundary, saved.goal[0]), saved.goal[1])
                self._legs, self._states = list(saved.legs), runner.rehearse(self.boundary, saved.legs)
                for warning in warned:
                    runner.reader.notices.warn(warning)
            if runner.state is None:
                raise Error("cannot resume: the checkpoint does not lead to a place between records")
            self._start, self._unread, self._is_plain = saved.place, saved.unread, True
            runner.jump(saved.place)
            runner.counts = saved.counts
            runner.clear_tallies()
            runner.mended.update(saved.mended)
        runner.absorb(saved.findings, saved.tallies)

    def _catch_up(self) -> Outputs:
        data, self._unread = self._unread, b""
        return self._read(data)

    def _read(self, data: bytes) -> Outputs:
        self.read += len(data)
        self._read_alone += len(data)
        if self._since is not None:
            self._since += data
            if len(self._since) > _LONGEST_TRAIL:
                self._since = None
        return self.runner.feed(data) if data else iter(())

    def _stop(self, name: bytes | None) -> Outputs:
        yield from self.runner.pause()
        if (state := self.runner.state) is None:
            return
        self._sightings.append((state, name or b""))
        if state in self._states:
            kept = self._states.index(state) + 1
            del self._legs[kept:], self._states[kept:]
        elif self._since is not None and self._has_room(len(self._since)):
            self._legs.append(Leg(self._start, bytes(self._since)))
            self._states.append(state)
        else:  # the trail is lost until one of its states comes again
            self._since = None
            return
        self._start, self._since = self.runner.place, bytearray()

    def _has_room(self, size: int) -> bool:
        return (
            len(self._legs) < _MOST_LEGS and size + sum(len(leg.data) for leg in self._legs) <= _LONGEST_TRAIL
        )

    def _absorb(self, progress: Progress, result: Result) -> None:
        self.runner.absorb(result.findings, progress.tallies)
        for link, theirs in zip(self.runner.links, progress.reports, strict=True):
            for name in _SUMMED:
                setattr(link.report, name, getattr(link.report, name) + getattr(theirs, name))
            link.report.peak_held = max(link.report.peak_held, theirs.peak_held)
