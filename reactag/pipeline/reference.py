"""The JSON Schema of pipelines and the reference page of steps, both made from the steps' own models."""

import json
from collections.abc import Iterator
from inspect import cleandoc
from typing import Any, get_args

from reactag.component.declaration import FieldInfo
from reactag.component.options import Options, Step
from reactag.component.registry import STEPS
from reactag.component.settings import PipelineOptions
from reactag.pipeline.option_schema import Schema, schema_of
from reactag.pipeline.tests import Trial

_VARIABLE = {"type": "string", "pattern": r"\$\{"}
_INTRODUCTION = """\
# Steps

<!-- Made from the steps' models by `make reference`. -->

A step has one name, one main argument and options, the same in [YAML](../guides/pipelines.md) and in
[Python](../guides/flows.md). The main argument is the first row of each table: in YAML it follows the step's
name, and in Python it is the one positional argument.
"""


def files() -> dict[str, str]:
    return {
        "configs/pipeline.schema.json": json.dumps(schema(), indent=2) + "\n",
        "docs/reference/steps.md": page(),
    }


def schema() -> Schema:
    definitions: Schema = {"variable": _VARIABLE}

    def define(options: type[Options]) -> Schema:
        return schema_of(options, definitions)

    steps = [step for step in map(STEPS.load, STEPS.built_in) if not step.python_only]
    for step in steps:
        definitions[f"step-{step.name}"] = _under_its_name(define(step), step)
    flow = {"$ref": "#/$defs/flow"}
    choices = [{"$ref": f"#/$defs/step-{step.name}"} for step in steps]
    definitions["flow"] = {"type": "array", "minItems": 1, "items": {"anyOf": choices}}
    whole = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A reactag pipeline",
        "type": "object",
        "properties": {
            "steps": flow,
            "flows": {"type": "object", "minProperties": 1, "additionalProperties": flow},
            **define(PipelineOptions)["properties"],
            "tests": {"type": "array", "items": define(Trial)},
        },
        "oneOf": [{"required": ["steps"]}, {"required": ["flows"]}],
        "additionalProperties": False,
        "$defs": definitions,
    }
    return {key: _for_yaml(value) for key, value in whole.items()}


def _under_its_name(own: Schema, step: type[Step]) -> Schema:
    """Rename the main argument's key to the step's name, as YAML has it."""
    options = dict(own["properties"])
    argument = options.pop(step.argument())
    if not step.model_fields[step.argument()].is_required():
        options[step.argument()] = dict(argument)
        argument = {"description": argument.pop("description"), "anyOf": [argument, {"type": "null"}]}
    required = [step.name, *(name for name in own.get("required", ()) if name != step.argument())]
    return own | {"properties": {step.name: argument, **options}, "required": required}


def _for_yaml(schema: Any) -> Any:
    """Let `${VARIABLE}` stand for any scalar."""
    if isinstance(schema, list):
        return list(map(_for_yaml, schema))
    if not isinstance(schema, dict):
        return schema
    kept = {key: _for_yaml(value) for key, value in schema.items()}
    if kept.get("type") in ("integer", "number", "boolean") or isinstance(kept.get("enum"), list):
        notes = {key: kept.pop(key) for key in ("description", "default") if key in kept}
        return {"anyOf": [kept, {"$ref": "#/$defs/variable"}], **notes}
    return kept


def page() -> str:
    steps = list(map(STEPS.load, STEPS.built_in))
    index = ["| Step | Takes | Gives |", "|---|---|---|"]
    index += (f"| [`{step.name}`](#{step.name}) | {step.takes} | {step.gives} |" for step in steps)
    return "\n".join([_INTRODUCTION, *index, *(line for step in steps for line in _section(step))]) + "\n"


def _section(step: type[Step]) -> Iterator[str]:
    yield from ("", f"## {step.name}", "", cleandoc(step.__doc__ or "") + " Python only." * step.python_only)
    yield from _table({step.argument(): step.model_fields[step.argument()], **step.model_fields})
    for name, field in step.model_fields.items():
        for nested in dict.fromkeys(_nested_options(field.annotation)):
            yield from ("", f"A mapping under `{name}` has these keys:", *_table(nested.model_fields))


def _nested_options(annotation: Any) -> Iterator[type[Options]]:
    if isinstance(annotation, type) and issubclass(annotation, Options):
        yield annotation
    for part in get_args(annotation):
        yield from _nested_options(part)


def _table(fields: dict[str, FieldInfo]) -> Iterator[str]:
    yield from ("", "| Option | Default | Meaning |", "|---|---|---|")
    for name, field in fields.items():
        meaning = (field.description or "").replace("|", r"\|")
        yield f"| `{name}` | {_default(field)} | {meaning} |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default()
    return "" if value in (None, (), [], {}) else f"`{json.dumps(value, default=str)}`"
