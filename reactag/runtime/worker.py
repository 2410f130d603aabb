"""One thread for one process.

A shared pool would do less well: a database connection must stay on its thread, a pool's threads outlive
the run, and the interpreter waits for them at exit even if one is stuck on a pipe.
"""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, ParamSpec, TypeVar

import anyio

from reactag.component import cancellation

P = ParamSpec("P")
T = TypeVar("T")


class Worker(Executor):
    """Runs calls in order, and is their `Cancellation`. The thread starts with the first call."""

    def __init__(self, name: str) -> None:
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        # The context has what the log's lines are to say of the run, such as its pipeline.
        self._thread = Thread(
            target=copy_context().run, args=[self._serve], name=f"reactag {name}", daemon=True
        )
        self._loop = asyncio.get_running_loop()
        self._closed: Future[None] = Future()

    def submit(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        self._calls.put((future, partial(function, *args, **kwargs)))
        if self._thread.ident is None:
            self._thread.start()
        return future

    async def call(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await asyncio.wrap_future(self.submit(function, *args, **kwargs))

    async def close(self, patience: float) -> None:
        """End the thread after the calls made so far, and wait at most that many seconds for them."""
        if self._thread.ident is None:
            return
        self._closed.set_result(None)
        idle = self.submit(bool)
        self._calls.put(None)
        with anyio.move_on_after(patience, shield=True):
            await asyncio.wrap_future(idle)
            self._thread.join()  # it has only to return

    def check(self) -> None:
        if self._closed.done():
            raise asyncio.CancelledError

    def result_of(self, coroutine: Coroutine[Any, Any, Any]) -> Any:
        running = asyncio.run_coroutine_threadsafe(coroutine, self._loop)
        wait([running, self._closed], return_when=FIRST_COMPLETED)
        running.cancel()
        self.check()
        return running.result()

    def _serve(self) -> None:
        cancellation.current.set(self)
        while call := self._calls.get():
            _run(*call)
            del call  # or its batch would live until the next call comes


def _run(future: Future[T], function: Callable[[], T]) -> None:
    if not future.set_running_or_notify_cancel():
        return
    try:
        future.set_result(function())
    except BaseException as error:
        future.set_exception(error)
