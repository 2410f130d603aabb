"""Errors for a value that an output cannot hold, and the search for the record that has it."""

from collections.abc import Callable
from typing import TypeVar

from reactag.component.items import Records
from reactag.errors import InputError

T = TypeVar("T")


def located(convert: Callable[[Records], T], batch: Records, before: int) -> T:
    """Return `convert(batch)`, or raise for the first record at fault. `before` records came before these."""
    try:
        return convert(batch)
    except (InputError, UnicodeEncodeError) as error:
        fault = error
    if half := len(batch) // 2:
        located(convert, batch.slice(0, half), before)
        located(convert, batch.slice(half, len(batch)), before + half)
    if isinstance(fault, UnicodeEncodeError):
        text = fault.object[fault.start : fault.end]
        fault = InputError(f"{text[:20]!r} cannot be written in the output's encoding ({fault.reason})")
    fault.record = before + 1
    raise fault


def misfit(name: str, text: str, problem: str, hint: str | None = None) -> InputError:
    shown = text if len(text) <= 80 else text[:77] + "..."
    return InputError(f"the field `{name}` is {shown!r}, {problem}", hint=hint)


def too_wide(name: str, text: str) -> InputError:
    return misfit(name, text, "which does not fit in 64 bits", "use `type: decimal` or `type: str`")


def other_zone(name: str, text: str, zoned: bool) -> InputError:
    problem = "with no offset, after times with one" if zoned else "with an offset, after times with none"
    return misfit(name, text, problem, "one column cannot hold both: use `type: str`")
