"""What a stylesheet demands of one open element, if the input is to be cut between its children.

It depends only on the names of the element and its ancestors. The code that runs on the element may have one
main loop, which takes the content in document order, and that loop can be given a batch at a time. Whatever
else is read, by that code or from below, is a want: nodes that every batch must have a copy of.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from reactag.structs import dataclass
from reactag.stylesheets.analysis.graph import Branch, Edge, Graph, Place, Site, Target, Visit
from reactag.stylesheets.analysis.reach import (
    Arrival,
    Guard,
    Reach,
    Route,
    Want,
    downward,
    first_site,
    from_root,
)
from reactag.stylesheets.nodetests import (
    ATTRIBUTE,
    ELEMENT,
    GAP,
    IN_TAG,
    LEAF,
    NAMESPACE,
    TEXT,
    THE_DOCUMENT,
    Path,
    Test,
    inside,
)

_MOST_ENTRIES = 8
"""How often one piece of code is followed on one element, before its loops are taken to be out of order."""


@dataclass(frozen=True, eq=False)
class Loop:
    """A loop that could be the main one, with what is left of its paths."""

    edge: Edge
    paths: tuple[Path, ...]
    branch: Branch
    is_own: bool
    """Whether it starts at this element, and not at an ancestor."""


class Numbering(NamedTuple):
    """Calls of `position()` or `last()` that a main loop's nodes will make, once the guard has been met."""

    guard: Guard | None
    sites: frozenset[Site]
    needs_size: bool


@dataclass(frozen=True, eq=False)
class Count:
    """A main loop whose nodes must be counted, so that each batch can be told where it stands."""

    paths: tuple[Path, ...]
    numberings: tuple[Numbering, ...]


class Demands:
    def __init__(
        self, graph: Graph, parent: "Demands | None", name: Test, below: Sequence[Test], counts_text: bool
    ) -> None:
        """`below` has the names on the way down to the cut. It only helps to choose the main loop."""
        self.chain: tuple[Test, ...] = (*parent.chain, name) if parent else (THE_DOCUMENT,)
        self._graph, self._counts_text = graph, counts_text
        self._children: dict[tuple[Test, ...], Demands] = {}
        self._reach = Reach(self.chain, None if parent else below[0])
        self.candidates: list[Loop] = []
        self._entries: dict[Visit, int] = {}
        self._running: list[Visit] = []
        if parent:
            self._inherit(parent, name)
        else:
            self._reach.add(Arrival(graph.globals, 0, name))
            self._enter(graph.start, (), is_numbered=False)
        latest_first = self.candidates[::-1]
        self.loops = _compatible(sorted(latest_first, key=lambda loop: _rank(loop, below)))
        """The main loop. There are several only if the sheet's own tests let just one of them run."""
        for loop in self.candidates:
            self._place(loop)
        self._reach.explore()
        self.counts = list(self._counts())
        self._check_marks()
        self.wants, self.routes = self._reach.wants, self._reach.routes

    @classmethod
    def of_document(cls, graph: Graph, below: Sequence[Test], counts_text: bool) -> "Demands":
        """`counts_text` says whether it is known which texts the sheet strips."""
        return cls(graph, None, THE_DOCUMENT, below, counts_text)

    def child(self, name: Test, below: Sequence[Test]) -> "Demands":
        key = (name, *below[:4])
        if key not in self._children:
            self._children[key] = Demands(self._graph, self, name, key[1:], self._counts_text)
        return self._children[key]

    def guards(self) -> set[Guard]:
        numberings = (each for count in self.counts for each in count.numberings)
        found: list[Want | Route | Numbering] = [*self.wants, *self.routes, *numberings]
        return {each.guard for each in found if each.guard and each.guard.depth == len(self.chain) - 1}

    # The code that runs on this element, and writes straight to the result

    def _inherit(self, parent: "Demands", name: Test) -> None:
        for route in parent.routes:
            for rest in inside(route.path, name):
                if rest:
                    self._reach.pass_on(route._replace(path=rest))
                elif route.edge.kind == "probe":
                    self._reach.select(route.edge, 0, name, route.guard)
        for loop in parent.loops:
            rests = dict.fromkeys(rest for path in loop.paths for rest in inside(path, name))
            if paths := tuple(filter(None, rests)):
                self.candidates.append(Loop(loop.edge, paths, loop.branch, is_own=False))
            if () in rests:
                is_only_root = len(self.chain) == 2 and all(
                    len(p) == 1 and p[0].kinds == ELEMENT for p in loop.paths
                )
                self._enter(loop.edge, loop.branch, is_numbered=not is_only_root)

    def _enter(self, edge: Edge, branch: Branch, *, is_numbered: bool) -> None:
        """Run the edge's targets on this element. With `is_numbered`, a batch does not know its position."""
        for number, target in enumerate(self._targets(edge)):
            if target.predicates:
                self._reach.add(Arrival(target.predicates, 0, self.chain[-1]))
            if is_numbered and target.visit.sites:
                self._reach.hold_whole(None, first_site(target.visit))
            self._run(target.visit, (*branch, ((edge, len(self.chain)), number)), is_numbered)

    def _targets(self, edge: Edge) -> Iterator[Target]:
        for target in edge.targets:
            if target.test.meet(self.chain[-1]):
                verdict = target.rule.matches(self.chain) if target.rule else "yes"
                if verdict != "no":
                    yield target
                if verdict == "yes":
                    return

    def _run(self, visit: Visit, branch: Branch, is_numbered: bool) -> None:
        self._entries[visit] = self._entries.get(visit, 0) + 1
        if visit in self._running or self._entries[visit] > _MOST_ENTRIES:
            self._reach.add(Arrival(visit, 0, self.chain[-1], numbered=is_numbered))
            return
        self._running.append(visit)
        self._reach.read(Arrival(visit, 0, self.chain[-1]))
        for edge in visit.edges.values():
            paths = self._paths(edge.places) if edge.in_order else None
            if paths is None:
                self._reach.follow(Arrival(visit, 0, self.chain[-1], numbered=is_numbered), edge)
                continue
            if any(paths):
                self.candidates.append(
                    Loop(edge, tuple(filter(None, paths)), branch + edge.branch, is_own=True)
                )
            if () in paths:
                self._enter(
                    edge, branch + edge.branch, is_numbered=is_numbered if edge.kind == "call" else any(paths)
                )
        self._running.pop()

    def _paths(self, places: Iterable[Place]) -> list[Path] | None:
        """Return the places as paths down from this element, if libxslt takes them in document order."""
        paths: list[Path] = []
        for place in places:
            found = (
                from_root(place, self.chain[-1])
                if place.absolute and len(self.chain) == 2
                else downward(place, self.chain)
            )
            if found is None:
                return None
            paths += found
        content = [path for path in paths if not _is_in_tag(path)]
        # libxml2 can sort a text after an element before that element's descendants, and namespaces anywhere.
        has_leaves = any(path[-1].kinds & LEAF for path in content if path)
        if has_leaves and (len(set(map(len, content))) > 1 or any(GAP in path for path in content)):
            return None
        if any(path[-1].kinds & NAMESPACE for path in paths if path):
            return None
        return sorted(set(paths), key=repr) if content else None

    def _place(self, loop: Loop) -> None:
        is_main = loop in self.loops
        for path in loop.paths:
            if is_main:
                self._reach.descend(loop.edge, 0, path, origin=loop if loop.is_own else None)
            elif loop.is_own:
                self._reach.fetch(loop.edge, path, None)
            else:  # an ancestor's loop, whose output for nodes in here would come after this element's
                self._reach.descend(loop.edge, 0, path)
                self._reach.hold_whole(self._reach.guard_for(path), loop.edge.cause)

    def _check_marks(self) -> None:
        """A main loop writes the marks of a cut, so it must not run on this element a second time."""
        for loop in self.loops:
            for edge, guard in self._reach.fetched if loop.is_own else ():
                if edge is loop.edge:
                    self._reach.hold_whole(guard, edge.cause)

    # Positions

    def _counts(self) -> Iterator[Count]:
        for loop in self.loops:
            numberings = []
            for arrival in self._reach.numbered:
                if arrival.origin is not loop:
                    continue
                guard, visit = self._reach.guard_of(arrival), arrival.visit
                if (
                    not self._is_countable(loop)
                    or self._is_shared(arrival, loop)
                    or arrival.test.kinds & IN_TAG
                ):
                    self._reach.hold_whole(guard, first_site(visit))
                else:
                    numberings.append(Numbering(guard, frozenset(visit.sites), visit.needs_size))
            if numberings:
                yield Count(loop.paths, tuple(dict.fromkeys(numberings)))

    def _is_countable(self, loop: Loop) -> bool:
        places = [place for place in loop.edge.places if downward(place, self.chain) != []]
        if not all(place.exact and place.downs and not place.ups for place in places) or () in (
            self._paths(places) or [()]
        ):
            return False
        if any(step.limit is not None for path in loop.paths for step in path):
            return False
        leaves = [path for path in loop.paths if path[-1].kinds & LEAF]
        kinds = {path[-1].kinds & LEAF for path in leaves}
        return not leaves or (
            self._counts_text and kinds <= {TEXT, LEAF} and all(len(path) == 1 for path in leaves)
        )

    def _is_shared(self, arrival: Arrival, loop: Loop) -> bool:
        """Return whether another loop may make the same calls for the same node, with other positions."""
        steps = steps_of(loop.paths)
        return any(
            other.visit is arrival.visit
            and other.origin is not loop
            and other.depth > 0
            and (steps is None or self._reach.may_be_at(other, steps))
            for other in self._reach.numbered
        )


def steps_of(paths: Iterable[Path]) -> int | None:
    """Return how far down all the paths lead, or None if that varies."""
    lengths = {None if GAP in path else len(path) for path in paths}
    return lengths.pop() if len(lengths) == 1 else None


def _is_in_tag(path: Path) -> bool:
    return len(path) == 1 and path[0].kinds in (ATTRIBUTE, NAMESPACE)


def _rank(loop: Loop, below: Sequence[Test]) -> tuple[bool, bool, bool, bool]:
    """Put first the likeliest main loop: one that selects what the cut is in, or may go on into it."""
    paths, selects = list(loop.paths), False
    for name in below:
        paths = [rest for path in paths for rest in inside(path, name)]
        selects |= () in paths
    is_limited = all(any(step.limit for step in path) for path in loop.paths)
    return is_limited, not selects, not paths, loop.is_own


def _compatible(loops: Iterable[Loop]) -> list[Loop]:
    chosen: list[Loop] = []
    for loop in loops:
        if all(_excludes(loop.branch, other.branch) for other in chosen):
            chosen.append(loop)
    return chosen


def _excludes(one: Branch, other: Branch) -> bool:
    """Return whether the two ways part at a choice, so that only one of them can be taken."""
    fork = next(((a, b) for a, b in zip(one, other, strict=False) if a != b), None)
    return fork is not None and fork[0][0] == fork[1][0]
