"""Syntax trees for XPath expressions. Each node knows its offset, `at`, in the source."""

from collections.abc import Mapping
from typing import Any

from reactag.kernel.batch.naming import XML_NAMESPACE, NameTest
from reactag.structs import dataclass, field, replace
from reactag.syntax.parser import Tree, parse
from reactag.syntax.source import Source


@dataclass(frozen=True)
class Step:
    axis: str
    kind: str
    """`name` for a name test, and otherwise `node`, `text`, `comment` or `processing-instruction`."""
    name: NameTest | None = None
    """None where any name will do."""
    predicates: tuple["Expression", ...] = ()
    at: int = field(default=0, compare=False)
    of: "Expression | None" = None
    """For the axis `filter`, which only a first step has: what the path starts from, as in `(a/b)[1]/c`."""


@dataclass(frozen=True)
class Path:
    steps: tuple[Step, ...]
    absolute: bool = False
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Union:
    paths: tuple[Path, ...]
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Call:
    """A function or an operator. Negation is `-` with one argument, and `if` has three."""

    name: str
    arguments: tuple["Expression", ...] = ()
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Literal:
    value: str | float
    at: int = field(default=0, compare=False)
    digits: str = ""
    """A number as it was written, if a float cannot hold all of its digits."""


Expression = Union | Call | Literal

SELF = Union((Path((Step("self", "node"),)),))
CHILDREN = Union((Path((Step("child", "node"),)),))
ALL_ATTRIBUTES = Union((Path((Step("attribute", "name"),)),))
SLASHES = Step("descendant-or-self", "node")
XSLT = "the `xslt` step runs any XSLT 1.0 sheet on each record"

_WORDS = {
    "NAME": "a name",
    "NUMBER": "a value",
    "PLUS": "an operator",
    "RSQB": "`]`",
    "RPAR": "`)`",
    "COMMA": "`,`",
    "THEN": "`then`",
    "ELSE": "`else`",
}


def parse_expression(source: Source, namespaces: Mapping[str, str]) -> Expression:
    """Parse the whole source as one expression."""
    expression, mode = parse_moded(source, 0, len(source.text), namespaces)
    if mode is not None:
        raise source.error(source.text.rindex(mode), "a mode has a meaning only in rules")
    return expression


def parse_pattern(source: Source, namespaces: Mapping[str, str]) -> Union:
    return as_pattern(parse_expression(source, namespaces), source)


def as_pattern(expression: Expression, source: Source) -> Union:
    if not isinstance(expression, Union):
        raise source.error(expression.at, "a pattern is a path, such as `book[year > 2000]` or `a/b`")
    return expression


def parse_moded(
    source: Source, start: int, end: int, namespaces: Mapping[str, str]
) -> tuple[Expression, str | None]:
    """Parse that part of the source as `EXPRESSION` or `EXPRESSION in MODE`."""
    tree, *moded = parse("xpath", source, start, end, _WORDS).children
    try:
        expression = _Builder(source, {"xml": XML_NAMESPACE, **namespaces}).expression(tree)
    except RecursionError:
        raise source.error(start, "the expression is nested too deeply") from None
    return expression, str(moded[1]) if moded else None


def where(predicate: Expression) -> Union:
    """Return the path `self::node()[predicate]`."""
    return Union((Path((Step("self", "node", None, (predicate,), predicate.at),)),))


def starting_from(expression: Expression) -> Union:
    """Return the path whose one step gives the items of the expression."""
    step = Step("filter", "node", at=expression.at, of=expression)
    return Union((Path((step,), at=expression.at),), expression.at)


def is_positional(predicate: Expression) -> bool:
    """Return whether a node's place among the others matters to the predicate."""
    return is_number(predicate) or calls(predicate, "position") or calls(predicate, "last")


def has_positions(path: Path) -> bool:
    return any(is_positional(predicate) for step in path.steps for predicate in step.predicates)


def is_number(expression: Expression) -> bool:
    match expression:
        case Literal(value):
            return isinstance(value, float)
        case Call("if", (_, *branches)):
            return any(map(is_number, branches))
        case Call(name):
            return name in _NUMERIC
    return False


_NUMERIC = {"+", "-", "*", "div", "mod", "position", "last", "count", "number", "string-length"}
_NUMERIC |= {"floor", "ceiling", "round", "abs", "sum", "min", "max", "avg"}


def calls(expression: Expression, function: str) -> bool:
    """Return whether it calls the function on its own context, that is, outside any predicate."""
    if isinstance(expression, Union):
        return any(
            step.of and calls(step.of, function) for path in expression.paths for step in path.steps[:1]
        )
    return isinstance(expression, Call) and (
        expression.name == function or any(calls(argument, function) for argument in expression.arguments)
    )


@dataclass(frozen=True)
class _Builder:
    source: Source
    namespaces: Mapping[str, str]

    def expression(self, tree: Any) -> Expression:
        match tree.data, tree.children:
            case "operation", [_, "and" | "or" as operator, _]:
                return _balanced(operator, [self.expression(each) for each in _operands(tree)])
            case "operation", [left, operator, right]:
                return Call(
                    str(operator), (self.expression(left), self.expression(right)), operator.start_pos
                )
            case "negation", [sign, operand]:
                return Call("-", (self.expression(operand),), sign.start_pos)
            case "call", [name, *arguments]:
                return Call(name[:-1].strip(), tuple(map(self.expression, arguments)), name.start_pos)
            case "choice", [word, condition, _, chosen, _, otherwise]:
                return Call("if", tuple(map(self.expression, (condition, chosen, otherwise))), word.start_pos)
            case "string", [token]:
                return Literal(token[1:-1], token.start_pos)
            case "number", [token]:
                return Literal(float(token), token.start_pos, str(token) if len(token) > 15 else "")
            case "variable", [token]:
                raise self.source.error(
                    token.start_pos, f"there are no variables, so `{token}` has no value", XSLT
                )
            case "union", _:
                paths = tuple(path for each in _operands(tree) for path in self.nodes(each).paths)
                return Union(paths, paths[0].at)
            case "filtered", [primary, *rest]:
                return self.filtered(self.nodes(primary), rest)
        at = next(tree.scan_values(lambda _: True)).start_pos
        return Union((Path(self.steps(tree.children), tree.data == "absolute", at),), at)

    def nodes(self, tree: Tree) -> Union:
        expression = self.expression(tree)
        if isinstance(expression, Literal):
            raise self.source.error(expression.at, "a path is needed here")
        return expression if isinstance(expression, Union) else starting_from(expression)

    def filtered(self, nodes: Union, parts: list[Any]) -> Union:
        """Push the predicates and steps of `(a | b)[c]/d` into each path, if positions allow that."""
        predicates = self.predicates(parts)
        if any(map(is_positional, predicates)):
            nodes = _as_one_step(nodes) or starting_from(nodes)
        more = self.steps(parts[len(predicates) :])
        return Union(tuple(with_predicates(path, predicates, more) for path in nodes.paths), nodes.at)

    def predicates(self, parts: list[Any]) -> tuple[Expression, ...]:
        found = [part for part in parts if isinstance(part, Tree) and part.data == "predicate"]
        return tuple(self.expression(part.children[0]) for part in found)

    def steps(self, parts: list[Any]) -> tuple[Step, ...]:
        steps: list[Step] = []
        for part in parts:
            if isinstance(part, Tree):
                steps += self.steps(part.children) if part.data == "steps" else [self.step(part.children)]
            elif part == "//":
                steps.append(Step("descendant-or-self", "node", at=part.start_pos))
        return tuple(steps)

    def step(self, parts: list[Any]) -> Step:
        predicates = self.predicates(parts)
        *way, test = parts[: len(parts) - len(predicates)]
        axis = "child" if not way else "attribute" if way[0] == "@" else way[0][:-2].strip()
        first: Any = way[0] if way else test.children[0] if isinstance(test, Tree) else test
        at = first.start_pos
        if isinstance(test, Tree):
            kind, *target = test.children
            name = NameTest(str(target[0])[1:-1]) if target else None
            return Step(axis, str(kind)[:-1].strip(), name, predicates, at)
        if test.type == "DOTS":
            return Step("self" if test == "." else "parent", "node", None, predicates, at)
        name = None if test == "*" else NameTest.resolve(str(test), self.namespaces)
        return Step(axis, "name", name, predicates, at)


def _as_one_step(nodes: Union) -> Union | None:
    """Return the same nodes by a single step, if one counts their positions as the brackets do."""
    paths = [shortened(path) for path in nodes.paths]
    ways = {(path.absolute, *(step.axis for step in path.steps)) for path in paths}
    if len(ways) > 1 or ways.pop()[1:] not in (("child",), ("descendant",), ("attribute",)):
        return None
    steps = [path.steps[0] for path in paths]
    if len(steps) == 1:
        return Union((paths[0],), nodes.at)
    if steps[0].axis == "attribute" or any(map(has_positions, paths)):
        return None
    any_of = Union(tuple(Path((replace(step, axis="self"),), at=step.at) for step in steps), nodes.at)
    return Union(
        (replace(paths[0], steps=(Step(steps[0].axis, "node", None, (any_of,), nodes.at),)),), nodes.at
    )


def _operands(tree: Any) -> list[Any]:
    """Return the operands of a chain of one operator, which may be too long to walk by recursion."""
    kind, operator, operands = tree.data, tree.children[1], []
    while tree.data == kind and tree.children[1] == operator:
        tree, _, right = tree.children
        operands.append(right)
    return [tree, *reversed(operands)]


def _balanced(operator: Any, operands: list[Expression]) -> Expression:
    if len(operands) == 1:
        return operands[0]
    halves = operands[: len(operands) // 2], operands[len(operands) // 2 :]
    return Call(str(operator), tuple(_balanced(operator, half) for half in halves), operator.start_pos)


def with_predicates(path: Path, predicates: tuple[Expression, ...], then: tuple[Step, ...] = ()) -> Path:
    """Return the path with more predicates on its last step, and then more steps."""
    *steps, last = path.steps or (Step("self", "node", at=path.at),)
    return replace(path, steps=(*steps, replace(last, predicates=last.predicates + predicates), *then))


def shortened(path: Path) -> Path:
    """Return the same path with no idle `.`, and with `//a` as one step where positions allow that."""
    steps: list[Step] = []
    for step in path.steps:
        if step == Step("self", "node"):
            continue
        after_slashes = steps and steps[-1] == SLASHES
        if after_slashes and step.axis == "child" and not any(map(is_positional, step.predicates)):
            steps[-1] = replace(step, axis="descendant")
        else:
            steps.append(step)
    return replace(path, steps=tuple(steps))
