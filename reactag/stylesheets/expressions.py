"""Syntax trees for the expressions in a stylesheet: all of XPath 1.0, as it was written.

They come from the same grammar as the paths in rules. They differ in having variables and filters, and in
following XSLT's rule for names: a name with no prefix is in no namespace.
"""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

from reactag.errors import SpecError
from reactag.kernel.batch.naming import XML_NAMESPACE
from reactag.structs import dataclass
from reactag.stylesheets.nodetests import (
    ANY_NODE,
    ATTRIBUTE,
    COMMENT,
    ELEMENT,
    INSTRUCTION,
    NAMESPACE,
    TEXT,
    Test,
)
from reactag.syntax.parser import parse
from reactag.syntax.source import Source

Prefixes: TypeAlias = Mapping[str | None, str]


class Unreadable(Exception):
    """The expression is not XPath 1.0. libxslt may accept it all the same."""


@dataclass(frozen=True)
class Literal:
    value: str


@dataclass(frozen=True)
class Number:
    text: str


@dataclass(frozen=True)
class Variable:
    name: str


@dataclass(frozen=True)
class Call:
    name: str
    """With its namespace, as in `{uri}local`."""
    arguments: tuple["Expression", ...]
    at: int
    """The offset of its name."""


@dataclass(frozen=True)
class Operation:
    operator: str
    operands: tuple["Expression", ...]


@dataclass(frozen=True)
class Filter:
    nodes: "Expression"
    predicates: tuple["Expression", ...]


@dataclass(frozen=True)
class Step:
    axis: str
    test: Test
    predicates: tuple["Expression", ...] = ()


@dataclass(frozen=True)
class Location:
    steps: tuple[Step, ...]
    absolute: bool = False
    start: "Expression | None" = None
    """The nodes that it starts from, if they are not the context node or the root."""


Expression: TypeAlias = Literal | Number | Variable | Call | Operation | Filter | Location

SLASHES = Step("descendant-or-self", ANY_NODE)
SELF = Location((Step("self", ANY_NODE),))

_KINDS = {"text": TEXT, "comment": COMMENT, "processing-instruction": INSTRUCTION, "node": ANY_NODE.kinds}
_TEMPLATE_PART = r"""\{\{|\}\}|\{((?:"[^"]*"|'[^']*'|[^"'}])*)\}|[^{}]+|(.)"""


def read_expression(text: str, prefixes: Prefixes, offset: int = 0) -> Expression:
    """Parse an expression that stands at `offset` in its attribute."""
    try:
        return _Builder(prefixes, offset).expression(_tree(text))
    except (SpecError, RecursionError):
        raise Unreadable from None


def read_value_template(text: str, prefixes: Prefixes) -> Iterator[Expression]:
    """Parse an attribute value template into the parts that are to be joined."""
    for part in re.finditer(_TEMPLATE_PART, text):
        if part[2] is not None:
            raise Unreadable
        if part[1] is not None:
            yield read_expression(part[1], prefixes, part.start(1))
        else:
            yield Literal(part[0][0] if part[0] in ("{{", "}}") else part[0])


def expanded(name: str, prefixes: Prefixes) -> str:
    """Return a qualified name as `{uri}local`, or as it is if it has no prefix."""
    prefix, _, local = name.strip().rpartition(":")
    return f"{{{_uri(prefix, prefixes)}}}{local}" if prefix else local


def alternatives(expression: Expression) -> list[Expression]:
    """Return the sides of a union, or else the expression alone."""
    if isinstance(expression, Operation) and expression.operator == "|":
        return [each for operand in expression.operands for each in alternatives(operand)]
    return [expression]


def _uri(prefix: str, prefixes: Prefixes) -> str:
    if prefix not in prefixes and prefix != "xml":
        raise Unreadable
    return prefixes.get(prefix, XML_NAMESPACE)


@lru_cache(4096)
def _tree(text: str) -> Any:
    # `Source` would make a line feed of a carriage return, so a character that XML forbids stands in for it.
    source = Source(text.replace("\r", "\ud800"))
    tree, *mode = parse("xpath", source, 0, len(text), {}).children
    if mode:
        raise Unreadable
    return tree


@dataclass(frozen=True)
class _Builder:
    prefixes: Prefixes
    offset: int

    def expression(self, tree: Any) -> Expression:
        match tree.data, tree.children:
            case "operation" | "union", [left, operator, right]:
                return Operation(str(operator), (self.expression(left), self.expression(right)))
            case "negation", [_, operand]:
                return Operation("-", (self.expression(operand),))
            case "call", [name, *arguments]:
                values = tuple(map(self.expression, arguments))
                return Call(expanded(name[:-1], self.prefixes), values, self.offset + name.start_pos)
            case "string", [token]:
                return Literal(token[1:-1].replace("\ud800", "\r"))
            case "number", [token]:
                return Number(str(token))
            case "variable", [token]:
                return Variable(expanded(token[1:], self.prefixes))
            case "filtered", [primary, *rest]:
                predicates, nodes = self.predicates(rest), self.expression(primary)
                nodes = Filter(nodes, predicates) if predicates else nodes
                steps = self.steps(rest[len(predicates) :])
                return Location(steps, start=nodes) if steps else nodes
            case "relative" | "absolute", parts:
                return Location(self.steps(parts), tree.data == "absolute")
        raise Unreadable

    def predicates(self, parts: list[Any]) -> tuple[Expression, ...]:
        found = [part for part in parts if getattr(part, "data", None) == "predicate"]
        return tuple(self.expression(part.children[0]) for part in found)

    def steps(self, parts: list[Any]) -> tuple[Step, ...]:
        steps: list[Step] = []
        for part in parts:
            if not isinstance(part, str):
                steps += self.steps(part.children) if part.data == "steps" else [self.step(part.children)]
            elif part == "//":
                steps.append(SLASHES)
        return tuple(steps)

    def step(self, parts: list[Any]) -> Step:
        predicates = self.predicates(parts)
        *way, test = parts[: len(parts) - len(predicates)]
        axis = "child" if not way else "attribute" if way[0] == "@" else way[0][:-2].strip()
        if not isinstance(test, str):
            kind, *target = test.children
            local = target[0][1:-1] if target else None
            return Step(axis, Test(_KINDS[kind[:-1].strip()], None, local), predicates)
        if test in (".", ".."):
            return Step("self" if test == "." else "parent", ANY_NODE, predicates)
        prefix, _, local = test.rpartition(":")
        uri = None if test == "*" else _uri(prefix, self.prefixes) if prefix else ""
        kinds = {"attribute": ATTRIBUTE, "namespace": NAMESPACE}.get(axis, ELEMENT)
        return Step(axis, Test(kinds, uri, None if local == "*" else local), predicates)
