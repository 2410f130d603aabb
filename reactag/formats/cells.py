"""Any Python record as a row of plain values, and any plain value as the text of a cell.

A plain value is None, str, int, float, bool, bytes, Decimal, date or datetime, or a list or dict of such.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from reprlib import repr as brief
from typing import Any, TypeVar

import orjson

from reactag.component.items import Records
from reactag.errors import InputError
from reactag.formats.jsonl import non_finite_name, to_json

Row = dict[str, Any]
T = TypeVar("T")

_SCALARS = frozenset({type(None), str, int, float, bool, bytes, Decimal, date, datetime})
_MOST_ZEROS = 100
"""A decimal that would take more to spell out keeps its exponent."""


def as_row(record: Any, number: int) -> Row:
    """A copy, which shares nothing that can change with the record."""
    named = record._asdict() if isinstance(record, tuple) and hasattr(record, "_asdict") else record
    if not isinstance(named, Mapping) and not is_dataclass(named):
        message = f"a table's row needs named fields, but this record is of type {type(record).__name__}"
        hint = "make it a dict first, with `map`, or write JSON Lines"
        raise InputError(message, record=number, text=brief(record), hint=hint)
    try:
        row: Row = _plain(named)
    except RecursionError:
        raise InputError("it is nested too deeply for a table", record=number) from None
    except InputError as error:
        error.record = number
        raise
    return row


def _plain(value: Any) -> Any:
    if type(value) in _SCALARS:
        return value
    match value:
        case dict() | Mapping():
            copy = {key if type(key) is str else _name(key): _plain(part) for key, part in value.items()}
            if len(copy) < len(value):
                raise InputError("two of its keys give the same name", text=brief(list(value)))
            return copy
        case list() | tuple():
            return [_plain(part) for part in value]
        case datetime():
            return datetime.combine(value.date(), value.timetz())
        case float():
            return float(value)
        case _ if is_dataclass(value):
            return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return orjson.loads(to_json(value))


def _name(key: Any) -> str:
    return "null" if key is None else text_of(_plain(key))


def text_of(value: Any) -> str:
    """As `extract` spells it: JSON, less the quotes around what is not a list or record."""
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
    return to_json(value).decode()


def located(convert: Callable[[Records], T], batch: Records, before: int) -> T:
    """`convert(batch)`, whose error names the first record at fault. `before` records came before these."""
    try:
        return convert(batch)
    except (InputError, UnicodeEncodeError) as error:
        fault = error
    if half := len(batch) // 2:
        located(convert, batch.slice(0, half), before)
        located(convert, batch.slice(half, len(batch)), before + half)
    if isinstance(fault, UnicodeEncodeError):
        text = fault.object[fault.start : fault.end]
        fault = InputError(f"{brief(text)} cannot be written in the output's encoding ({fault.reason})")
    fault.record = before + 1
    raise fault


def misfit(name: str, text: str, problem: str, hint: str | None = None) -> InputError:
    shown = text if len(text) <= 80 else text[:77] + "..."
    return InputError(f"the field `{name}` is {shown!r}, {problem}", hint=hint)


def too_wide(name: str, text: str) -> InputError:
    return misfit(name, text, "which does not fit in 64 bits", "use `type: decimal` or `type: str`")


def other_zone(name: str, text: str, zoned: bool) -> InputError:
    problem = "with no offset, after times with one" if zoned else "with an offset, after times with none"
    return misfit(name, text, problem, "one column cannot hold both: use `type: str`")
