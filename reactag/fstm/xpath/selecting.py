"""Paths as synthesized attributes of first-child/next-sibling trees.

A `Select` is what a selection gives in a forest. Its name holds all that matters of the way there: how
far each route has got, and the cells that count positions and keep values from ancestors. So the
grammar has the subset construction built in, and a transition tests each name and predicate once.
"""

from collections.abc import Collection
from typing import Protocol, cast

from reactag.fstm.core.labels import CONTAINERS, Replay, Shape
from reactag.fstm.core.registers import Cell, Composite, Fresh
from reactag.fstm.core.terms import (
    CHILDREN,
    EMPTY,
    RESULT,
    SIBLINGS,
    THIS,
    Attribute,
    Equations,
    Node,
    Ref,
    Root,
    Term,
    cat,
    tree,
)
from reactag.fstm.xpath.ir import Climb, Move, Reach, Selection
from reactag.fstm.xpath.production import Context, Focus, Track, Visit
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import Sort
from reactag.structs import dataclass, field, replace

ANY_NAME = NameTest("*")


class Synthesized(Protocol):
    """An attribute that knows its own semantic rule."""

    def rule(self, visit: Visit) -> Term: ...


@dataclass(frozen=True)
class Selecting:
    """The grammar of all such attributes. Each is empty on an empty forest."""

    goal: Attribute
    inherited = ()
    synthesized = ()

    def start(self) -> Equations:
        return {RESULT: Ref(1, self.goal)}

    def production(self, node: Node, wanted: Collection[Attribute]) -> Equations:
        if isinstance(node.kind, Shape):  # CAT comes only from a grammar that this one is fused with
            parts = range(1, node.arity + 1)
            return {Ref(THIS, each): cat(*(Ref(part, each) for part in parts)) for each in wanted}
        visit = Visit(node, select)
        for attribute in wanted:
            visit.equations[Ref(THIS, attribute)] = cast(Synthesized, attribute).rule(visit)
        return visit.equations


@dataclass(frozen=True, eq=False)
class Select(Composite):
    selection: Selection
    tracks: tuple[Track, ...]
    context: Context
    counter: Cell | None

    def rule(self, visit: Visit) -> Term:
        # A pattern's positions also count the siblings that no rule is applied to.
        for track in self.context.tracks:
            if track.counters:
                passes(visit, track, self.context)
        walk = _Walk(visit, self.context, self.selection)
        walk.advance(self.tracks)
        if not walk.selected and not walk.below and not walk.by_tag and tuple(walk.beside) == self.tracks:
            return Ref(SIBLINGS, self)  # what most selections make of most nodes
        return walk.output(self.counter)


def select(visit: Visit, selection: Selection, context: Context) -> Term:
    """What the selection gives, starting from the node being visited."""
    context = context.within(selection.scope)
    walk = _Walk(visit, context, selection)
    for route in selection.routes:
        walk.enter(route)
    counter = visit.counter((selection, context)) if selection.counted else None
    return cat(_climbed(visit, selection, context), walk.output(counter))


def _climbed(visit: Visit, selection: Selection, context: Context) -> Term:
    """What its paths that go up give."""
    if (climb := selection.climb) is None:
        return EMPTY
    if climb.test.kinds == {Kind.DOCUMENT} and isinstance(rest := climb.rest, Selection):
        # From the document and from the root, an absolute path leads down, so nothing need have gone by.
        if visit.node.kind is Kind.DOCUMENT:
            return select(visit, rest, context)
        if context.at_top and visit.node.kind is Kind.OPEN and (tracks := _from_the_top(rest)):
            walk = _Walk(visit, context.within(rest.scope), rest)
            walk.advance(tracks)
            return replace(walk, beside={}).output(None)
    guard = _Walk(visit, context)
    guard.enter(selection.climb_if)
    past = context.past(climb)
    return tree(Replay(past, climb.past.waits)) if guard.selected and past is not None else EMPTY


def _from_the_top(selection: Selection) -> tuple[Track, ...]:
    """Its tracks among the document's children, if they need no counters there."""
    tracks = tuple(
        Track(move)
        for move in selection.routes
        if move and (move.axis == "child" or (move.axis.startswith("descendant") and not move.filters))
    )
    return tracks if len(tracks) == len(selection.routes) and not selection.counted else ()


def passes(visit: Visit, track: Track, context: Context) -> bool:
    return _after(visit, track, context)[0]


def _after(visit: Visit, track: Track, context: Context) -> tuple[bool, Track | None]:
    """Whether the node passes the track's step, and the track for the siblings after it."""
    move, node = track.move, visit.node
    if node.kind not in move.kinds:
        return False, None if move.kinds == {Kind.ATTRIBUTE} else track
    if move.name is not None and not node.passes(move.name):
        return False, track
    counters, holds, ended = list(track.counters), True, False
    for index, condition in enumerate(move.filters):
        before = counters[index] if counters else 0
        if condition.only is not None and isinstance(before, int) and counters:
            counters[index] = before + 1
            holds = before + 1 == condition.only
            ended |= holds
        else:
            holds = visit.test(condition.test, Focus(context, before))
            if not isinstance(before, int):
                visit.tick(before)
        if not holds:
            break
    if ended:
        return holds, None
    return holds, track if tuple(counters) == track.counters else Track(move, tuple(counters))


@dataclass
class _Walk:
    """One node's share of some routes: whether they select it, and how they go on below and after it."""

    visit: Visit
    context: Context
    selection: Selection | None = None
    selected: bool = False
    below: dict[Track, None] = field(default_factory=dict)
    beside: dict[Track, None] = field(default_factory=dict)
    by_tag: list[Move] = field(default_factory=list)

    def advance(self, tracks: tuple[Track, ...]) -> None:
        for track in tracks:
            passed, following = _after(self.visit, track, self.context)
            if following is not None:
                self.beside[following] = None
            if track.move.axis.startswith("descendant"):
                self.below[track] = None
            if passed:
                self.enter(track.move.then)

    def enter(self, move: Move | None) -> None:
        """Takes the step from this node."""
        if move is None:
            self.selected = True
            return
        if move.axis == "attribute" and self.selection and self.selection.by_tag:
            self.by_tag.append(move)
        elif move.axis == "following-sibling":
            self.beside[Track(move)] = None
        elif move.axis != "self" and self.visit.node.kind in CONTAINERS:
            self.below[self._track(move)] = None
        if move.axis.endswith("self") and passes(self.visit, Track(move), self.context):
            self.enter(move.then)

    def _track(self, move: Move) -> Track:
        if not any(condition.counted for condition in move.filters):
            return Track(move)
        counters = (
            self.visit.counter(each) if each.counted and each.only is None else 0 for each in move.filters
        )
        return Track(move, tuple(counters))

    def output(self, counter: Cell | None) -> Term:
        visit, selection = self.visit, self.selection
        assert selection is not None
        parts: list[Term] = []
        if self.selected:
            parts.append(selection.form.term(visit, Focus(self.context, counter or 0, selection.reverse)))
            if counter is not None and visit.node.kind in selection.counted:
                visit.tick(counter)
        if self.by_tag and selection.by_tag and visit.node.kind is Kind.OPEN:
            tests = tuple(dict.fromkeys(move.name or ANY_NAME for move in self.by_tag))
            parts.append(tree(replace(selection.by_tag, tests=tests)))
        inside = selection.inner if self.selected and selection.outermost else selection
        if self.below and visit.node.kind in CONTAINERS and inside is not None:
            context = _context_below(visit, self.context.within(inside.scope))
            counts = counter if inside.counted else None
            parts.append(Ref(CHILDREN, Select(inside, _in_order(self.below), context, counts)))
        if self.selected:
            parts.append(selection.trailer)
        if self.beside:
            parts.append(Ref(SIBLINGS, Select(selection, _in_order(self.beside), self.context, counter)))
        return cat(*(reversed(parts) if selection.reverse else parts))


def _in_order(tracks: Collection[Track]) -> tuple[Track, ...]:
    """Any fixed order will do: it only keeps one set of tracks from being several states."""
    return tuple(sorted(tracks, key=lambda track: id(track.move)))


def _context_below(visit: Visit, context: Context) -> Context:
    if not context.scope.patterns and not context.scope.climbs:
        return context
    if context not in visit.contexts:
        walk = _Walk(visit, context)
        if visit.node.kind is Kind.DOCUMENT:
            for pattern in context.scope.patterns:
                walk.enter(pattern)
        # A pattern's last step is tested only when a rule is applied, as its predicates may hold input.
        walk.advance(tuple(track for track in context.tracks if track.move.then is not None))
        walk.below |= {track: None for track in context.tracks if track.move.axis == "descendant"}
        pasts = tuple(_past_below(visit, climb, context) for climb in context.scope.climbs)
        at_top = visit.node.kind is Kind.DOCUMENT and bool(pasts)
        visit.contexts[context] = Context(context.scope, _in_order(walk.below), pasts, at_top)
    return visit.contexts[context]


def _past_below(visit: Visit, climb: Climb, context: Context) -> Cell | None:
    """The cell in which the node's children find what the climb leads to."""
    outer = context.past(climb)
    if outer is not None and climb.reach is Reach.OUTERMOST:
        return outer
    if not passes(visit, Track(climb.test), context):
        return None if climb.reach is Reach.PARENT else outer
    if isinstance(climb.rest, Climb):
        return context.past(climb.rest)
    key = climb, outer
    if key not in visit.cells:
        cell = visit.cells[key] = Fresh(Sort.PAST, climb.past, outer if climb.reach is Reach.ALL else None)
        visit.equations[Root(cell)] = select(visit, climb.rest, context)
    return visit.cells[key]
