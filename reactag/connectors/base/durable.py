"""The sink that never drops: it commits whole messages in groups, and tries again until it succeeds.

While one group is being committed the next gathers in the channel, so groups grow with the load and an
idle sink adds no delay. While it tries again it takes no input, which holds the source back.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import anyio

from reactag.component.items import Item
from reactag.component.options import Context
from reactag.component.receipts import MessageOutput, Packer
from reactag.component.stage import Explanation, Ports, Process
from reactag.component.user_errors import as_error
from reactag.connectors.base.background import background
from reactag.connectors.base.backoff import Backoff, Unavailable
from reactag.errors import Error, InputError
from reactag.limits import MIB

T = TypeVar("T")

LARGEST_GROUP = 64 * MIB
TRIES_IN_A_RUN = 6
"""A run that is meant to end gives up after so many."""
_CHEAP = 64 << 10
"""Encoding so little takes less time than handing it to a thread."""
_GLANCE = 0.05


class Store(ABC, Generic[T]):
    """Where one run of a sink puts messages. After any failure it is closed and opened again.

    `InputError` means that a message is at fault, and any other `Error` that the store is.
    """

    groups: bool = True
    """One commit may take several messages."""

    def __init__(self, ports: Ports) -> None:
        self.ports = ports

    @abstractmethod
    def encode(self, parcel: MessageOutput, /) -> T:
        """Does no I/O, and may run on either thread."""

    @abstractmethod
    async def open(self) -> None: ...

    @abstractmethod
    async def commit(self, group: list[T], /) -> None:
        """Returns when all of it is durable."""

    @abstractmethod
    async def close(self) -> None:
        """It may be open only in part. It never raises."""


class BlockingStore(Store[T]):
    """One whose calls block, and so run on the sink's thread."""

    def connect(self) -> None:
        """Nothing, for a store that has no connection."""

    @abstractmethod
    def write(self, group: list[T], /) -> None: ...

    def disconnect(self) -> None:
        """It never raises."""

    async def open(self) -> None:
        await self.ports.call(self.connect)

    async def commit(self, group: list[T]) -> None:
        await self.ports.call(self.write, group)

    async def close(self) -> None:
        self.ports.executor.submit(self.disconnect)


@dataclass(eq=False)
class DurableSink(Process):
    label: str
    context: Context
    store: Callable[[Ports], Store[Any]]
    durable_when: str
    linger: float = 0.0
    """Seconds for which a group waits for more."""
    destination: str | None = None

    connects = True

    def explain(self) -> Explanation:
        if self.context.serves:
            holds = "a message's output until the message ends"
            return Explanation(memory="document", holds=holds, details={"durable": self.durable_when})
        if self.context.kind == "events":
            return Explanation(memory="document", holds="an input's output until the input ends")
        return Explanation()

    async def run(self, ports: Ports) -> None:
        store = self.store(ports)
        try:
            await _Delivery(self, store, ports).run()
        finally:
            with anyio.move_on_after(2, shield=True):
                await store.close()


class _Delivery:
    def __init__(self, sink: DurableSink, store: Store[Any], ports: Ports) -> None:
        self._sink, self._store, self._ports, self._service = sink, store, ports, ports.service
        self._packer = Packer(sink.context.limits, sink.label)
        self._backoff = Backoff(ports.service, sink, sink.label)
        self._group: list[tuple[MessageOutput, Any]] = []
        self._nbytes = 0
        self._is_open = self._has_been_open = False

    async def run(self) -> None:
        (inlet,) = self._ports.inputs
        await self._connect()
        async for item in inlet:
            await self._take([item, *inlet.ready()])
            if self._group:
                if self._sink.linger:
                    await self._linger()
                await self._deliver()
        await self._prepare([self._packer.rest()])
        await self._deliver()

    async def _connect(self) -> None:
        """Early, so that a fault shows before any message comes. A run with none may stop meanwhile."""
        with anyio.CancelScope() as scope:

            async def stop() -> None:
                await self._service.stopping.wait()
                scope.cancel()

            async with background(stop):
                await self._persist([])
        if not self._is_open:
            await self._store.close()

    async def _take(self, items: list[Item]) -> None:
        await self._prepare(map(self._packer.add, items))

    async def _prepare(self, packed: Iterable[MessageOutput | None]) -> None:
        parcels = [parcel for parcel in packed if parcel]
        size = sum(parcel.nbytes for parcel in parcels)
        encoded = self._encode(parcels) if size < _CHEAP else await self._ports.call(self._encode, parcels)
        self._nbytes += size
        for parcel, result in zip(parcels, encoded, strict=True):
            if isinstance(result, Error):
                self._refuse(parcel, result)
            parcel.receipt.vote()
            self._group.append((parcel, result))

    def _encode(self, parcels: list[MessageOutput]) -> list[Any]:
        results: list[Any] = []
        for parcel in parcels:
            try:
                is_void = parcel.receipt.error or not parcel.batches
                results.append(None if is_void else self._store.encode(parcel))
            except Exception as error:  # whatever it is, it would come again with this message
                results.append(as_error(error))
        return results

    async def _linger(self) -> None:
        """Not once waiting would only hold the source up."""
        (inlet,), service = self._ports.inputs, self._service
        due = anyio.current_time() + self._sink.linger
        await self._take(inlet.ready())
        while not (service.stopping.is_set() or self._holds_up_a_source() or self._nbytes >= LARGEST_GROUP):
            if (left := due - anyio.current_time()) <= 0:
                break
            with anyio.move_on_after(min(left, _GLANCE)):
                await inlet.arrival().wait()
            await self._take(inlet.ready())

    def _holds_up_a_source(self) -> bool:
        """Whether a source is full, and all that it has sent is here."""
        last = self._service.full.values()
        return bool(last) and any(parcel.receipt in last for parcel, _ in reversed(self._group))

    async def _deliver(self) -> None:
        group, self._group, self._nbytes = self._group, [], 0
        for parcel, _ in group:
            if parcel.receipt.unvoted:
                await parcel.receipt.voted()
        for part in [group] if self._store.groups else [[each] for each in group]:
            await self._commit([each for each in part if each[1] and not each[0].receipt.error])
            for parcel, _ in part:
                if parcel.receipt.error and not self._sink.context.serves:
                    raise parcel.receipt.error
                parcel.receipt.sign()

    async def _commit(self, group: list[tuple[MessageOutput, Any]]) -> None:
        """A group that is refused is halved, until the message at fault stands alone."""
        if not group:
            return
        try:
            await self._persist([encoded for _, encoded in group])
            self._service.tally.commits += 1
        except InputError as error:
            if len(group) == 1 or not self._sink.context.serves:
                self._refuse(group[0][0], error)
            else:
                await self._commit(group[: len(group) // 2])
                await self._commit(group[len(group) // 2 :])

    def _refuse(self, parcel: MessageOutput, error: Error) -> None:
        if isinstance(error, InputError):
            error.source = error.source or parcel.origin.source or None
        parcel.receipt.refuse(error, self._sink.label)

    async def _persist(self, group: list[Any]) -> None:
        while True:
            try:
                if not self._is_open:
                    await self._store.open()
                    self._is_open = self._has_been_open = True
                if group:
                    await self._store.commit(group)
                self._backoff.succeed()
                return
            except InputError:
                self._backoff.succeed()
                raise
            except Error as error:
                if self._gives_up(error):
                    raise
                self._is_open = False
                await self._store.close()
                await self._backoff.wait(error)

    def _gives_up(self, error: Error) -> bool:
        """When serving: only for a reader that has gone, or a fault of set-up that shows at the start."""
        if self._sink.context.serves and not isinstance(error, BrokenPipeError):
            return not (self._has_been_open or isinstance(error, Unavailable))
        return not isinstance(error, Unavailable) or self._backoff.failures + 1 >= TRIES_IN_A_RUN
