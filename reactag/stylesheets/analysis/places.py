"""Follows XPath's axes from one set of nodes to another, with no document at hand."""

from collections.abc import Iterator
from typing import Any

from reactag.stylesheets.analysis.graph import Place, Up
from reactag.stylesheets.nodetests import (
    ANY_CHILD,
    ANY_ELEMENT,
    ANY_NODE,
    DOCUMENT,
    ELEMENT,
    GAP,
    THE_DOCUMENT,
    Path,
    Test,
)

_MOST_STEPS = 6


def along(place: Place, axis: str, test: Test) -> Iterator[Place]:
    """Yield places that hold all the nodes that one step selects from this place."""
    match axis:
        case "child" | "attribute" | "namespace":
            yield from down(place, (test,))
        case "descendant":
            yield from down(place, (GAP, test))
        case "self":
            yield from _narrowed(place, test)
        case "descendant-or-self":
            yield from _narrowed(place, test)
            if child := test.meet(ANY_CHILD):
                yield from down(place, (GAP, child))
        case "parent" | "ancestor":
            yield from _above(place, axis, test)
        case "ancestor-or-self":
            yield from _narrowed(place, test)
            yield from _above(place, "ancestor", test)
        case _ if child := test.meet(ANY_CHILD):
            is_sibling = axis.endswith("-sibling")
            for start in _above(place, "parent", ANY_NODE) if is_sibling else (root_of(place),):
                yield from down(start._replace(exact=False), (child,) if is_sibling else (GAP, child))


def root_of(place: Place) -> Place:
    return Place(place.owner, absolute=True, exact=False, lent=place.lent)


def down(place: Place, steps: Path) -> Iterator[Place]:
    if not place.downs or place.downs[-1].kinds & ELEMENT:
        parents = (*place.downs[:-1], place.downs[-1]._replace(kinds=ELEMENT)) if place.downs else ()
        yield place._replace(downs=parents + steps)


def lend(place: Place) -> Place:
    """Return the place as a parameter's value. Long ones are shortened, so that recursion comes to an end."""
    if len(place.ups) > _MOST_STEPS:
        place = place._replace(ups=(Up("ancestor-or-self", ANY_NODE),))
    if len(place.downs) > _MOST_STEPS:
        head = place.downs[:1] if place.downs[0] != GAP else ()
        place = place._replace(downs=(*head, GAP, place.downs[-1].name_only), exact=False)
    return place._replace(lent=True)


def _narrowed(place: Place, test: Test) -> Iterator[Place]:
    if test == ANY_NODE:
        yield place
    elif place.downs:
        if last := place.downs[-1].meet(test):
            # A limit counts the nodes that pass the wider test, so that test has to stay as it is.
            is_vague = bool(test.conditions) or (last.limit is not None and last != place.downs[-1])
            yield place._replace(exact=False) if is_vague else place._replace(downs=(*place.downs[:-1], last))
    elif not place.absolute:
        yield place._replace(ups=(*place.ups, Up("self", test)))
    elif test.meet(THE_DOCUMENT):
        yield place


def _above(place: Place, axis: Any, test: Test) -> Iterator[Place]:
    if not test.kinds & (ELEMENT | DOCUMENT):
        return
    if not place.downs:
        if not place.absolute:
            yield place._replace(ups=(*place.ups, Up(axis, test)))
        return
    rest = place.downs[:-1]
    for downs in ((*rest, ANY_ELEMENT), rest[:-1]) if rest[-1:] == (GAP,) else (rest,):
        parent = place._replace(downs=downs, exact=False)
        yield from _narrowed(parent, test)
        if axis == "ancestor" and len(downs) < len(place.downs):
            yield from _above(parent, axis, test)
