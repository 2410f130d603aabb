"""The fields of `extract` once they are checked: what the machine selects for each, and how that is read."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, cast

from reactag.component.items import Column, FieldType
from reactag.component.options import OptionError
from reactag.errors import InputError
from reactag.fstm.frontends.records import Wanted
from reactag.fstm.xpath.analysis import paths_in
from reactag.kernel.output.row_builder import Fault
from reactag.steps.transform.field_options import NUMBERS, TEXTS, FieldOptions, Fields, misfits, notation_of
from reactag.steps.transform.notation import STANDARD, Notation
from reactag.structs import dataclass, replace
from reactag.syntax.paths import Call, Expression, Path, Step, Union, is_number, parse_expression
from reactag.syntax.source import Source

if TYPE_CHECKING:
    from decimal import Decimal

_COUNTS = ("count", "position", "last", "string-length")
"""The functions that are exact as they are."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedField:
    """A mapping is a list of records with two fields of their own, the key and the value."""

    name: str
    title: str
    """Its name in messages, with the names of the fields around it."""
    wanted: Wanted
    type: FieldType = "str"
    fields: "tuple[CheckedField, ...] | None" = None
    notation: Notation = STANDARD
    default: str | None = None
    """As a canonical text."""
    required: bool = False
    trim: bool = False
    is_key: bool = False
    is_spread: bool = False
    taken: tuple[str, ...] = ()
    """For a spread mapping: the names of the columns beside it."""
    may_come_late: bool = False
    """Whether it reads from outside the record, where a value could still turn up after the record."""

    @property
    def path(self) -> str:
        return self.wanted.source.text

    @property
    def is_formula(self) -> bool:
        return not isinstance(self.wanted.expression, Union)

    @property
    def is_native(self) -> bool:
        """Whether the kernel reads its usual values with no help from Python."""
        is_epoch = self.type == "datetime" and self.notation.formats in (("epoch",), ("epoch_ms",))
        return (is_epoch or not self.notation.formats) and self.wanted.exact is None

    def convert(self, text: str) -> tuple[str, bool]:
        from reactag.steps.transform.conversions import convert

        if self.wanted.exact and is_number(self.wanted.expression):
            if text == "NaN":  # an operand is not in the field's notation
                raise ValueError(text)
            if self.type == "int" and "." in text:  # exact arithmetic keeps zeros: 1.5 * 2 is 3.0
                text = text.rstrip("0").removesuffix(".")
        return convert(text, self.type, self.notation)

    def column(self) -> Column:
        inner = None if self.fields is None else tuple(field.column() for field in self.fields)
        many, is_mapping = self.wanted.many, self.wanted.is_mapping
        return Column(self.name, self.type, many, inner, is_mapping, self.is_spread, self.notation.digits)

    def error(self, fault: Fault) -> InputError:
        subject = f"the field `{self.title}`"
        if fault.key is not None:
            subject += f", at the key {_shortened(fault.key)!r},"
        message, hint = self._complaint(fault.problem, fault.text)
        return InputError(f"{subject} {message}", line=fault.line, record=fault.record, hint=hint)

    def _complaint(self, problem: str, text: str) -> tuple[str, str]:
        shown, path = repr(_shortened(text)), self.path
        match problem:
            case "repeated" if self.is_key:
                return f"has a second match of `{path}`", f"write `string({path})` for the first"
            case "repeated":
                return f"has a second match of `{path}`", f"set `many: true` for a list{self._the_first()}"
            case "missing" if self.is_key:
                return (
                    f"is null, as `{path}` gives no value",
                    f"add `[{path}]` to `path` to skip such matches",
                )
            case "missing":
                hint = "take `required` off" if self.wanted.many or self.fields else _DEFAULT_OR_OPTIONAL
                return f"is required, but `{path}` gives no value", hint
            case "repeated key":
                return f"has the key {shown} twice", "set `many: true` to make each value a list"
            case "taken":
                hint = "rename the other field, or give these keys a prefix, as in `concat('x_', @name)`"
                return f"would make a column {shown}, but that name is taken", hint
        from reactag.steps.transform.hints import complaint

        words, hint = complaint(text, self.type, self.notation)
        if is_number(self.wanted.expression) and text == "NaN":
            words = "means that a value in the calculation is not a number"
            hint = (
                "leave empty values out, as in `sum(a[normalize-space()])`; or check the marks in the numbers"
            )
            hint = hint if self.type in NUMBERS else "arithmetic, `min` and `max` work only on numbers"
        elif is_number(self.wanted.expression) and self.notation.digits and "`scale" in hint:
            unit = 10 ** self.notation.digits[1]
            hint = f"nothing is rounded unless you ask, as in `round(({path}) * {unit}) div {unit}`"
        return f"is {shown}, which {words}", hint

    def _the_first(self) -> str:
        match self.wanted.expression:
            case Union((Path((Step("child" | "attribute" | "ancestor"),), absolute=False),)):
                return f", or write `{self.path}[1]` for the first"
        # On a longer path, `[1]` takes the first in each parent.
        is_text = self.fields is None and not self.wanted.as_xml
        return f", or write `{f'string({self.path})' if is_text else f'({self.path})[1]'}` for the first"


_DEFAULT_OR_OPTIONAL = "give it a `default`, or take `required` off"


def _shortened(text: str) -> str:
    return text if len(text) <= 80 else text[:77] + "..."


def checked(fields: Fields, namespaces: Mapping[str, str], explode: str | None) -> tuple[CheckedField, ...]:
    """Check the fields of a record, and the name of the list that is to be exploded."""
    record = _Checker(namespaces).record(fields, (), "", 0)
    if explode is None:
        return record
    items = _exploded(record, explode)
    columns = [*(field for field in record if field is not items), *(items.fields or (items,))]
    names = [field.name for field in columns if not field.is_spread]
    if twice := next((name for name in names if names.count(name) > 1), None):
        message = f"exploding `{explode}` gives a second column `{twice}`"
        raise OptionError(("fields", explode, "fields", twice), message, "give one of them another name")
    flat = replace(items, fields=items.fields and _beside(items.fields, names))
    return _beside([flat if field is items else field for field in record], names)


def flattened(fields: Sequence[CheckedField]) -> Iterator[CheckedField]:
    """Yield the fields and those inside them, in the order of their numbers."""
    for field in fields:
        yield field
        yield from flattened(field.fields or ())


def _exploded(record: Sequence[CheckedField], name: str) -> CheckedField:
    field = next((field for field in record if field.name == name), None)
    if field is None:
        from reactag.component.option_errors import suggestion

        hint = suggestion(name, (field.name for field in record if field.wanted.many), "lists")
        raise OptionError("explode", f"there is no field `{name}` to explode", hint)
    if field.wanted.is_mapping:
        hint = "for a record for each entry, give it `many: true` and `fields` in place of `key` and `value`"
        raise OptionError("explode", f"the field `{name}` is a mapping, and only a list is exploded", hint)
    if not field.wanted.many:
        raise OptionError("explode", f"the field `{name}` is not a list", "give it `many: true`")
    return field


def _beside(fields: Sequence[CheckedField], names: Collection[str]) -> tuple[CheckedField, ...]:
    return tuple(replace(field, taken=tuple(names)) if field.is_spread else field for field in fields)


@dataclass(frozen=True)
class _Checker:
    """A `place` is the way to an option, and a `level` is how many records lie around the one at hand."""

    namespaces: Mapping[str, str]

    def record(
        self, fields: Fields, place: tuple[str, ...], around: str, level: int
    ) -> tuple[CheckedField, ...]:
        given = cast(Mapping[str, FieldOptions], fields)
        made = [
            self.field(each, (*place, "fields", name), around + name, level) for name, each in given.items()
        ]
        return _beside(made, [field.name for field in made if not field.is_spread])

    def field(self, options: FieldOptions, place: tuple[str, ...], title: str, level: int) -> CheckedField:
        for option, problem in misfits(options):
            raise OptionError((*place, option), f"in the field `{title}`, {problem}")
        if options.key is None:
            return replace(self.value(options, options.path, place, title, level), required=options.required)
        key = CheckedField(
            name="key",
            title=f"{title}.key",
            wanted=self.parsed(options.key),
            required=True,
            trim=options.trim,
            is_key=True,
        )
        value = replace(self.value(options, options.value, place, title, level + 1), name="value")
        entries = replace(
            self.parsed(options.path), fields=(key.wanted, value.wanted), many=True, is_mapping=True
        )
        return CheckedField(
            name=place[-1],
            title=title,
            wanted=entries,
            fields=(key, value),
            required=options.required,
            is_spread=options.spread,
            may_come_late=_reads_outside(entries.expression, level),
        )

    def value(
        self, options: FieldOptions, path: str, place: tuple[str, ...], title: str, level: int
    ) -> CheckedField:
        wanted, notation = self.parsed(path), notation_of(options)
        below = level + (path.strip() != ".")
        inner = None if options.fields is None else self.record(options.fields, place, f"{title}.", below)
        default = None if options.default is None else _default(options, notation)
        if options.default is not None and default is None:
            problem = f"the default {options.default!r} is not of type {options.type}"
            problem += f" with scale {notation.digits[1]}" if notation.digits else ""
            raise OptionError((*place, "default"), f"in the field `{title}`, {problem}")
        if _needs_exactness(wanted.expression, options.type, notation):
            wanted = replace(wanted, exact=partial(_read_number, notation))
        if is_number(wanted.expression):  # its marks are those of its operands, and not of its result
            notation = replace(notation, decimal_mark=".", thousands="")
        as_xml = options.type in ("xml", "inner_xml")
        inner_wanted = None if inner is None else tuple(field.wanted for field in inner)
        return CheckedField(
            name=place[-1],
            title=title,
            wanted=replace(wanted, as_xml=as_xml, fields=inner_wanted, many=options.many),
            type=options.type,
            fields=inner,
            notation=notation,
            default=default,
            trim=options.trim,
            may_come_late=_reads_outside(wanted.expression, level),
        )

    def parsed(self, path: str) -> Wanted:
        source = Source(path)
        return Wanted(source, parse_expression(source, self.namespaces))


def _needs_exactness(expression: Expression, type: str, notation: Notation) -> bool:
    is_formula = isinstance(expression, Call) and expression.name not in _COUNTS
    return is_formula and type in NUMBERS and (type != "float" or bool(notation.thousands))


def _read_number(notation: Notation, text: str) -> "Decimal":
    from reactag.steps.transform.conversions import read_number

    return read_number(text.strip(" \t\r\n"), notation)


def _reads_outside(expression: Expression, level: int) -> bool:
    """Return whether it reads content from above the outermost record. An ancestor's attributes are known."""
    for path in paths_in(expression):
        ups = [step.axis for step in path.steps if step.axis.startswith(("parent", "ancestor"))]
        stays_inside = not path.absolute and set(ups) == {"parent"} and len(ups) <= level
        is_own = all(step.axis.startswith(("parent", "ancestor", "self", "attribute")) for step in path.steps)
        if (path.absolute or ups) and not stays_inside and not is_own and not _is_of_the_root(path):
            return True
    return False


def _is_of_the_root(path: Path) -> bool:
    return path.absolute and [step.axis for step in path.steps] == ["child", "attribute"]


def _default(options: FieldOptions, notation: Notation) -> str | None:
    """Return the default's canonical text, or None if it is not of the field's type."""
    match options.default:
        case list() | dict():
            return None
        case bool(truth):
            text = str(truth).lower()
        case bytes(data) if options.type == "base64":
            from base64 import b64encode

            return b64encode(data).decode()
        case other:
            text = other.isoformat() if hasattr(other, "isoformat") else str(other)
    if options.type in TEXTS:
        return text
    from reactag.steps.transform.conversions import canonical

    # A text may be written as the input's values are, and so may a count from 1970.
    is_as_in_input = isinstance(options.default, str) or bool(
        notation.formats and type(options.default) is int
    )
    for each in [notation] * is_as_in_input + [Notation(digits=notation.digits)]:
        with suppress(ValueError):
            return canonical(text, options.type, each)
    return None
