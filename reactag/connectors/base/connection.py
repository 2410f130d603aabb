"""Gives a broker's consumer or publisher a thread for its blocking calls, and closes both when it is done."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

import anyio

from reactag.connectors.base.broker import Consumer, Publisher
from reactag.runtime.worker import Worker

C = TypeVar("C", bound=Consumer | Publisher)

_CLOSING = 5.0
"""Seconds that a client has to say goodbye."""


@asynccontextmanager
async def connected(make: Callable[[Callable[..., Awaitable[Any]]], C], label: str) -> AsyncIterator[C]:
    """Each connection has a new thread, so that a call that hangs on one cannot hold up the next."""
    worker = Worker(label)
    client = make(lambda function, *arguments: asyncio.wrap_future(worker.submit(function, *arguments)))
    try:
        yield client
    finally:
        with anyio.move_on_after(_CLOSING, shield=True), suppress(Exception):  # it may never have opened
            await client.close()
        await worker.close(0.5)
