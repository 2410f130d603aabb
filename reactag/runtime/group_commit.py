"""The commit policy that never drops a message: it commits groups of them, and retries until it succeeds.

While one group is being committed the next gathers in the channel, so groups grow with the load and an
idle sink adds no delay. While it retries it takes no input, which holds the source back.
"""

from collections.abc import Iterable
from typing import Any

import anyio

from reactag.component.background import background
from reactag.component.backoff import Backoff
from reactag.component.items import Item
from reactag.component.receipts import MessageOutput, Packer
from reactag.component.sink import AsyncTarget, Sink, Target
from reactag.component.stage import Ports
from reactag.component.user_errors import as_error
from reactag.errors import Error, InputError, Retry
from reactag.limits import MIB

LARGEST_GROUP = 64 * MIB
TRIES_IN_A_RUN = 6
"""A run that is meant to end gives up after so many."""
_CHEAP = 64 << 10
"""Encoding so little takes less time than handing it to a thread."""
_GLANCE = 0.05


async def commit_groups(sink: Sink, target: Target | AsyncTarget, ports: Ports) -> None:
    awaited = _OnThread(target, ports) if isinstance(target, Target) else target
    try:
        await _Delivery(sink, awaited, ports).run()
    finally:
        with anyio.move_on_after(2, shield=True):
            await awaited.close()


class _OnThread(AsyncTarget):
    """Runs a blocking target on the sink's thread, with one call to that thread for each group."""

    def __init__(self, target: Target, ports: Ports) -> None:
        self._target, self._ports, self.groups = target, ports, target.groups

    def encode(self, message: MessageOutput) -> list[Any]:
        return self._target.encode(message)

    async def open(self) -> None:
        await self._ports.call(self._target.open)

    async def write(self, chunks: list[Any]) -> None:
        await self._ports.call(self._commit, chunks)

    def _commit(self, chunks: list[Any]) -> None:
        try:
            self._target.write(chunks)
            self._target.prepare()
            self._target.commit()
        except BaseException:
            self._target.abort()
            raise

    async def close(self) -> None:
        self._ports.executor.submit(self._target.close)


class _Delivery:
    def __init__(self, sink: Sink, target: AsyncTarget, ports: Ports) -> None:
        self._sink, self._target, self._ports, self._service = sink, target, ports, ports.service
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
        """Open the target now, so that a fault shows before any message comes. The run may stop meanwhile."""
        with anyio.CancelScope() as scope:

            async def stop() -> None:
                await self._service.stopping.wait()
                scope.cancel()

            async with background(stop):
                await self._persist([])
        if not self._is_open:
            await self._target.close()

    async def _take(self, items: list[Item]) -> None:
        await self._prepare(map(self._packer.add, items))

    async def _prepare(self, packed: Iterable[MessageOutput | None]) -> None:
        messages = [message for message in packed if message]
        size = sum(message.nbytes for message in messages)
        encoded = self._encode(messages) if size < _CHEAP else await self._ports.call(self._encode, messages)
        self._nbytes += size
        for message, result in zip(messages, encoded, strict=True):
            if isinstance(result, Error):
                self._refuse(message, result)
            message.receipt.vote()
            self._group.append((message, result))

    def _encode(self, messages: list[MessageOutput]) -> list[Any]:
        results: list[Any] = []
        for message in messages:
            try:
                is_void = message.receipt.error or not message.batches
                results.append(None if is_void else self._target.encode(message))
            except Exception as error:  # whatever it is, it would come again with this message
                results.append(as_error(error))
        return results

    async def _linger(self) -> None:
        """Wait for more messages, but stop early if a source is blocked."""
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
        return bool(last) and any(message.receipt in last for message, _ in reversed(self._group))

    async def _deliver(self) -> None:
        group, self._group, self._nbytes = self._group, [], 0
        for message, _ in group:
            if message.receipt.unvoted:
                await message.receipt.voted()
        for part in [group] if self._target.groups else [[each] for each in group]:
            await self._commit([each for each in part if each[1] and not each[0].receipt.error])
            for message, _ in part:
                if message.receipt.error and not self._sink.context.serves:
                    raise message.receipt.error
                message.receipt.sign()

    async def _commit(self, group: list[tuple[MessageOutput, Any]]) -> None:
        """A group that is refused is halved, until the message at fault stands alone."""
        if not group:
            return
        try:
            await self._persist([chunk for _, chunks in group for chunk in chunks])
            self._service.tally.commits += 1
        except InputError as error:
            if len(group) == 1 or not self._sink.context.serves:
                self._refuse(group[0][0], error)
            else:
                await self._commit(group[: len(group) // 2])
                await self._commit(group[len(group) // 2 :])

    def _refuse(self, message: MessageOutput, error: Error) -> None:
        if isinstance(error, InputError):
            error.source = error.source or message.origin.source or None
        message.receipt.refuse(error, self._sink.label)

    async def _persist(self, chunks: list[Any]) -> None:
        while True:
            try:
                if not self._is_open:
                    await self._target.open()
                    self._is_open = self._has_been_open = True
                if chunks:
                    await self._target.write(chunks)
                    await self._target.commit()
                self._backoff.succeed()
                return
            except InputError:
                await self._target.abort()
                self._backoff.succeed()
                raise
            except Error as error:
                if self._gives_up(error):
                    raise
                self._is_open = False
                await self._target.close()
                await self._backoff.wait(error)

    def _gives_up(self, error: Error) -> bool:
        """A flow that serves gives up only if its reader has gone, or on a fault of set-up at the start."""
        if self._sink.context.serves and not isinstance(error, BrokenPipeError):
            return not (self._has_been_open or isinstance(error, Retry))
        return not isinstance(error, Retry) or self._backoff.failures + 1 >= TRIES_IN_A_RUN
