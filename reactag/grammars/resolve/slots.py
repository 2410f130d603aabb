"""Hands out slots, and makes the steps that carry a value from some slots into others.

A value has a slot for each of its named attributes. Which ones a rule's result, a parameter or a promise
has is known only once the whole grammar has been read, so binding.py reads it until `Shapes` stops growing.
"""

from collections.abc import Hashable, Iterable, Iterator
from itertools import count

from reactag.grammars.resolve import equations as eq
from reactag.grammars.resolve.scope import PLAIN, WHOLE, Value

Shapes = dict[Hashable, frozenset[str]]
_UNKNOWN = frozenset({WHOLE, PLAIN})


class Slots:
    def __init__(self, known: Shapes) -> None:
        """`known` is what the last reading found."""
        self._known = known
        self._numbers = count()
        self._places: dict[eq.Slot, Hashable] = {}
        self.labels: dict[eq.Slot, eq.Label] = {}
        self.found: Shapes = {}

    @property
    def settled(self) -> bool:
        return all(
            shape <= self._known.get(place, _UNKNOWN) | _UNKNOWN for place, shape in self.found.items()
        )

    def new(self) -> eq.Slot:
        return next(self._numbers)

    def like(self, values: Iterable[Value]) -> Value:
        """Returns fresh slots that can hold any one of the values."""
        return self._shaped(frozenset().union(*(value.shape for value in values)))

    def at(self, place: Hashable) -> Value:
        """Returns slots that can hold whatever earlier passes over the grammar have put in that place."""
        value = self._shaped(self._known.get(place, _UNKNOWN))
        self._places[value.whole] = place
        return value

    def label(self, value: Value, label: eq.Label) -> None:
        for name, slot in value.slots.items():
            self.labels.setdefault(slot, eq.Label(f"{label.name}.{name}".rstrip("."), label.at))

    def pairs(self, target: Value, source: Value, nodes: list[eq.Node], site: eq.Site) -> eq.Pairs:
        """Returns which slots to move into which. Steps that must come first are appended to `nodes`."""
        if (place := self._places.get(target.whole)) is not None:
            self.found[place] = self.found.get(place, frozenset()) | source.shape
        return tuple(self._pairs(target, source, nodes, site))

    def move(self, target: Value, source: Value, nodes: list[eq.Node], site: eq.Site) -> None:
        nodes.append(eq.Move(self.pairs(target, source, nodes, site)))

    def compute(
        self, expression: str, inputs: Iterable[eq.Slot], nodes: list[eq.Node], site: eq.Site
    ) -> Value:
        nodes.append(step := eq.Compute(self.new(), expression, tuple(inputs), site))
        return Value({WHOLE: step.target})

    def _pairs(
        self, target: Value, source: Value, nodes: list[eq.Node], site: eq.Site
    ) -> Iterator[tuple[eq.Slot, eq.Slot]]:
        for name, slot in target.slots.items():
            if name in source.slots:
                yield slot, source.slots[name]
            else:
                yield slot, self.compute(f"_rt_attribute({{0}}, {name!r})", [source.whole], nodes, site).whole

    def _shaped(self, shape: frozenset[str]) -> Value:
        return Value({name: self.new() for name in sorted(shape - {PLAIN} | {WHOLE})}, PLAIN in shape)
