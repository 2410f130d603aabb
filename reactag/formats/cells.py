"""Turns any Python record into a row of plain values, and any value into JSON or the text of a cell.

A plain value is None, str, int, float, bool, bytes, Decimal, date or datetime, or a list or dict of such.
"""

import math
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import UTC, date, datetime, time
from decimal import Decimal
from reprlib import repr as brief
from typing import Any

import orjson

from reactag.errors import InputError
from reactag.kernel.batch.objects import has_non_finite

Row = dict[str, Any]

_SCALARS = frozenset({type(None), str, int, float, bool, bytes, Decimal, date, datetime})
_OPTIONS = orjson.OPT_PASSTHROUGH_DATETIME | orjson.OPT_PASSTHROUGH_DATACLASS
_MOST_LEVELS = 254
"""orjson writes no more."""
_MOST_ZEROS = 100
"""A decimal that would take more to spell out keeps its exponent."""


def as_row(record: Any, number: int) -> Row:
    """Return a copy of the record that shares nothing mutable with it. `number` is for errors."""
    named = record._asdict() if isinstance(record, tuple) and hasattr(record, "_asdict") else record
    if not isinstance(named, Mapping) and not is_dataclass(named):
        message = f"a table's row needs named fields, but this record is of type {type(record).__name__}"
        hint = "make it a dict first, with `map`, or write JSON Lines"
        raise InputError(message, record=number, text=brief(record), hint=hint)
    try:
        row: Row = _plain(named)
    except RecursionError:
        raise _too_deep(number) from None
    except InputError as error:
        error.record = number
        raise
    return row


def _plain(value: Any, level: int = 0) -> Any:
    if type(value) in _SCALARS:
        return value
    if level > _MOST_LEVELS:
        raise RecursionError
    match value:
        case dict() | Mapping():
            copy = {
                key if type(key) is str else _name(key): _plain(part, level + 1)
                for key, part in value.items()
            }
            if len(copy) < len(value):
                raise InputError("two of its keys give the same name", text=brief(list(value)))
            return copy
        case list() | tuple():
            return [_plain(part, level + 1) for part in value]
        case datetime():
            return datetime.combine(value.date(), value.timetz())
        case float():
            return float(value)
        case _ if is_dataclass(value):
            return {field.name: _plain(getattr(value, field.name), level + 1) for field in fields(value)}
    return orjson.loads(to_json(value))


def _name(key: Any) -> str:
    return "null" if key is None else text_of(_plain(key))


def text_of(value: Any) -> str:
    """Spell a plain value as `extract` does: as JSON, but with no quotes around a single value."""
    match value:
        case str():
            return value
        case bool():
            return "true" if value else "false"
        case int():
            return str(value)
        case float() if not math.isfinite(value):
            return non_finite_name(value)
        case Decimal():
            exponent = value.as_tuple().exponent
            return f"{value:f}" if isinstance(exponent, int) and -_MOST_ZEROS < exponent < 0 else str(value)
        case datetime() if value.utcoffset() is not None:
            return value.astimezone(UTC).isoformat()
        case date():
            return value.isoformat()
        case bytes():
            return b64encode(value).decode()
    return to_json(value).decode()


def to_json(value: Any, record: int | None = None) -> bytes:
    try:
        text = orjson.dumps(value, _for_json, _OPTIONS)
        if not has_non_finite(value):
            return text
    except TypeError:
        pass
    try:
        return orjson.dumps(_widened(value), _for_json, _OPTIONS | orjson.OPT_NON_STR_KEYS)
    except (TypeError, RecursionError) as error:
        if "recursion" in str(error).lower():
            raise _too_deep(record) from None
        message, hint = f"it cannot be written as JSON: {error}", "convert it first, with `map`"
        raise InputError(message, record=record, text=brief(value), hint=hint) from None


def _too_deep(record: int | None) -> InputError:
    hint = "choose its values with `fields`, or keep the deep part as text with `type: xml`"
    return InputError(f"it is nested too deeply: more than {_MOST_LEVELS} levels", record=record, hint=hint)


def non_finite_name(number: float) -> str:
    return "NaN" if number != number else "Infinity" if number > 0 else "-Infinity"


def _for_json(value: Any) -> Any:
    match value:
        case Decimal():
            return (
                orjson.Fragment(str(value))
                if value.is_finite()
                else non_finite_name(math.nan if value.is_nan() else float(value))
            )
        case datetime() if value.utcoffset() is not None:
            return value.astimezone(UTC).isoformat()
        case date() | time():
            return value.isoformat()
        case bytes():
            return b64encode(value).decode()
        case tuple() | Mapping():
            return _widened(value)
        case float():
            return _widened(float(value))
        case _ if is_dataclass(value):
            return _widened({field.name: getattr(value, field.name) for field in fields(value)})
    from lxml import etree

    if etree.iselement(value):
        return etree.tostring(value, encoding="unicode", with_tail=False)
    raise TypeError


def _widened(value: Any) -> Any:
    """orjson refuses an integer past 64 bits, and makes null of NaN, without asking what to do."""
    match value:
        case float() if not math.isfinite(value):
            return non_finite_name(value)
        case int() if not -(1 << 63) <= value < 1 << 64:
            return Decimal(value)
        case Mapping():
            return {key: _widened(part) for key, part in value.items()}
        case list() | tuple():
            return [_widened(part) for part in value]
    return value
