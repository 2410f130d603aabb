"""The values that a grammar makes for itself: lists, and records of named attributes.

These functions are what the `_rt_` names in compiled steps call. Each passes a `Failed` input on.
"""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from decimal import Decimal
from typing import Any

from reactag.attribution.operations import Failed
from reactag.errors import InputError

_IMMUTABLE = frozenset({int, float, str, bool, bytes, Decimal, type(None)})


class Record:
    """The named attributes of an item. An attribute that failed spoils only the code that reads it."""

    __slots__ = ("_values",)

    def __init__(self, names: Iterable[str], values: Iterable[Any]) -> None:
        self._values = dict(zip(names, values, strict=True))

    def __getattribute__(self, name: str) -> Any:
        return self[name] if name in _contents(self) else object.__getattribute__(self, name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"`{name}` is not among the named attributes ({', '.join(_contents(self))})")

    def __getitem__(self, name: str) -> Any:
        return usable(_contents(self)[name])

    def __iter__(self) -> Iterator[Any]:
        return map(usable, _contents(self).values())

    def __eq__(self, other: object) -> bool:
        return bool(plain(self) == plain(other))

    def __repr__(self) -> str:
        return repr(plain(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Record, (list(_contents(self)), list(_contents(self).values()))

    def keys(self) -> Iterable[str]:
        return _contents(self).keys()


class Records(list[Any]):
    """A list of records. Reading an attribute of the list gives the list of that attribute of each record."""

    def __getattribute__(self, name: str) -> Any:
        if any(each.__class__ is Record and name in _contents(each) for each in self):
            return [attribute(each, name) for each in self]
        try:
            return list.__getattribute__(self, name)
        except AttributeError:
            if name.startswith("__"):
                raise
            return [attribute(each, name) for each in self]


def _contents(record: Record) -> dict[str, Any]:
    return object.__getattribute__(record, "_values")  # type: ignore[no-any-return]


def usable(value: Any) -> Any:
    return value.throw() if value.__class__ is Failed else value


def plain(value: Any) -> Any:
    """Returns a copy for use outside the grammar, in which each record is a dictionary.

    It may nest to any depth.
    """
    top = [value]
    todo: list[tuple[Any, Any]] = [(top, 0)]
    copies: dict[int, Any] = {}
    tuples = []
    while todo:
        holder, key = place = todo.pop()
        kind = type(part := usable(holder[key]))
        if id(part) in copies:  # which also ends a cycle
            holder[key] = copies[id(part)]
        elif kind is Record or kind is dict:
            made = holder[key] = copies[id(part)] = dict(_contents(part) if kind is Record else part)
            todo += [(made, name) for name in reversed(made) if type(made[name]) not in _IMMUTABLE]
        elif kind is list or kind is Records or kind is tuple:
            items = holder[key] = list(part)
            if kind is tuple:
                tuples.append(place)
            else:
                copies[id(part)] = items
            todo += [(items, at) for at in reversed(range(len(items))) if type(items[at]) not in _IMMUTABLE]
        elif isinstance(part, dict | list | set):
            holder[key] = deepcopy(part)
    for holder, key in reversed(tuples):
        holder[key] = tuple(holder[key])
    return top[0]


def unlink(chain: tuple[Any, Any] | None) -> Any:
    items, failed = [], None
    while chain:
        chain, item = chain
        items.append(item)
        if item.__class__ is Failed:
            failed = item
    items.reverse()
    return failed or items


def records(chain: tuple[Any, Any] | None) -> Any:
    return Records(usable(unlink(chain)))


def attribute(value: Any, name: str) -> Any:
    """Returns a named attribute of a value.

    An item with no value, such as `ANY`, has None for every attribute.
    """
    return None if value is None else getattr(usable(value), name)


def unpack(value: Any, names: tuple[str, ...]) -> tuple[Any, ...]:
    if not hasattr(type(usable(value)), "__iter__") or len(parts := tuple(value)) != len(names):
        raise InputError(f"({', '.join(names)}) cannot be bound to {value!r:.80}")
    return parts


def part(parts: Any, index: int) -> Any:
    return usable(parts)[index]


def copy(value: Any) -> Any:
    return value if value.__class__ in _IMMUTABLE else deepcopy(value)


def reject(why: object = "the grammar rejects the input") -> None:
    raise InputError(str(why))


BUILT_IN = {
    "reject": reject,
    "_rt_Failed": Failed,
    "_rt_Record": Record,
    **{f"_rt_{each.__name__}": each for each in (unlink, records, attribute, unpack, part, copy)},
}
