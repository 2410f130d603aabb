"""The syntax tree of a grammar. `at` is an offset in its text; nodes that read alike are equal."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping

from reactag.structs import dataclass, field
from reactag.syntax.source import Source


@dataclass(frozen=True)
class Node:
    at: int = field(compare=False, kw_only=True)


@dataclass(frozen=True)
class Code(Node):
    """A piece of Python, whose syntax tree has the grammar's line numbers."""

    text: str
    tree: ast.expr | ast.Module = field(compare=False)

    @property
    def statements(self) -> list[ast.stmt]:
        return self.tree.body if isinstance(self.tree, ast.Module) else []


@dataclass(frozen=True)
class Attribute(Node):
    name: str
    variable: str
    optional: bool


@dataclass(frozen=True)
class Element(Node):
    tag: str
    attributes: tuple[Attribute, ...]
    guard: Code | None
    content: Item


@dataclass(frozen=True)
class Text(Node):
    pass


@dataclass(frozen=True)
class Anything(Node):
    pass


@dataclass(frozen=True)
class Call(Node):
    rule: str
    arguments: tuple[Code, ...]


@dataclass(frozen=True)
class Sequence(Node):
    items: tuple[Item, ...]


@dataclass(frozen=True)
class Choice(Node):
    alternatives: tuple[Item, ...]


@dataclass(frozen=True)
class Repeat(Node):
    item: Item
    sign: str
    """`*`, `+` or `?`."""


@dataclass(frozen=True)
class Binding(Node):
    names: tuple[str, ...]
    unpacks: bool
    item: Item


@dataclass(frozen=True)
class Value(Node):
    code: Code


@dataclass(frozen=True)
class NamedValues(Node):
    values: tuple[tuple[str, Code], ...]


@dataclass(frozen=True)
class Effect(Node):
    code: Code


@dataclass(frozen=True)
class Echo(Node):
    target: str | None
    """A buffer's name, `out`, or None for `omit`."""
    item: Item


Item = (
    Element
    | Text
    | Anything
    | Call
    | Sequence
    | Choice
    | Repeat
    | Binding
    | Value
    | NamedValues
    | Effect
    | Echo
)


@dataclass(frozen=True)
class Rule(Node):
    name: str
    parameters: tuple[str, ...]
    body: Item


@dataclass(frozen=True)
class Grammar:
    source: Source
    rules: Mapping[str, Rule]
    """The first is the start."""
    namespaces: Mapping[str, str]
    python: tuple[Code, ...]
    state: Mapping[str, Code]
    buffers: tuple[str, ...]


def parts(item: Item) -> tuple[Item, ...]:
    match item:
        case Sequence(items) | Choice(items):
            return items
        case Element(content=inner) | Repeat(item=inner) | Binding(item=inner) | Echo(item=inner):
            return (inner,)
    return ()


def descendants(item: Item) -> Iterator[Item]:
    yield item
    for part in parts(item):
        yield from descendants(part)


def reads_input(item: Item) -> bool:
    return any(isinstance(part, Element | Text | Anything | Call) for part in descendants(item))
