"""The state that a run shares with whoever operates it: its counters, its readiness and the order to stop.

It is changed only on the event loop's thread.
"""

from asyncio import Event
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Protocol

from reactag.component.items import Begin, End, Letter
from reactag.structs import dataclass, field

if TYPE_CHECKING:
    from socket import socket

BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0)
"""The upper bounds, in seconds, of the histogram of latencies."""


@dataclass
class Tally:
    """What a pipeline has done, over all its runs."""

    outcomes: Counter[str] = field(default_factory=Counter)
    in_flight: int = 0
    nbytes: int = 0
    dead_letters: int = 0
    commits: int = 0
    retries: int = 0
    tls_failures: int = 0
    last_delivery: float = 0.0
    """In seconds since 1970."""
    latencies: list[int] = field(default_factory=lambda: [0] * (len(BUCKETS) + 1))
    seconds: float = 0.0

    def observe(self, seconds: float) -> None:
        self.latencies[bisect_left(BUCKETS, seconds)] += 1
        self.seconds += seconds


class Listening:
    """A source that has a port to itself."""

    address: tuple[str, int]


@dataclass(frozen=True)
class Wait:
    """A message that is not yet acknowledged."""

    seconds: float
    message: str
    has_reached_sinks: bool


class Supply(Protocol):
    """What a running source of messages can say of itself."""

    backlog: int | None
    """How many messages it has yet to take, if it can tell."""

    def longest_wait(self) -> Wait | None: ...


class Shortcut(Protocol):
    """A quicker way for a small message through the steps after its source."""

    def run(self, boundary: Begin, data: bytes) -> list[Any] | None: ...

    def deliver(self, boundary: Begin, batches: list[Any], end: End) -> None: ...


@dataclass(eq=False)
class Service:
    """One run of a pipeline, as its sources, its sinks and the daemon see it."""

    tally: Tally = field(default_factory=Tally)
    sockets: "dict[tuple[str, int], socket] | None" = None
    """Listening sockets that outlive the run, so that no client is refused during a reload."""
    stopping: Event = field(default_factory=Event)
    """Once set, the sources take no more, see their messages acknowledged, and end."""
    hands_over: bool = False
    """Whether another run follows this one."""
    abandoned: Event = field(default_factory=Event)
    """Set when the only sink has ended, so that no receipt will be signed any more."""
    full: dict[object, object] = field(default_factory=dict)
    """The sources that can take no more until a message is acknowledged, each with its last receipt."""
    unready: dict[object, str] = field(default_factory=dict)
    """The steps that are connecting or trying again, each with the reason."""
    started: Event = field(default_factory=Event)
    """Set when all the sources and sinks have first been connected at once."""
    sources: list[Supply] = field(default_factory=list)
    shortcuts: dict[object, Shortcut] = field(default_factory=dict)
    """By source, for those that have one."""
    committing: dict[object, str] = field(default_factory=dict)
    """The sinks that are making output durable now, each with its label."""
    at_work: Callable[[], list[str]] = list
    """Gives the labels of the steps between the sources and the sinks that are busy now."""
    streaming: dict[str, Callable[[Letter], None]] = field(default_factory=dict)
    """The messages that are read record by record, by name, each with what takes its dead letters."""

    def set_aside(self, letter: Letter) -> None:
        """Hand a bad record to the source of its message. With no such source, it ends the run."""
        if (take := self.streaming.get(letter.source or "")) is None:
            raise letter.reason
        take(letter)

    def mark_ready(self, stage: object) -> None:
        self.unready.pop(stage, None)
        if not self.unready:
            self.started.set()

    def longest_wait(self) -> Wait | None:
        waits = filter(None, (source.longest_wait() for source in self.sources))
        return max(waits, key=lambda wait: wait.seconds, default=None)

    def holders_of(self, wait: Wait) -> list[str]:
        """Return the labels of the steps that this message is waiting for."""
        steps = [] if wait.has_reached_sinks else self.at_work()
        return steps or list(self.committing.values())

    def backlog(self) -> int | None:
        known = [source.backlog for source in self.sources if source.backlog is not None]
        return sum(known) if known else None


current: ContextVar[Service | None] = ContextVar("service", default=None)
"""The service of the run that this task or thread works for. None where there is no event loop."""
