"""The old spelling of sinks that commit groups, kept until the brokers use `reactag.component.sink`."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from reactag.component.options import Context
from reactag.component.receipts import MessageOutput
from reactag.component.sink import AsyncTarget, Sink
from reactag.component.stage import Ports
from reactag.runtime.group_commit import commit_groups

T = TypeVar("T")


class Store(Generic[T]):
    def __init__(self, ports: Ports) -> None:
        self.ports = ports


class BlockingStore(Store[T]):
    connect: Any
    write: Any
    disconnect: Any

    async def open(self) -> None:
        await self.ports.call(self.connect)

    async def commit(self, group: list[T]) -> None:
        await self.ports.call(self.write, group)

    async def close(self) -> None:
        self.ports.executor.submit(self.disconnect)


class _Adapted(AsyncTarget):
    def __init__(self, store: Any) -> None:
        self._store = store

    def encode(self, message: MessageOutput) -> list[Any]:
        return [encoded] if (encoded := self._store.encode(message)) else []

    async def open(self) -> None:
        await self._store.open()

    async def write(self, chunks: list[Any]) -> None:
        await self._store.commit(chunks)

    async def close(self) -> None:
        await self._store.close()


class DurableSink(Sink):
    atomic = False

    def __init__(
        self, label: str, context: Context, store: Callable[[Ports], Any], durable_when: str
    ) -> None:
        super().__init__(label, context)
        self._store, self.durable_when = store, durable_when

    def start(self, shared: dict[str, Any]) -> AsyncTarget:
        return _Adapted(self._store(shared["ports"]))

    async def run(self, ports: Ports) -> None:
        await commit_groups(self, self.start({"ports": ports}), ports)
