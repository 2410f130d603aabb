"""The options of one field of `extract`, and which of them go together."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from reactag.component.declaration import BeforeValidator, Field
from reactag.component.items import FieldType
from reactag.component.options import Options
from reactag.steps.transform.notation import Notation

NUMBERS = ("int", "float", "decimal")
TEXTS = ("str", "xml", "inner_xml")
_WIDEST = 38
"""The most digits that a decimal column can have."""
_USUAL_PRECISION = 18


class FieldOptions(Options):
    """One field of a record. A path alone stands for `{path: ...}`."""

    path: str = Field(description="A path or expression, from the record's element.")
    type: FieldType = Field(default="str", description="The type of its values. Types are never guessed.")
    many: bool = Field(
        default=False, description="Gives a list of all matches. Without it, a second match is an error."
    )
    fields: "Fields | None" = Field(
        default=None, min_length=1, description="Makes each match a nested record."
    )
    key: str | None = Field(
        default=None, description="Makes the matches a mapping. This path gives each match's key."
    )
    value: str = Field(default=".", description="With `key`: the path from each match to its value.")
    spread: bool = Field(default=False, description="With `key`: makes each entry a column of its own.")
    default: Any = Field(default=None, description="The value in place of null.")
    required: bool = Field(default=False, description="Makes null, or an empty list or mapping, an error.")
    trim: bool = Field(default=False, description="Drops the white space around a text or a key.")
    format: str | list[str] | None = Field(
        default=None,
        description="How a date or time is written: a `strptime` format, `epoch`, `epoch_ms`, `iso8601` or "
        "`rfc822`. A list is tried in order.",
    )
    decimal_mark: Literal[".", ","] = Field(
        default=".", description="With a comma, dots group thousands, unless `thousands` names another mark."
    )
    thousands: Literal[",", ".", " ", "'"] | None = Field(
        default=None, description="The mark between groups of three digits."
    )
    scale: int | None = Field(
        default=None, ge=0, le=_WIDEST, description="How many digits a decimal has after its point."
    )
    precision: int | None = Field(
        default=None, ge=1, le=_WIDEST, description="How many digits a decimal has in all; 18 with `scale`."
    )


def _in_full(value: object) -> object:
    return {"path": value} if isinstance(value, str) else value


if TYPE_CHECKING:  # what callers may give, as `rt.extract` has its signature from the model
    from reactag.steps.transform.field_dict import FieldDict

    Fields: TypeAlias = Mapping[str, str | FieldDict]
else:
    _Field = Annotated[FieldOptions, BeforeValidator(_in_full, json_schema_input_type=str | FieldOptions)]
    Fields = dict[str, _Field]


def notation_of(options: FieldOptions) -> Notation:
    """A comma as the decimal mark implies dots between thousands, and the other way round."""
    formats = (options.format,) if isinstance(options.format, str) else tuple(options.format or ())
    decimal_mark = "," if options.thousands == "." else options.decimal_mark
    thousands = options.thousands or ("." if decimal_mark == "," else "")
    if options.scale is None and options.precision is None:
        return Notation(formats, decimal_mark, thousands)
    scale = options.scale or 0
    precision = options.precision or (_USUAL_PRECISION if scale < _USUAL_PRECISION else _WIDEST)
    return Notation(formats, decimal_mark, thousands, (precision, scale))


def misfits(options: FieldOptions) -> Iterator[tuple[str, str]]:
    """Yield each option that does not go with the others, and why."""
    is_record = options.fields is not None
    if is_record and options.type != "str":
        yield "type", "`fields` makes a record, which has no other type"
    if options.default is not None and (is_record or options.many):
        yield "default", "only a single value has a default"
    if options.key is None and options.value != ".":
        yield "value", "only a mapping has a `value`: give it a `key`"
    if options.key is None and options.spread:
        yield "spread", "only a mapping can be spread: give it a `key`"
    yield from _misfits_of_numbers(options)
    if options.format is not None:
        yield from (("format", problem) for problem in _faults_of_formats(options))


def _misfits_of_numbers(options: FieldOptions) -> Iterator[tuple[str, str]]:
    if options.decimal_mark != "." and options.type not in NUMBERS:
        yield "decimal_mark", "only a number has a decimal mark: give it a `type`"
    if options.thousands is not None and options.type not in NUMBERS:
        yield "thousands", "only a number has thousands: give it a `type`"
    if options.thousands == options.decimal_mark and "decimal_mark" in options.model_fields_set:
        yield "thousands", f'"{options.thousands}" cannot be both the decimal mark and the thousands mark'
    for option, digits in ("scale", options.scale), ("precision", options.precision):
        if digits is not None and options.type != "decimal":
            yield option, f"only a decimal has a {option}: set `type: decimal`"
    if options.precision is not None and (options.scale or 0) > options.precision:
        yield "scale", "`scale` cannot be more than `precision`, which counts all the digits"


def _faults_of_formats(options: FieldOptions) -> Iterator[str]:
    from reactag.steps.transform.times import fault_of_format

    if options.type not in ("date", "datetime"):
        yield "only a date or datetime has a format"
    if not options.format and isinstance(options.format, list):
        yield "the list of formats is empty"
    yield from filter(None, map(fault_of_format, notation_of(options).formats))
