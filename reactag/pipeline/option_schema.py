"""Describes declared options in JSON Schema, for editors that check and complete a pipeline."""

from collections.abc import Mapping
from inspect import cleandoc
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from reactag.component.declaration import BeforeValidator, FieldInfo, SecretStr, WithJsonSchema
from reactag.component.options import Options

Schema = dict[str, Any]

_SCALARS: dict[Any, Schema] = {
    Any: {},
    NoneType: {"type": "null"},
    str: {"type": "string"},
    int: {"type": "integer"},
    float: {"type": "number"},
    bool: {"type": "boolean"},
    SecretStr: {"format": "password", "type": "string", "writeOnly": True},
}
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_LENGTHS = {"string": "minLength", "array": "minItems", "object": "minProperties"}


def schema_of(options: type[Options], definitions: Schema) -> Schema:
    """Return the schema of a mapping of these options. Those nested in it are added to `definitions`."""
    schema: Schema = {"additionalProperties": options.takes_any_option}
    if options.__doc__:
        schema["description"] = cleandoc(options.__doc__)
    schema["properties"] = {name: _option(info, definitions) for name, info in options.model_fields.items()}
    if required := [name for name, info in options.model_fields.items() if info.is_required()]:
        schema["required"] = required
    return schema | {"type": "object"}


def _option(info: FieldInfo, definitions: Schema) -> Schema:
    schema = _bounded(_type(info.annotation, definitions) or {}, info) | dict(info.json_schema_extra or {})
    if not info.is_required():
        schema["default"] = info.get_default()
    if info.description:
        schema["description"] = info.description
    return dict(sorted(schema.items()))


def _bounded(schema: Schema, info: FieldInfo) -> Schema:
    if "anyOf" in schema:
        return {"anyOf": [_bounded(member, info) for member in schema["anyOf"]]}
    kind, keywords = schema.get("type"), {}
    if kind in ("integer", "number"):
        keywords = {keyword: getattr(info, name) for name, keyword in _BOUNDS.items()}
    elif kind in _LENGTHS:
        keywords = {_LENGTHS[kind]: info.min_length, "pattern": info.pattern}
    given = {keyword: value for keyword, value in keywords.items() if value is not None}
    return dict(sorted((schema | given).items()))


def _type(annotation: Any, definitions: Schema) -> Schema | None:
    """Return None for a type that YAML cannot give."""
    kind, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if kind in _SCALARS:
        return dict(_SCALARS[kind])
    if kind is Annotated:
        for mark in reversed(arguments[1:]):
            if isinstance(mark, WithJsonSchema):
                return None if mark.schema is None else dict(mark.schema)
            if isinstance(mark, BeforeValidator) and mark.json_schema_input_type:
                return _type(mark.json_schema_input_type, definitions)
        return _type(arguments[0], definitions)
    if kind in (Union, UnionType):
        members = [each for member in arguments if (each := _type(member, definitions)) is not None]
        return {"anyOf": [each for member in members for each in member.get("anyOf", [member])]}
    if kind is Literal:
        choices = {"enum": list(arguments)} if len(arguments) > 1 else {"const": arguments[0]}
        types = {type(each) for each in arguments}
        return choices | (_SCALARS[types.pop()] if len(types) == 1 else {})
    if kind in (list, tuple):
        return {"items": _type(arguments[0], definitions), "type": "array"}
    if kind in (dict, Mapping):
        return {"additionalProperties": _type(arguments[1], definitions) or True, "type": "object"}
    if not issubclass(kind, Options):
        return None
    if kind.__name__ not in definitions:
        definitions[kind.__name__] = {}  # it may be nested in itself
        definitions[kind.__name__] = schema_of(kind, definitions)
    return {"$ref": f"#/$defs/{kind.__name__}"}
