"""Paths to Selections: a Move for each step down, and a Climb for each step up."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import or_

from reactag.fstm.xpath.analysis import ASIDE, DOWN, goes_up, kinds_of, ordinal, written
from reactag.fstm.xpath.ir import Climb, Filter, Form, Move, Scope, Selection, scope_of
from reactag.fstm.xpath.results import Marks, NameParts
from reactag.fstm.xpath.upward_paths import first_climb, legs, unsupported, ways
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import Past
from reactag.structs import replace
from reactag.syntax.paths import SLASHES, XSLT, Expression, Path, Step, Union, shortened
from reactag.syntax.source import Source

_MOST_KEPT_IN_STATE = 16


def from_document(pattern: Union, source: Source) -> Iterator[Path]:
    """The paths that lead from the document to all that a pattern matches."""
    for path in pattern.paths:
        for step in path.steps:
            if step.axis not in ("child", "attribute") and step != SLASHES:
                message = f"a pattern goes only down, so it cannot use the `{step.axis}` axis"
                hint = XSLT if step.axis in ASIDE else "put that part in a predicate, as in `b[ancestor::a]`"
                raise source.error(step.at, message, hint)
        anywhere = () if path.absolute else (SLASHES,)
        yield shortened(Path(anywhere + path.steps, at=path.at))


class Router:
    """Remembers the name tests and climbs that it has compiled: a Program needs them all."""

    def __init__(self, source: Source, predicate: Callable[[Expression, Step], Filter]) -> None:
        self.source = source
        self.tests: dict[NameTest, None] = {}
        self.climbs: dict[tuple[object, ...], Climb] = {}
        self.levels_in_record = 0
        """How many times `..` stays inside the record being made, where a value can be waited for."""
        self._predicate = predicate

    def selection(
        self,
        nodes: Union,
        form: Form,
        needs: Scope | None,
        *,
        first_only: bool = False,
        ends_early: bool = False,
    ) -> Selection:
        """`needs` is what the form must inherit. `first_only` says that only the first node matters.

        With `ends_early`, a selection like `a[1]` ends with that node, so that what follows it need not
        wait. That costs states, so it is for output that could be long.
        """
        paths = [way for path in nodes.paths for way in ways(path, self.source)]
        routes = tuple(self.route(path.steps, ends_early) for path in paths if not goes_up(path))
        upward = [legs(path, self.source) for path in paths if goes_up(path)]
        if len({(each.before, each.up) for each in upward}) > 1:
            raise self.source.error(nodes.at, "paths joined by `|` must go up by the same steps", XSLT)
        climb = climb_if = None
        if upward:
            before, up, _ = upward[0]
            down = Union(tuple(Path(each.down, at=nodes.at) for each in upward), nodes.at)
            waits = len(up) <= self.levels_in_record and all(step.axis == "parent" for step in up)
            text = " | ".join(written(path) for path in nodes.paths if goes_up(path))
            climb = self._climb(up, down, form, needs, Past(text, first_only and not waits, waits))
            climb_if = self.route(before)
        to_attributes = [move for move in _moves(routes) if move.axis == "attribute"]
        is_plain = all(not move.filters and move.then is None for move in to_attributes)
        scope = reduce(or_, map(_needs, (*routes, climb_if, climb)), needs or Scope())
        by_tag = form.attributes if is_plain else None
        return Selection(routes, form, None if needs is None else scope, climb, climb_if, by_tag)

    def route(self, steps: Sequence[Step], ends_early: bool = False) -> Move | None:
        move = None
        for step in reversed(steps):
            if step.axis not in DOWN:
                raise unsupported(step, self.source)
            move = self.move(step, move, ends_early)
        return move

    def move(self, step: Step, then: Move | None = None, ends_early: bool = False) -> Move:
        if step.name is not None:
            self.tests[step.name] = None
        filters = tuple(self._filter(step, index, ends_early) for index in range(len(step.predicates)))
        return Move(step.axis, kinds_of(step), step.name, filters, then)

    def _filter(self, step: Step, index: int, ends_early: bool) -> Filter:
        predicate = step.predicates[index]
        # A predicate is decided by looking ahead from its own node, which gives an ancestor nothing.
        levels, self.levels_in_record = self.levels_in_record, 0
        condition = self._predicate(predicate, replace(step, predicates=step.predicates[:index]))
        self.levels_in_record = levels
        if condition.counted and step.axis == "descendant-or-self":
            message = "positions are not counted along `descendant-or-self`"
            raise self.source.error(predicate.at, message, XSLT)
        place = ordinal(predicate) if ends_early and step.axis == "child" else None
        return replace(condition, only=place) if place and place <= _MOST_KEPT_IN_STATE else condition

    def _climb(self, up: tuple[Step, ...], down: Union, form: Form, needs: Scope | None, past: Past) -> Climb:
        key = up, down, form, needs, past.first_only, past.waits
        if key not in self.climbs:
            reach, step, further = first_climb(up, down, self.source)
            rest = self._climb(further, down, form, needs, past) if further else self._down(down, form, needs)
            test = replace(self.move(replace(step, axis="self")), kinds=kinds_of(step))
            self.climbs[key] = Climb(reach, test, rest, past)
        return self.climbs[key]

    def _down(self, down: Union, form: Form, needs: Scope | None) -> Selection:
        """What is selected from an ancestor."""
        selects_it = any(all(step.axis == "self" for step in path.steps) for path in down.paths)
        if selects_it and not isinstance(form, Marks | NameParts):
            message = "an ancestor has not ended yet, so its content is not known"
            raise self.source.error(down.at, message, "ask for a part of it, as in `../@id` or `../name`")
        return self.selection(down, form, needs)


def _moves(routes: Sequence[Move | None]) -> Iterator[Move]:
    for move in routes:
        while move is not None:
            yield move
            move = move.then


def _needs(part: Move | Climb | Selection | None) -> Scope:
    match part:
        case Climb(_, test, rest):
            return Scope((part,)) | _needs(test) | _needs(rest)
        case Selection(scope=scope):
            return scope or Scope()
    return reduce(or_, (scope_of(each.test) for move in _moves([part]) for each in move.filters), Scope())
