"""The words with which a step declares its options.

They follow pydantic's, which most Python programmers know. pydantic itself takes longer to import than a
small run takes in all. `option_checks` reads these declarations to check values, and `pipeline.reference`
reads them to write the JSON Schema and the reference page.
"""

import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Annotated, Any, TypeVar, get_type_hints

from reactag.structs import dataclass, field

T = TypeVar("T")
_REQUIRED: Any = object()


@dataclass(kw_only=True)
class FieldInfo:
    """One option of a step. The bounds apply to a number, and `min_length` to a text, list or mapping."""

    default: Any = _REQUIRED
    default_factory: Callable[[], Any] | None = None
    description: str | None = None
    kw_only: bool = True
    """False for a step's main argument."""
    gt: float | None = None
    ge: float | None = None
    lt: float | None = None
    le: float | None = None
    min_length: int | None = None
    pattern: str | None = None
    json_schema_extra: Mapping[str, Any] | None = None
    declared: tuple[object, str] = field(default=(Any, __name__), repr=False)
    """Its annotation as it was written, and the name of the module in which it was."""

    @cached_property
    def annotation(self) -> Any:
        """Its type, with any name in quotes looked up."""
        written, module = self.declared
        holder = SimpleNamespace(__annotations__={"it": written})
        return get_type_hints(holder, getattr(sys.modules.get(module), "__dict__", {}), None, True)["it"]

    def is_required(self) -> bool:
        return self.default is _REQUIRED and self.default_factory is None

    def get_default(self, *, call_default_factory: bool = True) -> Any:
        """Return a default that no other step shares, or None if the option is required."""
        if self.default_factory:
            return self.default_factory()
        if isinstance(self.default, (list, dict)):
            return self.default.copy()
        return None if self.default is _REQUIRED else self.default


def Field(*, default: Any = _REQUIRED, kw_only: bool = True, **details: Any) -> Any:
    """Declare an option. `FieldInfo` lists what may be said of it."""
    return FieldInfo(default=default, kw_only=kw_only, **details)


@dataclass(frozen=True)
class SecretStr:
    """A password or token, which is never shown."""

    _secret: str

    def get_secret_value(self) -> str:
        return self._secret

    def __bool__(self) -> bool:
        return bool(self._secret)

    def __str__(self) -> str:
        return "**********" if self else ""

    def __repr__(self) -> str:
        return f"SecretStr('{self}')"


@dataclass(frozen=True, eq=False)
class BeforeValidator:
    """In `Annotated`: a function that changes a value before its type is checked, or raises ValueError."""

    function: Callable[[Any], Any]
    json_schema_input_type: Any = None
    """What the function accepts, if that is more than the type."""


@dataclass(frozen=True, eq=False)
class PlainValidator:
    """In `Annotated`: a function that alone judges a value. It returns the value or raises ValueError."""

    function: Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class WithJsonSchema:
    """In `Annotated`: what the JSON Schema says in place of the type. With None it leaves the type out."""

    schema: Mapping[str, Any] | None


SkipJsonSchema = Annotated[T, WithJsonSchema(None)]
"""For a member of a union that only Python can give."""


@dataclass(frozen=True, eq=False)
class FieldValidator:
    """What `field_validator` leaves in the body of a class."""

    fields: tuple[str, ...]
    mode: str
    method: Any


def field_validator(*fields: str, mode: str = "after") -> Callable[[T], T]:
    """Mark a class method that gets these options' values, "before" or "after" their types are checked."""
    return lambda method: FieldValidator(fields, mode, method)  # type: ignore[return-value]
