"""Paths to Selections: which steps one pass can take, and how each is taken."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

from reactag.errors import SpecError
from reactag.fstm.forms import Marks, NameParts
from reactag.fstm.plans import Climb, Filter, Form, Move, Reach, Scope, Selection, scope_of
from reactag.kernel.batch import Kind
from reactag.kernel.naming import NameTest
from reactag.kernel.program import Past
from reactag.syntax.paths import (
    SLASHES,
    XSLT,
    Call,
    Expression,
    Literal,
    Path,
    Step,
    Union,
    is_positional,
    shortened,
)
from reactag.syntax.source import Source

_DOWN = ("child", "descendant", "descendant-or-self", "attribute", "self")
_UP = ("parent", "ancestor", "ancestor-or-self")
_ASIDE = ("following", "following-sibling", "preceding", "preceding-sibling", "namespace")
_CONTENT = frozenset({Kind.OPEN, Kind.TEXT, Kind.COMMENT, Kind.INSTRUCTION})
_KINDS = {
    "name": Kind.OPEN,
    "text": Kind.TEXT,
    "comment": Kind.COMMENT,
    "processing-instruction": Kind.INSTRUCTION,
}
_MOST_KEPT_IN_STATE = 16
_ROOT = Step("root", "node")


def kinds_of(step: Step) -> frozenset[Kind]:
    if step.axis == "attribute":
        return frozenset({Kind.ATTRIBUTE} if step.kind in ("name", "node") else ())
    if step.kind != "node":
        return frozenset({_KINDS[step.kind]})
    return _CONTENT if step.axis in ("child", "descendant") else _CONTENT | {Kind.ATTRIBUTE, Kind.DOCUMENT}


def goes_up(path: Path) -> bool:
    return path.absolute or any(step.axis in _UP for step in path.steps)


def gives_attributes(path: Path) -> bool:
    moving = [step for step in path.steps if step.axis != "self"]
    return bool(moving) and moving[-1].axis == "attribute"


def from_document(pattern: Union, source: Source) -> Iterator[Path]:
    """The paths that lead from the document to all that a pattern matches."""
    for path in pattern.paths:
        for step in path.steps:
            if step.axis not in ("child", "attribute") and step != SLASHES:
                hint = XSLT if step.axis in _ASIDE else "put that part in a predicate, as in `b[ancestor::a]`"
                raise source.error(
                    step.at, f"a pattern goes only down, so it cannot use the `{step.axis}` axis", hint
                )
        anywhere = () if path.absolute else (SLASHES,)
        yield shortened(Path(anywhere + path.steps, at=path.at))


class Router:
    """Remembers the name tests and climbs that it has compiled: a Program needs them all."""

    def __init__(self, source: Source, predicate: Callable[[Expression, Step], Filter]) -> None:
        self.source = source
        self.tests: dict[NameTest, None] = {}
        self.climbs: dict[tuple[tuple[Step, ...], Form, bool, object], Climb] = {}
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
        paths = [way for path in nodes.paths for way in self._ways(path)]
        routes = tuple(self.route(path.steps, ends_early) for path in paths if not goes_up(path))
        upward = [self._split(path) for path in paths if goes_up(path)]
        if len({(before, up) for before, up, _ in upward}) > 1:
            raise self.source.error(nodes.at, "paths joined by `|` must go up by the same steps", XSLT)
        climb = climb_if = None
        if upward:
            before, up, _ = upward[0]
            rest = Union(tuple(Path(down, at=nodes.at) for _, _, down in upward), nodes.at)
            past = Past(" | ".join(written(path) for path in nodes.paths if goes_up(path)), first_only)
            climb, climb_if = self._climb(up, rest, form, needs, past), self.route(before)
        plain = all(
            not move.filters and move.then is None for move in _moves(routes) if move.axis == "attribute"
        )
        scope = reduce(or_, map(_needs, (*routes, climb_if, climb)), needs or Scope())
        return Selection(routes, form, needs and scope, climb, climb_if, form.attributes if plain else None)

    def route(self, steps: Sequence[Step], ends_early: bool = False) -> Move | None:
        move = None
        for step in reversed(steps):
            if step.axis not in _DOWN:
                raise self._unsupported(step)
            move = self.move(step, move, ends_early)
        return move

    def move(self, step: Step, then: Move | None = None, ends_early: bool = False) -> Move:
        if step.name is not None:
            self.tests[step.name] = None
        filters = []
        for index, predicate in enumerate(step.predicates):
            condition = self._predicate(predicate, replace(step, predicates=step.predicates[:index]))
            if condition.counted and step.axis == "descendant-or-self":
                raise self.source.error(
                    predicate.at, "positions are not counted along `descendant-or-self`", XSLT
                )
            if (
                ends_early
                and step.axis == "child"
                and (place := _ordinal(predicate))
                and place <= _MOST_KEPT_IN_STATE
            ):
                condition = replace(condition, only=place)
            filters.append(condition)
        return Move(step.axis, kinds_of(step), step.name, tuple(filters), then)

    def _ways(self, path: Path) -> Iterator[Path]:
        """The path, with `ancestor-or-self` taken apart into its two ways."""
        path = shortened(path)
        if path.absolute or not path.steps or path.steps[0].axis != "ancestor-or-self":
            yield path
            return
        step, *rest = path.steps
        conditions = tuple(p for p in step.predicates if not is_positional(p))
        itself, above = replace(step, axis="self", predicates=conditions), replace(step, axis="ancestor")
        yield replace(path, steps=(itself, *rest))
        if conditions == step.predicates:
            yield replace(path, steps=(above, *rest))
        elif step.predicates == (*conditions, Literal(1.0)):
            otherwise = Step("self", "node", None, (Call("not", (Union((Path((itself,)),)),)),))
            yield replace(path, steps=(otherwise, above, *rest))
        else:
            raise self.source.error(step.at, "the only position on `ancestor-or-self` is a final `[1]`", XSLT)

    def _split(self, path: Path) -> tuple[tuple[Step, ...], tuple[Step, ...], tuple[Step, ...]]:
        """Its steps on the spot, then up, then down."""
        steps = (_ROOT, *path.steps) if path.absolute else path.steps
        start = next(at for at, step in enumerate(steps) if step.axis != "self")
        end = next((at for at in range(start, len(steps)) if steps[at].axis in _DOWN), len(steps))
        late = [step for step in steps[start + 1 if path.absolute else end :] if step.axis in _UP]
        if late or end == start:
            hint = "put the condition in a predicate, as in `a[b]` for `a/b/..`; or " + XSLT
            raise self.source.error(
                late[0].at, "a path may go up and then down, but not down and then up", hint
            )
        return steps[:start], steps[start:end], steps[end:]

    def _climb(self, up: tuple[Step, ...], rest: Union, form: Form, needs: Scope | None, past: Past) -> Climb:
        key = up, form, past.first_only, (rest, needs)
        if key in self.climbs:
            return self.climbs[key]
        step, *further = up
        reach, conditions, more = self._reach(step)
        if more:
            further.insert(0, replace(step, predicates=(*conditions, Literal(float(more)))))
        if reach is Reach.ALL and all(map(_is_any_descendant, rest.paths)):
            reach = Reach.OUTERMOST  # it has all that the others have
        overlaps = further or any(s.axis.startswith("descendant") for path in rest.paths for s in path.steps)
        if reach is Reach.ALL and overlaps:
            raise self.source.error(
                step.at, "say which ancestor the path goes on from, as in `ancestor::a[1]`"
            )
        inner: Climb | Selection
        if further:
            inner = self._climb(tuple(further), rest, form, needs, past)
        else:
            if not isinstance(form, Marks | NameParts) and any(
                all(s.axis == "self" for s in p.steps) for p in rest.paths
            ):
                hint = "name what is wanted of it, as in `../@id` or `../name`"
                raise self.source.error(
                    rest.at, "an ancestor has not ended yet, so its content is not known", hint
                )
            inner = self.selection(rest, form, needs)
        test = self.move(replace(step, axis="self", predicates=conditions))
        if step is _ROOT:
            test = replace(test, kinds=frozenset({Kind.DOCUMENT}))
        return self.climbs.setdefault(key, Climb(reach, test, inner, past))

    def _reach(self, step: Step) -> tuple[Reach, tuple[Expression, ...], int]:
        """Which ancestors, by what conditions, and how many more like them are still to be passed."""
        if step.axis not in ("root", "parent", "ancestor"):
            raise self._unsupported(step)
        conditions = tuple(p for p in step.predicates if not is_positional(p))
        positions = step.predicates[len(conditions) :]
        if step.axis == "parent":
            return Reach.PARENT, step.predicates, 0
        if not positions:
            return Reach.OUTERMOST if step is _ROOT else Reach.ALL, conditions, 0
        if positions == (Call("last"),):
            return Reach.OUTERMOST, conditions, 0
        if len(positions) == 1 and (place := _ordinal(positions[0])) and place <= 100:
            return Reach.NEAREST, conditions, place - 1
        raise self.source.error(
            step.at, "the only positions on `ancestor` are a final `[n]` or `[last()]`", XSLT
        )

    def _unsupported(self, step: Step) -> SpecError:
        if step.axis in _ASIDE:
            return self.source.error(step.at, f"the `{step.axis}` axis is not supported in one pass", XSLT)
        if step.axis in _UP:
            return self.source.error(step.at, f"`{step.axis}` can only be the first step of a path", XSLT)
        return self.source.error(
            step.at, f"`{step.axis}` is not an axis", f"the axes are {', '.join(_DOWN + _UP)}"
        )


def _ordinal(predicate: Expression) -> int | None:
    match predicate:
        case Literal(float(place)) | Call("=", (Call("position"), Literal(float(place)))):
            return int(place) if place.is_integer() and place >= 1 else None
    return None


def _is_any_descendant(path: Path) -> bool:
    first = path.steps[0] if path.steps else _ROOT
    return first.axis == "descendant" and not any(map(is_positional, first.predicates))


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


def written(path: Path) -> str:
    """The path in short, for a message."""
    return "/" * path.absolute + ("/".join(map(_written_step, path.steps)) or "." * (not path.absolute))


def _written_step(step: Step) -> str:
    short = {"self": ".", "parent": "..", "descendant-or-self": ""}
    if step.kind == "node" and step.axis in short:
        return short[step.axis]
    axis = {"child": "", "attribute": "@"}.get(step.axis, f"{step.axis}::")
    test = f"{step.kind}()" if step.kind != "name" else step.name.written if step.name else "*"
    return axis + test + "[...]" * bool(step.predicates)
