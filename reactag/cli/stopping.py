"""Stops a run cleanly on Ctrl-C, SIGTERM or SIGHUP, or when nobody reads stdout any more.

A signal only leaves a note, and the run stops at its next checkpoint, where it knows what to clean up.
"""

import os
import signal
import stat
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

from reactag.api.execution import block_on
from reactag.component import cancellation
from reactag.errors import InputError

PATIENCE = 0.5
"""Seconds after which a run that has reached no checkpoint, as it waits on a pipe, is interrupted."""
LINGER = 0.1
"""Seconds for which a run goes on once stdout is closed, in case it is about to end with its own status."""


class Stopper:
    """The `Cancellation` of the command's main thread. A run that it stops raises KeyboardInterrupt."""

    def __init__(self, *, heeds_stdout: bool) -> None:
        self.status: int | None = None
        """The exit status, once there is a reason to stop."""
        self._heeds_stdout = heeds_stdout
        self._cancel_task: Callable[[], object] | None = None
        self._is_unwinding = False

    @contextmanager
    def heeding(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.callback(cancellation.current.reset, cancellation.current.set(self))
            if sys.platform != "win32":
                stack.callback(self._disarm)
                for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                    if signal.getsignal(number) is not signal.SIG_IGN:  # as it is under nohup
                        stack.callback(signal.signal, number, signal.signal(number, self._on_signal))
            yield

    def check(self) -> None:
        if self.status is not None:
            # Another thread's exception reaches this one only if it is not stuck.
            self._is_unwinding |= _is_main_thread()
            raise KeyboardInterrupt

    def result_of(self, coroutine: Any) -> NoReturn:
        coroutine.close()
        raise InputError("a function returned a coroutine", hint="define it with `async def`")

    def block_on(self, run: Callable[[], Awaitable[object]]) -> None:
        """Run on an event loop, where stopping means cancelling the task."""
        import asyncio

        async def heeded() -> None:
            task, loop = asyncio.current_task(), asyncio.get_running_loop()
            assert task is not None
            self._cancel_task = lambda: loop.call_soon_threadsafe(task.cancel)
            # Without a handler of its own, the loop would sleep through a signal that another thread takes.
            if sys.platform != "win32":
                loop.add_signal_handler(signal.SIGURG, bool)
            # With a quiet source no write would fail. This end becomes "readable" when the other is closed.
            if self._heeds_stdout and _is_write_end_of_pipe(1):
                loop.add_reader(1, lambda: loop.remove_reader(1) and loop.call_later(LINGER, self._stop, 0))
            try:
                self.check()
                await run()
            finally:
                self._cancel_task = None

        try:
            block_on(heeded)
        except asyncio.CancelledError:
            self._is_unwinding = True
            raise KeyboardInterrupt from None

    def _on_signal(self, number: int, frame: object) -> None:
        if number == signal.SIGINT and self.status is not None:  # a user's code may be blocking the loop
            raise KeyboardInterrupt
        self._stop(128 + number)

    def _stop(self, status: int) -> None:
        if self.status is not None:  # a second reason must not cut the cleaning short
            return
        self.status = status
        if self._cancel_task:
            self._cancel_task()
        else:
            signal.signal(signal.SIGALRM, lambda *_: None if self._is_unwinding else self.check())
            signal.setitimer(signal.ITIMER_REAL, PATIENCE)

    def _disarm(self) -> None:
        if self.status is not None:
            signal.setitimer(signal.ITIMER_REAL, 0)


def _is_main_thread() -> bool:
    import threading

    return threading.current_thread() is threading.main_thread()


def _is_write_end_of_pipe(descriptor: int) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        mode = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE
        return mode == os.O_WRONLY and stat.S_ISFIFO(os.fstat(descriptor).st_mode)
    except OSError:
        return False
