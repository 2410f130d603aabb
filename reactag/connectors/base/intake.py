"""Tracks a source's messages from when they are admitted until they can be acknowledged.

`Intake.admit` sends a message down the flow, and gives a future of its verdict. A source acknowledges
the message only when that is done, for by then its output, or else its dead letter, is durable.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from time import perf_counter, time
from typing import Generic, TypeAlias, TypeVar

from reactag import log
from reactag.component.backoff import Backoff
from reactag.component.envelope import Envelope
from reactag.component.items import Begin, End, Letter, Place, Span
from reactag.component.options import Context
from reactag.component.receipts import Receipt, as_outage
from reactag.component.service import Wait
from reactag.component.stage import Ports
from reactag.connectors.base.journal import Journal
from reactag.errors import Error, Retry
from reactag.limits import MIB
from reactag.reading.recovery.raw_history import Clipping
from reactag.runtime.dead_letters import encode
from reactag.structs import dataclass, replace

T = TypeVar("T")

BYTES_IN_FLIGHT = 64 * MIB
LETTERS_IN_FLIGHT = 1000
UNSETTLED = Error("the message was not processed: send it again")
Verdict: TypeAlias = asyncio.Future[Error | None]
"""None if it was delivered; `UNSETTLED` if it must not be acknowledged; or else why it was refused."""


@dataclass(slots=True)
class _Message:
    boundary: Begin
    raw: bytes | Path | Clipping | None
    """Its bytes, or where to find them, for a dead letter."""
    size: int
    verdict: Verdict
    pardon: Callable[[Receipt], bool] | None
    since: float


class Intake:
    """One run of a source of messages: it sends them down the flow, and tracks each until its verdict."""

    def __init__(self, stage: object, label: str, in_flight: int, context: Context, ports: Ports) -> None:
        self.ports, self.service = ports, ports.service
        self._stage, self._label, self._in_flight, self._limits = stage, label, in_flight, context.limits
        self.backoff = Backoff(self.service, stage, label)
        self.backlog: int | None = None
        """How many messages wait to be taken. A source that can tell keeps this up to date."""
        self._tally = self.service.tally
        self._pending: dict[Receipt, _Message] = {}
        self._sending: tuple[Begin, float] | None = None
        """The message that is being sent in pieces, and when the flow last took one."""
        self._nbytes = 0
        self._closed = False
        self._progress = asyncio.Event()
        letters = context.dead_letters
        self._journal = Journal(letters) if letters else None
        self._bad_records: list[tuple[Letter, Begin]] = []
        self._spoiled: dict[str, Letter] = {}
        """For each message that streams, the first failure of a record that cannot be set aside."""
        self._lacking_letters: _Queue[Receipt] = _Queue()
        self._interrupted: _Queue[Receipt] = _Queue()
        self._outage = Backoff(self.service, self._interrupted, label)
        self.service.sources.append(self)

    @property
    def stopping(self) -> bool:
        return self.service.stopping.is_set()

    @property
    def vacancies(self) -> int:
        """How many more messages may be admitted now."""
        return 0 if self._nbytes >= BYTES_IN_FLIGHT else max(self._in_flight - len(self._pending), 0)

    async def room(self) -> None:
        while not self.vacancies:
            await self._wait()

    async def drained(self) -> None:
        while self._pending:
            await self._wait()

    def longest_wait(self) -> Wait | None:
        now, waits = perf_counter(), []
        if self._pending:
            receipt, message = min(self._pending.items(), key=lambda pair: pair[1].since)
            waits.append(Wait(now - message.since, message.boundary.source, not receipt.unvoted))
        if self._sending:
            waits.append(Wait(now - self._sending[1], self._sending[0].source, False))
        return max(waits, key=lambda wait: wait.seconds, default=None)

    def admit(
        self, name: str, data: bytes, envelope: Envelope | None = None, charset: str | None = None
    ) -> Verdict:
        """Send a whole message that came over the network."""
        boundary = Begin(name, None, True, envelope=envelope, charset=charset)
        message = _Message(boundary, data, len(data), asyncio.Future(), None, perf_counter())
        shortcut = self.service.shortcuts.get(self._stage)
        if shortcut and (batches := shortcut.run(boundary, data)) is not None:
            return self._end(message, put=partial(shortcut.deliver, boundary, batches))
        self.ports.put(boundary)
        self.ports.put(data)
        return self._end(message)

    def begin(self, boundary: Begin) -> None:
        """Start a message that comes in pieces. Call `send` with each piece, and then `end`."""
        if boundary.streams:
            self.service.streaming[boundary.source] = partial(self._set_aside, boundary)
        self._sending = boundary, perf_counter()
        self.ports.put(boundary)

    async def send(self, data: bytes) -> None:
        assert self._sending
        await self.ports.send(data)
        while len(self._bad_records) > LETTERS_IN_FLIGHT:
            await self._wait()
        self._sending = self._sending[0], perf_counter()

    def end(
        self, raw: bytes | Path | None, size: int, pardon: Callable[[Receipt], bool] | None = None
    ) -> Verdict:
        """End the message that was begun. If it is refused, `pardon` may leave it unsettled instead."""
        assert self._sending
        boundary, self._sending = self._sending[0], None
        return self._end(_Message(boundary, raw, size, asyncio.Future(), pardon, perf_counter()))

    def interrupt(self, reason: Retry) -> Verdict:
        """Give up the message that was begun, since the rest of it cannot be fetched now."""
        assert self._sending
        boundary, self._sending = self._sending[0], None
        message = _Message(boundary, None, 0, asyncio.Future(), lambda _: True, perf_counter())
        return self._end(message, reason)

    def skip(self) -> Verdict:
        """Return a verdict for something that has a place among the messages, but nothing in it to read."""
        verdict: Verdict = asyncio.Future()
        verdict.set_result(None)
        return verdict

    def refuse(self, name: str, raw: Path | Clipping | None, error: Error) -> Verdict:
        """Refuse a message that cannot even be sent down the flow."""
        receipt, size = Receipt(0, self._signed), len(raw.raw) if isinstance(raw, Clipping) else 0
        receipt.refuse(error, self._label)
        message = _Message(Begin(name), raw, size, asyncio.Future(), None, perf_counter())
        self._enter(receipt, message)
        self._signed(receipt)
        return message.verdict

    def _end(
        self, message: _Message, error: Error | None = None, put: Callable[[End], None] | None = None
    ) -> Verdict:
        signers = self.ports.signers
        receipt = Receipt(signers, self._signed)
        self._enter(receipt, message)
        (put or self.ports.put)(End(receipt if signers else None, error))
        if self._closed or not signers:
            self._settle(receipt, UNSETTLED if self._closed else None)
        return message.verdict

    def _enter(self, receipt: Receipt, message: _Message) -> None:
        self._pending[receipt] = message
        self._nbytes += message.size
        self._tally.in_flight += 1
        self._tally.nbytes += message.size
        if not self.vacancies:
            self.service.full[self] = receipt

    def _set_aside(self, boundary: Begin, letter: Letter) -> None:
        if self._journal and not as_outage(letter.reason):
            self._bad_records.append((letter, replace(boundary, charset="utf-8")))
            self._lacking_letters.wake()
        else:
            self._spoiled.setdefault(boundary.source, letter)

    def _signed(self, receipt: Receipt) -> None:
        """Every sink has signed, so decide what becomes of the message."""
        if (message := self._pending.get(receipt)) is None:
            return
        if streams := message.boundary.streams:
            del self.service.streaming[message.boundary.source]
            if letter := self._spoiled.pop(message.boundary.source, None):
                receipt.refuse(letter.reason, letter.step)
        if receipt.error and message.pardon and message.pardon(receipt):
            self._settle(receipt, UNSETTLED)
        elif isinstance(receipt.error, Retry):
            self._interrupted.put(receipt)
        elif (receipt.error or streams) and self._journal and not self._closed:
            self._lacking_letters.put(receipt)
        else:
            self._settle(receipt, receipt.error)

    def _leave(self, receipt: Receipt) -> _Message | None:
        if message := self._pending.pop(receipt, None):
            self._nbytes -= message.size
            self._tally.in_flight -= 1
        return message

    def _settle(self, receipt: Receipt, outcome: Error | None) -> None:
        if (message := self._leave(receipt)) is None:
            return
        if outcome is None:
            self._tally.outcomes["delivered"] += 1
            self._tally.observe(perf_counter() - message.since)
            self._tally.last_delivery = time()
        elif outcome is not UNSETTLED:
            self._tally.outcomes["refused"] += 1
            name = message.boundary.source
            log.warning("a message was refused", source=name, step=receipt.step, reason=str(outcome))
        if self._outage.failures and outcome is not UNSETTLED and not self._interrupted:
            self._outage.succeed()
        if not message.verdict.done():
            message.verdict.set_result(outcome)
        if self.service.full and self.vacancies:
            self.service.full.pop(self, None)
        self._progress.set()

    async def _wait(self) -> None:
        self._progress.clear()
        await self._progress.wait()

    async def open(self) -> None:
        if self._journal:
            await self.ports.call(self._journal.open)

    async def outlast_outages(self) -> None:
        """Run a message again if a user's step failed on it with an outage. No sink has written any of it.

        `map` and `filter` repeat just their call. This is for the steps that cannot, such as generators.
        """
        while True:
            await self._interrupted.filled()
            await self._outage.wait(self._interrupted.items[0].error or Retry())
            for receipt in self._interrupted.take():
                if (message := self._pending.get(receipt)) is None:
                    continue
                if isinstance(message.raw, bytes) and not self._sending and not message.boundary.streams:
                    self._leave(receipt)
                    self._tally.nbytes -= message.size
                    self.ports.put(message.boundary)
                    self.ports.put(message.raw)
                    self._end(message)
                else:  # its source reads it again
                    self._settle(receipt, UNSETTLED)

    async def write_letters(self) -> None:
        backoff, journal = Backoff(self.service, self._journal, "dead_letters"), self._journal
        while journal:
            await self._lacking_letters.filled()
            receipts = filter(self._pending.__contains__, self._lacking_letters.take())
            group, records = {each: self._pending[each] for each in receipts}, self._bad_records[:]
            refused = {receipt: message for receipt, message in group.items() if receipt.error}
            self.service.committing[journal] = "dead_letters"
            while refused or records:
                try:
                    await self.ports.call(self._append_letters, journal, records, refused)
                    break
                except Error as error:
                    await backoff.wait(error)
            del self.service.committing[journal], self._bad_records[: len(records)]
            backoff.succeed()
            self._tally.dead_letters += len(refused) + len(records)
            self.ports.count_letters(len(refused))
            for receipt in group:
                self._settle(receipt, receipt.error)
            self._progress.set()

    def _append_letters(
        self, journal: Journal, records: list[tuple[Letter, Begin]], refused: dict[Receipt, _Message]
    ) -> None:
        whole = ((self._letter(receipt, message), message.boundary) for receipt, message in refused.items())
        journal.append(encode(letter, boundary) for letter, boundary in chain(records, whole))

    def _letter(self, receipt: Receipt, message: _Message) -> Letter:
        assert receipt.error
        line = getattr(receipt.error, "line", None)
        return Letter(
            reason=receipt.error,
            record=getattr(receipt.error, "record", None),
            span=Span(Place(line, 0), Place(line, 0)) if line else None,
            step=receipt.step,
            source=message.boundary.source,
            clipping=self._clip(message),
        )

    def _clip(self, message: _Message) -> Clipping | None:
        name, raw = message.boundary.source, message.raw
        if isinstance(raw, Path):  # a file that is left out is still to be found in failed/
            with suppress(OSError):
                if raw.stat().st_size <= self._limits.message:
                    return Clipping(name, 0, raw.read_bytes())
            return None
        return Clipping(name, 0, raw) if isinstance(raw, bytes) else raw

    async def heed_abandonment(self) -> None:
        await self.service.abandoned.wait()
        self.abandon()

    def abandon(self) -> None:
        """Give up the messages in flight, and any that are still admitted."""
        self._closed = True
        for receipt in list(self._pending):
            self._settle(receipt, UNSETTLED)

    def close(self) -> None:
        self.abandon()
        self.service.sources.remove(self)
        if self._journal:
            self.ports.executor.submit(self._journal.close)


class _Queue(Generic[T]):
    """Work for a background job, which takes all that has gathered at once."""

    def __init__(self) -> None:
        self.items: list[T] = []
        self._has_work = asyncio.Event()

    def __bool__(self) -> bool:
        return bool(self.items)

    def put(self, item: T) -> None:
        self.items.append(item)
        self.wake()

    def wake(self) -> None:
        self._has_work.set()

    async def filled(self) -> None:
        await self._has_work.wait()

    def take(self) -> list[T]:
        self._has_work.clear()
        taken, self.items = self.items, []
        return taken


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
        """Remove and return the tokens that have a verdict, up to the first that has none."""
        taken = []
        while self._queue and self._queue[0][1].done():
            token, verdict = self._queue.popleft()
            taken.append((token, verdict.result()))
        return taken

    async def due(self) -> None:
        """Wait until `take` has something to return."""
        while not self._queue:
            self._changed.clear()
            await self._changed.wait()
        await asyncio.wait([self._queue[0][1]])
