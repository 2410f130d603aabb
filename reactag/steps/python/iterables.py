"""The sources `events` and `records`, which take Python's own iterables."""

from collections.abc import AsyncIterable, Iterable, Mapping
from contextlib import aclosing
from typing import Annotated, Any, TypeAlias

from reactag.component.declaration import Field
from reactag.component.items import Begin, End, Kind
from reactag.component.options import Context, Step, checked_by
from reactag.component.stage import Explanation, Ports, Process, Stage
from reactag.limits import Limits
from reactag.steps.python.batching import Gatherer, each
from reactag.structs import dataclass


def _iterable(value: object) -> object:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable | AsyncIterable):
        raise ValueError(f"should be a list, a generator or the like, not {type(value).__name__}")
    return value


Anything: TypeAlias = Annotated[Iterable[Any] | AsyncIterable[Any], checked_by(_iterable)]


class EventSource(Step):
    """Starts a flow from event objects, which must nest and have legal names and characters.

    Each top-level element is a document.
    """

    name = "events"
    takes = "nothing"
    gives = "events"
    python_only = True

    events: Anything = Field(
        kw_only=False,
        description="Any iterable or async iterable of `Start`, `End`, `Text`, `Comment` and `Instruction`.",
    )

    def compile(self, context: Context) -> Stage:
        return _Iterate(self.events, "events", context.limits)


class RecordSource(Step):
    """Starts a flow from Python values."""

    name = "records"
    takes = "nothing"
    gives = "records"
    python_only = True

    records: Anything = Field(kw_only=False, description="Any iterable or async iterable.")

    def compile(self, context: Context) -> Stage:
        return _Iterate(self.records, "records", context.limits)


@dataclass
class _Iterate(Process):
    values: Iterable[Any] | AsyncIterable[Any]
    kind: Kind
    limits: Limits

    may_hang = True

    def explain(self) -> Explanation:
        return Explanation(state="its place in a Python iterable")

    async def run(self, ports: Ports) -> None:
        source = f"<{self.kind}>"
        ports.put(Begin(source))
        with Gatherer(ports, self.kind, source, self.limits) as gatherer:
            async with aclosing(each(self.values, ports)) as values:
                async for value in values:
                    if gatherer.add(value):
                        await gatherer.pause()
            gatherer.finish()
        ports.put(End())
