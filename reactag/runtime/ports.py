"""One process at run time: its ends of the channels, its thread, and the loop that drives a chain."""

import asyncio
from collections import deque
from collections.abc import Callable, Generator
from time import perf_counter
from typing import Any, Literal, Protocol, Self, TypeVar, TypeVarTuple

from reactag.component.items import Begin, End, Item, Letter, size_of
from reactag.component.receipts import receipt_of
from reactag.component.service import Service
from reactag.limits import MIB
from reactag.runtime.chain import Output
from reactag.runtime.channels import Channel, Party
from reactag.runtime.report import Report, StepReport
from reactag.runtime.worker import Worker
from reactag.structs import dataclass, field

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")
Outcome = Literal["more", "over"]

# One worker call ends after this much, so that output moves on and a cancelled run stops soon.
CALL_BYTES = 2 * MIB
CALL_SECONDS = 0.02
# Going to a thread and back costs more than a few small messages do, so the loop gives them this much itself.
BRIEF_BYTES = 128 << 10
BRIEF_SECONDS = 0.005
CLOSED = "the flow is closed: read it inside its `async with`"


class Meeting:
    """A barrier that opens when every process has ended well or waits at it. A failed one keeps it shut."""

    def __init__(self, count: int) -> None:
        self._count, self._waiting, self._open = count, 0, asyncio.Event()

    async def wait(self) -> None:
        opened = self._open
        self._waiting += 1
        self._check()
        await opened.wait()

    def leave(self) -> None:
        self._count -= 1
        self._check()

    def _check(self) -> None:
        if self._waiting == self._count:
            self._open.set()
            self._waiting, self._open = 0, asyncio.Event()


@dataclass(frozen=True)
class Shared:
    """What all the processes of a run have in common."""

    report: Report
    meeting: Meeting
    set_aside: Callable[[Letter], None]
    service: Service
    common: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class CountedInlet:
    channel: Channel
    report: StepReport

    def __aiter__(self) -> "CountedInlet":
        return self

    async def __anext__(self) -> Item:
        return self._count(await anext(self.channel))

    def ready(self) -> list[Item]:
        return [self._count(item) for item in self.channel.ready()]

    def arrival(self) -> asyncio.Event:
        return self.channel.arrival()

    def _count(self, item: Item) -> Item:
        if not isinstance(item, Begin | End):
            self.report.took(item)
        return item


class ProcessPorts:
    """See `reactag.component.stage.Ports`."""

    def __init__(self, party: Party, report: StepReport, shared: Shared, signers: int) -> None:
        self.party, self.report, self._shared = party, report, shared
        self.service, self.signers = shared.service, signers
        self.inputs = [CountedInlet(channel, report) for channel in party.inputs]
        self.executor, self.common = Worker(party.name), shared.common
        self._begun: Begin | None = None

    async def call(self, function: Callable[[*Arguments], T], /, *arguments: *Arguments) -> T:
        return await self.executor.call(function, *arguments)

    def put(self, item: Item | Letter, /) -> None:
        if isinstance(item, Letter):
            self._shared.set_aside(item.sent_from(self.report.step, self._begun))
            self._shared.report.dead_letters += 1
        elif item:
            if isinstance(item, Begin):
                self._begun = item
            elif not isinstance(item, End):
                self.report.gave(item)
            elif not self.party.outputs:  # a flow with no sink is done with a message when it gets here
                receipt = receipt_of(item)
                receipt.vote()
                receipt.sign()
            if isinstance(item, bytes) and not self.party.inputs:
                self._shared.report.bytes_read += len(item)
            for channel in self.party.outputs:
                channel.put(item)

    async def room(self) -> None:
        for channel in self.party.outputs:
            await channel.room()

    async def send(self, item: Item | Letter, /) -> None:
        self.put(item)
        await self.room()

    async def send_all(self, items: Generator[Item | Letter | None], /) -> None:
        try:
            await _pour(items, self)
        finally:
            self.executor.submit(items.close)

    async def together(self) -> None:
        started = perf_counter()
        await self._shared.meeting.wait()
        self.party.blocked += perf_counter() - started

    def expect(self, nbytes: int, /) -> None:
        self._shared.report.bytes_expected += nbytes

    def count_letters(self, count: int, /) -> None:
        self._shared.report.dead_letters += count


class Driven(Protocol):
    """A `ProcessorChain`, or whatever else takes items and gives them without an event loop."""

    @property
    def done(self) -> bool: ...

    def feed(self, item: Item) -> Output: ...

    def finish(self) -> Output: ...


async def drive(chain: Driven, ports: ProcessPorts, is_brief: bool = False) -> None:
    """Run the chain on the process's thread. Each call to the thread takes all the input that is waiting."""
    (inlet,) = ports.inputs
    while not chain.done and (item := await anext(inlet, None)) is not None:
        is_small = inlet.channel.used <= BRIEF_BYTES
        outputs = _fed(chain, deque([item, *inlet.ready()]))
        is_quick = is_brief and is_small and isinstance(item, Begin) and item.message and item.folder is None
        if not is_quick or await _pass_on(*_take_some(outputs, BRIEF_SECONDS), ports) == "more":
            await _pour(outputs, ports)
    inlet.channel.abandon()
    await _pour(chain.finish(), ports)


def _fed(chain: Driven, items: deque[Item]) -> Output:
    """Feed the items to the chain. This is a generator, so that after an error it gives nothing more."""
    while items:
        yield from chain.feed(items.popleft())
        yield None


async def _pour(outputs: Output, ports: ProcessPorts) -> None:
    """Send all that a blocking iterator gives. The next call is always queued, so the thread never idles."""
    following = ports.executor.submit(_take_some, outputs)
    try:
        while True:
            current, following = following, ports.executor.submit(_take_some, outputs)
            if await _pass_on(*await asyncio.wrap_future(current), ports) == "over":
                return
    finally:
        following.cancel()


async def _pass_on(made: deque[Item | Letter], outcome: Outcome | Exception, ports: ProcessPorts) -> Outcome:
    while made:
        ports.put(made.popleft())
    if isinstance(outcome, Exception):
        raise outcome
    await ports.room()
    return outcome


class Pulled:
    """Lets the event loop read what a blocking generator yields on a worker's thread. Make it on that thread.

    A wait that is cancelled loses nothing. Leaving its `async with` has the generator closed.
    """

    def __init__(self, items: Generator[Item | None], worker: Worker) -> None:
        self._items, self._worker = items, worker
        self._ready, self._outcome = _take_some(items)
        self._taking: asyncio.Future[tuple[deque[Any], Outcome | Exception]] | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *failure: object) -> None:
        self._ready.clear()
        if self._outcome == "more":
            self._worker.submit(self._items.close)
            self._outcome = RuntimeError(CLOSED)
        if self._taking:
            self._taking.cancel()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Any:
        while not self._ready:
            if self._outcome != "more":
                raise self._outcome if isinstance(self._outcome, Exception) else StopAsyncIteration
            self._taking = self._taking or asyncio.wrap_future(self._worker.submit(_take_some, self._items))
            self._ready, self._outcome = await asyncio.shield(self._taking)
            self._taking = None
        return self._ready.popleft()


def _take_some(
    outputs: Output, seconds: float = CALL_SECONDS
) -> tuple[deque[Item | Letter], Outcome | Exception]:
    """Take outputs until there are enough. An error is returned, as what came before it still counts."""
    made: deque[Item | Letter] = deque()
    deadline, size = perf_counter() + seconds, 0
    try:
        for output in outputs:
            if output is not None:
                made.append(output)
                size += 0 if isinstance(output, Letter) else size_of(output)
            if size >= CALL_BYTES or perf_counter() > deadline:
                return made, "more"
    except Exception as error:
        return made, error
    return made, "over"
