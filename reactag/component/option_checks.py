"""Checks the values given for options against their declared types, and converts those that mean one thing.

A value from YAML or the environment is often text, so "8" is taken for a number and "yes" for true; and a
number is taken for its text. Every fault is collected, with the keys that lead to it.
"""

import operator
import re
from abc import ABC
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    Self,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
)

from reactag.component.declaration import (
    BeforeValidator,
    Field,
    FieldInfo,
    FieldValidator,
    PlainValidator,
    SecretStr,
)
from reactag.log import redact
from reactag.structs import dataclass, is_class_variable, replace

Location = tuple[str | int, ...]

_TRUTHS = {
    **dict.fromkeys((1, "1", "on", "t", "true", "y", "yes"), True),
    **dict.fromkeys((0, "0", "off", "f", "false", "n", "no"), False),
}
_BOUNDS = (
    ("gt", operator.gt, "greater than"),
    ("ge", operator.ge, "greater than or equal to"),
    ("lt", operator.lt, "less than"),
    ("le", operator.le, "less than or equal to"),
)


@dataclass(frozen=True)
class Complaint:
    """What is wrong with one value. It does not hold the value, which may be a secret."""

    at: Location
    words: str = ""
    missing: FieldInfo | None = None
    """For an option that must be given: its declaration."""
    known: tuple[str, ...] | None = None
    """For an option that does not exist: those that do."""


class InvalidOptions(ValueError):
    def __init__(self, complaints: list[Complaint]) -> None:
        super().__init__(complaints)
        self.complaints = complaints


@dataclass_transform(kw_only_default=True, field_specifiers=(Field,))
class Options(ABC):
    """A frozen, picklable set of checked options: the base of steps, and of any mapping nested in one.

    Keep a secret in a `SecretStr`. An attribute whose name starts with `_` is no option, and can be set.
    """

    model_fields: ClassVar[dict[str, FieldInfo]] = {}
    takes_any_option: ClassVar[bool] = False
    """Options that it does not declare are kept unchecked, in `model_extra`."""
    _validators: ClassVar[tuple[FieldValidator, ...]] = ()
    _given: ClassVar[frozenset[str]]
    _extra: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        fields: dict[str, FieldInfo] = {}
        for base in cls.__mro__[:0:-1]:
            fields |= vars(base).get("model_fields", {})
        for name, annotation in cls.__annotations__.items():
            if name.startswith("_") or is_class_variable(annotation):
                continue
            info = vars(cls).get(name, FieldInfo())
            info = info if isinstance(info, FieldInfo) else FieldInfo(default=info)
            fields[name] = replace(info, declared=(annotation, cls.__module__))
            if name in vars(cls):
                delattr(cls, name)
        cls.model_fields = fields
        members = (each for base in cls.__mro__[::-1] for each in vars(base).values())
        cls._validators = tuple(each for each in members if type(each) is FieldValidator)

    def __init__(self, /, **values: Any) -> None:
        """Raises `InvalidOptions`. `option_errors.build` turns that into errors for users."""
        self._fill(_checked_options(type(self), values))
        self.check()

    def check(self) -> None:  # noqa: B027
        """Raise ValueError if the options, each of which is valid, do not fit together."""

    @classmethod
    def model_construct(cls, /, **values: Any) -> Self:
        """Make one without checking the values."""
        made = cls.__new__(cls)
        made._fill(values)
        return made

    def _fill(self, values: Mapping[str, Any]) -> None:
        for name, info in self.model_fields.items():
            vars(self)[name] = values[name] if name in values else info.get_default()
        extra = {name: value for name, value in values.items() if name not in self.model_fields}
        vars(self).update(_given=frozenset(values), _extra=extra)

    @property
    def model_fields_set(self) -> frozenset[str]:
        """The names of the options that were given."""
        return self._given

    @property
    def model_extra(self) -> dict[str, Any]:
        return self._extra

    def model_copy(self, *, update: Mapping[str, Any] | None = None) -> Self:
        """Return a copy with these options changed. The new values are not checked."""
        copy = type(self).__new__(type(self))
        vars(copy).update({**self.__getstate__(), **(update or {})}, _given=self._given.union(update or ()))
        return copy

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        yield from ((name, getattr(self, name)) for name in self.model_fields)
        yield from self._extra.items()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Options) and type(other) is type(self) and list(self) == list(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"the options of {type(self).__name__} cannot be changed")
        vars(self)[name] = value

    def __repr__(self) -> str:
        shown = (f"{name}={_redacted(value)!r}" for name, value in self if name in self._given)
        return f"{type(self).__name__}({', '.join(shown)})"


def _redacted(value: object) -> object:
    if isinstance(value, tuple):
        return tuple(map(_redacted, value))
    return redact(value) if isinstance(value, str) else value


def _checked_options(model: type[Options], values: Mapping[Any, Any]) -> dict[str, Any]:
    complaints: list[Complaint] = []
    checked = {}
    for name, info in model.model_fields.items():
        if name in values:
            checked[name] = _within(name, complaints, _checked_option, model, name, values[name])
        elif info.is_required():
            complaints.append(Complaint((name,), missing=info))
    for name in values:
        if name not in checked and model.takes_any_option:
            checked[name] = values[name]
        elif name not in checked:
            complaints.append(Complaint((name,), known=tuple(model.model_fields)))
    if complaints:
        raise InvalidOptions(complaints)
    return checked


def _within(key: Any, complaints: list[Complaint], check: Callable[..., Any], *arguments: Any) -> Any:
    """Check the value under `key`, which is the last argument, and add its faults to `complaints`."""
    try:
        return check(*arguments)
    except InvalidOptions as invalid:
        complaints += (replace(each, at=(key, *each.at)) for each in invalid.complaints)
    except ValueError as error:
        complaints.append(Complaint((key,), "has no value" if arguments[-1] is None else str(error)))
    return None


def _checked_option(model: type[Options], name: str, value: Any) -> Any:
    def validated(mode: str, value: Any) -> Any:
        for each in model._validators:
            if each.mode == mode and name in each.fields:
                value = each.method.__get__(None, model)(value)
        return value

    info = model.model_fields[name]
    value = checked(info.annotation, validated("before", value))
    if value is not None:
        _check_bounds(info, value)
    return validated("after", value)


def _check_bounds(info: FieldInfo, value: Any) -> None:
    for name, holds, words in _BOUNDS:
        if (bound := getattr(info, name)) is not None and not holds(value, bound):
            raise ValueError(f"should be {words} {bound}")
    if info.min_length and len(value) < info.min_length:
        raise ValueError(f"should have a length of {info.min_length}" if value else "should not be empty")
    # `$` would also match before a line break at the end.
    if info.pattern and (not re.search(info.pattern, value) or value.endswith("\n")):
        raise ValueError(f"should match the pattern '{info.pattern}'")


def checked(annotation: Any, value: Any) -> Any:
    """Return the value as that type, or raise ValueError."""
    kind, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if kind is Any:
        return value
    if kind in _SCALARS:
        return _SCALARS[kind](value)
    if kind is Annotated:
        return _annotated(arguments[0], arguments[1:], value)
    if kind in (Union, UnionType):
        return _either(arguments, value)
    if kind is Literal:
        return _choice(arguments, value)
    if kind in (list, tuple):
        return kind(_items(arguments[0], value))
    if kind in (dict, Mapping):
        return _entries(arguments[0], arguments[1], value)
    if isinstance(value, kind):
        return value
    if issubclass(kind, Options):
        made = kind.model_construct(**_checked_options(kind, _mapping(value)))
        made.check()
        return made
    raise ValueError(f"should be an instance of {kind.__name__}")


def _annotated(annotation: Any, marks: tuple[object, ...], value: Any) -> Any:
    for mark in reversed(marks):
        if isinstance(mark, PlainValidator):
            return mark.function(value)
        if isinstance(mark, BeforeValidator):
            value = mark.function(value)
    value = checked(annotation, value)
    for mark in marks:
        if isinstance(mark, FieldInfo) and value is not None:
            _check_bounds(mark, value)
    return value


def _either(members: tuple[Any, ...], value: Any) -> Any:
    """The value's own type is tried first. Of the failures, the one that got furthest is what was meant."""
    if value is None and NoneType in members:
        return None
    is_number = type(value) in (int, float)
    failures: list[ValueError] = []
    for member in sorted(members, key=lambda each: (each is not type(value), is_number and each is str)):
        try:
            if member is not NoneType:
                return checked(member, value)
        except ValueError as failure:
            failures.append(failure)
    raise max(failures, key=_depth)


def _depth(failure: ValueError) -> int:
    return max(len(each.at) for each in failure.complaints) if isinstance(failure, InvalidOptions) else 0


def _choice(choices: tuple[Any, ...], value: Any) -> Any:
    if value in choices:
        return choices[choices.index(value)]
    *others, last = map(repr, choices)
    raise ValueError(f"should be {', '.join(others)} or {last}" if others else f"should be {last}")


def _items(annotation: Any, value: Any) -> list[Any]:
    if isinstance(value, (str, bytes, bytearray, Mapping)) or not isinstance(value, Iterable):
        raise ValueError("should be a list")
    complaints: list[Complaint] = []
    items = [_within(index, complaints, checked, annotation, item) for index, item in enumerate(value)]
    if complaints:
        raise InvalidOptions(complaints)
    return items


def _entries(keys: Any, values: Any, value: Any) -> dict[Any, Any]:
    complaints: list[Complaint] = []
    entries = {
        _within(key, complaints, checked, keys, key): _within(key, complaints, checked, values, item)
        for key, item in _mapping(value).items()
    }
    if complaints:
        raise InvalidOptions(complaints)
    return entries


def _mapping(value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise ValueError("should be a mapping")
    return value


def _decoded(value: Any) -> Any:
    with suppress(UnicodeDecodeError):
        return value.decode() if isinstance(value, (bytes, bytearray)) else value


def _text(value: Any) -> str:
    value = _decoded(value)
    if isinstance(value, str):
        return str.__str__(value)  # a plain one, also for a member of an enumeration
    if any(kind.__name__ == "Enum" for kind in type(value).__mro__):
        return str(value.value)
    from numbers import Number

    if isinstance(value, Number) and not isinstance(value, (bool, complex)):
        return str(value)
    raise ValueError("should be text")


def _secret(value: Any) -> SecretStr:
    """Another library's secret is taken too, such as pydantic's."""
    return SecretStr(_text(value.get_secret_value() if hasattr(value, "get_secret_value") else value))


def _whole_number(value: Any) -> int:
    value = _decoded(value)
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(value, str):
            return int(re.sub(r"(?<=\d)\.0+\s*$", "", value).encode("ascii"))
        if int(value) == value:
            return int(value)
    raise ValueError("should be a whole number")


def _number(value: Any) -> float:
    try:
        return float(_decoded(value))
    except (ValueError, TypeError, OverflowError):
        raise ValueError("should be a number") from None


def _truth(value: Any) -> bool:
    value = _decoded(value)
    try:
        return _TRUTHS[value.lower() if isinstance(value, str) else value]
    except (KeyError, TypeError):
        raise ValueError("should be true or false") from None


_SCALARS: dict[Any, Callable[[Any], Any]] = {
    str: _text,
    int: _whole_number,
    float: _number,
    bool: _truth,
    SecretStr: _secret,
}
