"""Runs a plan, for Python programs and for the command alike, with or without an event loop at hand."""

import asyncio
import atexit
import sys
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, asynccontextmanager, closing, contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import anyio

from reactag.component.items import Item
from reactag.component.service import Service
from reactag.kernel.batch.objects import Decoder
from reactag.parallel.options import Scaling
from reactag.runtime.graph import Plan
from reactag.runtime.network import PATIENCE, Network
from reactag.runtime.report import Report
from reactag.runtime.serving import WholeMessages
from reactag.runtime.worker import Worker
from reactag.steps.python.batching import unpack

if TYPE_CHECKING:
    from anyio.from_thread import BlockingPortal

T = TypeVar("T")


async def execute(plan: Plan, report: Report | None = None, service: Service | None = None) -> Report:
    """Runs to the end. Give a `report` to watch it fill, and a `service` to stop a plan that serves."""
    with _network(plan, report, service) as network:
        report = await network.run()
    _log(report)
    return report


async def execute_scaled(plan: Plan, scaling: Scaling, report: Report | None = None) -> Report:
    """`execute`, in splits if `scaling` asks for them."""
    report = report or Report()
    if not scaling.splits:
        return await execute(plan, report)
    from reactag.parallel.rewrite import in_splits

    worker, stack = Worker("splits"), ExitStack()  # starting and stopping workers blocks
    try:
        entering = worker.submit(stack.enter_context, in_splits(plan, scaling, report))
        await execute(await asyncio.wrap_future(entering), report)
        await asyncio.wrap_future(worker.submit(stack.close))
        return report
    finally:
        worker.submit(stack.__exit__, *sys.exc_info())
        await worker.close(PATIENCE)


@asynccontextmanager
async def tap(plan: Plan) -> AsyncIterator[AsyncIterator[Item]]:
    """The items that come out of the plan's last step."""
    with _network(plan, None) as network:
        async with network.tap() as channel:
            yield WholeMessages(channel, plan.settings.limits) if plan.serves else channel
    _log(network.report)


@contextmanager
def _network(plan: Plan, report: Report | None, service: Service | None = None) -> Iterator[Network]:
    if plan.settings.dead_letters is None or plan.serves:  # a source of messages writes its own
        yield Network(plan, report, service=service)
        return
    from reactag.runtime.dead_letters import LetterFile

    with LetterFile(plan.settings.dead_letters) as letters:
        yield Network(plan, report, set_aside=letters.add)


async def off_loop(function: Callable[[], T]) -> T:
    """For compiling, which imports modules and reads files."""
    worker = Worker("compiler")
    try:
        return await asyncio.wrap_future(worker.submit(function))
    finally:
        await worker.close(PATIENCE)


def _log(report: Report) -> None:
    """A library speaks of its successes only to an application that has set up logging."""
    if (structlog := sys.modules.get("structlog")) and structlog.is_configured():
        report.log()


@asynccontextmanager
async def open_values(planner: Callable[[], Plan]) -> AsyncIterator[AsyncIterator[Any]]:
    async with tap(await off_loop(planner)) as channel:
        with closing(_Values(channel)) as values:
            yield values


class _Values:
    """Not a generator, which would seem to have ended once a timeout had cancelled a wait for it."""

    def __init__(self, channel: AsyncIterator[Item]) -> None:
        self._channel, self._decoder = channel, Decoder()
        self._pieces: Iterator[Sequence[Any]] = iter(())
        self._ready: deque[Any] = deque()

    def __aiter__(self) -> "_Values":
        return self

    async def __anext__(self) -> Any:
        while not self._ready:
            await anyio.lowlevel.checkpoint()
            if (piece := next(self._pieces, None)) is None:
                self._pieces = unpack(await anext(self._channel), self._decoder)
            else:
                self._ready.extend(piece)
        return self._ready.popleft()

    def close(self) -> None:
        self._pieces = iter(())
        self._ready.clear()


def block_on(function: Callable[[], Awaitable[T]]) -> T:
    """Ctrl-C cancels it, and is raised once it has cleaned up."""

    async def call() -> T:
        return await function()

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with _other_loop() as portal:
            return portal.call(call)
    return asyncio.run(call())


def iterate_items(plan: Plan) -> Generator[Item]:
    """The run goes on in the background, and ends when the iterator is closed or dropped."""
    with ExitStack() as stack:
        portal = stack.enter_context(_other_loop())
        channel = stack.enter_context(portal.wrap_async_context_manager(tap(plan)))
        # An iterator that is left half read must be closed while other threads can still run.
        atexit.register(stack.close)
        stack.callback(atexit.unregister, stack.close)
        while (item := portal.call(_next, channel)) is not None:
            yield item


def iterate(plan: Plan) -> Iterator[Any]:
    decoder = Decoder()
    with closing(iterate_items(plan)) as items:
        for item in items:
            for values in unpack(item, decoder):
                yield from values


async def _next(channel: AsyncIterator[Item]) -> Item | None:
    return await anext(channel, None)


def _other_loop() -> "AbstractContextManager[BlockingPortal]":
    from anyio.from_thread import start_blocking_portal

    return start_blocking_portal()
