"""Runs a plan, for Python programs and for the command alike, with or without an event loop at hand.

Each way of running takes the direct driver where that suits the plan, and otherwise the network. The
network's module, and asyncio with it, is imported only then.
"""

import atexit
import sys
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Generator, Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    asynccontextmanager,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)
from typing import TYPE_CHECKING, Any, TypeVar

from reactag import cores
from reactag.component.items import Item, Letter
from reactag.kernel.batch.objects import Decoder
from reactag.parallel.options import Scaling
from reactag.runtime import direct
from reactag.runtime.graph import Plan
from reactag.runtime.report import Report
from reactag.steps.python.unpacking import unpack

if TYPE_CHECKING:
    from anyio.from_thread import BlockingPortal

    from reactag.component.service import Service
    from reactag.runtime.network import Network

T = TypeVar("T")
Blocker = Callable[[Callable[[], Awaitable[Report]]], object]


def execute_sync(plan: Plan, scaling: Scaling, report: Report, block: Blocker | None = None) -> Report:
    """Run to the end, and fill in the report. If the network is needed, `block` waits for it."""
    with _cores_of(scaling), _split(plan, scaling, report) as planned:
        if _suits_this_thread(planned):
            deque(_directly(planned, report), 0)
        else:
            (block or block_on)(lambda: execute(planned, report))
    return report


async def execute_scaled(
    plan: Plan | Callable[[], Plan], scaling: Scaling, report: Report | None = None
) -> Report:
    """Run to the end, in splits if `scaling` allows. A plan's maker is called off the loop."""
    from reactag.runtime.network import PATIENCE
    from reactag.runtime.worker import Worker

    filled, stack = report or Report(), ExitStack()

    def start() -> Plan | None:
        """Do all that blocks, which is the whole run if the direct driver suits it."""
        planned = stack.enter_context(_split(plan() if callable(plan) else plan, scaling, filled))
        if not _suits_a_worker(planned):
            return planned
        with stack:
            deque(_directly(planned, filled), 0)
        return None

    with _cores_of(scaling):
        worker = Worker("run")
        try:
            if planned := await worker.call(start):
                await execute(planned, filled)
                await worker.call(stack.close)
            return filled
        finally:
            worker.submit(stack.__exit__, *sys.exc_info())
            await worker.close(PATIENCE)


async def execute(plan: Plan, report: Report | None = None, service: "Service | None" = None) -> Report:
    """Run to the end in the network. Give a `report` to watch it fill, and a `service` to stop it."""
    with _network(plan, report, service) as network:
        report = await network.run()
    _log(report)
    return report


@asynccontextmanager
async def open_values(planner: Callable[[], Plan]) -> AsyncIterator[AsyncIterator[Any]]:
    """Give the events or records that come out of the plan's last step."""
    from reactag.runtime.network import PATIENCE
    from reactag.runtime.ports import Pulled
    from reactag.runtime.worker import Worker
    from reactag.steps.python.batching import Unpacked

    def start() -> Plan | Pulled:
        plan = planner()
        return Pulled(_directly(plan, Report()), worker) if _suits_a_worker(plan) else plan

    worker = Worker("reader")
    try:
        started = await worker.call(start)
        async with _tap(started) if isinstance(started, Plan) else started as items:
            with closing(Unpacked(items)) as values:
                yield values
    finally:
        await worker.close(PATIENCE)


def iterate(plan: Plan) -> Iterator[Any]:
    """Yield the events or records that come out of the plan's last step."""
    decoder = Decoder()
    with closing(iterate_items(plan)) as items:
        for item in items:
            for values in unpack(item, decoder):
                yield from values


def iterate_items(plan: Plan) -> Generator[Item]:
    """Yield the batches and boundaries of the plan's last step. Closing or dropping this ends the run."""
    with ExitStack() as stack:
        report, planned = Report(), plan
        if plan.nodes[-1].gives == "records":
            planned = stack.enter_context(_split(plan, Scaling(), report, tapped=True))
        is_direct = _suits_this_thread(planned)
        if planned is not plan or not is_direct:
            # An iterator that is left half read must be closed while other threads can still run.
            atexit.register(stack.close)
            stack.callback(atexit.unregister, stack.close)
        if is_direct:
            yield from filter(None, stack.enter_context(closing(_directly(planned, report))))
            return
        portal = stack.enter_context(_other_loop())
        channel = stack.enter_context(portal.wrap_async_context_manager(_tap(planned)))
        while (item := portal.call(_next, channel)) is not None:
            yield item


async def off_loop(function: Callable[[], T]) -> T:
    """Call a function on a thread of its own. It is for compiling, which imports modules and reads files."""
    from reactag.runtime.network import PATIENCE
    from reactag.runtime.worker import Worker

    worker = Worker("compiler")
    try:
        return await worker.call(function)
    finally:
        await worker.close(PATIENCE)


def block_on(function: Callable[[], Awaitable[T]]) -> T:
    """Run an async function on a new event loop. Ctrl-C cancels it, and is raised once it has cleaned up."""
    import asyncio

    async def call() -> T:
        return await function()

    if _is_on_a_loop():
        with _other_loop() as portal:
            return portal.call(call)
    return asyncio.run(call())


def _suits_this_thread(plan: Plan) -> bool:
    """A grammar's code may call `asyncio.run`, which fails on a thread that is running a loop."""
    return not (_is_on_a_loop() and _runs_user_code(plan)) and direct.suits(plan)


def _suits_a_worker(plan: Plan) -> bool:
    """If a user's code or a pipe were stuck, a cancelled run could not clean up on that one thread."""
    prints = any(node.gives is None and getattr(node.stage, "may_hang", False) for node in plan.nodes)
    return not (prints or _runs_user_code(plan)) and direct.suits(plan)


def _runs_user_code(plan: Plan) -> bool:
    return any(node.stage.runs_user_code for node in plan.nodes)


def _is_on_a_loop() -> bool:
    return "asyncio" in sys.modules and sys.modules["asyncio"]._get_running_loop() is not None


def _split(
    plan: Plan, scaling: Scaling, report: Report, *, tapped: bool = False
) -> AbstractContextManager[Plan]:
    """Give the plan to run in this one's place, with the workers that it needs."""
    if not scaling.may_split(plan):
        return nullcontext(plan)
    from reactag.parallel.rewrite import in_splits

    return in_splits(plan, scaling, report, tapped=tapped)


@contextmanager
def _cores_of(scaling: Scaling) -> Iterator[None]:
    token = cores.limit.set(scaling.workers)
    try:
        yield
    finally:
        cores.limit.reset(token)


def _directly(plan: Plan, report: Report) -> Generator[Item | None]:
    with _dead_letters(plan) as set_aside, suppress(GeneratorExit):  # a reader may leave early
        yield from direct.run(plan, report, set_aside)
    _log(report)


@asynccontextmanager
async def _tap(plan: Plan) -> AsyncIterator[AsyncIterator[Item]]:
    """Run the plan in the network, in the background, and give the items that come out of its last step."""
    from reactag.runtime.serving import WholeMessages

    with _network(plan, None) as network:
        async with network.tap() as channel:
            yield WholeMessages(channel, plan.settings.limits) if plan.serves else channel
    _log(network.report)


@contextmanager
def _network(plan: Plan, report: Report | None, service: "Service | None" = None) -> "Iterator[Network]":
    from reactag.runtime.network import Network

    with _dead_letters(plan) as set_aside:
        yield Network(plan, report, set_aside=set_aside, service=service)


@contextmanager
def _dead_letters(plan: Plan) -> Iterator[Callable[[Letter], None] | None]:
    if plan.settings.dead_letters is None or plan.serves:  # a source of messages writes its own
        yield None
        return
    from reactag.runtime.dead_letters import LetterFile

    with LetterFile(plan.settings.dead_letters) as letters:
        yield letters.add


def _log(report: Report) -> None:
    """A library speaks of its successes only to an application that has set up logging."""
    if (structlog := sys.modules.get("structlog")) and structlog.is_configured():
        report.log()


async def _next(channel: AsyncIterator[Item]) -> Item | None:
    return await anext(channel, None)


def _other_loop() -> "AbstractContextManager[BlockingPortal]":
    from anyio.from_thread import start_blocking_portal

    return start_blocking_portal()
