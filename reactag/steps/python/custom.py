"""A step of the user's own: an async generator over events or records.

It is called once for a run, and sees all sources as one stream. Where each message stands alone, it is
called once for each message, so it can hold none back and a failure harms no other.
"""

import inspect
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from functools import partial
from typing import Any

from anyio import CancelScope
from anyio.lowlevel import checkpoint

from reactag.component.declaration import Field
from reactag.component.items import Begin, End, Item, Kind, is_records
from reactag.component.options import Context, Function, Step
from reactag.component.stage import Explanation, Ports, Process, Stage
from reactag.component.user_errors import as_error, blame
from reactag.errors import SpecError
from reactag.kernel.batch.objects import Decoder
from reactag.limits import Limits
from reactag.steps.python.batching import Gatherer
from reactag.steps.python.unpacking import unpack
from reactag.structs import dataclass, replace


class Definition:
    """What `@rt.step` knows of a generator."""

    __name__: str
    __qualname__: str

    def __init__(self, generator: Callable[..., AsyncGenerator[Any]], takes: Kind, gives: Kind) -> None:
        self.generator, self.takes, self.gives = generator, takes, gives

    def __reduce__(self) -> str:
        return self.__qualname__  # by name, like the function that it stands in for


class Use(Step):
    """Runs a step of your own, an async generator under `@rt.step`. Any other option is passed to it."""

    name = "use"
    takes_any_option = True
    takes = "either"
    gives = "either"

    function: Function = Field(kw_only=False, description="The step, as `module:name`.")

    @property
    def label(self) -> str:
        return self.function.func.__name__ if isinstance(self.function, partial) else super().label

    def compile(self, context: Context) -> Stage:
        call = partial(context.function(self.function), **self.model_extra)
        definition: object = call.func
        if not isinstance(definition, Definition):
            hint = "put `@rt.step(takes=..., gives=...)` above it; for a plain function, use `map`"
            raise SpecError(f"`{self.function}` is not a step", hint=hint)
        if definition.takes != context.kind:
            raise SpecError(f"`{definition.__name__}` takes {definition.takes}, but is given {context.kind}")
        try:
            inspect.signature(definition.generator).bind(None, *call.args, **call.keywords)
        except TypeError as error:
            raise SpecError(f"`{definition.__name__}` cannot take these options: {error}") from None
        return _Generate(
            self.label,
            lambda values: definition.generator(values, *call.args, **call.keywords),
            definition.gives,
            context.limits,
        )


class _Generate(Process):
    lends_records = True

    def __init__(
        self, label: str, generate: Callable[[Any], AsyncGenerator[Any]], gives: Kind, limits: Limits
    ) -> None:
        self.label, self.generate, self.limits = label, generate, limits
        self.gives: Kind = gives

    def explain(self) -> Explanation:
        return Explanation(memory="document", holds="whatever its code keeps", state="its Python variables")

    async def run(self, ports: Ports) -> None:
        first = await anext(ports.inputs[0], None)
        if not (isinstance(first, Begin) and first.message):
            await self._call(_Feed(ports, first))
            return
        while first is not None:
            await self._call_for_message(_Feed(ports, first))
            first = await anext(ports.inputs[0], None)

    async def _call(self, feed: "_Feed") -> None:
        with Gatherer(feed.ports, self.gives, f"<{self.label}>", self.limits) as gatherer:
            async with aclosing(feed.values(gatherer)) as values:
                outputs = self.generate(values)
                try:
                    async for value in outputs:
                        if gatherer.add(value):
                            await gatherer.pause()
                except Exception as error:
                    if error is not feed.failure:
                        blame(error, self.label)
                    raise
                finally:
                    with CancelScope(shield=True):
                        await outputs.aclose()
            if feed.failure:  # the generator caught it, but the input is still cut short
                raise feed.failure
            gatherer.finish()

    async def _call_for_message(self, feed: "_Feed") -> None:
        failure = None
        try:
            await self._call(feed)
        except Exception as error:
            if error is feed.failure:
                raise
            failure = as_error(error)
        end = feed.end
        while not isinstance(end, End):
            if (end := await anext(feed.ports.inputs[0], None)) is None:
                return
        await feed.ports.send(
            replace(end, error=failure, step=self.label) if failure and not end.error else end
        )


@dataclass
class _Feed:
    """The input of one call of a generator."""

    ports: Ports
    first: Item | None
    end: Item | None = None
    failure: Exception | None = None
    """The error of an earlier step, if one came in place of the next item."""

    async def values(self, gatherer: Gatherer) -> AsyncGenerator[Any]:
        """Yield the generator's input. Boundaries are passed on as it reads past them."""
        item, encoder = self.first, gatherer.encoder
        alone = isinstance(item, Begin) and item.message
        decoder = Decoder(frames=encoder is not None)
        while item is not None:
            if isinstance(item, End) and alone:
                self.end = item
                return
            if isinstance(item, Begin | End):
                gatherer.put(item)
            framed = None if is_records(item) else encoder
            for values in unpack(item, decoder):
                for value in values:
                    if framed and type(value) is tuple:
                        framed.frame(*value)
                    else:
                        yield value
                await checkpoint()
            gatherer.flush()
            try:
                await self.ports.room()
                item = await anext(self.ports.inputs[0], None)
            except Exception as error:
                self.failure = error
                raise
