"""Cuts a document into smaller ones that each have so many matches of a pattern, for `each` with `rows`.

Each piece starts with the open ancestors of its first match, and with what each of those held before the
first match inside it. Whatever else lies between two matches stays with the earlier one.
"""

from collections.abc import Iterator
from itertools import accumulate, pairwise, repeat
from operator import itemgetter
from typing import Any

from reactag import log
from reactag.component.options import Context
from reactag.connectors.files.parts import Numbered
from reactag.kernel.batch.batch import Batch, Builder, Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.output.matches import between_marks, joined
from reactag.steps.shared.machine import MachineProcessor
from reactag.steps.shared.matches import Matcher

Event = tuple[int, int, bytes, int, int]
_EVENT_SIZE = 150
_DEPTHS: dict[int, int] = {Kind.DOCUMENT: 1, Kind.OPEN: 1, Kind.CLOSE: -1, Kind.END_DOCUMENT: -(1 << 40)}
"""The end of a document is never balanced, as it may end a file too."""
_CLOSE: Event = (Kind.CLOSE, 0, b"", 0, 0)
_END: Event = (Kind.END_DOCUMENT, 0, b"", 0, 0)


class _Marking(MachineProcessor):
    def feed(self, batch: Batch, /) -> Iterator[Batch]:
        return self.run(batch)


class ByMatch:
    """A `Writer` of events."""

    def __init__(self, files: Numbered, matcher: Matcher, rows: int, context: Context, wrapped: bool) -> None:
        """Unless they are `wrapped` in a root of the user's, no two documents share a file."""
        self._files, self._rows, self._limits, self._wrapped = files, rows, context.limits, wrapped
        self._matcher, self._machine = matcher, _Marking(matcher.transformation, context.limits)
        self._names = Names()
        self._headers: list[list[Event]] = []
        """For the document and each open ancestor: its start, and all before the first match in it."""
        self._between: list[Event] = []
        """What has come since the last match, and is not yet written."""
        self._starts: list[int] = []
        """Where in `_between` the elements start that are still open."""
        self._ready: list[Batch] = []
        """What is to go in the current file. It is written in one piece, which is quicker."""
        self._size = self._count = 0
        self._in_match = self._has_matched = False

    def write(self, batch: Batch, /) -> None:
        for output in self._machine.feed(batch):
            self._names = output.names
            for part in between_marks(output):
                if not isinstance(part, Batch):
                    self._in_match = not self._in_match
                    if self._in_match:
                        if self._starts or self._count == self._rows:
                            self._start_match()
                        self._count, self._has_matched = self._count + 1, True
                elif self._in_match or (not self._starts and _is_balanced(part)):
                    self._ready.append(part)
                else:
                    for event in part:
                        self._pass(event)
                    if not self._starts:
                        self._release_held()
            self._flush()

    def finish(self) -> None:
        self._files.finish()
        if not self._has_matched:
            for warning in self._machine.unmatched(
                f"`each: {self._matcher.text}`", self._matcher.pattern.paths
            ):
                log.warning(warning)

    def release(self) -> None:
        self._files.release()

    def _pass(self, event: Event) -> None:
        """Take an event outside the matches. It is held only while it may turn out to be in a header."""
        if event[0] in (Kind.OPEN, Kind.DOCUMENT):
            self._starts.append(len(self._between))
        self._between.append(event)
        self._size += len(event[2]) + _EVENT_SIZE
        if event[0] in (Kind.CLOSE, Kind.END_DOCUMENT):
            (self._starts or self._headers).pop()
            if not self._starts:
                self._release_held()
            if event[0] == Kind.END_DOCUMENT and not self._wrapped:
                self._cut()
        elif self._size > self._limits.held:
            error = self._limits.refusal(
                "held", "what comes before a match of `each`, which every file repeats,"
            )
            raise self._machine.machine.locate(error)

    def _start_match(self) -> None:
        """Start the next file if this one is full, and keep the headers of the ancestors that have opened."""
        between, bounds = self._between, [*self._starts, len(self._between)]
        if self._count == self._rows:
            depth = len(self._headers) - 1
            self._put([*between[: bounds[0]], *[_CLOSE] * depth, *[_END] * bool(self._headers)])
            self._cut()
            self._put([*(event for header in self._headers for event in header), *between[bounds[0] :]])
        else:
            self._put(between)
        self._headers += [between[start:stop] for start, stop in pairwise(bounds)]
        self._between, self._starts, self._size = [], [], 0

    def _put(self, events: list[Any]) -> None:
        if events:
            builder = Builder(self._names)
            for event in events:
                builder.add(*event)
            self._ready.append(builder.take())

    def _release_held(self) -> None:
        self._put(self._between)
        self._between, self._size = [], 0

    def _cut(self) -> None:
        self._flush()
        self._files.cut()
        self._count = 0

    def _flush(self) -> None:
        if self._ready:
            self._files.write(joined(self._ready))
            self._ready = []


def _is_balanced(batch: Batch) -> bool:
    """Return whether it has only whole nodes, and so neither opens nor closes an ancestor of any match."""
    depths = list(accumulate(map(_DEPTHS.get, map(itemgetter(0), batch), repeat(0)), initial=0))
    return min(depths) == depths[-1] == 0
