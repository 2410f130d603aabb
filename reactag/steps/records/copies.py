"""Copies of records for one branch of a fan-out, whose Python code might change them in place."""

from collections.abc import Iterator
from typing import Any

from reactag.component.items import Records, RowBatch, Values
from reactag.component.stage import Stateless


class Copy(Stateless):
    def feed(self, batch: Records) -> Iterator[Records]:
        if isinstance(batch, RowBatch):  # it makes new objects for each reader
            yield batch
            return
        spans = [batch.span(index) for index in range(len(batch))]
        yield Values([_copy(value) for value in batch.values()], spans, batch.nbytes)


def _copy(record: Any) -> Any:
    """Do as `deepcopy` does, but several times as fast on dicts and lists, and at any depth."""
    whole = [record]
    unfinished: list[Any] = [whole]
    copies: dict[int, Any] = {}
    while unfinished:
        holder = unfinished.pop()
        for key, value in holder.items() if type(holder) is dict else enumerate(holder):
            if value is None or isinstance(value, (str, int, float)):
                continue
            if id(value) not in copies and type(value) in (dict, list):
                unfinished.append(copies.setdefault(id(value), value.copy()))
            elif id(value) not in copies:
                copies[id(value)] = _copy_object(value)
            holder[key] = copies[id(value)]
    return whole[0]


def _copy_object(value: object) -> object:
    from copy import deepcopy

    try:
        return deepcopy(value)
    except TypeError:  # a lock or an open file can only be shared
        return value
