"""Tells the reader which events a pattern and its fields can never read, so that it need not make them.

All paths are merged into one tree of the steps that they take from the document. An element that is on no
branch of it is left out, and so is every text and attribute that no path asks for. Predicates count as true,
and names are compared by their local parts, so it may keep too much but never too little.
"""

from _thread import allocate_lock
from collections.abc import Iterable, Sequence
from typing import Protocol

from reactag.fstm.xpath.analysis import mentions, paths_in
from reactag.fstm.xpath.routing import from_document
from reactag.kernel.batch.naming import Name
from reactag.kernel.tokenize.recorder import Drop
from reactag.structs import dataclass, field
from reactag.syntax.paths import Call, Expression, Path, Step, Union, shortened
from reactag.syntax.source import Source

_ANY = "*"
_KEEP_ALL = 0, 0
_MOST_STATES = 10_000


class _Field(Protocol):
    @property
    def expression(self) -> Expression: ...

    @property
    def fields(self) -> "Sequence[_Field] | None": ...


@dataclass(eq=False)
class _Place:
    """The elements that some steps lead to, and what is read from them."""

    parent: "_Place | None" = None
    is_descendant: bool = False
    """Whether the last of those steps may go down more than one level."""
    children: dict[str, "_Place"] = field(default_factory=dict)
    descendants: dict[str, "_Place"] = field(default_factory=dict)
    attributes: set[str] = field(default_factory=lambda: {"nil"})
    is_whole: bool = False

    def below(self, local: str, *, is_descendant: bool) -> "_Place":
        places = self.descendants if is_descendant else self.children
        return places.get(local) or places.setdefault(local, _Place(self, is_descendant))


class _Unknown(Exception):
    """A path goes where the tree of steps cannot follow."""


def projection_of(source: Source, pattern: Union, fields: Sequence[_Field] | None) -> "PathAutomaton | None":
    """Return None if every event may be needed. With no fields, each match is needed whole."""
    document = _Place()
    reader = _Reader(document, [])
    try:
        matches = [
            place for path in from_document(pattern, source) for place in reader.follow(path, [document])
        ]
        for place in matches:
            place.is_whole |= fields is None
        reader.read_fields(fields or (), matches)
    except _Unknown:
        return None
    return None if document.is_whole else PathAutomaton(document)


@dataclass(frozen=True)
class _Reader:
    document: _Place
    current: list[_Place]
    """Where `current()` leads. It is empty in a pattern."""

    def read_fields(self, fields: Iterable[_Field], records: list[_Place]) -> None:
        reader = _Reader(self.document, records)
        for each in fields:
            if each.fields is None:
                reader.read(each.expression, records)
            elif isinstance(each.expression, Union):
                inner = [place for path in each.expression.paths for place in reader.follow(path, records)]
                self.read_fields(each.fields, inner)
            else:
                raise _Unknown

    def read(self, expression: Expression, context: list[_Place]) -> None:
        if mentions(expression, "lang") or _has_bare_current(expression):
            raise _Unknown
        valued = set(paths_in(expression, texts_only=True))
        for path in paths_in(expression):
            for place in self.follow(path, context):
                place.is_whole |= path in valued

    def follow(self, path: Path, context: list[_Place]) -> list[_Place]:
        places, steps = [self.document] if path.absolute else context, shortened(path).steps
        for index, step in enumerate(steps):
            is_final = index == len(steps) - 1 or bool(step.predicates)
            places = list(
                dict.fromkeys(each for place in places for each in self._take(step, place, is_final))
            )
            for predicate in step.predicates:
                self.read(Call("boolean", (predicate,)), places)
        return places

    def _take(self, step: Step, place: _Place, is_final: bool) -> list[_Place]:
        local = step.name.written.rpartition(":")[2] if step.name and step.kind == "name" else _ANY
        match step.axis:
            case "filter" if step.of == Call("current") and self.current:
                return self.current
            case "self":
                return [place]
            case "attribute":
                place.attributes.add(local)
                return [_Place(place)]
            case "child" | "descendant" | "descendant-or-self":
                is_slashes = step.axis == "descendant-or-self" and step.kind == "node" and not is_final
                place.is_whole |= step.kind != "name" and not is_slashes
                below = place.below(local, is_descendant=step.axis != "child")
                return [place, below] if step.axis == "descendant-or-self" else [below]
            case "parent" if place.parent and place.is_descendant:
                return [place.parent, place.parent.below(local, is_descendant=True)]
            case "parent":
                return [place.parent] if place.parent else []
            case "ancestor" | "ancestor-or-self":
                return [place, self.document, self.document.below(local, is_descendant=True)]
        raise _Unknown


def _has_bare_current(expression: Expression) -> bool:
    return isinstance(expression, Call) and (
        expression.name == "current" or any(map(_has_bare_current, expression.arguments))
    )


class PathAutomaton:
    """The automaton that the reader asks. A state is an element's places and the searches still open."""

    def __init__(self, document: _Place) -> None:
        start = frozenset([document]), frozenset([document] if document.descendants else [])
        self._states: list[tuple[frozenset[_Place], frozenset[_Place]]] = [start, start]
        self._numbers = {start: 1}
        self._lock = allocate_lock()

    def element(self, state: int, name: Name, /) -> tuple[int, int]:
        places, searching = self._states[state]
        tables = [*(place.children for place in places), *(place.descendants for place in searching)]
        reached = frozenset(
            table[local] for table in tables for local in (name.local, _ANY) if local in table
        )
        searching |= {place for place in reached if place.descendants}
        with self._lock:
            if any(place.is_whole for place in reached) or len(self._states) > _MOST_STATES:
                return _KEEP_ALL
            if (number := self._numbers.setdefault((reached, searching), len(self._states))) == len(
                self._states
            ):
                self._states.append((reached, searching))
        return number, Drop.TEXT | Drop.ASIDES | (0 if reached or searching else Drop.TAGS)

    def attribute(self, state: int, name: Name, /) -> bool:
        return any(
            name.local in place.attributes or _ANY in place.attributes for place in self._states[state][0]
        )
