"""`@rt.step`, which makes a step of an async generator."""

import inspect
from collections.abc import AsyncIterator, Callable
from functools import partial, update_wrapper
from typing import Any, Concatenate, ParamSpec

from reactag.api.flow import Flow
from reactag.component.items import Kind
from reactag.errors import SpecError
from reactag.steps.python.custom import Definition, Use

P = ParamSpec("P")
Generator = Callable[Concatenate[AsyncIterator[Any], P], AsyncIterator[Any]]


class _Factory(Definition):
    def __call__(self, *arguments: Any, **options: Any) -> Flow:
        return Flow((Use(function=partial(self, *arguments, **options)),))


def step(*, takes: Kind, gives: Kind) -> Callable[[Generator[P]], Callable[P, Flow]]:
    """Make a step of an async generator. Its first parameter is its input, and the rest are its options."""
    if not {takes, gives} <= {"events", "records"}:
        raise SpecError('`takes` and `gives` are each "events" or "records"')

    def decorate(generator: Generator[P]) -> Callable[P, Flow]:
        if not inspect.isasyncgenfunction(generator):
            hint = "define it with `async def`, and `yield` its output"
            raise SpecError(f"`{generator.__name__}` is not an async generator", hint=hint)
        return update_wrapper(_Factory(generator, takes, gives), generator)

    return decorate
