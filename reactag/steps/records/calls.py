"""Calls a user's function on each record, one by one or several at once. The order is always kept."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from inspect import isawaitable
from time import monotonic
from types import CoroutineType
from typing import Any, NamedTuple

import anyio

from reactag.component import cancellation as tether
from reactag.component.items import Begin, End, Item, Letter, Records, Span, Values, is_records
from reactag.component.stage import Explanation, Ports, Process, Processor, Transform
from reactag.component.user_errors import as_error, blame
from reactag.errors import Error, InputError
from reactag.kernel.batch.objects import weigh
from reactag.steps.python.batching import AT_ONCE, BATCH_BYTES
from reactag.structs import dataclass, replace

LINGER = 0.01
"""Seconds for which the results of a slow function wait for more."""
LOOKAHEAD = 4
"""Times `concurrency`: how far calls may run ahead of a slow one."""


class Entry(NamedTuple):
    value: Any
    source: str | None
    number: int
    span: Span | None


@dataclass(frozen=True)
class Call:
    label: str
    function: Callable[[Any], Any]
    filters: bool
    sets_aside: bool

    def failed(self, error: Exception, entry: Entry) -> Letter:
        """The letter for this record, if letters are kept; otherwise it raises."""
        blame(error, self.label, entry.source, entry.number)
        if not self.sets_aside:
            if isinstance(error, StopIteration):  # neither a generator nor a future can carry one
                raise as_error(error) from error
            raise error
        value, source, number, span = entry
        return Letter(reason=as_error(error), record=number, span=span, value=value, source=source)


class _Results:
    """Gathers the output for a batch."""

    def __init__(self, call: Call) -> None:
        self._call = call
        self._values: list[Any] = []
        self._spans: list[Span | None] = []
        self.weight = 0

    def add(self, value: Any, result: Any, span: Span | None) -> None:
        if self._call.filters:
            if not result:
                return
            result = value
        self._values.append(result)
        self._spans.append(span)
        self.weight += weigh(result)

    def take(self) -> Values:
        taken = Values(self._values, self._spans, self.weight)
        self._values, self._spans, self.weight = [], [], 0
        return taken


def _with_spans(batch: Records, spans: bool) -> Iterator[tuple[Any, Span | None]]:
    for start in range(0, len(batch), AT_ONCE):
        some = batch.slice(start, min(start + AT_ONCE, len(batch)))
        for index, value in enumerate(some.values()):
            yield value, some.span(index) if spans else None


@dataclass
class PlainCalls(Transform):
    call: Call

    lends_records = True

    def explain(self) -> Explanation:
        return Explanation()

    def start(self) -> Processor:
        return _Caller(self.call)


class _Caller(Processor):
    def __init__(self, call: Call) -> None:
        self._call = call
        self._source: str | None = None

    def begin(self, boundary: Begin) -> None:
        self._source, self.count = boundary.source, 0

    def snapshot(self) -> object:
        return ()

    def feed(self, batch: Records) -> Iterator[Records | Letter]:
        call, results, due = self._call, _Results(self._call), monotonic() + LINGER
        for value, span in _with_spans(batch, call.sets_aside):
            self.count += 1
            try:
                result = call.function(value)
                if type(result) is CoroutineType:
                    result = _awaited(result, call.label)
                results.add(value, result, span)
            except Exception as error:
                yield results.take()
                yield call.failed(error, Entry(value, self._source, self.count, span))
            if results.weight >= BATCH_BYTES or monotonic() > due:
                yield results.take()
                due = monotonic() + LINGER
        yield results.take()


def _awaited(coroutine: "CoroutineType[Any, Any, Any]", label: str) -> Any:
    """For a function that shows itself to be async only when called, as `lambda row: fetch(row)` does."""
    if run := tether.current.get():
        return run.result_of(coroutine)
    coroutine.close()
    raise InputError(f"`{label}` returned a coroutine", hint="define it with `async def`")


@dataclass
class ConcurrentCalls(Process):
    call: Call
    concurrency: int
    awaits: bool

    lends_records = True
    may_hang = True

    def explain(self) -> Explanation:
        return Explanation(holds=f"up to {LOOKAHEAD * self.concurrency} records, until their calls return")

    async def run(self, ports: Ports) -> None:
        threads = None if self.awaits else ThreadPoolExecutor(self.concurrency, "reactag")
        window = _Window(self, ports, threads)
        try:
            await window.run()
        finally:
            with anyio.CancelScope(shield=True):
                await window.cancel()
            if threads:
                ports.executor.submit(threads.shutdown, cancel_futures=True)


class _Window:
    """The calls under way, with the boundaries between them, in the order of the input."""

    def __init__(self, stage: ConcurrentCalls, ports: Ports, threads: ThreadPoolExecutor | None) -> None:
        self._call, self._ports, self._threads = stage.call, ports, threads
        self._size, self._slots = LOOKAHEAD * stage.concurrency, asyncio.Semaphore(stage.concurrency)
        self._pending: deque[Begin | End | tuple[Entry, asyncio.Task[Any]]] = deque()
        self._items: deque[Item] = deque()
        self._entries: Iterator[Entry] = iter(())
        self._source: str | None = None
        self._count = 0
        self._in_message = False
        self._failure: Error | None = None

    async def run(self) -> None:
        (inlet,) = self._ports.inputs
        while True:
            self._start_calls()
            if not self._pending:
                if (item := await anext(inlet, None)) is None:
                    return
                self._items.append(item)
            elif isinstance(head := self._pending[0], tuple) and not head[1].done():
                await inlet.arrival().wait()  # a call that ends sets it too
            else:
                self._pass_on_finished()
                await self._ports.room()

    async def cancel(self) -> None:
        tasks = [pending[1] for pending in self._pending if isinstance(pending, tuple)]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _start_calls(self) -> None:
        (inlet,) = self._ports.inputs
        while len(self._pending) < self._size:
            if entry := next(self._entries, None):
                task = asyncio.create_task(self._result(entry.value))
                task.add_done_callback(lambda _: inlet.arrival().set())
                self._pending.append((entry, task))
                continue
            self._items.extend(() if self._items else inlet.ready())
            if not self._items:
                return
            item = self._items.popleft()
            if isinstance(item, Begin):
                self._source, self._count = item.source, 0
            if isinstance(item, Begin | End):
                self._pending.append(item)
            elif is_records(item):
                self._entries = self._enter(item)

    def _enter(self, batch: Records) -> Iterator[Entry]:
        for value, span in _with_spans(batch, self._call.sets_aside):
            self._count += 1
            yield Entry(value, self._source, self._count, span)

    async def _result(self, value: Any) -> Any:
        async with self._slots:
            if self._threads:
                result = await asyncio.wrap_future(self._threads.submit(_guarded, self._call.function, value))
            else:
                result = self._call.function(value)
            return await result if isawaitable(result) else result

    def _pass_on_finished(self) -> None:
        results = _Results(self._call)
        while self._pending and not (isinstance(head := self._pending[0], tuple) and not head[1].done()):
            self._pending.popleft()
            if isinstance(head, tuple):
                self._settle(*head, results)
                continue
            self._ports.put(results.take())
            self._in_message = isinstance(head, Begin) and head.message
            if isinstance(head, End) and self._failure and not head.error:
                head = replace(head, error=self._failure, step=self._call.label)
            self._ports.put(head)
            self._failure = None
        self._ports.put(results.take())

    def _settle(self, entry: Entry, task: asyncio.Task[Any], results: _Results) -> None:
        try:
            results.add(entry.value, task.result(), entry.span)
        except Exception as error:
            self._ports.put(results.take())
            if self._in_message and not self._call.sets_aside:
                blame(error, self._call.label, entry.source, entry.number)
                self._failure = self._failure or as_error(error)
            else:
                self._ports.put(self._call.failed(error, entry))


def _guarded(function: Callable[[Any], Any], value: Any) -> Any:
    try:
        return function(value)
    except StopIteration as error:  # a future that is given one never completes
        raise RuntimeError("the function raised StopIteration") from error
