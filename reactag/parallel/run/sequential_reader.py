"""The reading that goes through the input in order, and so is always in the state of a plain run.

It stops now and then to take its state. When a state comes again, the bytes since its first time have had
no lasting effect, and are dropped from the trail. So the trail stays short, and reading it leads to the
present state: it is the lead-in for workers, and the checkpoint for a later run.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from reactag import log
from reactag.component.items import Begin, End, Place
from reactag.errors import Error, InputError
from reactag.kernel.tokenize.tags import guess
from reactag.limits import MIB
from reactag.parallel.plan.blocks import anchored
from reactag.parallel.run.runner import Leg, Outputs, Runner, State
from reactag.parallel.run.worker import LeadIn, Part, Progress
from reactag.reading.decode.compression import codec_of

_LONGEST_TRAIL = 16 * MIB
_MOST_LEGS = 1024


@dataclass(frozen=True)
class Goal:
    """A state in which the source is often found, and so the one for workers to assume."""

    state: State
    lead_in: LeadIn
    names: frozenset[bytes]


@dataclass(frozen=True)
class Checkpoint:
    """All that another process needs to take the pilot's place. It has input bytes, and no states."""

    legs: tuple[Leg, ...]
    place: Place
    unread: bytes
    goal: tuple[tuple[Leg, ...], frozenset[bytes]] | None
    counts: list[int]
    mended: dict[str, int]
    findings: list[Any]


class SequentialReader:
    def __init__(self, runner: Runner, window: int) -> None:
        """It looks for a place to stop in every `window` bytes."""
        self.runner, self.window = runner, window
        self.read = self.skipped = 0
        """Bytes, over all sources."""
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
        self._is_plain: bool | None = None
        self._sightings: list[tuple[State, bytes]] = []

    def begin(self, boundary: Begin) -> Outputs:
        self._forget(boundary)
        return self.runner.feed(boundary)

    def take(self, data: bytes) -> Outputs:
        """Reads on. It leaves a little unread, so as to end at a place that it can describe."""
        data, at = self._unread + data, 0
        if self._is_plain is None and len(data) >= 4:  # what looks like a tag in an archive is none
            self._is_plain = not (codec_of(data) or data.startswith(b"PK"))
            if not self._is_plain or 0 in data[:4]:
                self.excuse = "zip, UTF-16 and UTF-32 can be split only by file"
        for start in range(0, len(data) if self._is_plain else 0, self.window):
            if found := guess(data, start, start + self.window, b"", 0):
                yield from self._read(data[at : found[0]])
                yield from self._stop(found[1])
                at = found[0]
        self._unread = data[at:]
        if len(self._unread) > max(8 * self.window, 4):
            yield from self._catch_up()

    def arrive(self, head: bytes) -> Outputs:
        """Reads exactly up to a worker's guess. The runner's state then tells whether that was right."""
        yield from self.take(head)
        if self._unread or self.runner.state is None:
            yield from self._catch_up()
            yield from self._stop(None)

    def skip(self, part: Part, goal: Goal) -> None:
        """Goes past a worker's stretch, having come to it in the state that the worker assumed."""
        assert part.progress
        progress, runner, (line, offset) = part.progress, self.runner, self.runner.place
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
        runner.jump(self._start)
        runner.counts = [ours + theirs for ours, theirs in zip(runner.counts, progress.counts, strict=True)]
        runner.mended.update(progress.mended)
        self.goal = self.goal if self.goal and self.goal.state == goal.state else goal
        self._sightings = [(goal.state, b"")]
        self._absorb(progress, part.findings)

    def take_tail(self, tail: bytes) -> Outputs:
        """A short one waits for the next block: it ends inside a record, where there is no checkpoint."""
        if len(tail) > 8 * self.window:
            yield from self.take(tail)
        else:
            self._unread = tail

    def skip_files(self, part: Part) -> None:
        assert part.progress
        for logged in part.progress.logged:
            log.emit(*logged)
        self.skipped += part.progress.reports[0].bytes_in
        self._absorb(part.progress, part.findings)

    def end(self) -> Outputs:
        yield from self._catch_up()
        yield from self.runner.feed(End())
        self._forget(None)

    def abort(self, error: InputError) -> Outputs:
        """For a fault that came after all the bytes so far."""
        if self.boundary:
            yield from self._catch_up()
        if self.boundary and not error.source:
            yield from self.runner.abort(error)
        raise error

    def reconsider(self) -> None:
        """Takes for its goal the shallowest state that has lately come again, and of those the latest."""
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

    def checkpoint(self) -> Checkpoint | None:
        """None in the midst of something, such as a record that is longer than a block."""
        runner = self.runner
        if self.boundary and (runner.state is None or self._since is None):
            return None
        goal = (self.goal.lead_in.legs, self.goal.names) if self.goal else None
        findings = [link.processor.findings() for link in runner.links]
        legs, mended = tuple(self._legs), dict(runner.mended)
        return Checkpoint(legs, runner.place, self._unread, goal, runner.counts, mended, findings)

    def restore(self, saved: Checkpoint, boundary: Begin | None, warned: Iterable[str]) -> None:
        """`boundary` is that of the source that was open, if one was. `warned` has been said of it."""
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
            runner.mended.clear()
            runner.mended.update(saved.mended)
        self._absorb_findings(saved.findings)

    def _catch_up(self) -> Outputs:
        data, self._unread = self._unread, b""
        return self._read(data)

    def _read(self, data: bytes) -> Outputs:
        self.read += len(data)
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

    def _absorb(self, progress: Progress, findings: Sequence[Any]) -> None:
        self._absorb_findings(findings)
        for link, report in zip(self.runner.links, progress.reports, strict=True):
            for name in (each.name for each in fields(report) if each.name != "step"):
                figures = getattr(link.report, name), getattr(report, name)
                setattr(link.report, name, max(figures) if name == "peak_held" else sum(figures))

    def _absorb_findings(self, findings: Sequence[Any]) -> None:
        for link, found in zip(self.runner.links, findings, strict=True):
            if found is not None:
                link.processor.absorb(found)
