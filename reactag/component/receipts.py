"""How a message is acknowledged: its receipt travels behind its data, and every sink signs it.

A sink holds a message's output until its `End`, and then votes: it has the output ready, or it has an
error. Only when all sinks have voted, and none against, does any write. Each signs once it has nothing
more to do, and the last signature goes back to the source.

Waiting for votes cannot deadlock. Messages keep their order and a fan-out gives an `End` to all its
branches at once, so the oldest message that lacks a vote is already on its way to that sink.

Everything here runs on the event loop's thread.
"""

from abc import ABC, abstractmethod
from asyncio import Event
from collections.abc import Callable
from typing import Any

from reactag import log
from reactag.component.items import Begin, End, Item, size_of
from reactag.component.user_errors import is_outage
from reactag.errors import Error, Retry
from reactag.kernel.batch.batch import Batch
from reactag.limits import Limits
from reactag.structs import dataclass


class Receipt:
    """Counts the sinks' votes and signatures for one message, and holds its error if it has failed."""

    __slots__ = ("_agreement", "_signed", "_unsigned", "error", "step", "unvoted")

    def __init__(self, sinks: int, signed: Callable[["Receipt"], None]) -> None:
        self.unvoted = self._unsigned = sinks
        self.error: Error | None = None
        self.step: str | None = None
        """The label of the step in which the message failed."""
        self._signed = signed
        self._agreement: Event | None = None

    def refuse(self, error: Error, step: str | None) -> None:
        """Record why the message failed. An outage in a user's code is recorded as a `Retry`."""
        error = as_outage(error) or error
        # The error's traceback refers to this receipt. That cycle would keep the message in memory.
        error.__traceback__ = error.__cause__ = error.__context__ = None
        if self.error is None:
            self.error, self.step = error, step

    def vote(self) -> None:
        """Say that one more sink has its output ready, or has refused the message."""
        self.unvoted -= 1
        if self._agreement and not self.unvoted:
            self._agreement.set()

    async def voted(self) -> None:
        if self.unvoted:
            self._agreement = self._agreement or Event()
            await self._agreement.wait()

    def sign(self) -> None:
        self._unsigned -= 1
        if not self._unsigned:
            self._signed(self)


def as_outage(error: Error) -> Retry | None:
    """Return the `Retry` that an error amounts to, if it is one or a user's code met an outage."""
    if isinstance(cause := error.__cause__, Exception) and is_outage(cause):
        return Retry(str(error))
    return error if isinstance(error, Retry) else None


def _warn(receipt: Receipt) -> None:
    if receipt.error:
        log.warning("a message was refused", step=receipt.step, reason=str(receipt.error))


def receipt_of(end: End) -> Receipt:
    """Return the boundary's receipt, with its error. If no source waits, return one that only logs."""
    receipt = end.receipt if isinstance(end.receipt, Receipt) else Receipt(1, _warn)
    if end.error:
        receipt.refuse(end.error, end.step)
    return receipt


@dataclass(slots=True)
class MessageOutput:
    """All of one message's output, for one sink."""

    origin: Begin
    batches: list[Any]
    nbytes: int
    receipt: Receipt
    is_part: bool = False
    """It is only one batch of a message that streams, so a fault in it concerns single records."""

    @classmethod
    def part(cls, origin: Begin, records: Any) -> "MessageOutput":
        return cls(origin, [records], records.nbytes, Receipt(1, _warn), True)


class Answering(ABC):
    """A sink that does no I/O, and so can take a message's output at any moment."""

    @abstractmethod
    def answer(self, output: MessageOutput, /) -> None:
        """Take the output, and vote and sign for it."""


class Packer:
    """Holds a message's output until the message ends.

    Records are not held if they belong to no message, or to one that streams. Each batch of those gets a
    receipt of its own, for which no source waits.
    """

    def __init__(self, limits: Limits, step: str, *, streams: bool = True) -> None:
        """Without `streams`, even a message that streams is held, as for a sink with a file for each."""
        self._limits, self._step, self._streams = limits, step, streams
        self._origin = Begin("")
        self._batches: list[Any] = []
        self._nbytes = 0

    def add(self, item: Item) -> MessageOutput | None:
        if isinstance(item, Begin):
            self._origin = item
            return None
        if isinstance(item, End):
            return self._take(receipt_of(item))
        self._nbytes += size_of(item)
        if self._nbytes > self._limits.held:
            self._batches.clear()
        else:
            self._batches.append(item)
        if isinstance(item, (Batch, bytes)):  # a document, which is written whole
            return None
        if self._origin.streams and self._streams:
            self._batches, self._nbytes = [], 0
            return MessageOutput.part(self._origin, item)
        return None if self._origin.message else self.rest()

    def rest(self) -> MessageOutput | None:
        """Return what is held when the input ends with no boundary, as it does after `limit`."""
        return self._take(Receipt(1, _warn)) if self._nbytes else None

    def _take(self, receipt: Receipt) -> MessageOutput:
        if self._nbytes > self._limits.held:
            refusal = self._limits.refusal("held", "its output, which is held until it ends,")
            refusal.source = self._origin.source
            receipt.refuse(refusal, self._step)
        output = MessageOutput(self._origin, self._batches, self._nbytes, receipt)
        self._batches, self._nbytes = [], 0
        return output
