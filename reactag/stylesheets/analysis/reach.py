"""Follows the sheet's code down from one open element, to find all that reads from that element's level.

Code that runs further down is known only by its depth and by a test of its node. When it looks back up, what
it reads is wanted only under a guard: that such a node has turned up at all.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from reactag.stylesheets.analysis.graph import Cause, Edge, Obstacle, Place, Read, Target, Up, Visit
from reactag.stylesheets.nodetests import (
    ANY_ELEMENT,
    ATTRIBUTE,
    ELEMENT,
    GAP,
    IN_TAG,
    LEAF,
    Path,
    Test,
    first_step,
    inside,
)

DEEP = 6
"""This depth stands for itself and all greater ones."""
_MOST_ARRIVALS = 200_000


class Guard(NamedTuple):
    """A condition: the open element at this depth has a node on this path."""

    depth: int
    path: Path


class Want(NamedTuple):
    """Nodes below an open element that each batch needs. The empty path is the whole element."""

    path: Path
    need: str
    first: bool
    guard: Guard | None


class Route(NamedTuple):
    """What is left of the path of an edge that is not a main loop."""

    path: Path
    edge: Edge
    guard: Guard | None


class Arrival(NamedTuple):
    """Code that may run on a node at some depth below the element. At depth 0 the node is the element."""

    visit: Visit
    depth: int
    test: Test
    guard: Guard | None = None
    """At depth 0: what must be there for the code to run."""
    origin: Any = None
    """The main loop that gave the node its position, if one did."""
    numbered: bool = False
    """At depth 0: whether its position is among nodes that a batch may lack."""


class Reach:
    def __init__(self, chain: Sequence[Test], root: Test | None) -> None:
        """`root` is the root element's name, if the element in question is the document."""
        self._chain, self._root = tuple(chain), root
        self.wants: dict[Want, Cause | None] = {}
        self.routes: set[Route] = set()
        self.fetched: set[tuple[Edge, Guard | None]] = set()
        """The loops that run on the element, and are given all their nodes in each batch."""
        self.numbered: list[Arrival] = []
        self._seen: set[Arrival] = set()
        self._selected: set[tuple[object, ...]] = set()
        self._pending: list[Arrival] = []

    def add(self, arrival: Arrival) -> None:
        if arrival not in self._seen:
            self._seen.add(arrival)
            self._pending.append(arrival)

    def explore(self) -> None:
        while self._pending:
            arrival = self._pending.pop()
            if len(self._seen) > _MOST_ARRIVALS and (cause := next(iter(arrival.visit.reads.values()), None)):
                raise Obstacle(cause, "is in a sheet that is too large to follow")
            if arrival.visit.sites:
                self.numbered.append(arrival)
                if arrival.numbered:
                    self.hold_whole(arrival.guard, first_site(arrival.visit))
            self.read(arrival)
            for edge in arrival.visit.edges.values():
                self.follow(arrival, edge)

    def read(self, arrival: Arrival) -> None:
        for read, cause in arrival.visit.reads.items():
            may_land = arrival.depth == 0 or read.ups or read.absolute
            if may_land and any(depth == 0 for depth, _ in self._above(arrival, read)):
                self.wants.setdefault(Want(read.downs, read.need, read.first, self.guard_of(arrival)), cause)

    def follow(self, arrival: Arrival, edge: Edge) -> None:
        origin = arrival.origin if edge.kind == "call" else None
        for place in edge.places:
            if self._root and arrival.depth == 1 and place.absolute and arrival.test.kinds == ELEMENT:
                if (paths := from_root(place, self._root)) is not None:  # the root element will see to it
                    for path in paths:
                        self.descend(edge, 1, path, arrival.test)
                    continue
            elif len(self._chain) == 2 and arrival.depth == 0 and place.absolute:
                for path in from_root(place, self._chain[-1]) or ():
                    self._land(arrival, edge, path)
            for depth, test in self._above(arrival, place):
                if depth == 0:
                    self._land(arrival, edge, place.downs)
                else:
                    self.descend(edge, depth, place.downs, test, origin)

    def _land(self, arrival: Arrival, edge: Edge, path: Path) -> None:
        if path:
            self.fetch(edge, path, self.guard_of(arrival))
        else:
            # If this loop has other nodes, they are wanted, so only a call can pass a wrong position on.
            numbered = arrival.numbered and edge.kind == "call"
            self.select(edge, 0, self._chain[-1], self.guard_of(arrival), numbered=numbered)

    def fetch(self, edge: Edge, path: Path, guard: Guard | None) -> None:
        """Follow an edge that starts at the element and is not its main loop."""
        self.pass_on(Route(path, edge, guard))
        if edge.kind != "probe":
            self.fetched.add((edge, guard))
            if len(path) > 1 or not path[0].kinds & IN_TAG:
                self.wants.setdefault(Want(path, "content", False, guard), edge.cause)

    def pass_on(self, route: Route) -> None:
        self.routes.add(route)
        self.descend(route.edge, 0, route.path)

    def hold_whole(self, guard: Guard | None, cause: Cause | None) -> None:
        self.wants.setdefault(Want((), "content", False, guard), cause)

    def descend(
        self, edge: Edge, depth: int, path: Path, test: Test = ANY_ELEMENT, origin: Any = None
    ) -> None:
        """Follow an edge along a path, from a node at that depth that passes that test."""
        if self._root and depth == 0:
            for rest in inside(path, self._root):
                self.descend(edge, 1, rest, self._root, origin)
            if len(path) - (path[0] == GAP) == 1 and (leaf := path[-1].meet(Test(LEAF))):
                self.select(edge, 1, leaf.name_only, origin=origin)
        elif not path:
            self.select(edge, depth, test, origin=origin)
        elif test.kinds & ELEMENT:
            least = min(depth + len(path) - path.count(GAP), DEEP)
            for each in range(least, DEEP + 1) if GAP in path else (least,):
                self.select(edge, each, path[-1].name_only, origin=origin)

    def select(
        self,
        edge: Edge,
        depth: int,
        test: Test,
        guard: Guard | None = None,
        origin: Any = None,
        numbered: bool = False,
    ) -> None:
        """Run the edge's targets on a node."""
        key = (id(edge.targets), depth, test, guard, id(origin), numbered)
        if key in self._selected:
            return
        self._selected.add(key)
        for target, narrowed in self._targets(edge, depth, test):
            self.add(Arrival(target.visit, depth, narrowed, guard, origin, numbered))
            if target.predicates:
                self.add(Arrival(target.predicates, depth, narrowed, guard))

    def _targets(self, edge: Edge, depth: int, test: Test) -> Iterator[tuple[Target, Test]]:
        is_named = test.kinds == ELEMENT and None not in (test.uri, test.local)
        chain = self._chain if depth == 0 else (*self._chain, test) if depth == 1 and is_named else None
        for target in edge.targets:
            if not (narrowed := test.meet(target.test)):
                continue
            verdict = (
                "yes" if not target.rule else target.rule.matches(chain) if chain else target.rule.covers
            )
            if verdict != "no":
                yield target, narrowed
            if verdict == "yes" and narrowed[1:] == test[1:]:
                test = test._replace(kinds=test.kinds & ~narrowed.kinds)

    def _above(self, arrival: Arrival, place: Place | Read) -> set[tuple[int, Test]]:
        """Return the depths, from 0 on, to which a place goes up, each with a test of the node there."""
        if place.absolute:
            return {(0, self._chain[0])} if self._root else set()
        nodes = {(arrival.depth, arrival.test)}
        for up in place.ups:
            nodes = {each for depth, test in nodes for each in self._step_up(depth, test, up)}
        return nodes

    def _step_up(self, depth: int, test: Test, up: Up) -> Iterator[tuple[int, Test]]:
        if up.axis in ("self", "ancestor-or-self") and (same := test.meet(up.test)):
            yield depth, same
        if up.axis != "self":
            for each in range(max(depth - 1, 0) if up.axis == "parent" else 0, depth + (depth == DEEP)):
                known = (
                    self._chain[-1] if each == 0 else self._root if each == 1 and self._root else ANY_ELEMENT
                )
                if found := known.meet(up.test):
                    yield each, found

    def guard_of(self, arrival: Arrival) -> Guard | None:
        if arrival.depth == 0:
            return arrival.guard
        way = (GAP,) if arrival.depth == DEEP else (ANY_ELEMENT,) * (arrival.depth - 1)
        return self.guard_for((*way, arrival.test))

    def guard_for(self, path: Path) -> Guard | None:
        """Only elements and attributes are looked for. For any other node, its parent has to do."""
        if path[-1].kinds not in (ELEMENT, ATTRIBUTE):
            path = path[:-1] if path[-2:-1] != (GAP,) else path[:-2]
        return Guard(len(self._chain) - 1, path) if path else None

    def may_be_at(self, arrival: Arrival, depth: int) -> bool:
        return arrival.depth == min(depth, DEEP)


def downward(place: Place, chain: Sequence[Test]) -> list[Path] | None:
    """Return the place as paths down from the chain's last element, or None if it goes up."""
    if (place.absolute and len(chain) > 1) or any(up.axis != "self" for up in place.ups):
        return None
    return [place.downs] if all(up.test.meet(chain[-1]) for up in place.ups) else []


def from_root(place: Place, root: Test) -> list[Path] | None:
    """Return an absolute place as paths down from the root element, or None if it may lie outside that."""
    if not place.downs or first_step(place.downs).kinds & LEAF:
        return None
    step = first_step(place.downs)
    if step.meet(root) and (step.conditions or step.limit):
        return None
    return inside(place.downs, root)


def first_site(visit: Visit) -> Cause:
    return min(visit.sites, key=lambda site: (site.cause.element.sourceline or 0, site.at)).cause
