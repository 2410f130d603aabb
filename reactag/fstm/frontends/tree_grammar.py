"""Attribute grammars over trees, written in Python, with inherited attributes of one's own.

A forest is empty, or a node with two more forests: its children, and its siblings after it.
"""

from collections.abc import Mapping

from reactag.fstm.core.terms import CHILDREN, SIBLINGS, THIS
from reactag.structs import dataclass, field

_PLACES = ("this", "children", "siblings")


@dataclass(frozen=True)
class Occurrence:
    """An attribute of a forest: `this.name`, `children.name` or `siblings.name`."""

    place: int
    name: str

    def __repr__(self) -> str:
        return f"{_PLACES[self.place]}.{self.name}"


class _Forest:
    def __init__(self, place: int) -> None:
        self._place = place

    def __getattr__(self, name: str) -> Occurrence:
        if name.startswith("_"):
            raise AttributeError(name)
        return Occurrence(self._place, name)


this, children, siblings = _Forest(THIS), _Forest(CHILDREN), _Forest(SIBLINGS)


@dataclass(frozen=True)
class _Empty:
    def __repr__(self) -> str:
        return "EMPTY"


EMPTY = _Empty()


@dataclass(frozen=True)
class Element:
    """A new element, and the forest after it."""

    name: str
    children: "Value" = EMPTY
    siblings: "Value" = EMPTY


@dataclass(frozen=True)
class Same:
    """The node at hand, with its attributes, and the forest after it. Only an element takes the children."""

    children: "Value" = EMPTY
    siblings: "Value" = EMPTY


@dataclass(frozen=True)
class Text:
    """A new text, and the forest after it."""

    value: str
    siblings: "Value" = EMPTY


Value = Occurrence | _Empty | Element | Same | Text
Production = Mapping[Occurrence, Value]


@dataclass(frozen=True, kw_only=True)
class TreeGrammar:
    """Each production defines every synthesized attribute of `this`, and every inherited one of its parts."""

    result: Value
    """The output, from attributes of `children`, which here are the document's."""
    start: Production = field(default_factory=dict)
    """The inherited attributes of the document's `children`."""
    nodes: Mapping[str, Production]
    """For each step, such as `a`, `*`, `text()` or `a[@x]`, its production. The first that matches wins."""
    empty: Production
