"""Makes a model from plain values, and puts pydantic's complaints into a user's words."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from reactag.component.options import OptionError
from reactag.errors import SpecError

Model = TypeVar("Model", bound=BaseModel)
Location = tuple[str | int, ...]

_WORDS = {
    "dict_type": "should be a mapping",
    "model_type": "should be a mapping",
    "tuple_type": "should be a list",
    "list_type": "should be a list",
    "string_type": "should be text",
    "bool_type": "should be true or false",
    "bool_parsing": "should be true or false",
    "int_type": "should be a whole number",
    "int_parsing": "should be a whole number",
    "too_short": "should not be empty",
}


class SpecErrors(SpecError):
    """Several faults. It has the place of the first, and prints them all."""

    def __init__(self, errors: Sequence[SpecError]) -> None:
        first = errors[0]
        super().__init__(first.message, first.file, first.line, first.column, first.text, first.hint)
        self.errors = errors

    def __str__(self) -> str:
        return "\n".join(map(str, self.errors))

    def __reduce__(self) -> tuple[Any, ...]:
        return SpecErrors, (self.errors,)


def each_of(error: SpecError) -> Sequence[SpecError]:
    return error.errors if isinstance(error, SpecErrors) else [error]


def as_one(errors: Sequence[SpecError]) -> SpecError:
    return errors[0] if len(errors) == 1 else SpecErrors(errors)


def suggestion(word: object, choices: Iterable[str], kind: str) -> str:
    from difflib import get_close_matches

    known = list(choices)
    if close := get_close_matches(str(word), known, 1):
        return f"did you mean `{close[0]}`?"
    return f"the {kind} are {', '.join(known)}" if known else f"there are no {kind}"


def build(model: type[Model], values: Mapping[str, Any], name: str, argument: str | None = None) -> Model:
    """`name` is what users call the model, and `argument` the field that they give without a name."""
    try:
        return model.model_validate(values)
    except ValidationError as invalid:
        complaints = invalid.errors(include_url=False)
    found: dict[Location, ErrorDetails] = {}
    for complaint in complaints:
        found.setdefault(_location(complaint, values), complaint)
    # Of a union's complaints, the one that got furthest is about what the user meant.
    deepest = [at for at in found if not any(other != at == other[: len(at)] and at for other in found)]
    raise as_one([_reword(found[at], at, model, name, argument) for at in deepest])


def _location(complaint: ErrorDetails, values: Any) -> Location:
    """pydantic's own also has the names of a union's members."""
    location: list[str | int] = []
    for part in complaint["loc"]:
        steps = range(len(values)) if isinstance(values, list | tuple) else values
        if isinstance(steps, Mapping | range) and part in steps:
            location.append(part)
            values = values[part]
    return (*location, complaint["loc"][-1]) if complaint["type"] == "missing" else tuple(location)


def _reword(
    complaint: ErrorDetails, at: Location, model: type[BaseModel], name: str, argument: str | None
) -> OptionError:
    subject = f"the argument of `{name}`" if at == (argument,) else f"`{'.'.join(map(str, at)) or name}`"
    match complaint["type"]:
        case "extra_forbidden":
            owner = name if len(at) == 1 else ".".join(map(str, at[:-1]))
            known = model.model_fields.keys() - {argument} if len(at) == 1 else _nested(model, str(at[0]))
            hint = suggestion(at[-1], sorted(known), "options")
            return OptionError(at, f"`{owner}` has no option `{at[-1]}`", hint)
        case "missing":
            field = model.model_fields.get(str(at[0])) if len(at) == 1 else None
            return OptionError(at, f"{subject} is missing", field and field.description)
    if complaint["input"] is None:
        return OptionError(at, f"{subject} has no value")
    words = _WORDS.get(
        complaint["type"], complaint["msg"].removeprefix("Value error, ").removeprefix("Input ")
    )
    return OptionError(
        at, f"{subject} {words}" if words.startswith(("should", "looks")) else f"{subject}: {words}"
    )


def _nested(model: type[BaseModel], option: str) -> set[str]:
    return {
        name for each in nested_models(model.model_fields[option].annotation) for name in each.model_fields
    }


def nested_models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from nested_models(part)
