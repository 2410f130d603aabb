"""Rewrites an expression so that it says the same from another node, or by a way that one pass can take."""

from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import Any

from reactag.fstm.xpath.analysis import OF_OWN_TEXT, kinds_in, may_meet, mentions
from reactag.kernel.batch.batch import Kind
from reactag.structs import replace
from reactag.syntax.paths import (
    SELF,
    SLASHES,
    Call,
    Expression,
    Literal,
    Path,
    Step,
    Union,
    is_positional,
    shortened,
    where,
    with_predicates,
)
from reactag.syntax.rules import Attribute, Braces, Element, Rule

_OF_THE_CONTEXT = (*OF_OWN_TEXT, "name", "local-name", "namespace-uri", "generate-id", "base-uri")
_CURRENT = Call("current")


def through(way: Path, expression: Expression) -> Expression:
    """Return the expression as it is said from the start of `way`, for the one node at its end."""
    match expression:
        case Union(paths):
            return replace(expression, paths=tuple(_path_through(way, path) for path in paths))
        case Call("current", ()):
            return Union((way,), expression.at)
        case Call("position" | "last", ()):
            return Literal(1.0)
        case Call("lang", _):
            return Call("boolean", (through(way, where(expression)),))
        case Call(name, ()) if name in _OF_THE_CONTEXT:
            return replace(expression, arguments=(through(way, SELF),))
        case Call(_, arguments):
            return replace(expression, arguments=tuple(through(way, each) for each in arguments))
    return expression


def _path_through(way: Path, path: Path) -> Path:
    from_current = (
        way if way.absolute else replace(way, steps=(Step("filter", "node", of=_CURRENT), *way.steps))
    )

    def moved(part: Expression) -> Expression:
        return Union((from_current,), part.at) if part == _CURRENT else _with_parts(part, moved)

    steps = [replace(step, predicates=tuple(map(moved, step.predicates))) for step in path.steps]
    if steps and steps[0].of:
        return _spliced(replace(path, steps=(replace(steps[0], of=through(way, steps[0].of)), *steps[1:])))
    return (
        replace(path, steps=tuple(steps))
        if path.absolute
        else replace(way, steps=(*way.steps, *steps), at=path.at)
    )


def _with_parts(expression: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """Return the expression with the change made to each one directly inside it."""

    def changed(step: Step) -> Step:
        return replace(step, predicates=tuple(map(change, step.predicates)), of=step.of and change(step.of))

    if isinstance(expression, Union):
        paths = (_spliced(replace(path, steps=tuple(map(changed, path.steps)))) for path in expression.paths)
        return replace(expression, paths=tuple(paths))
    if isinstance(expression, Call):
        return replace(expression, arguments=tuple(map(change, expression.arguments)))
    return expression


def _spliced(path: Path) -> Path:
    """Return `(a/b)[c]/d` as `a/b[c]/d`, unless positions make that another path."""
    match path.steps:
        case (Step(of=Union((inner,))) as first, *rest) if not any(map(is_positional, first.predicates)):
            return with_predicates(inner, first.predicates, tuple(rest))
    return path


def from_context(expression: Expression) -> Expression:
    """Return the expression with `.` for each `current()` outside its predicates, which is the same."""

    def started(path: Path) -> Path:
        if not path.steps or path.steps[0].of is None:
            return path
        return _spliced(
            replace(path, steps=(replace(path.steps[0], of=from_context(path.steps[0].of)), *path.steps[1:]))
        )

    if not mentions(expression, "current"):
        return expression
    if isinstance(expression, Union):
        return replace(expression, paths=tuple(map(started, expression.paths)))
    return (
        Union((replace(SELF.paths[0], at=expression.at),), expression.at)
        if expression == _CURRENT
        else _with_parts(expression, from_context)
    )


def is_same_everywhere(expression: Expression) -> bool:
    """Return whether it needs no context node, since its paths start at `current()` or the root."""
    match expression:
        case Union(paths):
            starts = (path.steps[0].of if path.steps else None for path in paths if not path.absolute)
            return all(start is not None and is_same_everywhere(start) for start in starts)
        case Call("position" | "last" | "lang"):
            return False
        case Call(name, arguments):
            return all(map(is_same_everywhere, arguments)) if arguments else name not in _OF_THE_CONTEXT
    return True


def at_matches(expression: Expression, pattern: Union) -> Expression:
    """Return the same expression, made cheaper by what the pattern tells of the nodes it is used at."""
    expression = from_context(expression)
    if isinstance(expression, Call):
        return _with_parts(expression, lambda each: at_matches(each, pattern))
    if isinstance(expression, Literal):
        return expression
    paths = _from_root(expression, pattern).paths
    return replace(expression, paths=tuple(_with_parents_named(path, pattern) for path in paths))


def anchored(rule: Rule) -> Rule:
    """Return the rule with `at_matches` applied to all of its template."""

    def anchor(part: Any) -> Any:
        match part:
            case Element(_, attributes, content):
                attributes, content = tuple(map(anchor, attributes)), tuple(map(anchor, content))
                return replace(part, attributes=attributes, content=content)
            case Attribute(_, value):
                return replace(part, value=tuple(at_matches(each, rule.pattern) for each in value))
            case Braces(expression):
                return replace(part, expression=at_matches(expression, rule.pattern))
        return part

    return replace(rule, template=tuple(map(anchor, rule.template)))


def _with_parents_named(path: Path, pattern: Union) -> Path:
    """Rewrite `../n` as `parent::g/n` under the pattern `g/o`, so that other elements keep no `n`."""
    if path.absolute or len(pattern.paths) > 1:
        return path
    matched = list(
        takewhile(lambda step: step.axis in ("child", "attribute"), reversed(pattern.paths[0].steps))
    )
    steps = list(path.steps)
    for index, (step, parent) in enumerate(zip(path.steps, matched[1:], strict=False)):
        if step.axis != "parent" or step.kind not in ("node", "name"):
            break
        steps[index] = replace(step, name=step.name or parent.name)
    return replace(path, steps=tuple(steps))


def _from_root(expression: Union, pattern: Union) -> Union:
    """Make absolute paths relative where the pattern matches only the root or the document."""
    if not all(path.absolute for path in pattern.paths):
        return expression
    depths = {len(path.steps) for path in pattern.paths}
    if depths == {0}:
        return replace(expression, paths=tuple(replace(path, absolute=False) for path in expression.paths))
    if depths == {1} and kinds_in(pattern) == {Kind.OPEN}:
        paths = tuple(new for old in expression.paths for new in _ways_from_root(old, pattern))
        return replace(expression, paths=paths)
    return expression


def _ways_from_root(path: Path, root: Union) -> Iterator[Path]:
    relative = replace(path, absolute=False)
    match path.steps if path.absolute else ():
        case (Step("child", "name") as first, *rest):
            yield replace(relative, steps=(replace(first, axis="self"), *rest))
        case (slashes, Step("attribute"), *_) if slashes == SLASHES:
            yield relative
        case (slashes, Step("child", "name") as first, *rest) if slashes == SLASHES:
            if may_meet(Union((Path((first,)),)), root):
                yield replace(relative, steps=(replace(first, axis="self"), *rest))
            yield shortened(relative)
        case _:
            yield path
