"""Reading a field's text as its declared type. Each function gives the canonical text, or raises ValueError.

The kernel reads the commonest spellings itself (canonical.pxi), to the same results.
"""

import math
import re
import warnings
from datetime import UTC, date, datetime
from decimal import Decimal, InvalidOperation

import orjson

_INTEGER = re.compile(r"[-+]?[0-9]+")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,9})?")
_GROUPED = re.compile(r"[-+]?([0-9]{1,3}(\.[0-9]{3})+|[0-9]*)(,[0-9]*)?([eE][-+]?[0-9]+)?")
_DAY_AND_ZONE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(Z|[-+][0-9]{2}:[0-9]{2})")
_NOT_FINITE = {"nan": "NaN", "inf": "Infinity", "+inf": "Infinity", "-inf": "-Infinity"}
_TRUTHS = {"true": "true", "1": "true", "yes": "true", "false": "false", "0": "false", "no": "false"}


def canonical(text: str, type: str, format: str | None = None, decimal_mark: str = ".") -> str:
    if type in ("date", "datetime"):
        return _time(text, type, format)
    if type == "bool":
        if text.lower() not in _TRUTHS:
            raise ValueError(text)
        return _TRUTHS[text.lower()]
    if type == "float" and (special := _NOT_FINITE.get(text.lower().removesuffix("inity"))):
        return special
    if decimal_mark == ",":
        if not _GROUPED.fullmatch(text):
            raise ValueError(text)
        text = text.replace(".", "").replace(",", ".")
    if not (_INTEGER if type == "int" else _NUMBER).fullmatch(text):
        raise ValueError(text)
    return str(int(text)) if type == "int" else _float(text) if type == "float" else _decimal(text)


def _float(text: str) -> str:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return orjson.dumps(number).decode()


def _decimal(text: str) -> str:
    try:
        number = Decimal(text)
    except InvalidOperation:
        raise ValueError(text) from None
    return str(number) if "e" in text.lower() else format(number, "f")


def _time(text: str, type: str, format: str | None) -> str:
    if type == "date":
        day = date.fromisoformat(text) if format is None else datetime.strptime(text, format).date()
        return day.isoformat()
    moment = datetime.fromisoformat(text) if format is None else datetime.strptime(text, format)
    try:
        return (moment if moment.tzinfo is None else moment.astimezone(UTC)).isoformat()
    except OverflowError:
        raise ValueError(text) from None


def fault_of_format(format: str) -> str | None:
    """Why `strptime` could read no text at all by that format."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of a day with no year: the run itself will tell
            datetime.strptime("", format)
    except re.error:
        return f"the format {format!r} has a directive twice"
    except ValueError as error:
        return None if "does not match" in str(error) else str(error)
    return None


def advice(text: str, type: str, format: str | None, decimal_mark: str) -> str:
    """The option that would most likely read a text that did not convert."""
    if type in ("date", "datetime"):
        if format is None and _DAY_AND_ZONE.fullmatch(text):
            return 'it has a time zone: use `format: "%Y-%m-%d%z"`'
        if format is None and type == "date" and _converts(text, "datetime", "."):
            return "it has a time of day: use `type: datetime`"
        return "say how it is written with `format:`, as in `%d.%m.%Y`; or use `type: str`"
    other_mark = "," if decimal_mark == "." else "."
    if type != "bool" and ("," in text or decimal_mark == ",") and _converts(text, "decimal", other_mark):
        return f'if "{other_mark}" is its decimal mark, set `decimal_mark: "{other_mark}"`'
    if type == "int" and _converts(text, "decimal", decimal_mark):
        return "use `type: decimal` or `type: float`"
    return "use `type: str` to keep it as it is, or `dead_letters` to set such records aside"


def _converts(text: str, type: str, decimal_mark: str) -> bool:
    try:
        return bool(canonical(text, type, None, decimal_mark))
    except ValueError:
        return False
