"""Finds the narrowest type that holds every value of a column, and checks values against a fixed type."""

import re
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from reprlib import repr as brief
from typing import Any

from reactag.errors import InputError
from reactag.formats.schema import Shape

# Nested records past these are data, not structure, and become JSON.
_MOST_LEVELS = 32
_MOST_NESTED_FIELDS = 1000
_DIGITS_IN_A_FLOAT = 15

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
_DATE = r"\d{4}-\d\d-\d\d"
_TIME = r"[T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[-+]\d\d:\d\d)?"


def is_blank(value: Any) -> bool:
    """Return whether this is what an empty element gives. In a column of records it stands for null."""
    return type(value) is str and not value.strip(" \t\r\n")


def learn_zones(shape: Shape, value: Any) -> None:
    """The first value in a declared datetime column decides whether the column has a time zone."""
    match shape.kind, value:
        case "datetime", datetime() if shape.zoned is None:
            shape.zoned = value.utcoffset() is not None
        case "list", list():
            for item in value:
                learn_zones(shape.fields["item"], item)
        case "map", dict():
            for item in value.values():
                learn_zones(_values_of(shape), item)
        case "record", dict():
            for name, inner in shape.fields.items():
                learn_zones(inner, value.get(name))


def _values_of(mapping: Shape) -> Shape:
    _, values = mapping.fields["item"].fields.values()
    return values


def widen(shape: Shape, value: Any, level: int = 0) -> None:
    """Make the shape hold this plain value too."""
    if value is None or shape.kind == "mixed":
        return
    if shape.is_declared:
        learn_zones(shape, value)
        return
    kind = _KINDS[type(value)]
    if kind == "str" == shape.kind and not shape.is_blank:
        return
    if kind == "int" and not -(1 << 63) <= value < 1 << 63:
        kind = "decimal"
    if _join_kinds(shape, kind, is_blank(value)) and not _takes(shape, kind, value, level):
        shape.kind, shape.fields = "mixed", {}


def absorb(shape: Shape, other: Shape, level: int = 0) -> None:
    """Make the shape what it would be if it had also been widened by the values that `other` was."""
    if other.kind == "null" or shape.kind == "mixed":
        return
    if shape.kind == "null":
        vars(shape).update(vars(other.copy()))
    if not _join_kinds(shape, other.kind, other.is_blank):
        return
    for name, inner in other.fields.items():
        absorb(shape.fields.setdefault(name, Shape()), inner, level + 1)
    shape.digits, shape.scale = max(shape.digits, other.digits), max(shape.scale, other.scale)
    shape.zoned = other.zoned if shape.zoned is None else shape.zoned
    if not shape.is_declared and (other.zoned not in (None, shape.zoned) or not _is_sound(shape, level)):
        shape.kind, shape.fields = "mixed", {}


def _join_kinds(shape: Shape, kind: str, blank: bool) -> bool:
    """Widen the shape's kind. Return whether there is more to learn from a value of that kind."""
    if blank and shape.kind == "record":
        return False
    if shape.kind == "null" or (shape.is_blank and kind == "record"):
        shape.kind, shape.is_blank = kind, blank
    elif kind != shape.kind:
        shape.kind = _WIDER.get(frozenset({kind, shape.kind}), "mixed")
    shape.is_blank &= blank
    if shape.kind == "mixed":
        shape.fields = {}
    return shape.kind != "mixed"


def _takes(shape: Shape, kind: str, value: Any, level: int) -> bool:
    match kind:
        case "record" if level < _MOST_LEVELS:
            for name, part in value.items():
                widen(shape.fields.get(name) or shape.fields.setdefault(name, Shape()), part, level + 1)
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
    return _is_sound(shape, level)


def _is_sound(shape: Shape, level: int) -> bool:
    if shape.kind == "float":  # it would round a longer integer
        return shape.digits <= _DIGITS_IN_A_FLOAT
    return level == 0 or len(shape.fields) <= _MOST_NESTED_FIELDS


def fitted(shape: Shape, value: Any, hint: str, name: str | None = None) -> Any:
    """Return a plain value as its column takes it, or raise if it has another structure or other fields.

    Whether a number fits its column shows when it is converted. `name` is None for the record itself.
    """
    if value is None or shape.kind in ("null", "str", "mixed"):
        return value
    if is_blank(value):
        return None
    match shape.kind, value:
        case "record", dict() if shape.fields or name is None:
            names = {key: key if name is None else f"{name}.{key}" for key in value}
            if added := [names[key] for key in value if key not in shape.fields]:
                raise InputError(
                    f"it has gained the field `{added[0]}`, for which there is no column", hint=hint
                )
            return {key: fitted(shape.fields[key], part, hint, names[key]) for key, part in value.items()}
        case "map", dict():
            return {key: fitted(_values_of(shape), part, hint, name) for key, part in value.items()}
        case "list", list():
            return [fitted(shape.fields["item"], part, hint, name) for part in value]
        case "date" | "datetime", str() if re.fullmatch(_DATE + _TIME * (shape.kind == "datetime"), value):
            with suppress(ValueError):
                return (date if shape.kind == "date" else datetime).fromisoformat(value)
        case "float", int() if abs(value) > 1 << 53:
            raise InputError(f"the field `{name}` is {value}, which a float would round", hint=hint)
        case "int" | "float" | "decimal" | "bool", _:
            return value
        case kind, _ if _KINDS[type(value)] == kind or (kind == "record" and not shape.fields):
            return value
    raise InputError(
        f"the field `{name}` is {brief(value)}, but its column is of type {shape.kind}", hint=hint
    )
