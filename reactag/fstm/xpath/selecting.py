"""Paths as synthesized attributes of first-child/next-sibling trees.

A `Select` is what a selection gives in a forest. Its name holds all that matters of the way there: how
far each route has got, and the registers that count positions and keep values from ancestors. So the
grammar has the subset construction built in, and a transition tests each name and predicate once.
"""

from collections.abc import Collection
from functools import reduce
from typing import cast

from reactag.errors import InputError
from reactag.fstm.core.labels import CONTAINERS, Computed, Formula, Replay
from reactag.fstm.core.registers import Composite, Fresh, Register
from reactag.fstm.core.terms import CHILDREN, EMPTY, SIBLINGS, Ref, Root, Term, cat, tree
from reactag.fstm.xpath.ir import (
    Ascent,
    Choice,
    Compute,
    Move,
    Plan,
    Reach,
    Selection,
    Stored,
    Written,
    scope_of,
)
from reactag.fstm.xpath.production import Context, Focus, Form, Track, Visit
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import Control, Op, Sort
from reactag.structs import dataclass, field, replace

ANY_NAME = NameTest("*")
_ONLY_ATTRIBUTES = frozenset({Kind.ATTRIBUTE})


@dataclass(frozen=True, eq=False)
class Select(Composite):
    selection: Selection
    tracks: tuple[Track, ...]
    context: Context
    counter: Register | None

    def rule(self, visit: Visit) -> Term:
        # A pattern's positions also count the siblings that no rule is applied to.
        for track in self.context.tracks:
            if track.counters:
                passes(visit, track, self.context)
        walk = self.walk(visit)
        if not walk.selected and not walk.below and not walk.by_tag and tuple(walk.beside) == self.tracks:
            return Ref(SIBLINGS, self)  # what most selections make of most nodes
        return walk.output()

    def walk(self, visit: Visit) -> "Walk":
        walk = Walk(visit, self.context, self.selection, self.counter)
        walk.advance(self.tracks)
        return walk


def select(visit: Visit, selection: Selection, focus: Focus) -> Term:
    """Return what the selection gives, starting from the node being visited."""
    match selection.instead:
        case Choice(test, chosen, otherwise):
            return select(visit, chosen if visit.test(test, focus) else otherwise, focus)
        case Written(kind, name, plan):
            return tree(Computed(kind, name, visit.formula(plan, focus)))
    context = focus.context.within(selection.scope)
    walk = Walk(visit, context, selection, visit.counter((selection, context)) if selection.counted else None)
    for route in selection.routes:
        walk.enter(route)
    return cat(_from_above(visit, selection, context), walk.output()) if selection.ascents else walk.output()


def _from_above(visit: Visit, selection: Selection, context: Context) -> Term:
    """Return what its paths that go up give."""
    ascent = next((each for each in selection.ascents if context.past(each)), selection.ascents[-1])
    if ascent.test.kinds == {Kind.DOCUMENT} and isinstance(rest := ascent.rest, Selection):
        # From the document and from the root, an absolute path leads down, so nothing need have gone by.
        if visit.node.kind is Kind.DOCUMENT and selection.keys is not None:
            raise InputError(
                f"`{ascent.past.path}` is looked up for the document, before anything has gone by"
            )
        if visit.node.kind is Kind.DOCUMENT:
            return select(visit, rest, Focus(context))
        is_root = context.at_top and visit.node.kind is Kind.OPEN
        if is_root and selection.keys is None and (tracks := _from_the_top(rest)):
            walk = Walk(visit, context.within(rest.scope), rest)
            walk.advance(tracks)
            return replace(walk, beside={}).output()
    guard = Walk(visit, context)
    guard.enter(selection.ascent_if)
    if not guard.selected or (past := context.past(ascent)) is None:
        return EMPTY
    if selection.keys is None:
        return tree(Replay(past, ascent.past.waits))
    code, waits_for = visit.formula(selection.keys, Focus(context), waits=ascent.past.waits)
    waits_for += (past,) if waits_for or ascent.past.waits else ()
    return tree(Computed(Control.EVENTS, 0, Formula((*code, (Op.LOOK_UP, past)), waits_for)))


def _from_the_top(selection: Selection) -> tuple[Track, ...]:
    """Return its tracks among the document's children, if they need no counters there."""
    tracks = tuple(
        Track(move)
        for move in selection.routes
        if move and (move.axis == "child" or (move.axis.startswith("descendant") and not move.filters))
    )
    return tracks if len(tracks) == len(selection.routes) and not selection.counted else ()


def passes(visit: Visit, track: Track, context: Context) -> bool:
    return _after(visit, track, context)[0]


def _after(visit: Visit, track: Track, context: Context) -> tuple[bool, Track | None]:
    """Return whether the node passes the track's step, and the track for the siblings after it."""
    move, node = track.move, visit.node
    if node.kind not in move.kinds:
        return False, None if move.kinds == _ONLY_ATTRIBUTES and move.among is None else track
    if move.name is not None and not node.passes(move.name):
        return False, track
    reading = Op.NUMBER_OF if move.among is None else Op.AMONG
    if track.guard is not None and not node.event.ask(Formula(((reading, track.guard),))):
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
class Walk:
    """One node's share of some routes: whether they select it, and how they go on below and after it."""

    visit: Visit
    context: Context
    selection: Selection | None = None
    counter: Register | None = None
    selected: bool = False
    below: dict[Track, None] = field(default_factory=dict)
    beside: dict[Track, None] = field(default_factory=dict)
    by_tag: list[Move] = field(default_factory=list)

    def advance(self, tracks: tuple[Track, ...]) -> None:
        is_attribute = self.visit.node.kind is Kind.ATTRIBUTE
        for track in tracks:
            if is_attribute and track.move.axis == "descendant-or-self":  # an attribute is no descendant
                self.beside[track] = None
                continue
            passed, following = _after(self.visit, track, self.context)
            if following is not None:
                self.beside[following] = None
            if track.move.axis.startswith("descendant"):
                self.below[track] = None
            if passed:
                self.enter(track.move.then)

    def enter(self, move: Move | None) -> None:
        """Take the step from this node."""
        if move is None:
            self.selected = True
            return
        kind = self.visit.node.kind
        if move.axis == "attribute" and self.selection and self.selection.by_tag:
            self.by_tag.append(move)
        elif move.axis == "following-sibling":
            # In XPath an attribute has no siblings. Only `@*[last()]` counts the attributes after one.
            if kind is not Kind.DOCUMENT and (kind is Kind.ATTRIBUTE) == (move.kinds == _ONLY_ATTRIBUTES):
                self.beside[self._track(move)] = None
        elif move.axis != "self" and kind in CONTAINERS:
            self.below[self._track(move)] = None
        if move.axis.endswith("self") and passes(self.visit, Track(move), self.context):
            self.enter(move.then)

    def _track(self, move: Move) -> Track:
        if move.among is not None:
            positions = self.visit.formula(move.among, Focus(self.context), at_once=True)
            return Track(move, guard=self.visit.register(Sort.FIRST, Kind.TEXT, positions))
        if not any(condition.counted for condition in move.filters):
            return Track(move)
        counters = (
            self.visit.counter(each) if each.counted and each.only is None else 0 for each in move.filters
        )
        return Track(move, tuple(counters))

    def output(self) -> Term:
        assert self.selection is not None
        parts = self.own_terms()
        if inside := self.inside():
            parts.append(Ref(CHILDREN, inside))
        if self.selected:
            parts.append(self.selection.trailer)
        if following := self.following():
            parts.append(Ref(SIBLINGS, following))
        return cat(*(reversed(parts) if self.selection.reverse else parts))

    def own_terms(self) -> list[Term]:
        """Return what the node and the attributes in its tag give."""
        visit, selection = self.visit, self.selection
        assert selection is not None
        parts: list[Term] = []
        if self.selected:
            focus = Focus(self.context, self.counter or 0, selection.reverse)
            parts.append(cast(Form, selection.form).term(visit, focus))
            if self.counter is not None and visit.node.kind in selection.counted:
                visit.tick(self.counter)
        if self.by_tag and selection.by_tag and visit.node.kind is Kind.OPEN:
            tests = tuple(dict.fromkeys(move.name or ANY_NAME for move in self.by_tag))
            parts.append(tree(replace(selection.by_tag, tests=tests)))
        return parts

    def inside(self) -> Select | None:
        selection = self.selection
        if selection and self.selected and selection.outermost:
            selection = selection.inner
        if not (selection and self.below and self.visit.node.kind in CONTAINERS):
            return None
        context = _context_below(self.visit, self.context.within(selection.scope))
        return Select(selection, _in_order(self.below), context, self.counter if selection.counted else None)

    def following(self) -> Select | None:
        assert self.selection is not None
        return (
            Select(self.selection, _in_order(self.beside), self.context, self.counter)
            if self.beside
            else None
        )


def _in_order(tracks: Collection[Track]) -> tuple[Track, ...]:
    """Sort tracks in some fixed order, so that one set of them is not several states."""
    return tuple(sorted(tracks, key=lambda track: id(track.move)))


def _context_below(visit: Visit, context: Context) -> Context:
    if not context.scope.patterns and not context.scope.ascents:
        return context
    if context not in visit.contexts:
        tracks = _in_order(_pattern_tracks_below(visit, context))
        pasts = tuple(_past_below(visit, ascent, context) for ascent in context.scope.ascents)
        at_top = visit.node.kind is Kind.DOCUMENT and bool(pasts)
        visit.contexts[context] = Context(context.scope, tracks, pasts, at_top)
    return visit.contexts[context]


def _pattern_tracks_below(visit: Visit, context: Context) -> list[Track]:
    """Return how far the patterns have got for the node's children.

    With guards, a step whose predicates are still to be asked goes on regardless, with a register for their
    answers. Otherwise n patterns like `a[b]/c` would have a state for each of the 2**n mixes of answers.
    """
    walk, node = Walk(visit, context), visit.node
    if node.kind is Kind.DOCUMENT:
        for pattern in context.scope.patterns:
            walk.enter(pattern)
    ways: dict[Move, list[list[Plan]]] = {}
    for track in context.tracks:
        move = track.move
        guard: list[Plan] = [Stored(track.guard)] if track.guard else []
        if move.axis == "descendant" and guard:
            ways.setdefault(move, []).append(guard)
        elif move.axis.startswith("descendant"):
            walk.below[track] = None
        if move.then is None:  # a last step is tested only when a rule is applied, as it may hold input
            continue
        if not (context.scope.has_guards and _takes_a_guard(move)):
            if passes(visit, track, context):
                walk.enter(move.then)
        elif node.kind in move.kinds and (move.name is None or node.passes(move.name)):
            ways.setdefault(move.then, []).append([*guard, *(each.test for each in move.filters)])
    for move, alternatives in ways.items():
        if Track(move) not in walk.below:
            walk.below[Track(move, guard=_guard(visit, alternatives, context))] = None
    return list(walk.below)


def _takes_a_guard(move: Move) -> bool:
    """Return whether the step's answers can go in a register: it must not count positions or go up."""
    assert move.then is not None
    if move.axis == "descendant-or-self" or move.then.axis == "descendant-or-self":
        return False
    counts = any(each.counted for each in move.filters + move.then.filters)
    return not counts and not any(scope_of(each.test).ascents for each in move.filters)


def _guard(visit: Visit, alternatives: list[list[Plan]], context: Context) -> Register | None:
    """Return a register that says whether all conditions of any alternative hold; None if that is sure."""
    match alternatives:
        case [[Stored(register)]]:
            return register
    if not all(alternatives):
        return None
    each = (reduce(lambda a, b: Compute(((Op.AND,),), (a, b)), conditions) for conditions in alternatives)
    plan = reduce(lambda a, b: Compute(((Op.OR,),), (a, b)), each)
    return visit.register(Sort.COUNT, Kind.MARK, visit.formula(plan, Focus(context), at_once=True))


def _past_below(visit: Visit, ascent: Ascent, context: Context) -> Register | None:
    """Return the register in which the node's children find what the ascent leads to."""
    outer = context.past(ascent)
    if ascent.reach is Reach.RECORD:
        return outer or visit.own_events()
    if outer is not None and ascent.reach is Reach.OUTERMOST:
        return outer
    if not passes(visit, Track(ascent.test), context):
        return None if ascent.reach is Reach.PARENT else outer
    if isinstance(ascent.rest, Ascent):
        return context.past(ascent.rest)
    key = ascent, outer
    if key not in visit.registers:
        register = visit.registers[key] = Fresh(
            ascent.sort, ascent.past, outer if ascent.reach is Reach.ALL else None
        )
        visit.equations[Root(register)] = select(visit, ascent.rest, Focus(context))
    return visit.registers[key]
