"""Makes a step from plain values, and words the faults of its options for users."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from reactag.component.option_checks import Complaint, InvalidOptions, checked
from reactag.component.options import OptionError, Options
from reactag.errors import SpecError

Model = TypeVar("Model", bound=Options)


class SpecErrors(SpecError):
    """Several faults as one exception. Its fields are those of the first, and it prints them all."""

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
    """Check the values and make the model, or raise `SpecError` with every fault.

    `name` is what users call the model, and `argument` is the field that they give without a name.
    """
    try:
        made: Model = checked(model, values)
        return made
    except InvalidOptions as invalid:
        complaints = invalid.complaints
    except ValueError as error:
        complaints = [Complaint((), str(error))]
    except RecursionError:
        complaints = [Complaint((), "has options that are nested too deeply")]
    raise as_one([_worded(complaint, name, argument) for complaint in complaints])


def _worded(complaint: Complaint, name: str, argument: str | None) -> OptionError:
    at, words = complaint.at, complaint.words
    if complaint.known is not None:
        known = set(complaint.known) - {argument if len(at) == 1 else None}
        owner = ".".join(map(str, at[:-1])) or name
        hint = suggestion(at[-1], sorted(known), "options")
        return OptionError(at, f"`{owner}` has no option `{at[-1]}`", hint)
    subject = f"the argument of `{name}`" if at == (argument,) else f"`{'.'.join(map(str, at)) or name}`"
    if complaint.missing:
        return OptionError(at, f"{subject} is missing", complaint.missing.description)
    is_predicate = words.startswith(("should", "looks", "has"))
    return OptionError(at, f"{subject} {words}" if is_predicate else f"{subject}: {words}")
