"""The type of each column: as `extract` declares it, or else the narrowest that holds every value seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from reactag.component.items import Column

PRECISION = 38
"""The most digits in a decimal that the readers of Parquet agree on."""
DECLARED_SCALE = 18

# Nested records past these are data, not structure, and become JSON.
_MOST_LEVELS = 32
_MOST_NESTED_FIELDS = 1000

_KINDS = {
    str: "str",
    int: "int",
    float: "float",
    bool: "bool",
    bytes: "bytes",
    Decimal: "decimal",
    date: "date",
    datetime: "datetime",
    list: "list",
    dict: "record",
}
_WIDER = {frozenset({"int", "float"}): "float", frozenset({"int", "decimal"}): "decimal"}


@dataclass
class Shape:
    kind: str = "null"
    """One of `_KINDS`; "null" until a value is seen; "mixed" if only text can hold them all."""
    fields: "dict[str, Shape]" = field(default_factory=dict)
    """Of a record. A list has one, named "item"."""
    digits: int = 0
    """The most that a number has before its point."""
    scale: int = 0
    """The most that a decimal has after it."""
    zoned: bool | None = None
    """Whether its times have offsets, once one is seen."""

    def walk(self) -> "Iterator[Shape]":
        yield self
        for inner in self.fields.values():
            yield from inner.walk()


def declared(columns: Sequence[Column]) -> Shape:
    return Shape("record", {column.name: _declared(column) for column in columns})


def _declared(column: Column) -> Shape:
    if column.fields is not None:
        one = declared(column.fields)
    elif column.type == "decimal":
        one = Shape("decimal", digits=PRECISION - DECLARED_SCALE, scale=DECLARED_SCALE)
    else:
        one = Shape("str" if column.type == "xml" else column.type)
    return Shape("list", {"item": one}) if column.many else one


def learn_zones(shape: Shape, value: Any) -> None:
    """The first time in each declared column says whether that column's times have offsets."""
    match shape.kind, value:
        case "datetime", datetime() if shape.zoned is None:
            shape.zoned = value.utcoffset() is not None
        case "list", list():
            for item in value:
                learn_zones(shape.fields["item"], item)
        case "record", dict():
            for name, inner in shape.fields.items():
                learn_zones(inner, value.get(name))


def widen(shape: Shape, value: Any, level: int = 0) -> None:
    """Makes the shape hold this plain value too."""
    if value is None or shape.kind == "mixed":
        return
    kind = _KINDS[type(value)]
    if kind == "str" == shape.kind:
        return
    if kind == "int" and not -(1 << 63) <= value < 1 << 63:
        kind = "decimal"
    if kind != shape.kind:
        shape.kind = kind if shape.kind == "null" else _WIDER.get(frozenset({kind, shape.kind}), "mixed")
    if shape.kind == "mixed" or not _takes(shape, kind, value, level):
        shape.kind, shape.fields = "mixed", {}


def _takes(shape: Shape, kind: str, value: Any, level: int) -> bool:
    match kind:
        case "record" if level < _MOST_LEVELS:
            for name, part in value.items():
                widen(shape.fields.get(name) or shape.fields.setdefault(name, Shape()), part, level + 1)
            return level == 0 or len(shape.fields) <= _MOST_NESTED_FIELDS
        case "list" if level < _MOST_LEVELS:
            item = shape.fields.get("item") or shape.fields.setdefault("item", Shape())
            for part in value:
                widen(item, part, level + 1)
        case "record" | "list":
            return False
        case "int":
            shape.digits = max(shape.digits, len(str(abs(value))))
        case "decimal":
            _, figures, exponent = Decimal(value).as_tuple()
            if not isinstance(exponent, int):  # it is not finite
                return False
            shape.digits = max(shape.digits, len(figures) + exponent)
            shape.scale = max(shape.scale, -exponent)
        case "datetime":
            learn_zones(shape, value)
            return shape.zoned == (value.utcoffset() is not None)
    return shape.kind != "float" or shape.digits <= 15  # a float would round a longer integer
