"""Which binding a name means: the nearest to its left, or else the first to its right.

A `Scope` follows one rule from left to right. A use that looks right gets a promise, opened in the
innermost sequence that binds the name later, and each binding that may be the first fulfils it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from reactag.errors import SpecError
from reactag.grammars.resolve import equations as eq
from reactag.structs import dataclass, field
from reactag.syntax import grammar_tree as tree
from reactag.syntax.source import Source

WHOLE = ""
PLAIN = "?"


@dataclass(frozen=True)
class Value:
    """An item's value: a slot for the whole, and one for each named attribute that it may have."""

    slots: Mapping[str, eq.Slot]
    plain: bool = True
    """It may be an ordinary Python value, whose attributes are not known."""

    @property
    def whole(self) -> eq.Slot:
        return self.slots[WHOLE]

    @property
    def shape(self) -> frozenset[str]:
        return frozenset({*self.slots, *(PLAIN if self.plain else ())})


@dataclass(frozen=True)
class Sometimes:
    """Stands in for the value of a name that only some paths bind."""

    at: int
    why: str


Bound = dict[str, Value | Sometimes]


@dataclass
class _Stretch:
    """A sequence, or a binding around its own item."""

    nodes: list[eq.Node]
    is_binding: bool
    ahead: dict[str, int] = field(default_factory=dict)
    """The names that it binds after the current item, and where."""
    promised: dict[str, tuple[Value, int]] = field(default_factory=dict)
    due: set[str] = field(default_factory=set)
    """Of those promised, the ones whose user is behind us."""


class Scope:
    def __init__(self, source: Source, promise: Callable[[eq.Label], Value]) -> None:
        self._source, self._promise = source, promise
        self._stretches: list[_Stretch] = []
        self.bound: Bound = {}

    @contextmanager
    def stretch(self, nodes: list[eq.Node], *, is_binding: bool = False) -> Iterator[None]:
        """Enters a sequence, or a binding around its own item.

        Its promises are opened by appending to `nodes`.
        """
        self._stretches.append(_Stretch(nodes, is_binding))
        yield
        for name, (_, used_at) in self._stretches.pop().promised.items():
            if isinstance(found := self.bound[name], Sometimes):
                raise self._refusal(name, used_at, found)

    @contextmanager
    def before(self, ahead: Mapping[str, int]) -> Iterator[None]:
        """Enters one item of the current stretch, after which the names in `ahead` are bound."""
        stretch = self._stretches[-1]
        stretch.ahead = dict(ahead)
        yield
        stretch.due = set(stretch.promised)

    def left(self, name: str, at: int) -> Value | None:
        found = self.bound.get(name)
        if isinstance(found, Sometimes):
            raise self._refusal(name, at, found)
        return found

    def right(self, name: str, at: int, *, own: bool) -> Value | None:
        """Finds the binding of a name to the right of its use.

        With `own`, a binding of the very item that uses it counts too.
        """
        for stretch in reversed(self._stretches):
            if name in stretch.ahead and (own or not stretch.is_binding):
                if name not in stretch.promised:
                    value = self._promise(eq.Label(name, stretch.ahead[name]))
                    stretch.promised[name] = value, at
                    stretch.nodes += map(eq.Promise, value.slots.values())
                return stretch.promised[name][0]
        return None

    def bind(self, name: str, value: Value) -> list[Value]:
        """Binds a name, and returns the promises that this binding may be the first to fulfil."""
        first = not isinstance(self.bound.get(name), Value)
        self.bound[name] = value
        return [stretch.promised[name][0] for stretch in self._stretches if first and name in stretch.due]

    def _refusal(self, name: str, at: int, found: Sometimes) -> SpecError:
        line = self._source.line(found.at)
        message = f"`{name}` is not bound on every path: its binding on line {line} {found.why}"
        hint = f"bind the whole group, as in `{name}=( ... )`, or bind a default first: `{name}={{ None }}`"
        return self._source.error(at, message, hint)


def bindings(*items: tree.Item) -> dict[str, int]:
    """Returns each name that the items may bind, with the place where it is first bound."""
    found: dict[str, int] = {}
    for item in items:
        for part in tree.descendants(item):
            if isinstance(part, tree.Binding):
                found = dict.fromkeys(part.names, part.at) | found
            elif isinstance(part, tree.Element):
                found = {each.variable: each.at for each in part.attributes} | found
    return found
