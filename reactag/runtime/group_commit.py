"""The commit policy that never drops a message: it commits groups of them, and retries until it succeeds.

While one group is being committed the next gathers in the channel, so groups grow with the load and an
idle sink adds no delay. While it retries it takes at most one more group, which holds the source back.
"""

from collections.abc import Iterable
from typing import Any

import anyio

from reactag.component.background import until
from reactag.component.backoff import TRIES_IN_A_RUN, Backoff, Progress
from reactag.component.items import Item, Letter
from reactag.component.receipts import MessageOutput, Packer
from reactag.component.sink import AsyncTarget, Sink, Target
from reactag.component.stage import Ports
from reactag.component.user_errors import as_error
from reactag.errors import Error, InputError, Retry
from reactag.limits import MIB

LARGEST_GROUP = 64 * MIB
_CHEAP = 64 << 10
"""Output of fewer bytes is encoded on the event loop, as that is quicker than calling a thread."""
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
        self._packer = Packer(sink.context.limits, sink.label, streams=target.groups)
        self._backoff = Backoff(ports.service, sink, sink.label)
        self._group: list[tuple[MessageOutput, Any]] = []
        self._nbytes = 0
        self._is_open = self._has_been_open = False

    async def run(self) -> None:
        (inlet,) = self._ports.inputs
        await self._connect()
        async for item in inlet:
            await self._take([item, *inlet.ready()])
            while self._group:
                if self._sink.linger:
                    await self._linger()
                await self._deliver()
        await self._prepare([self._packer.rest()])
        await self._deliver()

    async def _connect(self) -> None:
        """Open the target now, so that a fault shows before any message comes. The run may stop meanwhile."""
        async with until(self._service.stopping):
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
            if isinstance(result, Error) and not message.is_part:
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
        """Return whether a source can take no more, and all that it has sent is in this group."""
        last = self._service.full.values()
        return bool(last) and any(message.receipt in last for message, _ in reversed(self._group))

    async def _deliver(self) -> None:
        group, self._group, self._nbytes = self._group, [], 0
        for message, _ in group:
            if message.receipt.unvoted:
                await message.receipt.voted()
        for some in [group] if self._target.groups else [[each] for each in group]:
            await self._commit([each for each in some if each[1] and not each[0].receipt.error])
            for message, _ in some:
                if message.receipt.error and not self._sink.context.serves:
                    raise message.receipt.error
                message.receipt.sign()

    async def _commit(self, group: list[tuple[MessageOutput, Any]]) -> None:
        """Write a group. If it is refused, halve it until the message at fault stands alone."""
        if not group:
            return
        fault = next((chunks for _, chunks in group if isinstance(chunks, Error)), None)
        try:
            if fault is None:
                await self._persist([chunk for _, chunks in group for chunk in chunks])
                self._service.tally.commits += 1
                return
        except InputError as error:
            fault = error
        if len(group) > 1 and self._sink.context.serves:
            await self._commit(group[: len(group) // 2])
            await self._commit(group[len(group) // 2 :])
        elif group[0][0].is_part:
            await self._single_out(group[0][0], fault)
        else:
            self._refuse(group[0][0], fault)

    async def _single_out(self, part: MessageOutput, fault: Error) -> None:
        """Go on halving a batch of a message that streams, and set aside only the records at fault."""
        (records,) = part.batches
        if len(records) == 1:
            if isinstance(fault, InputError):  # it has counted only the records of this part
                fault.source, fault.record = part.origin.source, None
            letter = Letter(reason=fault, span=records.span(0), value=records.values()[0])
            self._ports.put(letter.sent_from(self._sink.label, part.origin))
            return
        bounds = (0, len(records) // 2), (len(records) // 2, len(records))
        halves = [MessageOutput.part(part.origin, records.slice(*each)) for each in bounds]
        for half, chunks in zip(halves, await self._ports.call(self._encode, halves), strict=True):
            await self._commit([(half, chunks)] if chunks else [])

    def _refuse(self, message: MessageOutput, error: Error) -> None:
        if isinstance(error, InputError):
            error.source = error.source or message.origin.source or None
        message.receipt.refuse(error, self._sink.label)

    async def _persist(self, chunks: list[Any]) -> None:
        self._service.committing[self] = self._sink.label
        try:
            await self._keep_trying(chunks)
        finally:
            del self._service.committing[self]

    async def _keep_trying(self, chunks: list[Any]) -> None:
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
                if chunks and not isinstance(error, Retry) and self._nbytes < LARGEST_GROUP:
                    # Later messages may show the target that the fault is this group's, and not its own.
                    await self._take(self._ports.inputs[0].ready())

    def _gives_up(self, error: Error) -> bool:
        """A flow that serves gives up only if its reader has gone, or on a fault of set-up at the start."""
        if self._sink.context.serves and not isinstance(error, BrokenPipeError):
            return not (self._has_been_open or isinstance(error, Retry))
        is_hopeless = self._backoff.failures + 1 >= TRIES_IN_A_RUN and not isinstance(error, Progress)
        return not isinstance(error, Retry) or is_hopeless
