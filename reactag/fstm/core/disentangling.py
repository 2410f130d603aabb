"""Disentangling: Nakano and Nishimura's Algorithm 1.

In a grammar over streams each value is some events followed by at most one other value. So between two
events, all that matters is a dependency graph: for the result, and for each inherited attribute of the
rest of the input, which synthesized attribute of the rest comes after the events known so far. Pasting
a production under the graph and following each dependency through it gives the next graph.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from reactag.fstm.core.labels import Constant, Label, Shape
from reactag.fstm.core.terms import REST, THIS, Attribute, Equations, Make, Ref, Root, Term
from reactag.structs import dataclass


@dataclass(frozen=True)
class Port:
    """Where a dependency enters or leaves the part of the graph that belongs to the open element."""

    number: int
    inner: bool = False
    """True as the parent sees it."""


class Link(NamedTuple):
    """An edge of the graph: the value of `head` is some events, and then that of `tail`, if any."""

    head: Hashable
    tail: Hashable
    constant: tuple[Constant, ...] | None = None
    """Those events, if they are known without running; or else they are in a register."""


class Chain(NamedTuple):
    """An edge of the next graph, with its events: those of old links, and new ones."""

    head: Hashable
    pieces: tuple[Link | Label, ...]
    tail: Hashable


def is_result(head: Hashable) -> bool:
    """Return whether the value is wanted from outside the graph, not just by a rule that may ignore it."""
    return isinstance(head, Root) or (isinstance(head, Port) and not head.inner)


def awaited(graph: Sequence[Link]) -> list[Attribute]:
    return [link.tail for link in graph if link.tail is not None and not isinstance(link.tail, Port)]


def disentangle(graph: Sequence[Link], production: Equations) -> list[Chain]:
    held = {link.head: link for link in graph if not is_result(link.head)}

    def follow(head: Hashable, term: Term | Link | None) -> Chain:
        pieces: list[Link | Label] = []
        while term is not None:
            if isinstance(term, Link):
                pieces.append(term)
                if isinstance(term.tail, Port) and not term.tail.inner:
                    return Chain(head, tuple(pieces), term.tail)
                term = None if term.tail is None else Ref(THIS, term.tail)
            elif isinstance(term, Make):
                if term.label is Shape.NIL:
                    break
                pieces.append(term.label)
                (term,) = term.parts
            elif term.place == REST:
                return Chain(head, tuple(pieces), term.attribute)
            elif term.place == THIS and term.attribute in held:
                term = held[term.attribute]
            else:
                term = production.get(term)
        return Chain(head, tuple(pieces), None)

    chains = [follow(link.head, link) for link in graph if is_result(link.head)]
    for target, term in production.items():
        if isinstance(target, Root):
            chains.append(follow(target, term))
        elif target.place == REST:
            chains.append(follow(target.attribute, term))
    return chains
