"""Channels bounded in bytes, and the exact detection of the deadlocks that bounds can cause.

A process waits on one channel at a time, and a channel has one process at each end. So each waiting
process waits for exactly one other, and a deadlock is a cycle of such waits, seen the moment that it
closes. As flows have no cycles of their own, it includes a full channel; the smallest one grows
(Parks, "Bounded Scheduling of Process Networks", 1995).

Everything here runs on the event loop's thread.
"""

from asyncio import Event
from collections import deque
from time import perf_counter

from anyio import CancelScope

from reactag.component.items import Item, size_of
from reactag.errors import InputError
from reactag.limits import MIB, Limits
from reactag.structs import dataclass, field

CAPACITY = 2 * MIB


@dataclass(eq=False)
class Party:
    """A process, as its channels see it."""

    name: str
    scope: CancelScope = field(default_factory=CancelScope)
    """Cancelled when no reader is left."""
    inputs: "list[Channel]" = field(default_factory=list)
    outputs: "list[Channel]" = field(default_factory=list)
    waits_on: "Channel | None" = None
    starved: float = 0.0
    """Seconds spent waiting for input."""
    blocked: float = 0.0
    """Seconds spent waiting for room."""


class Channel:
    """A queue from one process to another. It is full at `capacity` bytes, but never refuses an item.

    The writer `end`s it, and the reader still gets all that was put, and then the error, if any.
    The reader `abandon`s it, and whatever is put from then on is dropped.
    """

    def __init__(self, writer: Party, reader: Party, capacity: int, limits: Limits) -> None:
        self.writer, self.reader, self.capacity = writer, reader, min(capacity, limits.held)
        self.used = 0
        self._limits = limits
        self._items: deque[tuple[Item, int]] = deque()
        self._ended = self._abandoned = False
        self._error: BaseException | None = None
        self._readable, self._writable = Event(), Event()
        writer.outputs.append(self)
        reader.inputs.append(self)

    def __str__(self) -> str:
        return f"`{self.writer.name}` -> `{self.reader.name}`"

    @property
    def full(self) -> bool:
        return self.used >= self.capacity

    def put(self, item: Item) -> None:
        if not (self._abandoned or self._ended):
            size = max(size_of(item), 64)
            self._items.append((item, size))
            self.used += size
            self._wake(self.reader, self._readable)

    async def room(self) -> None:
        while self.full:
            self.writer.blocked += await self._wait(self.writer, self._writable)

    def end(self, error: BaseException | None = None) -> None:
        if not self._ended:
            self._ended, self._error = True, error
            self._wake(self.reader, self._readable)

    def __aiter__(self) -> "Channel":
        return self

    async def __anext__(self) -> Item:
        while not self._items:
            if self._ended:
                raise self._error or StopAsyncIteration
            self.reader.starved += await self._wait(self.reader, self._readable)
        return self._take()

    def ready(self) -> list[Item]:
        return [self._take() for _ in range(len(self._items))]

    def arrival(self) -> Event:
        self._readable.clear()
        return self._readable

    def abandon(self) -> None:
        self._abandoned = True
        self.ready()
        if all(channel._abandoned for channel in self.writer.outputs):
            self.writer.scope.cancel()

    def _take(self) -> Item:
        item, size = self._items.popleft()
        self.used -= size
        if not self.full:
            self._wake(self.writer, self._writable)
        return item

    def _wake(self, party: Party, event: Event) -> None:
        if party.waits_on is self:  # cleared now, not when it next runs, or it would seem stuck
            party.waits_on = None
        event.set()

    async def _wait(self, party: Party, event: Event) -> float:
        started = perf_counter()
        event.clear()
        party.waits_on = self
        try:
            if cycle := _cycle(party):
                _relieve(cycle, self._limits)
            await event.wait()
        finally:
            party.waits_on = None
        return perf_counter() - started

    def grow(self) -> None:
        self.capacity = min(max(2 * self.capacity, self.used + 1), self._limits.held)
        self._wake(self.writer, self._writable)


def _cycle(start: Party) -> list[Channel]:
    """Return the channels by which `start` waits for itself. Any older cycle was broken as it closed."""
    path, party = [], start
    while channel := party.waits_on:
        path.append(channel)
        party = channel.reader if party is channel.writer else channel.writer
        if party is start:
            return path
    return []


def _relieve(cycle: list[Channel], limits: Limits) -> None:
    full = [channel for channel in cycle if channel.full]
    if can_grow := [channel for channel in full if channel.used < limits.held]:
        min(can_grow, key=lambda channel: channel.capacity).grow()
    else:
        raise _refusal(full, [channel for channel in cycle if not channel.full], limits)


def _refusal(full: list[Channel], empty: list[Channel], limits: Limits) -> InputError:
    error = limits.refusal("held", f"what waits in {' and '.join(map(str, full))}")
    error.message += f", while nothing comes through {' or '.join(map(str, empty))}"
    error.hint = f"one branch has run far ahead of another: give each a source of its own, or {error.hint}"
    return error
