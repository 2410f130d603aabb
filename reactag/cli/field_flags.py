"""The fields of `extract` as they are written on the command line."""

import re
from collections.abc import Sequence
from typing import Any, get_args

from reactag.component.items import FieldType
from reactag.component.option_errors import suggestion
from reactag.errors import SpecError
from reactag.regex import lazy_regex
from reactag.steps.transform.field_options import NUMBERS

_FIELD = lazy_regex(
    r"(?P<name>[^=:\[\]()]*)(?P<before>\[\])?(:(?P<type>\w*))?(?P<after>\[\])?=(?P<path>.*)", re.S
)
_TYPES = get_args(FieldType)


def parse_fields(
    written: Sequence[str],
    settings: Sequence[str],
    explode: str | None,
    thousands: str | None,
    date_formats: list[str] | None,
    trim: bool,
) -> dict[str, Any]:
    """Return the `fields` option. The last three arguments hold for every field that they can apply to."""
    fields: dict[str, dict[str, Any]] = {}
    for name, options in map(_field, written):
        if name in fields:
            raise SpecError(f"the field `{name}` is given twice", hint="name each, as in NAME=PATH")
        fields[name] = options
    _share(fields, "--thousands", NUMBERS, "thousands", thousands)
    _share(fields, "--date-format", ("date", "datetime"), "format", date_formats)
    _share(fields, "--trim", _TYPES, "trim", trim)
    for setting in settings:
        target, equals, value = setting.partition("=")
        name, dot, option = target.rpartition(".")
        if not (equals and dot):
            raise SpecError(f"`{setting}` is not an option of a field", hint="write NAME.OPTION=VALUE")
        if name not in fields:
            raise SpecError(f"there is no field `{name}`", hint=suggestion(name, fields, "fields"))
        fields[name][option] = value
    if explode in fields:
        prefix = f"{explode}."
        inner = {
            name.removeprefix(prefix): fields.pop(name) for name in list(fields) if name.startswith(prefix)
        }
        fields[explode] |= {"many": True, "fields": inner or None}
    return fields


def _field(text: str) -> tuple[str, dict[str, Any]]:
    """A path alone is its own name."""
    found = _FIELD.fullmatch(text)
    if found is None:
        return text.removeprefix("@"), {"path": text}
    if not found["name"].strip() or not found["path"].strip():
        raise SpecError(f"`{text}` is not a field", hint="write NAME=PATH, as in `-f year:int=year`")
    if (kind := "str" if found["type"] is None else found["type"]) not in _TYPES:
        raise SpecError(f"in `{text}`, `{kind}` is not a type", hint=suggestion(kind, _TYPES, "types"))
    many = bool(found["before"] or found["after"])
    return found["name"].strip(), {"path": found["path"], "type": kind, "many": many}


def _share(
    fields: dict[str, dict[str, Any]], flag: str, types: Sequence[str], option: str, value: object
) -> None:
    if not value:
        return
    concerned = [options for options in fields.values() if options.get("type", "str") in types]
    if not concerned:
        raise SpecError(f"`{flag}` applies to no field", hint=f"give one, as in `-f NAME:{types[0]}=PATH`")
    for options in concerned:
        options[option] = value
