"""What a step compiles to. A stage holds no state of any run, so one stage can run many times.

There are two sorts, and nearly every step is the first:

- A `Transform` does no I/O. Its `Processor` is fed batches and yields batches, with no event loop, on
  a worker thread or in another process. Neighbouring transforms run back to back in one call.
- A `Process` is a coroutine with `Ports`: a source, a sink, a join, or a step that awaits.

Either way, what comes out must not depend on how the input was cut into batches.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncIterator, Callable, Generator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypeVar, TypeVarTuple

from reactag.component.items import Begin, Column, Data, Item, Kind, Letter
from reactag.structs import dataclass, field

if TYPE_CHECKING:
    from asyncio import Event
    from concurrent.futures import Executor

    from reactag.component.service import Service
    from reactag.kernel.tokenize.projection import Projection

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")
RecordType: TypeAlias = Literal["rows", "dicts", "elements", "objects"]
"""Declared fields, whole elements as dicts, lxml elements, or whatever a user's code makes."""


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """What `reactag explain` says of a stage."""

    memory: Literal["depth", "element", "document"] = "depth"
    holds: str = "nothing"
    """What it holds in memory, in words that can follow "holds", such as "year and author until </book>"."""
    state: str | None = None
    """What it keeps from one record to the next, which stops a flow from being split. None if nothing."""
    splits_at: tuple[str, ...] = ()
    """The elements at which its input may be cut. With no `state`, empty means wherever the others allow."""
    spans_messages: bool = False
    """It may hold one message's output until the next message comes."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """More keys for the JSON and lines for the text, such as `evaluator`."""


class Stage(ABC):
    """A compiled step. Its attributes tell the planner and the drivers all that they need to know of it."""

    gives: Kind | None = None
    """What it gives, if the step's model says "either", or if it gives bytes in place of events."""
    columns: tuple[Column, ...] | None = None
    """The fields of the records that it gives, if they are known."""
    stops_early: bool = False
    """It may end before its input does, so a failure upstream counts only once it gets here."""
    lends_records: bool = False
    """It hands records to users' code, which may change them, so after a fan-out it gets copies."""
    is_native: bool = False
    """Its work is done in the kernel with the GIL released, so threads can share it."""
    wants_cdata: bool = False
    """It needs the parser to mark which texts were CDATA sections."""
    projection: "Projection | None" = None
    """Which events of its input it can do without, if it knows."""
    reads_offsets: bool = False
    """Its output depends on where in the source's bytes each element starts."""
    record_pattern: str | None = None
    """The pattern of the elements that it takes one at a time. An ill-formed one can be set aside."""
    record_type: RecordType | Literal["same"] = "objects"
    """What its records are, or "same" if it passes on the records that come in."""

    @property
    def runs_user_code(self) -> bool:
        """Whether it calls Python code that the user wrote, as every stage that lends records does."""
        return self.lends_records

    @abstractmethod
    def explain(self) -> Explanation: ...

    def before_input(self, index: int, /) -> "Transform | None":
        """Return a transform that this input is to pass through first, on a thread of its own."""
        return None

    def diagram(self) -> str | None:
        """Return a Mermaid diagram of its states, if it has any."""
        return None


class Processor(ABC):
    """One run of a transform. It raises `InputError` for bad data, after yielding what came before.

    Yield batches of bounded size, and yield often: the run can be paused or cancelled only there.
    Empty batches go no further.
    """

    done: bool = False
    """Set it to take no more input. What is upstream is then stopped."""
    count: int = 0
    """The records of this source so far, by which it numbers its errors. A split run sets it."""
    tally: Counter[str] | None = None
    """What it counts for its warnings. A split run adds up the workers' counts."""

    @abstractmethod
    def feed(self, batch: Any, /) -> Iterable[Data | Letter]:
        """Take a `Batch` of events or some `Records`, and yield all the output that is now certain."""

    def begin(self, boundary: Begin, /) -> Begin | None:
        """Note that a source starts. A parser may return another boundary, to pass on in this one's place."""
        return None

    def end(self) -> Iterable[Data | Letter]:
        """Yield what was held back until the end of the source."""
        return ()

    def whole(self, boundary: Begin, data: Any, /) -> Iterable[Data | Letter]:
        """Do `begin`, `feed` and `end` for a source that comes in one piece. A parser has a quicker way."""
        self.begin(boundary)
        yield from self.feed(data)
        yield from self.end()

    def finish(self) -> Iterable[Data | Letter]:
        """Yield what was held back until the end of all input."""
        return ()

    def reset(self) -> None:  # noqa: B027
        """Forget the open source, which failed in this step or another. `begin` is called next."""

    def warnings(self) -> Iterable[str]:
        """Return what to tell the user after `finish`, such as a pattern that never matched."""
        return ()

    def doubts(self) -> Iterable[str]:
        """Return what to tell the user in place of `warnings`, if a later step stops the run early."""
        return ()

    def snapshot(self) -> object | None:
        """Return its state, which may equal an earlier one only if the input between has no effect later.

        Return None if it cannot tell, as while it holds something back. No source is split at such a place.
        """
        return None

    def findings(self) -> Any:
        """Return the facts that `warnings` is based on, as a picklable value."""
        return None

    def absorb(self, findings: Any, /) -> None:  # noqa: B027
        """Add the `findings` of a processor that was given another part of the input."""

    @property
    def held(self) -> int:
        """The number of bytes that it is holding back."""
        return 0

    @property
    def peak_held(self) -> int:
        return 0


class Transform(Stage):
    """A stage that does no I/O. `start` makes a `Processor` for each run."""

    is_brief: bool = False
    """It runs no code of users' and reads no file, so a small input is quick enough for the event loop."""

    @abstractmethod
    def start(self) -> Processor: ...

    def fuse(self, following: "Transform", /) -> "Transform | None":
        """Return one transform that does the work of this one and the next, if that is cheaper.

        It is asked from left to right, and the result is asked again about the step after.
        """
        return None


class Stateless(Transform, Processor):
    """A transform that keeps nothing, and so is its own processor."""

    def explain(self) -> Explanation:
        return Explanation()

    def start(self) -> Processor:
        return self

    def snapshot(self) -> object:
        return ()


class Inlet(Protocol):
    """One input. Iterating it waits for each item, and raises the error if what is upstream failed."""

    def __aiter__(self) -> "Inlet": ...

    async def __anext__(self) -> Item: ...

    def ready(self) -> list[Item]:
        """Take the items that have come already, without waiting."""

    def arrival(self) -> "Event":
        """Return an event that is set when the next item comes, for waiting on other work as well."""


class Ports(Protocol):
    """A process's view of the network. It may wait on only one input at a time."""

    @property
    def inputs(self) -> Sequence[Inlet]: ...

    @property
    def executor(self) -> "Executor":
        """The process's own thread, which ends with it."""

    @property
    def common(self) -> dict[str, Any]:
        """A dict in which all the processes of a run keep what they share, such as a transaction."""

    @property
    def service(self) -> "Service": ...

    @property
    def signers(self) -> int:
        """For a source of messages: how many sinks must sign each message's receipt."""

    async def call(self, function: Callable[[*Arguments], T], /, *arguments: *Arguments) -> T:
        """Run blocking code on that thread. Calls run in order, and one that has begun runs to its end."""

    def put(self, item: Item | Letter, /) -> None:
        """Pass the item on at once, even if a channel is full. Await `room` before making more."""

    async def room(self) -> None:
        """Wait until none of the channels out of this process is full."""

    async def send(self, item: Item | Letter, /) -> None:
        """Pass the item on, and wait until there is room for more."""

    async def send_all(self, items: Generator[Item | Letter | None], /) -> None:
        """Run a blocking generator on the process's thread, send what it yields, and close it there."""

    async def together(self) -> None:
        """For sinks: wait until every other process has ended well or waits here too."""

    def expect(self, nbytes: int, /) -> None:
        """For sources: announce that this many more bytes will be sent, for the progress bar."""

    def count_letters(self, count: int, /) -> None:
        """For a source of messages: count the dead letters that it has written itself."""


@asynccontextmanager
async def holding(ports: Ports, acquire: Callable[[], T], release: Callable[[T], object]) -> AsyncIterator[T]:
    """Hold a resource on the process's thread. It is released even if the run ends as it opens."""
    acquiring = ports.executor.submit(acquire)
    try:
        yield await ports.call(acquiring.result)
    finally:
        ports.executor.submit(lambda: acquiring.exception() or release(acquiring.result()))


class Parser(Transform):
    """The transform that makes events of a source's bytes."""

    @abstractmethod
    def setting_aside(self, patterns: Sequence[str], namespaces: Mapping[str, str]) -> "Parser":
        """Return a parser that makes a dead letter of each ill-formed match of a pattern, and goes on."""

    @abstractmethod
    def marking_cdata(self) -> "Parser":
        """Return a parser that marks which texts were CDATA sections."""

    def projecting(self, projection: "Projection | None") -> "Parser":
        """Return a parser that may leave out the events which this projection drops, and no others."""
        return self


class Process(Stage):
    """A stage that runs as a coroutine: a source, a sink, a join, or a step that awaits."""

    parser: Parser | None = None
    """For a source that sends bytes: what makes events of them."""
    may_hang: bool = False
    """Its blocking calls may wait for ever, as on a pipe, so a cancelled run does not wait for them."""
    destination: str | None = None
    """For a sink: what it writes to, if no other may write there too."""
    needs_loop: bool = True
    """A sink clears this if its target never calls on the event loop, so the direct driver can run it."""
    reads_stdin: bool = False
    connects: bool = False
    """The service is not ready until this marks itself so."""
    acknowledges: bool = False
    """It is a source whose senders wait to hear that their messages are durable."""

    @abstractmethod
    async def run(self, ports: Ports, /) -> None:
        """Do its work. This is cancelled when the run fails, or when no later step wants more."""


class BlockingSource(Process):
    """A source that needs no event loop, so that the direct driver can run its flow on the calling thread."""

    def size(self) -> int | None:
        """Return how many bytes it will read, or None if it cannot tell or would have to wait for them."""
        return None

    @abstractmethod
    def items(self) -> Generator[Item | Letter | None]:
        """Yield its output. None is only a chance to cancel the run, for a source that is long at work."""

    async def run(self, ports: Ports, /) -> None:
        await ports.send_all(self.items())
