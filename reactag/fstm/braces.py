"""What a pair of braces in a template asks for, and what can be told of paths and patterns by looking."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from reactag.fstm.routing import gives_attributes, goes_up, kinds_of
from reactag.kernel.batch import Kind
from reactag.syntax.paths import SLASHES, Call, Expression, Path, Step, Union, calls, shortened
from reactag.syntax.rules import Attribute, Braces, Element, Part, Rule


@dataclass(frozen=True)
class Nodes:
    """Braces that give nodes, not a value."""

    paths: Union
    copied: bool = False
    reverse: bool = False


def nodes_in(braces: Braces, rule: Rule) -> Nodes | None:
    expression, copied, reverse = braces.expression, False, False
    while isinstance(expression, Call) and expression.name in ("copy", "reverse"):
        copied, reverse = copied or expression.name == "copy", reverse != (expression.name == "reverse")
        if len(expression.arguments) != 1 or not _may_be_nodes(expression.arguments[0]):
            raise rule.source.error(expression.at, f"`{expression.name}()` takes one path")
        (expression,) = expression.arguments
    if braces.mode is not None and (copied or not isinstance(expression, Union)):
        raise rule.source.error(
            braces.expression.at, "no rules are applied here, so there is no use for a mode"
        )
    if not isinstance(expression, Union):
        return None
    if reverse and any(map(goes_up, expression.paths)):
        raise rule.source.error(expression.at, "`reverse()` takes a path that goes down")
    return Nodes(expression, copied, reverse)


def _may_be_nodes(expression: Expression) -> bool:
    return isinstance(expression, Union) or (
        isinstance(expression, Call) and expression.name in ("copy", "reverse")
    )


def check_ends(nodes: Union, rule: Rule) -> None:
    """Refuses to apply rules anywhere but down."""
    for path in nodes.paths:
        if not gives_attributes(path) and (
            goes_up(path) or all(step.axis.endswith("self") for step in path.steps)
        ):
            where = "upward" if goes_up(path) else "to the node itself"
            hint = "`string(...)` gives its text, `copy(...)` copies it, and `{node()}` goes on down"
            raise rule.source.error(path.at, f"applying the rules {where} would never end", hint)


def last_steps(nodes: Union) -> Iterator[Step]:
    """The steps that say what a path or pattern selects. That of `/` has the axis `root`."""
    for path in nodes.paths:
        moving = [step for step in path.steps if step.axis != "self"]
        yield moving[-1] if moving else Step("root" if path.absolute else "self", "node")


def kinds_in(nodes: Union) -> frozenset[Kind]:
    kinds = [
        frozenset({Kind.DOCUMENT}) if step.axis == "root" else kinds_of(step) for step in last_steps(nodes)
    ]
    return frozenset().union(*kinds)


def may_meet(nodes: Union, pattern: Union) -> bool:
    """Whether a node that the path selects could match the pattern."""
    return any(_overlap(a, b) for a in last_steps(nodes) for b in last_steps(pattern) if b.axis != "root")


def _overlap(a: Step, b: Step) -> bool:
    names = {step.name.written.rpartition(":")[2] for step in (a, b) if step.name} - {"*"}
    return len(names) < 2 and bool(kinds_of(a) & kinds_of(b))


def expressions_in(parts: tuple[Part, ...]) -> Iterator[Expression]:
    for part in parts:
        match part:
            case Braces(expression):
                yield expression
            case Attribute(_, value):
                yield from value
            case Element(_, attributes, content):
                yield from expressions_in(attributes + content)


def is_numbering(rule: Rule) -> bool:
    return any(calls(each, "position") or calls(each, "last") for each in expressions_in(rule.template))


def from_root(expression: Expression, pattern: Union) -> Expression:
    """Where a pattern matches only the root or the document, `/doc/a` and `//a` lead down from it."""
    if not all(path.absolute for path in pattern.paths):
        return expression
    if isinstance(expression, Call):
        return replace(expression, arguments=tuple(from_root(each, pattern) for each in expression.arguments))
    depths = {len(path.steps) for path in pattern.paths}
    if isinstance(expression, Union) and depths == {0}:
        return replace(expression, paths=tuple(replace(path, absolute=False) for path in expression.paths))
    if isinstance(expression, Union) and depths == {1} and kinds_in(pattern) == {Kind.OPEN}:
        paths = tuple(new for old in expression.paths for new in _from_root(old, pattern))
        return replace(expression, paths=paths)
    return expression


def anchored(rule: Rule) -> Rule:
    """The rule with `from_root` applied to all of its template."""

    def anchor(part: Any) -> Any:
        match part:
            case Element(_, attributes, content):
                return replace(
                    part, attributes=tuple(map(anchor, attributes)), content=tuple(map(anchor, content))
                )
            case Attribute(_, value):
                return replace(part, value=tuple(from_root(each, rule.pattern) for each in value))
            case Braces(expression):
                return replace(part, expression=from_root(expression, rule.pattern))
        return part

    return replace(rule, template=tuple(map(anchor, rule.template)))


def _from_root(path: Path, pattern: Union) -> Iterator[Path]:
    steps = path.steps
    first, *rest = steps[1:] if steps[:1] == (SLASHES,) else steps or (SLASHES,)
    descends = steps[:1] == (SLASHES,)
    if path.absolute and descends and first.axis == "attribute":
        yield replace(path, absolute=False)
    elif not path.absolute or first.kind != "name" or first.axis != "child":
        yield path
    else:
        if not descends or may_meet(Union((Path((first,)),)), pattern):
            yield Path((replace(first, axis="self"), *rest), at=path.at)
        if descends:
            yield shortened(replace(path, absolute=False))
