"""Converts between batches and the single values of Python's iterators.

Values are gathered into batches for speed, but never wait for company: a batch is sent as soon as its
maker pauses.
"""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Iterable, Iterator, Sequence
from contextlib import aclosing
from threading import Event
from time import monotonic
from types import GeneratorType
from typing import Any

import anyio

from reactag.component.items import Item, Kind, Letter, Values
from reactag.component.stage import Ports
from reactag.kernel.batch.objects import Decoder, weigh
from reactag.limits import Limits
from reactag.steps.python.events_in import EventBatcher
from reactag.steps.python.unpacking import BATCH_BYTES, unpack

TURN = 0.002
"""Seconds for which Python code may keep the event loop before others get a turn."""


class Unpacked:
    """The events or records of a flow's items, one at a time.

    It is not a generator, which would seem to have ended once a timeout had cancelled a wait for it.
    """

    def __init__(self, items: AsyncIterator[Item]) -> None:
        self._items, self._decoder = items, Decoder()
        self._pieces: Iterator[Sequence[Any]] = iter(())
        self._ready: deque[Any] = deque()

    def __aiter__(self) -> "Unpacked":
        return self

    async def __anext__(self) -> Any:
        while not self._ready:
            if (piece := next(self._pieces, None)) is None:
                self._pieces = unpack(await anext(self._items), self._decoder)
            else:
                self._ready.extend(piece)
                await anyio.lowlevel.checkpoint()
        return self._ready.popleft()

    def close(self) -> None:
        self._pieces = iter(())
        self._ready.clear()


class Gatherer:
    """Gathers values into batches. Inside its `with`, write `if it.add(value): await it.pause()`."""

    def __init__(self, ports: Ports, kind: Kind, source: str, limits: Limits) -> None:
        self.encoder = EventBatcher(source, limits) if kind == "events" else None
        self._ports = ports
        self._values: list[Any] = []
        self._weight = 0
        self._soon: asyncio.Handle | None = None
        self._due = 0.0

    def __enter__(self) -> "Gatherer":
        return self

    def __exit__(self, *failure: object) -> None:
        self.flush()

    def add(self, value: Any) -> bool:
        """Add a value, and return whether it is time to `pause`."""
        if self._soon is None:  # this runs only if the maker waits for something
            self._soon = asyncio.get_running_loop().call_soon(self.flush)
        if self.encoder:
            self.encoder.add(value)
            self._weight = self.encoder.nbytes
        else:
            self._values.append(value)
            self._weight += weigh(value)
        return self._weight >= BATCH_BYTES or monotonic() > self._due

    async def pause(self) -> None:
        self.flush()
        await self._ports.room()
        await anyio.lowlevel.checkpoint()
        self._due = monotonic() + TURN

    def put(self, item: Item | Letter) -> None:
        """Send the values so far, and then this item."""
        self.flush()
        self._ports.put(item)

    def flush(self) -> None:
        if self._soon:
            self._soon.cancel()
        for batch in self.encoder.take() if self.encoder else [Values(self._values, nbytes=self._weight)]:
            self._ports.put(batch)
        self._values, self._weight, self._soon = [], 0, None

    def finish(self) -> None:
        if self.encoder:
            self.encoder.finish()
        self.flush()


async def each(values: Iterable[Any] | AsyncIterable[Any], ports: Ports) -> AsyncGenerator[Any]:
    """Iterate a sync or async iterable without blocking the event loop. A generator is closed at the end."""
    if not isinstance(values, AsyncIterable):
        async with aclosing(_from_thread(values, ports)) as pulled:
            async for value in pulled:
                yield value
        return
    iterator = aiter(values)
    try:
        async for value in iterator:
            yield value
    finally:
        if isinstance(iterator, AsyncGenerator):
            with anyio.CancelScope(shield=True):
                await iterator.aclose()


async def _from_thread(values: Iterable[Any], ports: Ports) -> AsyncGenerator[Any]:
    """The thread pulls a batch's worth at a time, and each value can be taken as soon as it is pulled."""
    loop, arrived, stopped = asyncio.get_running_loop(), asyncio.Event(), Event()
    pulled: deque[Any] = deque()
    iterator = await ports.call(iter, values)

    def wake(_: object = None) -> None:
        if not stopped.is_set():
            loop.call_soon_threadsafe(arrived.set)

    def pull() -> bool:
        weight = 0
        for value in iterator:
            pulled.append(value)
            if len(pulled) == 1:
                wake()
            weight += weigh(value)
            if weight >= BATCH_BYTES or stopped.is_set():
                return True
        return False

    try:
        more = True
        while more:
            pulling = ports.executor.submit(pull)
            pulling.add_done_callback(wake)
            while not pulling.done() or pulled:
                if pulled:
                    yield pulled.popleft()
                else:
                    await arrived.wait()
                    arrived.clear()
            more = pulling.result()
    finally:
        stopped.set()
        if isinstance(iterator, GeneratorType):
            ports.executor.submit(iterator.close)
