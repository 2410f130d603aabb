"""Runs the daemon's pipelines and its admin server, and stops or reloads them on signals."""

import asyncio
import signal
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from functools import partial

import anyio

from reactag import log
from reactag.component.background import background
from reactag.daemon.supervisor import Supervisor
from reactag.runtime.graph import Plan


async def serve(
    loaders: Mapping[str, Callable[[], Plan]], admin: tuple[str, int] | None, drain: float, stall: float
) -> bool:
    """Run until told to stop, or until no pipeline could start. Return whether all ended well."""
    # Signals are caught first, so that one which comes early does not just kill the process.
    with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals:
        pipelines = [Supervisor(name, load, drain, stall) for name, load in loaders.items()]
        reload = asyncio.Event()

        async def obey() -> None:
            is_stopping = False
            async for number in signals:
                log.info("signal received", signal=number.name)
                if number == signal.SIGHUP:
                    reload.set()
                elif is_stopping and number == signal.SIGINT:
                    scope.cancel()
                else:
                    is_stopping = True
                    _stop(pipelines)

        with anyio.CancelScope() as scope:
            async with AsyncExitStack() as stack:
                if admin:
                    from reactag.daemon.admin import administering

                    await stack.enter_async_context(administering(admin, pipelines))
                await stack.enter_async_context(background(obey, partial(_reload, pipelines, reload)))
                async with anyio.create_task_group() as tasks:
                    for pipeline in pipelines:
                        tasks.start_soon(pipeline.run, partial(_give_up_if_none_started, pipelines))
    log.info("stopped")
    return not scope.cancel_called and not any(pipeline.failure for pipeline in pipelines)


async def _reload(pipelines: Sequence[Supervisor], asked: asyncio.Event) -> None:
    while await asked.wait():
        asked.clear()
        for pipeline in pipelines:
            await pipeline.reload()


def _stop(pipelines: Sequence[Supervisor]) -> None:
    for pipeline in pipelines:
        pipeline.stop()


def _give_up_if_none_started(pipelines: Sequence[Supervisor]) -> None:
    if all(pipeline.failure and not pipeline.has_started for pipeline in pipelines):
        _stop(pipelines)
