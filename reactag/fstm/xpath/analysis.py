"""Answers questions about paths and patterns from their text alone, with no document."""

from collections.abc import Iterator

from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.syntax.paths import SELF, Call, Expression, Literal, Path, Step, Union, shortened, starting_from

DOWN = ("child", "descendant", "descendant-or-self", "attribute", "self")
UP = ("parent", "ancestor", "ancestor-or-self")
ASIDE = ("following", "following-sibling", "preceding", "preceding-sibling", "namespace")
ROOT = Step("root", "node")
"""The step that an absolute path begins with."""
OF_OWN_TEXT = ("string", "number", "string-length", "normalize-space")
"""The functions that read the context node's text when given no argument."""

_COUNTING: tuple[str, ...] = ("count", "boolean", "not", "and", "or", "name", "local-name", "namespace-uri")
_COUNTING += ("exists", "empty", "generate-id", "base-uri")
_CONTENT = frozenset({Kind.OPEN, Kind.TEXT, Kind.COMMENT, Kind.INSTRUCTION})
_KINDS = {
    "name": Kind.OPEN,
    "text": Kind.TEXT,
    "comment": Kind.COMMENT,
    "processing-instruction": Kind.INSTRUCTION,
}


def kinds_of(step: Step) -> frozenset[Kind]:
    if step.axis == "root":
        return frozenset({Kind.DOCUMENT})
    if step.axis == "attribute":
        return frozenset({Kind.ATTRIBUTE} if step.kind in ("name", "node") else ())
    if step.kind != "node":
        return frozenset({_KINDS[step.kind]})
    if step.axis in ("child", "descendant") or step.axis.startswith(("following", "preceding")):
        return _CONTENT
    return _CONTENT | {Kind.ATTRIBUTE, Kind.DOCUMENT}


def goes_up(path: Path) -> bool:
    """Return whether the path starts by going up or back, to what the machine has already read."""
    first = next((step.axis for step in path.steps if step.axis != "self"), None)
    return path.absolute or first in UP or first == "preceding-sibling"


def gives_attributes(path: Path) -> bool:
    return all(step.axis == "attribute" for step in last_steps(Union((path,))))


def kinds_in(nodes: Union) -> frozenset[Kind]:
    return frozenset(kind for step in last_steps(nodes) for kind in kinds_of(step))


def last_steps(nodes: Union) -> Iterator[Step]:
    """Yield the steps that say what a path or pattern selects. That of `/` has the axis `root`."""
    for path in nodes.paths:
        moving = [step for step in path.steps if step.axis != "self"]
        last = moving[-1] if moving else Step("root" if path.absolute else "self", "node")
        for branch in branches_of(last.of) if last.of else (None,):
            yield from last_steps(branch) if isinstance(branch, Union) else (last,)


def branches_of(expression: Expression) -> Iterator[Expression]:
    """Yield the expression, or if it is an `if`, each expression that it may choose."""
    if isinstance(expression, Call) and expression.name == "if":
        for branch in expression.arguments[1:]:
            yield from branches_of(branch)
    else:
        yield expression


def parts_of(expression: Expression) -> Iterator[Expression]:
    """Yield the expressions directly inside it: a call's arguments, or a path's predicates and start."""
    if isinstance(expression, Call):
        yield from expression.arguments
    for path in expression.paths if isinstance(expression, Union) else ():
        for step in path.steps:
            yield from (step.of, *step.predicates) if step.of else step.predicates


def mentions(expression: Expression, function: str) -> bool:
    """Return whether it calls the function anywhere, even in a predicate."""
    is_call = isinstance(expression, Call) and expression.name == function
    return is_call or any(mentions(part, function) for part in parts_of(expression))


def may_meet(nodes: Union, pattern: Union) -> bool:
    """Return whether a node that the path selects could match the pattern."""
    return any(_overlap(a, b) for a in last_steps(nodes) for b in last_steps(pattern) if b.axis != "root")


def _overlap(a: Step, b: Step) -> bool:
    names = {step.name.written.rpartition(":")[2] for step in (a, b) if step.name} - {"*"}
    return len(names) < 2 and bool(kinds_of(a) & kinds_of(b))


def is_root_pattern(pattern: Union) -> bool:
    """Return whether it matches nothing but the root or the document."""
    return all(path.absolute and len(path.steps) <= 1 for path in pattern.paths)


def is_self(nodes: Union) -> bool:
    return all(not path.absolute and not shortened(path).steps for path in nodes.paths)


def names_one_attribute(step: Step) -> bool:
    is_exact = step.name is not None and "*" not in step.name.written
    return step.axis == "attribute" and is_exact and not step.predicates


def one_attribute(nodes: Union) -> NameTest | None:
    """Return the name if the path is `@name`, which the machine can look up in the tag."""
    match [shortened(path) for path in nodes.paths]:
        case [Path((step,), absolute=False)] if names_one_attribute(step):
            return step.name
    return None


def ordinal(predicate: Expression) -> int | None:
    """Return the n of a predicate `[n]` or `[position() = n]`, and None for any other."""
    match predicate:
        case Literal(float(place)) | Call("=", (Call("position"), Literal(float(place)))):
            return int(place) if place.is_integer() and place >= 1 else None
    return None


def paths_in(expression: Expression, texts_only: bool = False) -> Iterator[Path]:
    """Yield its paths, but not those in predicates. With `texts_only`, yield those whose text it reads."""
    match expression:
        case Union(paths):
            for path in paths:
                yield path
                if path.steps and path.steps[0].of:
                    yield from paths_in(path.steps[0].of, texts_only)
        case Call("if", (condition, *branches)):
            for part in Call("boolean", (condition,)), *branches:
                yield from paths_in(part, texts_only)
        case Call(name, ()) if name in OF_OWN_TEXT:
            yield from SELF.paths
        case Call(name, arguments):
            for argument in arguments:
                only_counted = name in _COUNTING and isinstance(argument, Union)
                if not only_counted or not (texts_only or argument == SELF):
                    yield from paths_in(argument, texts_only)


def names_in(path: Path) -> Iterator[NameTest]:
    """Yield the names that the path tests, in its predicates too."""
    for step in path.steps:
        if step.name is not None:
            yield step.name
        for predicate in step.predicates:
            for inner in paths_in(predicate):
                yield from names_in(inner)


def written(path: Path) -> str:
    """Return the path in short, for a message."""
    steps = "/".join(_written_step(step) for step in path.steps if (step.axis, step.kind) != ("self", "node"))
    return f"/{steps}" if path.absolute else steps or "."


def written_expression(expression: Expression) -> str:
    """Return a path, or the name of a call, for a message."""
    nodes = expression if isinstance(expression, Union) else starting_from(expression)
    return " | ".join(map(written, nodes.paths))


def _written_step(step: Step) -> str:
    if isinstance(step.of, Union):
        return f"({' | '.join(map(written, step.of.paths))})" + "[...]" * bool(step.predicates)
    if isinstance(step.of, Call):
        return f"{step.of.name}({'...' * bool(step.of.arguments)})" + "[...]" * bool(step.predicates)
    short = {"parent": "..", "descendant-or-self": ""}
    if step.kind == "node" and step.axis in short:
        return short[step.axis]
    axis = {"child": "", "attribute": "@"}.get(step.axis, f"{step.axis}::")
    test = f"{step.kind}()" if step.kind != "name" else step.name.written if step.name else "*"
    return axis + test + "[...]" * bool(step.predicates)
