"""How a message is acknowledged: its receipt travels behind its data, and every sink signs it.

A sink holds a message's output until its `End`, and then votes: it has the output ready, or it has an
error. Only when all sinks have voted, and none against, does any write. Each signs once it has nothing
more to do, and the last signature goes back to the source.

Waiting for votes cannot deadlock. Messages keep their order and a fan-out gives an `End` to all its
branches at once, so the oldest message that lacks a vote is already on its way to that sink.

Everything here runs on the event loop's thread.
"""

from asyncio import Event
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from reactag import log
from reactag.component.items import Begin, End, Item, size_of
from reactag.errors import Error
from reactag.kernel.batch.batch import Batch
from reactag.limits import Limits
from reactag.structs import dataclass, field

if TYPE_CHECKING:
    from socket import socket

BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0)


class Receipt:
    __slots__ = ("_agreement", "_signed", "_unsigned", "error", "step", "unvoted")

    def __init__(self, sinks: int, signed: Callable[["Receipt"], None]) -> None:
        self.unvoted = self._unsigned = sinks
        self.error: Error | None = None
        self.step: str | None = None
        """Where it failed."""
        self._signed = signed
        self._agreement: Event | None = None

    def refuse(self, error: Error, step: str | None) -> None:
        # Its frames lead back here, and that cycle would keep the message until the next full collection.
        error.__traceback__ = error.__cause__ = error.__context__ = None
        if self.error is None:
            self.error, self.step = error, step

    def vote(self) -> None:
        """For the message, unless it has been refused."""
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


def _warn(receipt: Receipt) -> None:
    if receipt.error:
        log.warning("a message was refused", step=receipt.step, reason=str(receipt.error))


def receipt_of(end: End) -> Receipt:
    """With the boundary's error on it. What no source waits for gets a receipt that only logs."""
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


class Packer:
    """Holds output until its message ends. Records that belong to no message are not held."""

    def __init__(self, limits: Limits, step: str) -> None:
        self._limits, self._step = limits, step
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
        return None if self._origin.message or isinstance(item, Batch) else self.rest()

    def rest(self) -> MessageOutput | None:
        """What is left when the input ends with no boundary, as it does after `limit`."""
        return self._take(Receipt(1, _warn)) if self._nbytes else None

    def _take(self, receipt: Receipt) -> MessageOutput:
        if self._nbytes > self._limits.held:
            refusal = self._limits.refusal("held", "its output, which is held until it ends,")
            refusal.source = self._origin.source
            receipt.refuse(refusal, self._step)
        parcel = MessageOutput(self._origin, self._batches, self._nbytes, receipt)
        self._batches, self._nbytes = [], 0
        return parcel


@dataclass
class Tally:
    """What a pipeline has done, over all its runs."""

    outcomes: Counter[str] = field(default_factory=Counter)
    in_flight: int = 0
    nbytes: int = 0
    dead_letters: int = 0
    commits: int = 0
    retries: int = 0
    latencies: list[int] = field(default_factory=lambda: [0] * (len(BUCKETS) + 1))
    seconds: float = 0.0

    def observe(self, seconds: float) -> None:
        self.latencies[bisect_left(BUCKETS, seconds)] += 1
        self.seconds += seconds


class Listening:
    """A source that has a port to itself."""

    address: tuple[str, int]


@dataclass(eq=False)
class Service:
    """What one run that serves has in common with whoever operates it."""

    tally: Tally = field(default_factory=Tally)
    sockets: "dict[tuple[str, int], socket] | None" = None
    """Listening sockets that outlive the run, so that no client is refused during a reload."""
    stopping: Event = field(default_factory=Event)
    """Sources are to take no more, see their messages acknowledged, and end."""
    hands_over: bool = False
    """Another run follows this one."""
    abandoned: Event = field(default_factory=Event)
    """The sink has ended, so no receipt will be signed any more."""
    full: "dict[object, Receipt]" = field(default_factory=dict)
    """The sources that can take no more until some message is acknowledged, each with its last message."""
    unready: dict[object, str] = field(default_factory=dict)
    """The sources and sinks that are not connected, each with the reason."""
    started: Event = field(default_factory=Event)
    """All have been connected at once, at some time."""

    def mark_ready(self, stage: object) -> None:
        self.unready.pop(stage, None)
        if not self.unready:
            self.started.set()
