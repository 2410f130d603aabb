"""`dataclass`, `field` and `replace`, as in the standard library but some thirty times quicker to define.

The standard decorator compiles up to six methods for each class, and its module imports `inspect`. With
hundreds of classes, that took longer than all the work of a small run. This one compiles only `__init__`,
when a class is first used. To type checkers and to `dataclasses.fields`, `asdict` and `replace`, its classes
are ordinary dataclasses. It has the options that this package uses, and refuses the others.
"""

from collections.abc import Callable
from functools import cache
from itertools import dropwhile
from operator import attrgetter, not_
from reprlib import recursive_repr
from types import CodeType, FunctionType
from typing import TYPE_CHECKING, Any, ClassVar

__all__ = ["dataclass", "field", "replace"]

_MISSING: Any = object()


class _Field:
    def __init__(
        self,
        *,
        default: Any = _MISSING,
        default_factory: Any = _MISSING,
        init: bool = True,
        repr: bool = True,
        compare: bool = True,
        kw_only: Any = _MISSING,
    ) -> None:
        self.default, self.default_factory, self.kw_only = default, default_factory, kw_only
        self.init, self.repr, self.compare = init, repr, compare


class _OnFirstUse:
    """A class attribute that `make` computes when it is first read, and that then takes this one's place."""

    def __init__(self, owner: type, name: str, make: Callable[[Any], Any]) -> None:
        self._owner, self._name, self._make = owner, name, make
        setattr(owner, name, self)

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        value = self._make(self._owner)
        setattr(self._owner, self._name, value)
        return value.__get__(instance, owner) if callable(value) else value


def _define(
    cls: Any = None,
    /,
    *,
    frozen: bool = False,
    eq: bool = True,
    repr: bool = True,
    kw_only: bool = False,
    slots: bool = False,
) -> Any:
    if cls is None:
        return lambda cls: _define(cls, frozen=frozen, eq=eq, repr=repr, kw_only=kw_only, slots=slots)
    fields = _collect_fields(cls, kw_only)
    if slots:
        cls = _with_slots(cls, fields)
    cls.__field_specs__, cls.__class_options__ = fields, {"frozen": frozen, "eq": eq}
    positional = tuple(name for name, each in fields.items() if each.init and not each.kw_only)
    added: dict[str, Any] = {"__match_args__": positional, "__replace__": _replace}
    if repr:
        added["__repr__"] = _repr
    if frozen:
        added["__setattr__"] = added["__delattr__"] = _refuse_change
    if frozen and slots:
        added["__setstate__"] = _restore_slots
    if eq:
        added["__eq__"], hashing = _comparisons([name for name, each in fields.items() if each.compare])
        if vars(cls).get("__hash__") is None:
            cls.__hash__ = hashing if frozen else None
    for name in added.keys() - vars(cls):
        setattr(cls, name, added[name])
    if "__init__" not in vars(cls):
        _OnFirstUse(cls, "__init__", _make_init)
    _OnFirstUse(cls, "__dataclass_fields__", lambda cls: _standard_twin(cls).__dataclass_fields__)
    _OnFirstUse(cls, "__dataclass_params__", lambda cls: _standard_twin(cls).__dataclass_params__)
    return cls


def _collect_fields(cls: type, kw_only: bool) -> dict[str, _Field]:
    fields: dict[str, _Field] = {}
    for base in cls.__mro__[:0:-1]:
        if "__dataclass_fields__" in vars(base):  # a standard dataclass cannot be a base, and fails here
            fields |= vars(base)["__field_specs__"]
    for name, annotation in cls.__annotations__.items():
        if is_class_variable(annotation):
            continue
        given = getattr(cls, name, _MISSING)
        if not isinstance(given, _Field):
            given = _Field(default=_MISSING if type(given).__name__ == "member_descriptor" else given)
        elif given.default is _MISSING:
            delattr(cls, name)
        else:
            setattr(cls, name, given.default)
        if type(given.default).__hash__ is None:
            raise ValueError(f"the default of {cls.__name__}.{name} is mutable: use default_factory")
        if given.kw_only is _MISSING:
            given.kw_only = kw_only
        fields[name] = given
    return fields


def is_class_variable(annotation: object) -> bool:
    if isinstance(annotation, str):
        return annotation.startswith("ClassVar")
    return getattr(annotation, "__origin__", annotation) is ClassVar


def _with_slots(cls: type, fields: dict[str, _Field]) -> type:
    """Slots can only be given to a new class."""
    inherited = {name for base in cls.__mro__[1:] for name in vars(base).get("__slots__", ())}
    dropped = {*fields, "__dict__", "__weakref__"}
    body = {name: value for name, value in vars(cls).items() if name not in dropped}
    body["__slots__"] = tuple(name for name in fields if name not in inherited)
    body["__qualname__"] = cls.__qualname__
    return type(cls)(cls.__name__, cls.__bases__, body)


def _make_init(cls: Any) -> Any:
    """Write `__init__` with numbers for the fields' names, so that classes of one shape compile it once."""
    scope: dict[str, Any] = {"_missing": _MISSING, "_set": object.__setattr__}
    assignment = "_set(self, '{}', {})" if cls.__class_options__["frozen"] else "self.{} = {}"
    names = {f"_{number}": name for number, name in enumerate(cls.__field_specs__)}
    positional: dict[str, Any] = {}
    keywords: dict[str, Any] = {}
    body = []
    for number, each in zip(names, cls.__field_specs__.values(), strict=True):
        value, default = number, each.default
        if each.default_factory is not _MISSING:
            scope[f"_new{number}"], default = each.default_factory, _MISSING
            value = f"_new{number}()" + f" if {number} is _missing else {number}" * each.init
        elif not each.init and default is _MISSING:
            continue
        elif not each.init:
            scope[value := f"_default{number}"] = default
        if each.init:
            is_optional = default is not _MISSING or each.default_factory is not _MISSING
            (keywords if each.kw_only else positional)[number] = [default] * is_optional
        body.append(assignment.format(number, value))
    if hasattr(cls, "__post_init__"):
        body.append("self.__post_init__()")
    code = _compiled(", ".join(["self", *positional, *["*"] * bool(keywords), *keywords]), "; ".join(body))
    renamed: dict[str, Any] = {
        part: tuple(names.get(each, each) for each in getattr(code, part))
        for part in ("co_varnames", "co_names", "co_consts")
    }
    code = code.replace(co_qualname=f"{cls.__qualname__}.__init__", **renamed)
    optional = list(dropwhile(not_, positional.values()))
    if not all(optional):
        raise TypeError(f"in {cls.__name__}, a field with no default follows one that has a default")
    init = FunctionType(code, scope, argdefs=tuple(default for (default,) in optional))
    init.__kwdefaults__ = {names[number]: default[0] for number, default in keywords.items() if default}
    return init


@cache
def _compiled(parameters: str, body: str) -> CodeType:
    scope: dict[str, Any] = {}
    exec(f"def __init__({parameters}): {body or 'pass'}", scope)
    code: CodeType = scope["__init__"].__code__
    return code


def _comparisons(names: list[str]) -> tuple[Callable[[Any, Any], Any], Callable[[Any], int]]:
    # With the class in it the key is a tuple, whose items are equal if identical, even where they are NaN.
    key = attrgetter("__class__", *names)

    def __eq__(self: Any, other: Any) -> Any:
        return key(self) == key(other) if other.__class__ is self.__class__ else NotImplemented

    # A class's hash is its address, so it is left out: sets would have another order in each process.
    hashed = attrgetter(*names) if names else lambda _: 0

    def __hash__(self: Any) -> int:
        return hash(hashed(self))

    return __eq__, __hash__


@recursive_repr()
def _repr(self: Any) -> str:
    shown = (f"{name}={getattr(self, name)!r}" for name, each in self.__field_specs__.items() if each.repr)
    return f"{type(self).__qualname__}({', '.join(shown)})"


def _refuse_change(self: Any, name: str, *value: object) -> None:
    """A subclass that is no dataclass may still have attributes of its own."""
    if "__field_specs__" in vars(type(self)) or name in self.__field_specs__:
        from dataclasses import FrozenInstanceError

        raise FrozenInstanceError(f"cannot {'assign to' if value else 'delete'} field {name!r}")
    (object.__setattr__ if value else object.__delattr__)(self, name, *value)


def _restore_slots(self: Any, state: Any) -> None:
    """Takes the state that `object` gives, or the list of values that the standard library pickles."""
    values = dict(zip(self.__field_specs__, state, strict=True)) if isinstance(state, list) else state[1]
    for name, value in values.items():
        object.__setattr__(self, name, value)


def _replace(struct: Any, /, **changes: Any) -> Any:
    if "__field_specs__" not in vars(type(struct)):
        import dataclasses

        return dataclasses.replace(struct, **changes)
    for name, each in struct.__field_specs__.items():
        if each.init and name not in changes:
            changes[name] = getattr(struct, name)
    return type(struct)(**changes)


def _standard_twin(cls: Any) -> Any:
    """Make a standard dataclass with the same fields, whose descriptions of them the class can borrow."""
    import dataclasses

    types = {name: kind for base in cls.__mro__[::-1] for name, kind in _annotations(base).items()}
    fields = []
    for name, each in cls.__field_specs__.items():
        options = {option: value for option, value in vars(each).items() if value is not _MISSING}
        fields.append((name, types[name], dataclasses.field(**options)))
    return dataclasses.make_dataclass(cls.__name__, fields, **cls.__class_options__)


def _annotations(cls: type) -> dict[str, Any]:
    return getattr(cls, "__annotations__", {})


if TYPE_CHECKING:
    from dataclasses import dataclass, field, replace
else:
    dataclass, field, replace = _define, _Field, _replace
