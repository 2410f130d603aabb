"""What all sources of messages share: a bound on those in flight, dead letters, and draining.

`Intake.admit` sends a message down the flow, and gives a future of its verdict. A source acknowledges
the message only when that is done, for by then its output, or else its dead letter, is durable.
"""

import asyncio
import sys
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Generic, TypeAlias, TypeVar

from reactag import log
from reactag.component.background import background
from reactag.component.backoff import Backoff
from reactag.component.declaration import Field
from reactag.component.items import Begin, End, Letter, Place, Span
from reactag.component.options import Context
from reactag.component.receipts import Receipt
from reactag.component.stage import Explanation, Parser, Ports, Process
from reactag.connectors.files.journal import Journal
from reactag.connectors.read import Parsing
from reactag.errors import Error, SpecError
from reactag.limits import MIB
from reactag.reading.recovery.raw_history import Clipping
from reactag.runtime.dead_letters import encode
from reactag.structs import dataclass

T = TypeVar("T")

BYTES_IN_FLIGHT = 64 * MIB
UNSETTLED = Error("the message was not processed: send it again")
Verdict: TypeAlias = asyncio.Future[Error | None]
"""None if it was delivered; `UNSETTLED` if it must not be acknowledged; or else why it was refused."""


class Serving(Parsing):
    """The options of every source of messages."""

    serves = True

    in_flight: int = Field(
        default=10_000, gt=0, description="How many messages may wait for the sinks before no more are taken."
    )


class MessageSource(Process):
    connects = acknowledges = True
    acknowledgement: str
    """For `explain`."""

    def __init__(self, step: Serving, context: Context, parser: Parser | None = None) -> None:
        if sys.platform == "win32":
            raise SpecError(f"`{step.name}` needs Linux or macOS")
        self.label, self.in_flight, self.context = step.label, step.in_flight, context
        self.parser = parser or step.parser(context)

    def explain(self) -> Explanation:
        return Explanation(
            holds=f"up to {self.in_flight:,} messages, until their output is durable",
            state="the messages that it has yet to acknowledge",
            details={"acknowledgement": self.acknowledgement},
        )

    @abstractmethod
    async def serve(self, intake: "Intake", /) -> None:
        """Admits messages until the service is stopping, and returns when it has acknowledged them."""

    async def run(self, ports: Ports) -> None:
        intake = Intake(self, ports)
        try:
            await intake.open()
            async with background(intake.write_letters, intake.heed_abandonment):
                await self.serve(intake)
                await intake.drained()
        finally:
            intake.close()


@dataclass(slots=True)
class _Message:
    name: str
    raw: bytes | Path | Clipping
    size: int
    verdict: Verdict
    pardon: Callable[[Error], bool] | None
    since: float


class Intake:
    def __init__(self, source: MessageSource, ports: Ports) -> None:
        self.ports, self.service, self._source = ports, ports.service, source
        self.backoff = Backoff(self.service, source, source.label)
        self._tally = self.service.tally
        self._pending: dict[Receipt, _Message] = {}
        self._nbytes = 0
        self._closed = False
        self._progress = asyncio.Event()
        self._refused: list[Receipt] = []
        self._has_refused = asyncio.Event()
        letters = source.context.dead_letters
        self._letters = Journal(letters) if letters else None

    @property
    def stopping(self) -> bool:
        return self.service.stopping.is_set()

    @property
    def vacancies(self) -> int:
        return 0 if self._nbytes >= BYTES_IN_FLIGHT else max(self._source.in_flight - len(self._pending), 0)

    async def room(self) -> None:
        while not self.vacancies:
            await self._wait()

    async def drained(self) -> None:
        while self._pending:
            await self._wait()

    def admit(self, name: str, data: bytes) -> Verdict:
        self.ports.put(Begin(name, None, True))
        self.ports.put(data)
        return self.end(name, data, len(data))

    def end(
        self, name: str, raw: bytes | Path, size: int, pardon: Callable[[Error], bool] | None = None
    ) -> Verdict:
        """Ends a message whose `Begin` and bytes have been sent. A pardoned error leaves it unsettled."""
        receipt = Receipt(self.ports.signers, self._signed)
        verdict = self._enter(receipt, name, raw, size, pardon)
        self.ports.put(End(receipt if self.ports.signers else None))
        if self._closed or not self.ports.signers:
            self._settle(receipt, UNSETTLED if self._closed else None)
        return verdict

    def skip(self) -> Verdict:
        """For what has a place among the messages, but nothing in it to read."""
        verdict: Verdict = asyncio.Future()
        verdict.set_result(None)
        return verdict

    def refuse(self, name: str, raw: Path | Clipping, error: Error) -> Verdict:
        """For a message that cannot even be sent."""
        receipt = Receipt(0, self._signed)
        receipt.refuse(error, self._source.label)
        verdict = self._enter(receipt, name, raw, len(raw.raw) if isinstance(raw, Clipping) else 0, None)
        self._signed(receipt)
        return verdict

    def _enter(
        self,
        receipt: Receipt,
        name: str,
        raw: bytes | Path | Clipping,
        size: int,
        pardon: Callable[[Error], bool] | None,
    ) -> Verdict:
        verdict: Verdict = asyncio.Future()
        self._pending[receipt] = _Message(name, raw, size, verdict, pardon, perf_counter())
        self._nbytes += size
        self._tally.in_flight += 1
        self._tally.nbytes += size
        if not self.vacancies:
            self.service.full[self] = receipt
        return verdict

    def _signed(self, receipt: Receipt) -> None:
        if (message := self._pending.get(receipt)) is None:
            return
        if receipt.error is None:
            self._settle(receipt, None)
        elif message.pardon and message.pardon(receipt.error):
            self._settle(receipt, UNSETTLED)
        elif self._letters and not self._closed:
            self._refused.append(receipt)
            self._has_refused.set()
        else:
            self._settle(receipt, receipt.error)

    def _settle(self, receipt: Receipt, outcome: Error | None) -> None:
        if (message := self._pending.pop(receipt, None)) is None:
            return
        self._nbytes -= message.size
        self._tally.in_flight -= 1
        if outcome is None:
            self._tally.outcomes["delivered"] += 1
            self._tally.observe(perf_counter() - message.since)
        elif outcome is not UNSETTLED:
            self._tally.outcomes["refused"] += 1
            log.warning("a message was refused", source=message.name, step=receipt.step, reason=str(outcome))
        if not message.verdict.done():
            message.verdict.set_result(outcome)
        if self.service.full and self.vacancies:
            self.service.full.pop(self, None)
        self._progress.set()

    async def _wait(self) -> None:
        self._progress.clear()
        await self._progress.wait()

    async def open(self) -> None:
        if self._letters:
            await self.ports.call(self._letters.open)

    async def write_letters(self) -> None:
        backoff = Backoff(self.service, self._letters, "dead_letters")
        while self._letters and await self._has_refused.wait():
            self._has_refused.clear()
            group = {receipt: self._pending[receipt] for receipt in self._refused if receipt in self._pending}
            self._refused = []
            while True:
                try:
                    await self.ports.call(self._append_letters, self._letters, group)
                    break
                except Error as error:
                    await backoff.wait(error)
            backoff.succeed()
            self._tally.dead_letters += len(group)
            self.ports.count_letters(len(group))
            for receipt in group:
                self._settle(receipt, receipt.error)

    def _append_letters(self, journal: Journal, group: dict[Receipt, _Message]) -> None:
        journal.append(encode(self._letter(receipt, message)) for receipt, message in group.items())

    def _letter(self, receipt: Receipt, message: _Message) -> Letter:
        assert receipt.error
        line = getattr(receipt.error, "line", None)
        return Letter(
            reason=receipt.error,
            record=getattr(receipt.error, "record", None),
            span=Span(Place(line, 0), Place(line, 0)) if line else None,
            step=receipt.step,
            source=message.name,
            clipping=self._clip(message),
        )

    def _clip(self, message: _Message) -> Clipping | None:
        if isinstance(message.raw, Path):  # a file that is left out is still to be found in failed/
            with suppress(OSError):
                if message.raw.stat().st_size <= self._source.context.limits.message:
                    return Clipping(message.name, 0, message.raw.read_bytes())
            return None
        return Clipping(message.name, 0, message.raw) if isinstance(message.raw, bytes) else message.raw

    async def heed_abandonment(self) -> None:
        await self.service.abandoned.wait()
        self.abandon()

    def abandon(self) -> None:
        """Gives up the messages in flight, and any that are still admitted."""
        self._closed = True
        for receipt in list(self._pending):
            self._settle(receipt, UNSETTLED)

    def close(self) -> None:
        self.abandon()
        if self._letters:
            self.ports.executor.submit(self._letters.close)


class Acknowledgements(Generic[T]):
    """The messages that a source has admitted, by its own tokens, to be acknowledged in that order."""

    def __init__(self) -> None:
        self._queue: deque[tuple[T, Verdict]] = deque()
        self._changed = asyncio.Event()

    def __bool__(self) -> bool:
        return bool(self._queue)

    def add(self, token: T, verdict: Verdict) -> None:
        self._queue.append((token, verdict))
        self._changed.set()

    def waiting(self) -> list[T]:
        return [token for token, _ in self._queue]

    def take(self) -> list[tuple[T, Error | None]]:
        """Those whose verdicts are in, up to the first whose is not."""
        taken = []
        while self._queue and self._queue[0][1].done():
            token, verdict = self._queue.popleft()
            taken.append((token, verdict.result()))
        return taken

    async def due(self) -> None:
        """Waits until `take` has something."""
        while not self._queue:
            self._changed.clear()
            await self._changed.wait()
        await asyncio.wait([self._queue[0][1]])
