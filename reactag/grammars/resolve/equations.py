"""A grammar with its names resolved: patterns to recognise, and between them steps to evaluate.

Values live in numbered slots, each of which belongs to one rule. Steps run from left to right; a use
of a later value reads a slot that a `Promise` opened and a `Fulfil` will settle. An expression is
Python with `{0}`, `{1}`... for its inputs. Nodes are compared by identity.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from reactag.kernel.batch.naming import NameTest
from reactag.structs import dataclass, replace

Slot = int
Pairs = tuple[tuple[Slot, Slot], ...]
"""Each a target and its source."""

LINK = "({0}, {1})"
"""Adds an item to a list in the making. That is a chain of pairs, so that no step changes a value."""


class Site(NamedTuple):
    """The place of a piece of code in the grammar, which its errors name."""

    at: int
    element: str | None = None
    written: bool = False
    """By the user, not by the compiler."""


@dataclass(frozen=True, eq=False)
class Compute:
    target: Slot
    expression: str
    inputs: tuple[Slot, ...]
    site: Site
    reads_state: bool = False
    """If so, it takes its turn among the effects."""


@dataclass(frozen=True, eq=False)
class Effect:
    expression: str
    inputs: tuple[Slot, ...]
    site: Site


@dataclass(frozen=True, eq=False)
class Move:
    pairs: Pairs


@dataclass(frozen=True, eq=False)
class Promise:
    slot: Slot


@dataclass(frozen=True, eq=False)
class Fulfil:
    """Gives a promise its value. Only the first value that a promise is given counts."""

    slot: Slot
    source: Slot


@dataclass(frozen=True, eq=False)
class Capture:
    """Takes the next text or attribute value that the recogniser handed over."""

    target: Slot


@dataclass(frozen=True, eq=False)
class Enter:
    call: Call


@dataclass(frozen=True, eq=False)
class Leave:
    call: Call


Step = Compute | Effect | Move | Promise | Fulfil | Capture | Enter | Leave


@dataclass(frozen=True, eq=False)
class Guard:
    expression: str
    inputs: tuple[Slot, ...]
    site: Site
    reads_state: bool
    text: str


class Attribute(NamedTuple):
    test: NameTest
    optional: bool
    capture: Capture | None
    """None if the value is never used."""


@dataclass(frozen=True, eq=False)
class Element:
    test: NameTest
    attributes: tuple[Attribute, ...]
    guard: Guard | None
    content: Node
    at: int


@dataclass(frozen=True, eq=False)
class Text:
    capture: Capture | None
    may_be_empty: bool
    at: int


@dataclass(frozen=True, eq=False)
class Anything:
    at: int


@dataclass(frozen=True, eq=False)
class Call:
    rule: str
    arguments: Pairs
    results: Pairs
    at: int
    saved: tuple[Slot, ...] = ()
    """The caller's slots that are read later, if the call may enter the caller's rule again."""


@dataclass(frozen=True, eq=False)
class Sequence:
    nodes: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Choice:
    nodes: tuple[Node, ...]
    at: int


@dataclass(frozen=True, eq=False)
class Repeat:
    node: Node
    at_least_once: bool
    at: int


@dataclass(frozen=True, eq=False)
class Echo:
    target: str | None
    node: Node


Node = Step | Element | Text | Anything | Call | Sequence | Choice | Repeat | Echo

START = ""
"""The name of the rule that stands for a whole document, and calls the user's first."""


@dataclass(frozen=True)
class Rule:
    parameters: tuple[Slot, ...]
    results: tuple[Slot, ...]
    body: Node
    at: int


class Label(NamedTuple):
    """The name that the user gave to a slot, and the place where it was given."""

    name: str
    at: int


def parts(node: Node) -> tuple[Node, ...]:
    match node:
        case Sequence(nodes) | Choice(nodes):
            return nodes
        case Element(content=inner) | Repeat(node=inner) | Echo(node=inner):
            return (inner,)
    return ()


def descendants(node: Node) -> Iterator[Node]:
    todo = [node]
    while todo:
        yield (node := todo.pop())
        todo += reversed(parts(node))


def rebuilt(node: Node, change: Callable[[Node], Node]) -> Node:
    """Returns the node with `change` applied to each of its parts."""
    match node:
        case Sequence() | Choice():
            return replace(node, nodes=tuple(map(change, node.nodes)))
        case Element():
            return replace(node, content=change(node.content))
        case Repeat() | Echo():
            return replace(node, node=change(node.node))
    return node


def flattened(node: Node) -> list[Node]:
    return [each for part in node.nodes for each in flattened(part)] if isinstance(node, Sequence) else [node]


def flows(node: Node) -> Iterator[tuple[Slot, Slot]]:
    """Gives each slot that this node itself writes, paired with each slot that it reads to do so."""
    match node:
        case Compute(target, _, inputs):
            yield from ((target, source) for source in inputs)
        case Move(pairs):
            yield from pairs
        case Fulfil(slot, source):
            yield slot, source
        case Call():
            yield from node.arguments + node.results
