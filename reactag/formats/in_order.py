"""Runs the heavy part of writing a file on other threads, and hands on the results in their order."""

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

T = TypeVar("T")


class InOrder(Generic[T]):
    """No thread is started for a file that has only one task, so many small files cost none."""

    def __init__(self, take: Callable[[T], None], threads: int) -> None:
        """`take` is called on the caller's own thread. With no `threads`, so is every task."""
        self._take, self._count = take, threads
        self._threads: ThreadPoolExecutor | None = None
        self._running: deque[Future[T]] = deque()

    def add(self, task: Callable[[], T]) -> None:
        """Start a task. It waits while too many are running, which bounds the memory that they hold."""
        if not self._count:
            self._take(task())
            return
        if self._threads is None:
            from concurrent.futures import ThreadPoolExecutor

            self._threads = ThreadPoolExecutor(self._count, "reactag writer")
        self._running.append(self._threads.submit(task))
        while self._running and (len(self._running) > self._count or self._running[0].done()):
            self._take(self._running.popleft().result())

    def finish(self, last: Callable[[], T] | None = None) -> None:
        """Run the last task here, beside the others, and take all the results."""
        results = [last()] if last else []
        while self._running:
            self._take(self._running.popleft().result())
        for result in results:
            self._take(result)
        self.release()

    def release(self) -> None:
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        self._threads = None
        self._running.clear()
