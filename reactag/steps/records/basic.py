"""The steps `map`, `filter` and `limit`."""

from collections.abc import Iterator
from typing import ClassVar

from reactag.component.declaration import Field
from reactag.component.items import Column, Records
from reactag.component.options import Context, Function, Step
from reactag.component.stage import Explanation, Processor, Stage, Transform
from reactag.steps.records.calls import Call, PlainCalls
from reactag.structs import dataclass


class _Calling(Step):
    takes = "records"
    gives = "records"
    filters: ClassVar[bool]

    function: Function = Field(
        kw_only=False, description="A function of one record, sync or async; in YAML, `module:function`."
    )
    concurrency: int = Field(
        default=1,
        ge=1,
        description="How many calls may run at once, a sync function's on threads. The order is kept.",
    )
    timeout: float | None = Field(
        default=None,
        gt=0,
        description="Seconds that one call may take. A record whose call times out three times is bad.",
    )

    def compile(self, context: Context) -> Stage:
        from inspect import iscoroutinefunction

        function = context.function(self.function)
        call = Call(self.label, function, self.filters, context.sets_aside, context.serves)
        awaits = any(map(iscoroutinefunction, (function, type(function).__call__)))
        stage: Stage = PlainCalls(call)
        if awaits or self.concurrency > 1 or self.timeout:
            from reactag.steps.records.concurrent_calls import ConcurrentCalls

            stage = ConcurrentCalls(call, self.concurrency, awaits, self.timeout)
        if self.filters:
            stage.columns, stage.record_type = context.columns, "same"
        return stage


class Map(_Calling):
    """Replaces each record with what a function returns for it."""

    name = "map"
    filters = False


class Filter(_Calling):
    """Keeps the records for which a function returns something true."""

    name = "filter"
    filters = True


class Limit(Step):
    """Passes on the first records, then stops the source, unless another flow still reads it."""

    name = "limit"
    takes = "records"
    gives = "records"

    count: int = Field(kw_only=False, ge=0, description="How many records.")

    def compile(self, context: Context) -> Stage:
        return _First(self.count, context.columns)


@dataclass
class _First(Transform):
    count: int
    columns: tuple[Column, ...] | None = None

    stops_early = True
    record_type = "same"

    def explain(self) -> Explanation:
        return Explanation(state="the count of records so far")

    def start(self) -> Processor:
        return _Countdown(self.count)


class _Countdown(Processor):
    def __init__(self, count: int) -> None:
        self._left, self.done = count, count == 0

    def feed(self, batch: Records) -> Iterator[Records]:
        taken = batch if len(batch) <= self._left else batch.slice(0, self._left)
        self._left -= len(taken)
        self.done = self._left == 0
        yield taken
