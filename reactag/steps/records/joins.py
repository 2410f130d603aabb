"""The steps that start from other flows: `flow`, `zip`, `concat` and `merge`.

Which input each reads next depends only on the data so far, never on which is ready.
"""

import heapq
from collections import deque
from collections.abc import Callable
from operator import itemgetter
from reprlib import repr as brief
from typing import Any

from reactag.component.declaration import Field, SkipJsonSchema
from reactag.component.items import Column, Records, Values, is_records
from reactag.component.options import Context, OptionError, Step
from reactag.component.stage import Explanation, Inlet, Ports, Process, Stage
from reactag.component.user_errors import blame, is_blamed
from reactag.errors import InputError, SpecError
from reactag.structs import dataclass

Order = tuple[str, ...] | Callable[[Any], Any]
"""Fields, or a function that gives the key. With no fields, the record is its own key."""


class Branch(Step):
    """Goes on from a named flow. Flows that go on from the same one share its work.

    In Python, use the same flow object twice.
    """

    name = "flow"
    takes = "flows"
    gives = "same"
    flows_option = "flow"
    continues_flow = True

    flow: str = Field(kw_only=False, description="A name under `flows`.")

    def compile(self, context: Context) -> Stage:
        return _InTurn(context.columns)


class Join(Step):
    takes = "flows"
    gives = "same"
    flows_option = "flows"

    flows: tuple[str, ...] = Field(
        kw_only=False, min_length=1, description="Names under `flows`; in Python, the flows themselves."
    )

    def _need_records(self, context: Context) -> None:
        if context.kind != "records":
            hint = "make records first, with `extract` or `split`"
            raise SpecError(f"`{self.name}` takes flows of records, but these give events", hint=hint)


class Concat(Join):
    """All of the first flow, then all of the second, and so on. They give events, or they give records."""

    name = "concat"

    def compile(self, context: Context) -> Stage:
        return _InTurn(context.columns)


class Zip(Join):
    """Tuples of one record from each flow. Like Python's `zip`, it ends with the shortest."""

    name = "zip"
    mixes_sources = True

    def compile(self, context: Context) -> Stage:
        self._need_records(context)
        return _Tuples()


class Merge(Join):
    """Merges flows of sorted records into one sorted flow. On a tie, the flow named first goes first.

    A record that is out of order in its own flow is an error.
    """

    name = "merge"
    mixes_sources = True

    by: str | tuple[str, ...] | SkipJsonSchema[Callable[[Any], Any]] | None = Field(
        default=None,
        description="The field or fields to order by; in Python, also a function. "
        "By default, the whole record.",
    )

    def compile(self, context: Context) -> Stage:
        self._need_records(context)
        names = [column.name for column in context.columns or ()]
        by = (self.by,) if isinstance(self.by, str) else self.by or ()
        for field in by if names and not callable(by) else ():
            if field not in names:
                raise OptionError(
                    "by", f"the records have no field `{field}`", f"they have {', '.join(names)}"
                )
        return _InOrder(self.flows, by, context.columns)


def _waiting(holds: str) -> Explanation:
    return Explanation(holds=holds, state="its place in each flow", spans_messages=True)


@dataclass
class _InTurn(Process):
    columns: tuple[Column, ...] | None = None

    record_type = "same"

    def explain(self) -> Explanation:
        return _waiting("nothing, but a later flow that shares a source with an earlier one piles up")

    async def run(self, ports: Ports) -> None:
        for inlet in ports.inputs:
            async for item in inlet:
                await ports.send(item)


async def _next_records(inlet: Inlet) -> Records | None:
    """Return the next batch. Boundaries are dropped, since what is joined belongs to no one source."""
    async for item in inlet:
        if is_records(item):
            return item
    return None


class _Tuples(Process):
    stops_early = True

    def explain(self) -> Explanation:
        return _waiting("each record until the other flows have one too")

    async def run(self, ports: Ports) -> None:
        queues: list[deque[Any]] = [deque() for _ in ports.inputs]
        while True:
            for inlet, queue in zip(ports.inputs, queues, strict=True):
                if not queue:
                    if (batch := await _next_records(inlet)) is None:
                        return
                    queue.extend(await ports.call(batch.values))
            await ports.send(await ports.call(_take_tuples, queues))


def _take_tuples(queues: list[deque[Any]]) -> Values:
    count = min(map(len, queues))
    return Values([tuple([queue.popleft() for queue in queues]) for _ in range(count)])


@dataclass
class _InOrder(Process):
    names: tuple[str, ...]
    by: Order
    columns: tuple[Column, ...] | None = None

    record_type = "same"

    def __post_init__(self) -> None:
        self.lends_records = self.may_hang = callable(self.by)

    def explain(self) -> Explanation:
        return _waiting("each record until the other flows have passed it")

    async def run(self, ports: Ports) -> None:
        merger = _Merger(self.names, self.by)
        while merger.wanted:
            batch = await _next_records(ports.inputs[merger.wanted[0]])
            merged: list[Any] = []
            try:
                await ports.call(merger.supply, batch, merged)
            finally:  # the records before a faulty one still count
                ports.put(Values(merged[:]))
            await ports.room()


class _Merger:
    """A heap of each flow's next record. It can go on only while every flow that is not over has one."""

    def __init__(self, names: tuple[str, ...], by: Order) -> None:
        self._names, self._by = names, by
        self.wanted = deque(range(len(names)))
        self._queues: list[deque[Any]] = [deque() for _ in names]
        self._counts = [0] * len(names)
        self._keys: list[Any] = [None] * len(names)
        self._heap: list[tuple[Any, int, Any]] = []

    def supply(self, batch: Records | None, merged: list[Any]) -> None:
        """Take the next batch of the first flow that is wanted, or None at its end."""
        flow = self.wanted.popleft()
        try:
            if batch is not None:
                self._queues[flow].extend(batch.values())
                self._advance(flow)
            while self._heap and not self.wanted:
                _, flow, record = heapq.heappop(self._heap)
                merged.append(record)
                self._advance(flow)
        except TypeError as error:
            if is_blamed(error):
                raise
            hint = "give `by` a field that always has a value, of one type"
            raise self._error(flow, f"its key cannot be compared: {error}", hint) from None

    def _advance(self, flow: int) -> None:
        if not self._queues[flow]:
            self.wanted.append(flow)
            return
        record = self._queues[flow].popleft()
        self._counts[flow] += 1
        key, last = self._key(flow, record), self._keys[flow]
        if self._counts[flow] > 1 and key < last:
            hint = "each flow must be sorted already; text sorts by character, so give numbers their `type`"
            raise self._error(flow, f"it is out of order: {brief(key)} comes after {brief(last)}", hint)
        self._keys[flow] = key
        heapq.heappush(self._heap, (key, flow, record))

    def _key(self, flow: int, record: Any) -> Any:
        if not callable(self._by):
            try:
                return itemgetter(*self._by)(record) if self._by else record
            except (KeyError, TypeError) as error:
                absent = error.args[0] if isinstance(error, KeyError) else self._by[0]
                raise self._error(flow, f"it has no field `{absent}`") from None
        try:
            return self._by(record)
        except Exception as error:
            blame(error, "merge", f"flow {self._names[flow]}", self._counts[flow])
            raise

    def _error(self, flow: int, why: str, hint: str | None = None) -> InputError:
        source = f"flow {self._names[flow]}"
        return InputError(
            f"`merge` cannot take this record, as {why}", source, None, self._counts[flow], hint=hint
        )
