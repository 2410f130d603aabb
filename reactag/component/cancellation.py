"""Lets blocking code on a process's thread notice that its run has been cancelled.

A thread cannot be cancelled from outside, so work that may be long calls `checkpoint` as it goes.
"""

from collections.abc import Coroutine
from contextvars import ContextVar
from typing import Any, Protocol


class Cancellation(Protocol):
    """The link from a process's thread to the event loop that runs the process."""

    def check(self) -> None:
        """Raise `CancelledError` if nobody waits for this thread's results any more."""

    def result_of(self, coroutine: Coroutine[Any, Any, Any]) -> Any:
        """Run the coroutine on the event loop, and wait for its result."""


current: ContextVar[Cancellation | None] = ContextVar("cancellation", default=None)
"""None on a thread that belongs to no process, as in the direct driver and the workers of a split run."""


def checkpoint() -> None:
    """Raise `CancelledError` if this thread's process has ended."""
    if cancellation := current.get():
        cancellation.check()
