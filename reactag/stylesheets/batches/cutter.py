"""Writes a document's events to a spool, and chooses the places at which it is cut.

A cut is always just before a start tag. An element is looked into only once it has outgrown a batch, so a
document that fits in one is never analysed at all.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Literal

from reactag.kernel.batch.batch import Batch, Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.batch.outline import Outliner, Piece
from reactag.kernel.output.matches import joined
from reactag.kernel.output.xml import Writer
from reactag.structs import dataclass
from reactag.stylesheets.analysis.demands import Demands
from reactag.stylesheets.analysis.graph import Cause, Obstacle
from reactag.stylesheets.batches.frames import Counting, Frame
from reactag.stylesheets.batches.headers import Headers
from reactag.stylesheets.batches.spool import Spool
from reactag.stylesheets.nodetests import ATTRIBUTE, ELEMENT, THE_DOCUMENT, Test

_LEAST_HEADERS = 1 << 14


@dataclass(frozen=True, eq=False)
class Cut:
    frame: Frame
    """The element between whose children it lies."""
    offset: int
    weight: int
    """Of the input before it, as a tree."""
    counts: dict[Counting, int]


class Cutter:
    def __init__(self, demands: Callable[[Sequence[Test]], Demands], size: int, strips: bool | None) -> None:
        """`demands` gives the document's, from the names down to a cut. `size` is a batch's weight."""
        self.spool = Spool()
        self.weight = 0
        self.cause: Cause | Obstacle | None = None
        """What last kept a cut from being made."""
        self.is_cutting = True
        self._demands, self._size = demands, size
        self._headers = Headers(self.spool, max(size // 4, _LEAST_HEADERS), strips)
        self._window = size // 16
        self._outliner, self._writer = Outliner(2 * self._window), Writer(doctype=False, line_ends=False)
        self._waiting: list[Batch] = []
        self._waiting_size = 0
        self._frame = Frame(None, THE_DOCUMENT, b"", 0, 0)
        self._cuts: deque[Cut] = deque()
        self._last_cut = self._roots = 0
        self._has_loose_text = False
        self._names: Names | None = None
        self._tests: dict[int, Test] = {}

    @property
    def uncut(self) -> int:
        """The weight of the input since the last cut."""
        return self.weight - self._last_cut

    @property
    def has_one_root(self) -> bool:
        return self._roots == 1 and not self._has_loose_text

    def feed(self, events: Batch) -> None:
        """Events wait until they fill a window, since each look at them has a cost in Python."""
        if events.names is not self._names:
            self._take_waiting()
            self._names, self._tests = events.names, {}
        self._waiting.append(events)
        self._waiting_size += events.nbytes
        if self._waiting_size >= self._window:
            self._take_waiting()

    def _take_waiting(self) -> None:
        waiting, self._waiting, self._waiting_size = self._waiting, [], 0
        for piece in self._outliner.split(joined(waiting)) if waiting else ():
            data = self._writer.write(piece.events)
            self.spool.add(data)
            if piece.kind == Kind.OPEN:
                self._open(piece, data.removeprefix(b">"))
            elif piece.kind == Kind.CLOSE:
                self._close(len(data))
            else:
                self._run(piece)
            self.weight += piece.weight

    def finish(self) -> None:
        self._take_waiting()
        if self._frame.demands:
            self._headers.close(self._frame, self.spool.size)
        self._frame.end = self.spool.size

    def next_cut(self) -> Cut | None:
        """Return the next cut, once nothing that is still to come can change the batch that it ends."""
        while self._cuts:
            verdict = self._judge(self._cuts[0])
            if verdict == "wait":
                return None
            cut = self._cuts.popleft()
            if verdict == "ready":
                return cut
        return None

    def _judge(self, cut: Cut) -> Literal["ready", "wait", "void"]:
        if self._is_spoiled(cut.frame):
            return "void"
        for frame in cut.frame.chain:
            for watch in frame.watches:
                if (
                    watch.is_open
                    if watch.is_active
                    else watch.spoiled and watch.guard and watch.guard.is_open
                ):
                    return "wait"
            if frame.end is None and any(_needs_more(each, cut.counts[each]) for each in frame.countings):
                return "wait"
        return "ready"

    def _is_spoiled(self, frame: Frame) -> bool:
        for watch in (watch for each in frame.chain for watch in each.watches):
            if watch.spoiled and watch.is_active:
                self.cause = watch.cause
                return True
        return False

    def _run(self, piece: Piece) -> None:
        tally = self._frame.tally
        tally.note((self._test(key), bits) for key, bits in piece.depths.items())
        for key, count in piece.children.items():
            tally.children[self._test(key)] += count
        tally.texts += piece.texts
        tally.blanks += piece.blanks
        tally.others += piece.others
        if self._frame.parent is None:
            self._roots += sum(piece.children.values())
            self._has_loose_text |= piece.texts > piece.blanks

    def _open(self, piece: Piece, tag: bytes) -> None:
        parent, name, start = self._frame, self._test(2 * piece.name), self.spool.size - len(tag)
        self._roots += parent.parent is None
        is_large = parent.demands is not None or 2 * (self.weight - parent.weight) >= self._size
        if self.is_cutting and self.has_one_root and parent.parent and is_large and self.uncut >= self._size:
            self._try_cut(name, start)
        self._frame = Frame(parent, name, tag + b">", start, self.weight)
        self._frame.tally.note((self._test(key), 1) for key in piece.depths if key % 2)

    def _close(self, size: int) -> None:
        frame, parent = self._frame, self._frame.parent
        assert parent is not None
        if frame.demands:
            self._headers.close(frame, self.spool.size - size)
            parent.unseen = self.spool.size
        else:
            parent.tally.note(frame.tally.depths.items(), shift=1)
            parent.tally.note([(frame.name, 1)])
            parent.tally.children[frame.name] += 1
        self._frame, frame.end = parent, self.spool.size

    def _try_cut(self, child: Test, offset: int) -> None:
        chain = self._frame.chain
        names = [*(frame.name for frame in chain), child]
        try:
            for depth, frame in enumerate(chain):
                if frame.demands is None and not frame.is_whole:
                    outer = frame.parent and frame.parent.demands
                    below = names[depth + 1 :]
                    self._headers.open(
                        frame, outer.child(frame.name, below) if outer else self._demands(below)
                    )
                if frame.is_whole:
                    self.cause = frame.cause
                    return
        except Obstacle as obstacle:
            self.cause, self.is_cutting = obstacle, False
            return
        if self._is_spoiled(self._frame):
            return
        self._headers.scan(self._frame, offset)
        if not any(map(self._headers.would_see_a_mark, chain)):
            counts = {each: each.total for frame in chain for each in frame.countings}
            self._cuts.append(Cut(self._frame, offset, self.weight, counts))
            self._last_cut = self.weight

    def _test(self, key: int) -> Test:
        if key not in self._tests:
            assert self._names is not None
            name = self._names[key // 2]
            local = name.local if name.uri else name.written  # libxml2 keeps a prefix that was never declared
            self._tests[key] = Test(ATTRIBUTE if key % 2 else ELEMENT, name.uri, local)
        return self._tests[key]


def _needs_more(counting: Counting, before: int) -> bool:
    """Return whether `last()` depends on nodes to come. For `position() = last()`, one more is enough."""
    return any(
        (guard is None or guard.found) and (numbering.needs_size or counting.total == before)
        for numbering, guard in zip(counting.count.numberings, counting.guards, strict=True)
        if any(site.function == "last" for site in numbering.sites)
    )
