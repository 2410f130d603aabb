"""Between batches and the single values of Python's iterators.

Values are gathered into batches for speed, but never wait for company: a batch is sent as soon as its
maker pauses.
"""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterable, Iterable, Iterator, Sequence
from contextlib import aclosing
from threading import Event
from time import monotonic
from types import GeneratorType
from typing import Any

import anyio

from reactag.component.items import Item, Kind, Letter, Values, is_records
from reactag.component.stage import Ports
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.objects import Decoder, weigh
from reactag.limits import Limits
from reactag.steps.python.events_in import EventBatcher

BATCH_BYTES = 256 << 10
TURN = 0.002
"""Seconds for which Python code may keep the event loop before others get a turn."""
AT_ONCE = 512
"""Records made into Python objects at one time."""


def unpack(item: Item, decoder: Decoder) -> Iterator[Sequence[Any]]:
    """An item's events or records, a few hundred at a time."""
    if isinstance(item, Batch):
        yield from decoder.decode(item)
    elif is_records(item):
        for start in range(0, len(item), AT_ONCE):
            yield item.slice(start, min(start + AT_ONCE, len(item))).values()


class Gatherer:
    """Use it as `if gatherer.add(value): await gatherer.pause()`, inside `with gatherer`."""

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
        """Whether it is time to `pause`."""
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
        """Sends it after the values so far."""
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
    """Iterates either sort without blocking the event loop. A generator is closed at the end."""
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
