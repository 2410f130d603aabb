"""Copies of records for one branch of a fan-out, whose Python code might change them in place."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from reactag.component.items import Records, Values
from reactag.component.stage import Stateless


class Copy(Stateless):
    def feed(self, batch: Records) -> Iterator[Records]:
        spans = [batch.span(index) for index in range(len(batch))]
        yield Values([_copy(value) for value in batch.values()], spans, batch.nbytes)


def _copy(value: Any) -> Any:
    """As `deepcopy`, but several times as fast on what records are mostly made of."""
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value) is dict:
        return {key: _copy(part) for key, part in value.items()}
    if type(value) is list:
        return [_copy(part) for part in value]
    try:
        return deepcopy(value)
    except TypeError:  # a lock or an open file can only be shared
        return value
