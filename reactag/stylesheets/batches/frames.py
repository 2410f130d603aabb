"""The elements that are open at a cut, with their headers and the watches that look for those."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property

from reactag.structs import dataclass, field
from reactag.stylesheets.analysis.demands import Count, Demands
from reactag.stylesheets.analysis.graph import Cause
from reactag.stylesheets.analysis.reach import Want
from reactag.stylesheets.nodetests import ATTRIBUTE, ELEMENT, GAP, Path, Test


@dataclass(eq=False)
class Tally:
    """What is known, without parsing it, of a run of whole nodes."""

    depths: dict[Test, int] = field(default_factory=dict)
    """For each name, a bit for each depth at which it occurs."""
    children: Counter[Test] = field(default_factory=Counter)
    texts: int = 0
    blanks: int = 0
    others: int = 0

    def note(self, depths: Iterable[tuple[Test, int]], shift: int = 0) -> None:
        known = self.depths
        for name, bits in depths:
            known[name] = known.get(name, 0) | bits << shift

    def may_hold(self, path: Path) -> bool:
        """Return False only if the path selects nothing in the run."""
        is_anchored = True
        for depth, step in enumerate(path):
            is_anchored &= step != GAP and depth < 60
            if step.kinds in (ELEMENT, ATTRIBUTE):
                wanted = 1 << depth if is_anchored else -1
                if not any(bits & wanted and step.meet(name) for name, bits in self.depths.items()):
                    return False
        return True


@dataclass(eq=False)
class Watch:
    """The search for one want, or for the node that meets a guard, in one element."""

    want: Want
    cause: Cause | None = None
    guard: "Watch | None" = None
    keeps: bool = True
    """Whether what it finds is kept. A guard only has to know that it is there."""
    found: bool = False
    size: int = 0
    """The bytes kept for it."""
    spoiled: bool = False
    """Whether it cannot be met by headers. While it is active, its element is then not cut."""
    trails: "set[Trail]" = field(default_factory=set)

    @property
    def is_active(self) -> bool:
        return self.guard is None or self.guard.found

    @property
    def is_open(self) -> bool:
        """Whether it may yet find more."""
        return bool(self.trails)

    def stop(self) -> None:
        self.trails.clear()

    def spoil(self) -> None:
        self.spoiled = True
        self.stop()


@dataclass(eq=False)
class Trail:
    """What is left of a watch's path in one open element. With no path, it only keeps the watch open."""

    watch: Watch
    path: Path
    passed: int = 0
    """The children that have passed its first step, which may have a limit."""

    @property
    def is_live(self) -> bool:
        return self in self.watch.trails


@dataclass(eq=False)
class Counting:
    """The number of nodes that a main loop has selected so far."""

    count: Count
    guards: "list[Watch | None]"
    """One for each of its numberings."""
    total: int = 0


class Frame:
    """An element whose start tag the cutter has seen by itself. Offsets are into the document's spool."""

    def __init__(self, parent: "Frame | None", name: Test, tag: bytes, start: int, weight: int) -> None:
        self.parent, self.name, self.tag, self.start, self.weight = parent, name, tag, start, weight
        self.end: int | None = None
        self.unseen = start + len(tag)
        """Where the children start that the watches have not been shown."""
        self.tally = Tally()
        """Of those children."""
        self.demands: Demands | None = None
        """It has them once it has been opened for cutting."""
        self.is_whole = False
        self.cause: Cause | None = None
        """Why it is whole."""
        self.watches: list[Watch] = []
        self.guards: dict[Path, Watch] = {}
        self.trails: list[Trail] = []
        self.countings: list[Counting] = []
        self.counted: list[tuple[Counting, list[Path]]] = []
        """Its own countings and its ancestors', with what is left of their paths."""
        self.kept: list[tuple[int, bytes | Frame]] = []
        """Its children that are headers, or that hold some, each with its offset."""
        self.keepers: set[Watch] = set()
        """The ancestors' watches that have found something in it."""

    @cached_property
    def chain(self) -> "tuple[Frame, ...]":
        """The document, its other ancestors and itself."""
        return (*self.parent.chain, self) if self.parent else (self,)

    @property
    def end_tag(self) -> bytes:
        return self.tag and b"</%b>" % self.tag[1:-1].split(None, 1)[0]

    def headers(self, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        """Yield the XML of the children that are kept from that stretch of the input."""
        for offset, child in self.kept:
            if start <= offset and (stop is None or offset < stop):
                yield from (
                    (child,) if isinstance(child, bytes) else (child.tag, *child.headers(), child.end_tag)
                )

    def around(self, content: bytes) -> bytes:
        """Return a document that has only this element, with that content, and its ancestors."""
        return b"".join(
            [*(each.tag for each in self.chain), content, *(each.end_tag for each in reversed(self.chain))]
        )
