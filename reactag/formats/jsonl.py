"""JSON Lines: one record a line. Decimals are exact numbers, and times with an offset are in UTC.

JSON has no NaN or infinity, so those become strings.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import UTC, date, datetime, time
from decimal import Decimal
from reprlib import repr as brief
from typing import Any, cast

import orjson

from reactag.component.items import Records, WritesJson
from reactag.component.stage import Stateless, Transform
from reactag.errors import InputError
from reactag.formats.base import Encoded, Encoder, Format, Writable
from reactag.kernel.batch.objects import has_non_finite

_OPTIONS = orjson.OPT_PASSTHROUGH_DATETIME | orjson.OPT_PASSTHROUGH_DATACLASS


class JsonLines(Format):
    takes = "records"

    def open(self, file: Writable) -> Encoder:
        return _Lines(file)

    def ahead(self) -> Transform:
        return LinesAhead()


class LinesAhead(Stateless):
    def feed(self, batch: Records) -> Iterator[Any]:
        try:
            yield Encoded(json_lines(batch), len(batch))
        except InputError:  # it is left to the encoder, which knows the record's number
            yield batch


class _Lines(Encoder):
    def __init__(self, file: Writable) -> None:
        self._file, self._count = file, 0

    def write(self, batch: Records | Encoded) -> None:
        self._file.write(json_lines(batch, self._count))
        self._count += len(batch)


def json_lines(batch: Records | Encoded, before: int = 0) -> bytes:
    """`before` records came before these, for an error to count from."""
    if isinstance(batch, Encoded):
        return batch.data
    if hasattr(batch, "json_lines"):  # asking `isinstance` of a protocol costs more than a small batch
        return cast(WritesJson, batch).json_lines()
    lines = bytearray()  # not a list: each result of orjson's keeps a buffer many times its size
    for number, value in enumerate(batch.values(), before + 1):
        lines += to_json(value, number)
        lines += b"\n"
    return bytes(lines)


def to_json(value: Any, record: int | None = None) -> bytes:
    try:
        text = orjson.dumps(value, _plain, _OPTIONS)
        if not has_non_finite(value):
            return text
    except TypeError:
        pass
    try:
        return orjson.dumps(_widened(value), _plain, _OPTIONS | orjson.OPT_NON_STR_KEYS)
    except (TypeError, RecursionError) as error:
        message, hint = f"it cannot be written as JSON: {error}", "convert it first, with `map`"
        raise InputError(message, record=record, text=brief(value), hint=hint) from None


def non_finite_name(number: float) -> str:
    return "NaN" if number != number else "Infinity" if number > 0 else "-Infinity"


def _plain(value: Any) -> Any:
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
