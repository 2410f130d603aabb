"""Calls a user's function on several records at once, or with a time limit. The order is always kept."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextvars import copy_context
from inspect import isawaitable
from queue import SimpleQueue
from threading import Thread
from typing import Any

import anyio

from reactag.component.backoff import Backoff
from reactag.component.items import Begin, End, Item, Records, is_records
from reactag.component.stage import Explanation, Ports, Process
from reactag.component.user_errors import as_error, blame
from reactag.errors import Error, InputError, Retry
from reactag.steps.records.calls import Call, Entry, Results
from reactag.structs import dataclass, replace

LOOKAHEAD = 4
"""Times `concurrency`: how far calls may run ahead of a slow one."""
TIMEOUTS = 3
"""A record whose call times out this often is a bad record."""
MOST_ABANDONED = 64
"""How many threads may still be inside calls that timed out. More than that is an outage."""


@dataclass
class ConcurrentCalls(Process):
    call: Call
    concurrency: int
    awaits: bool
    timeout: float | None

    lends_records = True
    may_hang = True

    def explain(self) -> Explanation:
        return Explanation(holds=f"up to {LOOKAHEAD * self.concurrency} records, until their calls return")

    async def run(self, ports: Ports) -> None:
        threads = None if self.awaits else _Threads(self.concurrency + MOST_ABANDONED)
        window = _Window(self, ports, threads)
        try:
            await window.run()
        finally:
            with anyio.CancelScope(shield=True):
                await window.cancel()
            if threads:
                ports.executor.submit(threads.close)


class _Window:
    """The calls under way, with the boundaries between them, in the order of the input."""

    def __init__(self, stage: ConcurrentCalls, ports: Ports, threads: "_Threads | None") -> None:
        self._call, self._ports, self._threads = stage.call, ports, threads
        self._timeout = stage.timeout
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
                task = asyncio.create_task(self._result(entry))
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
        for value, original, span in self._call.records_of(batch):
            self._count += 1
            yield Entry(value, original, self._source, self._count, span)

    async def _result(self, entry: Entry) -> Any:
        """Call until there is an answer, or a failure that is the record's fault."""
        backoff, timeouts = None, 0
        async with self._slots:
            try:
                while True:
                    limit = asyncio.timeout(self._timeout)
                    try:
                        async with limit:
                            return await self._once(entry.value)
                    except Exception as error:
                        backoff = backoff or Backoff(self._ports.service, object(), self._call.label)
                        if not limit.expired():
                            outage = self._call.outage(error, backoff.failures)
                        elif (timeouts := timeouts + 1) < TIMEOUTS:
                            outage = Retry(f"a call took more than {self._timeout:g} s")
                        else:
                            outage = None
                    if outage is None:
                        took = f"took more than {self._timeout:g} s, {TIMEOUTS} times"
                        raise InputError(f"`{self._call.label}` {took}", hint="raise `timeout`")
                    await backoff.wait(outage)
                    entry.value = entry.original()
            finally:
                if backoff and backoff.failures:
                    backoff.succeed()

    async def _once(self, value: Any) -> Any:
        function = self._call.function
        result = await self._threads.call(function, value) if self._threads else function(value)
        return await result if isawaitable(result) else result

    def _pass_on_finished(self) -> None:
        results = Results(self._call)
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

    def _settle(self, entry: Entry, task: asyncio.Task[Any], results: Results) -> None:
        try:
            results.add(entry.value, task.result(), entry.span)
        except Exception as error:
            self._ports.put(results.take())
            if self._in_message and not self._call.sets_aside:
                blame(error, self._call.label, entry.source, entry.number)
                self._failure = self._failure or as_error(error)
            else:
                self._ports.put(self._call.failed(error, entry))


class _Threads:
    """A pool that starts a thread whenever none is idle, so that a call that hangs holds up no other.

    The standard library's pool will not do, as the interpreter waits at exit for a thread of it that hangs.
    """

    def __init__(self, most: int) -> None:
        self._most = most
        self._threads: list[Thread] = []
        self._idle: list[None] = []
        """A token for each idle thread. Appending and popping need no lock."""
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[Any], Any], Any] | None] = SimpleQueue()

    async def call(self, function: Callable[[Any], Any], value: Any) -> Any:
        if self._idle:
            self._idle.pop()
        elif len(self._threads) < self._most:
            self._threads.append(Thread(target=copy_context().run, args=[self._serve], daemon=True))
            self._threads[-1].name = f"reactag call {len(self._threads)}"
            self._threads[-1].start()
        else:
            raise Retry(f"{MOST_ABANDONED} calls that timed out have still not returned")
        future: Future[Any] = Future()
        self._calls.put((future, function, value))
        return await asyncio.wrap_future(future)

    def close(self) -> None:
        for _ in self._threads:
            self._calls.put(None)
        for thread in self._threads:
            thread.join()

    def _serve(self) -> None:
        while call := self._calls.get():
            self._answer(*call)
            del call

    def _answer(self, future: Future[Any], function: Callable[[Any], Any], value: Any) -> None:
        is_wanted, result, failure = future.set_running_or_notify_cancel(), None, None
        try:
            result = _guarded(function, value) if is_wanted else None
        except BaseException as error:
            failure = error
        self._idle.append(None)  # before the caller hears, or its next call would start another thread
        if failure is not None:
            future.set_exception(failure)
        elif is_wanted:
            future.set_result(result)


def _guarded(function: Callable[[Any], Any], value: Any) -> Any:
    try:
        return function(value)
    except StopIteration as error:  # a future that is given one never completes
        raise RuntimeError("the function raised StopIteration") from error
