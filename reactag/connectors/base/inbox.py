"""A queue for consumers whose library pushes messages to a callback, on any thread."""

import asyncio
import threading
from collections import deque
from contextlib import suppress

import anyio

from reactag.connectors.base.broker import Message
from reactag.limits import MIB

CAPACITY = 16 * MIB
_WAIT = 0.25


class Inbox:
    """Holds pushed messages until `Consumer.receive` takes them. Make it on the event loop.

    A broker bounds the count of unacknowledged messages but not their bytes. So a callback on a library's
    thread should call `wait_for_room`, and one on the event loop should pause the flow while `is_full`.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._messages: deque[Message] = deque()
        self._nbytes = 0
        self._error: Exception | None = None
        self._changed = threading.Condition()
        self._arrived = asyncio.Event()

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def is_full(self) -> bool:
        return self._nbytes >= CAPACITY

    def put(self, message: Message) -> None:
        with self._changed:
            if self._error:  # it will come again on another connection
                return
            self._messages.append(message)
            self._nbytes += len(message.data or b"")
            if len(self._messages) == 1:
                self._wake()

    def wait_for_room(self) -> None:
        """Block while the inbox is full, unless it has failed."""
        with self._changed:
            self._changed.wait_for(lambda: self._error or not self.is_full)

    def fail(self, error: Exception) -> None:
        """Say that the connection is over. Call it on closing too, to release a waiting thread."""
        with self._changed:
            self._error = self._error or error
            self._changed.notify_all()
            self._wake()

    def check(self) -> None:
        """Raise the error that `fail` was given, if any."""
        if self._error:
            raise self._error

    async def take(self, most: int) -> list[Message]:
        """Return up to `most` messages, after a short wait if there are none."""
        self._arrived.clear()
        if not (self._messages or self._error):
            with anyio.move_on_after(_WAIT):
                await self._arrived.wait()
        self.check()  # what came on a lost connection cannot be acknowledged, and will come again
        with self._changed:
            taken = [self._messages.popleft() for _ in range(min(most, len(self._messages)))]
            self._nbytes -= sum(len(message.data or b"") for message in taken)
            self._changed.notify_all()
        return taken

    def _wake(self) -> None:
        with suppress(RuntimeError):  # the loop has been closed
            self._loop.call_soon_threadsafe(self._arrived.set)
