"""Compiles the paths that the machine can stream: a Move for each step down, and an Ascent for each step up.

Any other path is refused here with a `SpecError`. The Planner then tries it on the tree of the record.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from operator import or_

from reactag.fstm.xpath.analysis import ASIDE, DOWN, ROOT, goes_up, kinds_of, mentions, ordinal, written
from reactag.fstm.xpath.extent import reads_only_tags
from reactag.fstm.xpath.ir import Ascent, Choice, Filter, Move, Plan, Scope, Selection, scope_of
from reactag.fstm.xpath.lookups import Entry, Keyed, latest_sibling, look_up
from reactag.fstm.xpath.production import Form
from reactag.fstm.xpath.results import Described, Marks, Valued
from reactag.fstm.xpath.upward_paths import Legs, first_ascent, legs, unsupported, ways
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import Past, Sort
from reactag.structs import dataclass, replace
from reactag.syntax.paths import (
    SLASHES,
    XSLT,
    Call,
    Expression,
    Literal,
    Path,
    Step,
    Union,
    has_positions,
    is_positional,
    shortened,
)
from reactag.syntax.source import Source

_MOST_KEPT_IN_STATE = 16
_MOST_OPEN_ENDED = 4
"""How many steps like `following-sibling::b` are streamed. Each may double the states."""


@dataclass(frozen=True)
class Demand:
    """What is wanted of the nodes that a path selects."""

    form: Form
    needs: Scope | None = Scope()
    """What the form must inherit; None for all that there is, as when it applies rules."""
    counted: frozenset[Kind] = frozenset()
    """The kinds of node that have a position, if the form needs that."""
    reverse: bool = False
    is_closed: bool = False
    """Whether the form reads nothing outside the node, even if it has paths that go up inside it."""
    first_only: bool = False
    """Whether only the first node matters."""
    ends_early: bool = False
    """Whether `a[1]` ends with that node, so that what follows need not wait. That costs states."""


def from_document(pattern: Union, source: Source) -> Iterator[Path]:
    """Yield the paths that lead from the document to all that a pattern matches."""
    for path in pattern.paths:
        for step in path.steps:
            if step.of is not None:
                raise source.error(step.at, f"a pattern cannot start with `{written(Path((step,)))}`")
            if step.axis not in ("child", "attribute") and step != SLASHES:
                message = f"a pattern goes only down, so it cannot use the `{step.axis}` axis"
                hint = XSLT if step.axis in ASIDE else "put that part in a predicate, as in `b[ancestor::a]`"
                raise source.error(step.at, message, hint)
            if step is not path.steps[-1] and mentions(Union((Path((step,)),)), "current"):
                raise source.error(step.at, "in a pattern, only the last step can call `current()`")
        anywhere = () if path.absolute else (SLASHES,)
        yield shortened(Path(anywhere + path.steps, at=path.at))


class Router:
    """Remembers the name tests and ascents that it has compiled, since a Program needs them all."""

    def __init__(
        self,
        source: Source,
        predicate: Callable[[Expression, Step], Filter],
        plan: Callable[[Expression, str], Plan],
    ) -> None:
        self.source = source
        self.tests: dict[NameTest, None] = {}
        self.ascents: dict[tuple[object, ...], Ascent] = {}
        self.level = 0
        """How many times `..` stays inside the record being made, where a value can be waited for."""
        self.is_root = False
        """Whether the record is known to be the root or the document."""
        self._predicate, self._plan = predicate, plan
        self._open_ended = 0

    @contextmanager
    def at_level(self, level: int) -> Iterator[None]:
        outer, self.level = self.level, max(level, 0)
        try:
            yield
        finally:
            self.level = outer

    def selection(self, nodes: Union, demand: Demand, *, sideways: bool = False) -> Selection:
        """Compile paths. With `sideways`, one may start with a next sibling that is outside the record."""
        paths = [way for path in nodes.paths for way in ways(path, self.source)]
        sideways = (sideways or self.level > 0) and not demand.counted and len(paths) == 1
        routes = tuple(
            self.route(path.steps, demand.ends_early, sideways) for path in paths if not goes_up(path)
        )
        to_attributes = [move for move in _moves(routes) if move.axis == "attribute"]
        is_plain = not demand.reverse and all(
            not move.filters and move.then is None for move in to_attributes
        )
        selection = Selection(
            routes,
            demand.form,
            demand.needs,
            by_tag=demand.form.attributes if is_plain else None,
            counted=demand.counted,
            reverse=demand.reverse,
        )
        if upward := [legs(path, self.source) for path in paths if goes_up(path)]:
            is_mixed = bool(routes) and len(nodes.paths) > 1
            if len({(each.before, each.up) for each in upward}) > 1 or (is_mixed and self.level):
                raise self.source.error(nodes.at, "paths joined by `|` must go up by the same steps", XSLT)
            selection = self._with_ascents(selection, upward, nodes, demand)
        return with_scope(selection)

    def route(self, steps: Sequence[Step], ends_early: bool = False, sideways: bool = False) -> Move | None:
        move = None
        for index, step in reversed(list(enumerate(steps))):
            is_sibling = step.axis == "following-sibling"
            if step.axis not in DOWN and not (is_sibling and self._streams(step, steps[:index], sideways)):
                raise unsupported(step, self.source)
            move = self.move(step, move, ends_early or is_sibling)
        return move

    def _streams(self, step: Step, earlier: Sequence[Step], sideways: bool) -> bool:
        """Return whether a `following-sibling` step can be followed with few states."""
        positions = [ordinal(each) for each in step.predicates if is_positional(each)]
        is_next = positions == [1] and ordinal(step.predicates[0]) == 1 and step.name is None
        if not any(each.axis in ("child", "descendant") for each in earlier):
            # Each node would wait on its own, and those that wait for one far sibling would pile up.
            return (
                sideways
                and is_next
                and step.kind in ("name", "node")
                and all(s.axis == "self" for s in earlier)
            )
        self._open_ended += not is_next
        return is_next or (positions in ([], [1], [2]) and self._open_ended <= _MOST_OPEN_ENDED)

    def move(self, step: Step, then: Move | None = None, ends_early: bool = False) -> Move:
        if step.name is not None:
            self.tests[step.name] = None
        filters = tuple(self._filter(step, index, ends_early) for index in range(len(step.predicates)))
        return Move(step.axis, kinds_of(step), step.name, filters, then)

    def _filter(self, step: Step, index: int, ends_early: bool) -> Filter:
        predicate = step.predicates[index]
        # A predicate is decided by looking ahead from its own node, which gives an ancestor nothing.
        with self.at_level(0):
            condition = self._predicate(predicate, replace(step, predicates=step.predicates[:index]))
        if condition.counted and step.axis == "descendant-or-self":
            message = "positions are not counted along `descendant-or-self`"
            raise self.source.error(predicate.at, message, XSLT)
        place = ordinal(predicate) if ends_early and step.axis in ("child", "following-sibling") else None
        return replace(condition, only=place) if place and place <= _MOST_KEPT_IN_STATE else condition

    # Going up

    def _with_ascents(
        self, selection: Selection, upward: list[Legs], nodes: Union, demand: Demand
    ) -> Selection:
        before, up = upward[0].before, upward[0].up
        down = Union(tuple(Path(each.down, at=nodes.at) for each in upward), nodes.at)
        keyed = self._keyed(upward)
        has_many = any(step.axis == "ancestor" and not has_positions(Path((step,))) for step in up)
        if demand.counted and (keyed or has_many or selection.routes):
            raise self.source.error(nodes.at, "positions are not counted among the nodes of this path", XSLT)
        text = " | ".join(written(path) for path in nodes.paths if goes_up(path))
        first_only = demand.first_only and not (keyed and keyed.sort is Sort.LATEST)
        past = Past(text, first_only, first_entry=bool(keyed and keyed.first_entry))
        reads_content = keyed is not None or not reads_only_tags(Call("count", (down,)))
        is_sure = len(up) <= self.level and all(step.axis == "parent" for step in up)
        is_nearest = all(step.axis == "parent" or any(map(ordinal, step.predicates)) for step in up)
        ascents = []
        if is_sure or (self.level and is_nearest and reads_content):
            waits = not (keyed and keyed.sort is Sort.LATEST)
            with self.at_level(self.level - len(up) if is_sure else 0):
                ascents.append(
                    self._ascent(up, down, keyed, demand, past._replace(first_only=False, waits=waits), True)
                )
        if not is_sure:
            # If the record is the root, a look-up from the document stays inside it, and so can wait too.
            past = past._replace(waits=bool(keyed and self.is_root and self.level and up == (ROOT,)))
            with self.at_level(0):
                ascents.append(self._ascent(up, down, keyed, demand, past, False))
        keys = keyed.wanted_keys() if keyed else None
        selection = replace(selection, ascents=tuple(ascents), ascent_if=self.route(before), keys=keys)
        if (
            self.level
            and has_many
            and reads_content
            and len(up) == len(nodes.paths) == 1
            and not selection.routes
        ):
            return self._or_nearest(with_scope(selection), upward[0], demand)
        return selection

    def _keyed(self, upward: list[Legs]) -> Keyed | None:
        if len(upward) > 1:
            if sideways := next((each.down[0] for each in upward if each.is_sideways), None):
                raise unsupported(sideways, self.source)
            return None
        if upward[0].is_sideways:
            return latest_sibling(upward[0].down, self.source)
        keyed = look_up(upward[0].down, self.source, self._plan)
        # After a step back, the look-up would be made for that sibling and not for the current node.
        return None if keyed and upward[0].down[0].axis not in DOWN else keyed

    def _or_nearest(self, among_all: Selection, path: Legs, demand: Demand) -> Selection:
        """Where `ancestor::a` is one element, use `ancestor::a[1]`, which a record can wait for."""
        (step,) = path.up
        nearest = replace(step, predicates=(*step.predicates, Literal(1.0)))
        single = self.selection(
            Union((Path((*path.before, nearest, *path.down), at=step.at),), step.at), demand
        )
        with self.at_level(0):
            test = self._plan(Call("=", (Call("count", (Union((Path((step,)),)),)), Literal(1.0))), "b")
        return Selection((), demand.form, demand.needs, instead=Choice(test, single, among_all))

    def _ascent(
        self,
        up: tuple[Step, ...],
        down: Union,
        keyed: Keyed | None,
        demand: Demand,
        past: Past,
        is_inside: bool,
    ) -> Ascent:
        demand = replace(demand, first_only=False, ends_early=False)
        sort = keyed.sort if keyed else Sort.PAST
        key = up, down, demand, past[1:], sort, is_inside
        if key not in self.ascents:
            reach, step, further = first_ascent(up, down, self.source, is_keyed=keyed is not None)
            rest: Ascent | Selection
            if further:
                rest = self._ascent(further, down, keyed, demand, past, is_inside)
            else:
                rest = self._entries(keyed, demand, down.at) if keyed else self._down(down, demand)
            test = replace(self.move(replace(step, axis="self")), kinds=kinds_of(step))
            self.ascents[key] = Ascent(reach, test, rest, past, sort, is_inside)
        return self.ascents[key]

    def _down(self, down: Union, demand: Demand) -> Selection:
        """Compile what is selected from an ancestor."""
        selects_it = any(all(step.axis == "self" for step in path.steps) for path in down.paths)
        if selects_it and not isinstance(demand.form, Marks | Described | Valued):
            message = "an ancestor has not ended yet, so its content is not known"
            raise self.source.error(down.at, message, "ask for a part of it, as in `../@id` or `../name`")
        return self.selection(down, demand)

    def _entries(self, keyed: Keyed, demand: Demand, at: int) -> Selection:
        with self.at_level(0):
            rest = self.selection(
                Union((Path(keyed.rest, at=at),), at), demand, sideways=keyed.sort is Sort.INDEX
            )
            keys = keyed.own_keys()
        needs = None if rest.scope is None else rest.scope | scope_of(keys)
        return self.selection(Union((Path(keyed.way, at=at),), at), Demand(Entry(keys, rest), needs))


def with_scope(selection: Selection) -> Selection:
    """Return the selection with all that its parts need added to its scope, which has what its form needs."""
    if selection.scope is None:
        return selection
    parts: list[Move | Ascent | Selection | None] = [
        *selection.routes,
        selection.ascent_if,
        *selection.ascents,
    ]
    plans = [selection.keys] if selection.keys else []
    if isinstance(selection.instead, Choice):
        parts += selection.instead.chosen, selection.instead.otherwise
        plans.append(selection.instead.test)
    elif selection.instead:
        plans.append(selection.instead.plan)
    scope = reduce(or_, [*map(_needs, parts), *map(scope_of, plans)], selection.scope)
    return selection if scope is selection.scope else replace(selection, scope=scope)


def _moves(routes: Sequence[Move | None]) -> Iterator[Move]:
    for move in routes:
        while move is not None:
            yield move
            move = move.then


def _needs(part: Move | Ascent | Selection | None) -> Scope:
    match part:
        case Ascent(_, test, rest):
            return Scope((part,)) | _needs(test) | _needs(rest)
        case Selection(scope=scope):
            return scope or Scope()
    plans = (plan for move in _moves([part]) for plan in (move.among, *(each.test for each in move.filters)))
    return reduce(or_, map(scope_of, filter(None, plans)), Scope())
