"""Dependency graphs as the states of a machine with a stack.

The paper keeps a graph for all open elements at once, and so needs a bound on depth. Here a start tag
cuts the graph in two: the part about the element's later siblings is pushed, and the part about its
children is the state. Dependencies across the cut become ports, and the end tag pastes the parts together.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from reactag.fstm.core.disentangling import Link, Port
from reactag.fstm.core.registers import Fresh, Numbered, Register, registers_in, renamed
from reactag.fstm.core.terms import Root


class State(NamedTuple):
    """Its slots are the registers of its links, in order, and then its registers, by number."""

    links: tuple[Link, ...] = ()
    registers: int = 0
    probing: bool = False
    owned: tuple[tuple[Numbered, bool], ...] = ()
    """In a pushed state, the registers to release at the end tag, and whether each is `ticked`."""

    @property
    def slots(self) -> list[Link | Register]:
        return [
            *(link for link in self.links if link.constant is None),
            *map(Numbered, range(self.registers)),
        ]


class Placed(NamedTuple):
    """A link, and the slot of its register if it has one."""

    link: Link
    slot: int | None = None


def level(end: Hashable) -> int | None:
    """Return 0 for an attribute of the forest that starts here, 1 for one past the end tag, or None."""
    if not isinstance(end, tuple):
        return None
    (stacked, _), _ = end  # of parsing, of the transformation, of unparsing
    return int(stacked)


def _owner(end: Hashable) -> Hashable:
    """Return the transformation's own part of a composed attribute, which has any registers."""
    return end[0][1] if isinstance(end, tuple) else end


def registers_of(links: Iterable[Placed]) -> list[Register]:
    return [register for link, _ in links for end in link[:2] for register in registers_in(_owner(end))]


class Ordering:
    """Puts links in an order that depends only on what they are, so that equal graphs are one state."""

    def __init__(self) -> None:
        self._ranks: dict[Hashable, int] = {}

    def sort(self, links: Iterable[Placed]) -> list[Placed]:
        return sorted(links, key=self._rank)

    def _rank(self, placed: Placed) -> int:
        head, tail, _ = placed.link
        end = tail if isinstance(tail, tuple) else head
        shape = end is tail, level(end), renamed(_owner(end), {})
        return self._ranks.setdefault(shape, len(self._ranks))


def cut(links: Sequence[Placed]) -> tuple[list[Placed], list[Placed]]:
    """Split the links into those to push and those for the children. A register stays with its writer."""
    pushed: list[Placed] = []
    inside: list[Placed] = []
    ports = 0
    for placed in links:
        (head, tail, constant), slot = placed
        starts_inside = level(head) == 0 or (isinstance(head, Root) and level(tail) == 0)
        ends_inside = level(tail) == 0 or (starts_inside and tail is None)
        if starts_inside == ends_inside:
            (inside if starts_inside else pushed).append(placed)
            continue
        port, inner = Port(ports), Port(ports, inner=True)
        ports += 1
        if ends_inside:
            pushed.append(Placed(Link(head, inner, ())))
            inside.append(Placed(Link(port, tail), slot))
        else:  # constant events wait in the pushed part, so that the children's state does not depend on them
            pushed.append(Placed(Link(inner, tail, constant or ())))
            inside.append(Placed(Link(head, port, None if constant is None else ()), slot))
    return pushed, inside


def seen_from_parent(link: Link) -> Link:
    head, tail = (Port(end.number, inner=True) if isinstance(end, Port) else end for end in link[:2])
    return Link(head, tail, link.constant)


def numbered(
    links: Sequence[Placed], probing: bool, owned: Sequence[Fresh] = ()
) -> tuple[State, list[int | Register]]:
    """Return the state of these links, and what must go in its slots."""
    registers = dict.fromkeys([*registers_of(links), *owned])
    numbers = {register: Numbered(number) for number, register in enumerate(registers)}

    def in_numbers(link: Link) -> Link:
        return Link(*renamed((link.head, link.tail), numbers), link.constant) if numbers else link

    ticks = tuple((numbers[register], register.ticked) for register in owned)
    state = State(tuple(in_numbers(link) for link, _ in links), len(numbers), probing, ticks)
    return state, [*(slot for _, slot in links if slot is not None), *registers]
