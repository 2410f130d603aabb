"""Runs jobs beside some work, such as acknowledging messages while receiving more."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any

import anyio


@asynccontextmanager
async def background(*jobs: Callable[[], Coroutine[Any, Any, object]]) -> AsyncIterator[None]:
    """Run coroutines beside the body, and no longer. The first failure of any is raised as it is."""
    try:
        async with anyio.create_task_group() as tasks:
            for job in jobs:
                tasks.start_soon(job)
            yield
            tasks.cancel_scope.cancel()
    except ExceptionGroup as group:
        raise group.exceptions[0] from group.exceptions[0].__cause__


@asynccontextmanager
async def until(event: asyncio.Event) -> AsyncIterator[anyio.CancelScope]:
    """Cancel the body when the event is set, and go on after it."""

    async def cancel() -> None:
        await event.wait()
        scope.cancel()

    with anyio.CancelScope() as scope:
        async with background(cancel):
            yield scope
