"""How blocking code on a process's thread reaches the run that it works for.

A thread cannot be cancelled from outside, so work that may be long calls `checkpoint` as it goes.
"""

import asyncio
from collections.abc import Coroutine
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextvars import ContextVar
from typing import Any


class Cancellation:
    """Make it on the event loop, and `attach` it on the thread."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._cut: Future[None] = Future()

    def attach(self) -> None:
        current.set(self)

    def cut(self) -> None:
        """Nobody waits for the thread's results any more."""
        self._cut.set_result(None)

    def check(self) -> None:
        if self._cut.done():
            raise asyncio.CancelledError

    def result_of(self, coroutine: Coroutine[Any, Any, Any]) -> Any:
        """Runs it on the event loop, and waits."""
        running = asyncio.run_coroutine_threadsafe(coroutine, self._loop)
        wait([running, self._cut], return_when=FIRST_COMPLETED)
        running.cancel()
        self.check()
        return running.result()


current: ContextVar[Cancellation | None] = ContextVar("tether", default=None)
"""None on a thread that is no process's, as in the workers of a split run."""


def checkpoint() -> None:
    """Raises `CancelledError` if this thread's process has ended."""
    if tether := current.get():
        tether.check()
