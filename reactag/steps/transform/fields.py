"""The fields of `extract`: their options, and what those come to once they are checked."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from reactag.component.declaration import BeforeValidator, Field
from reactag.component.items import Column
from reactag.component.options import OptionError, Options
from reactag.errors import InputError
from reactag.fstm.frontends.records import Wanted
from reactag.kernel.output.row_builder import Fault
from reactag.steps.transform import conversions
from reactag.syntax.paths import Path, Step, Union, parse_expression
from reactag.syntax.source import Source

_NUMBERS, _TIMES = ("int", "float", "decimal"), ("date", "datetime")


class FieldOptions(Options):
    """One field of a record. A path alone stands for `{path: ...}`."""

    path: str = Field(description="A path or expression, from the record's element.")
    type: Literal["str", "int", "float", "decimal", "bool", "date", "datetime", "xml"] = Field(
        default="str", description="Types are never guessed."
    )
    many: bool = Field(
        default=False, description="A list of all matches. Without it, a second match is an error."
    )
    fields: "Fields | None" = Field(
        default=None, min_length=1, description="Makes each match a nested record."
    )
    default: Any = Field(default=None, description="The value in place of null.")
    required: bool = Field(default=False, description="Null, or an empty list, is an error.")
    trim: bool = Field(default=False, description="Drops the white space around a text.")
    format: str | None = Field(default=None, description="How a date or time is written, for `strptime`.")
    decimal_mark: Literal[".", ","] = Field(default=".", description="With a comma, dots group thousands.")


def _in_full(value: object) -> object:
    return {"path": value} if isinstance(value, str) else value


if TYPE_CHECKING:  # what callers may give, as `rt.extract` has its signature from the model
    Fields: TypeAlias = Mapping[str, Any]
else:
    _Field = Annotated[FieldOptions, BeforeValidator(_in_full, json_schema_input_type=str | FieldOptions)]
    Fields = dict[str, _Field]


@dataclass(frozen=True)
class CheckedField:
    name: str
    title: str
    """With the names of the fields around it."""
    options: FieldOptions
    wanted: Wanted
    fields: "tuple[CheckedField, ...] | None"
    default: str | None

    # What the kernel asks of a field.

    @property
    def type(self) -> str:
        return self.options.type

    @property
    def many(self) -> bool:
        return self.options.many

    @property
    def required(self) -> bool:
        return self.options.required

    @property
    def trim(self) -> bool:
        return self.options.trim

    @property
    def plain(self) -> bool:
        return self.options.format is None and self.options.decimal_mark == "."

    def canonical(self, text: str) -> str:
        return conversions.canonical(text, self.type, self.options.format, self.options.decimal_mark)

    def column(self) -> Column:
        inner = None if self.fields is None else tuple(field.column() for field in self.fields)
        return Column(self.name, self.options.type, self.many, inner)

    def error(self, fault: Fault) -> InputError:
        options, field = self.options, f"the field `{self.title}`"
        if fault.problem == "repeated":
            message = f"{field} has a second match of `{options.path}`"
            hint = f"set `many: true` for a list{self._way_to_the_first()}"
        elif fault.problem == "missing":
            message = f"{field} is required, but `{options.path}` gives no value"
            hint = "give it a `default`, or take `required` off"
        else:
            shown = fault.text if len(fault.text) <= 80 else fault.text[:77] + "..."
            message = f"{field} is {shown!r}, which is not of type {self.type}"
            hint = conversions.advice(fault.text, self.type, options.format, options.decimal_mark)
        return InputError(message, line=fault.line, record=fault.record, hint=hint)

    def _way_to_the_first(self) -> str:
        match self.wanted.expression:
            case Union((Path((Step("child" | "attribute" | "ancestor"),), absolute=False),)):
                return f", or write `{self.options.path}[1]` for the first"
        # On a longer path, `[1]` takes the first in each parent.
        is_text = self.fields is None and self.type != "xml"
        return f", or write `string({self.options.path})` for the first" if is_text else ""


def checked(
    fields: Fields, namespaces: Mapping[str, str], within: tuple[str, ...] = ()
) -> tuple[CheckedField, ...]:
    return tuple(_checked(options, namespaces, (*within, "fields", name)) for name, options in fields.items())


def flattened(fields: tuple[CheckedField, ...]) -> Iterator[CheckedField]:
    """In the order of their numbers."""
    for field in fields:
        yield field
        yield from flattened(field.fields or ())


def _checked(options: FieldOptions, namespaces: Mapping[str, str], place: tuple[str, ...]) -> CheckedField:
    title = ".".join(place[1::2])
    for option, problem in _misfits(options):
        raise OptionError((*place, option), f"in the field `{title}`, {problem}")
    source = Source(options.path)
    inner = None if options.fields is None else checked(options.fields, namespaces, place)
    wanted = Wanted(
        source,
        parse_expression(source, namespaces),
        as_xml=options.type == "xml",
        fields=None if inner is None else tuple(field.wanted for field in inner),
        many=options.many,
    )
    return CheckedField(place[-1], title, options, wanted, inner, _default(options))


def _misfits(options: FieldOptions) -> Iterator[tuple[str, str]]:
    """Each option that does not go with the others, and why."""
    nested = options.fields is not None
    if nested and options.type != "str":
        yield "type", "`fields` makes a record, which has no other type"
    if options.format is not None and options.type not in _TIMES:
        yield "format", "only a date or datetime has a format"
    if options.format is not None and (fault := conversions.fault_of_format(options.format)):
        yield "format", fault
    if options.decimal_mark != "." and options.type not in _NUMBERS:
        yield "decimal_mark", "only a number has a decimal mark: give it a `type`"
    if options.default is not None and (nested or options.many):
        yield "default", "only a single value has a default"
    if options.default is not None and _default(options) is None:
        yield "default", f"the default {options.default!r} is not of type {options.type}"


def _default(options: FieldOptions) -> str | None:
    """Its canonical text; None if there is no default, or it is not of the field's type."""
    match options.default:
        case None | list() | dict():
            return None
        case bool(truth):
            text = str(truth).lower()
        case date() as moment:
            text = moment.isoformat()
        case other:
            text = str(other)
    if options.type in ("str", "xml"):
        return text
    if isinstance(options.default, str):  # it may be written as the input's values are
        with suppress(ValueError):
            return conversions.canonical(text, options.type, options.format, options.decimal_mark)
    with suppress(ValueError):
        return conversions.canonical(text, options.type)
    return None
