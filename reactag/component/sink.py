"""The contract between a sink and the drivers that run it.

A `Sink` is the compiled step. For each run it makes a `Target`, which is where the output goes: a file, a
table, a URL or a topic. `reactag.runtime.commit` decides when a target commits, by one of two policies.

Once, at the end of a run, so that a failed run leaves nothing behind:

    open, then begin and write for each input, prepare, commit, close

For each group of messages, when the flow serves or the target cannot hold output back:

    open, then for each group: encode each message, write, prepare, commit; at last close

After a failure `abort` comes next. In a group, `InputError` means that a message is at fault, and the
group is tried again without it. Any other `Error` means that the target is, and it is closed and opened anew.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import groupby
from typing import TYPE_CHECKING, Any

from reactag.component.items import Begin, End, Item
from reactag.component.options import Context
from reactag.component.stage import Explanation, Ports, Process, Transform

if TYPE_CHECKING:
    from reactag.component.receipts import MessageOutput


class _TakesMessages(ABC):  # noqa: B024
    groups: bool = True
    """Whether one commit may take the output of several messages."""

    def encode(self, message: "MessageOutput", /) -> list[Any]:
        """Return the chunks that `write` is to be given for a message, or raise if it cannot be written.

        No sink writes a message until all have encoded it. This does no I/O, and may run on any thread.
        """
        return message.batches


class Target(_TakesMessages):
    """A target whose calls block. They are all made on one thread."""

    def open(self) -> None:
        """Connect or create, so that a fault of set-up shows before any input is read."""

    def begin(self, boundary: Begin, /) -> None:
        """Note that an input starts."""

    @abstractmethod
    def write(self, chunks: list[Any], /) -> None:
        """Take batches of events or records, or what an encoder has made of them. The list is not empty."""

    def prepare(self) -> None:
        """Make the output whole and durable, but not yet visible. Whatever can fail should fail here."""

    def commit(self) -> None:
        """Make the output visible."""

    def abort(self) -> None:
        """Undo the writes of this run or group, as far as possible even if committed. It never raises."""

    def close(self) -> None:
        """Free everything, even if `open` failed. It never raises."""

    def feed(self, items: Iterable[Item]) -> None:
        """Pass the items of a flow to `begin` and `write`."""
        for is_boundary, run in groupby(items, lambda item: isinstance(item, (Begin, End))):
            if not is_boundary:
                self.write(list(run))
                continue
            for boundary in run:
                if isinstance(boundary, Begin):
                    self.begin(boundary)


class AsyncTarget(_TakesMessages):
    """A target that runs on the event loop, with the same calls as `Target`. It always commits groups."""

    async def open(self) -> None:
        """Connect."""

    @abstractmethod
    async def write(self, chunks: list[Any], /) -> None:
        """Send the chunks of one group."""

    async def commit(self) -> None:
        """Return when all that was written is durable."""

    async def abort(self) -> None:
        """Forget a group that was refused. It never raises."""

    async def close(self) -> None:
        """Free everything, even if `open` failed. It never raises."""


class Sink(Process):
    """The last stage of a flow."""

    heeds: frozenset[str] = frozenset()
    """For a URL scheme of `write`: the options that have an effect. `format` brings in the format's own."""
    encoder: Transform | None = None
    """The part of the encoding that workers can do. It and its output can be pickled."""
    atomic: bool = True
    """Whether its target can keep a whole run's output invisible until the end."""
    remote: bool = False
    """Whether its commit may well fail, and so should come before any local file is renamed."""
    linger: float = 0.0
    """Seconds for which a group waits for more messages."""
    durable_when: str = "when it has been committed"
    """When a message's output is safe, in the words of `reactag explain`."""
    commits_groups: bool = False

    def __init__(self, label: str, context: Context) -> None:
        self.label, self.context = label, context
        self.commits_groups = self.connects = context.serves or not self.atomic

    @abstractmethod
    def start(self, shared: dict[str, Any], /) -> Target | AsyncTarget:
        """Make the target for one run, with no I/O. All the sinks of that run are given the same dict."""

    def explain(self) -> Explanation:
        if self.commits_groups and self.context.serves:
            details = {"durable": self.durable_when}
            if self.context.streams_records and self.context.kind == "records":
                return Explanation(holds="a group of records until it is committed", details=details)
            holds = "a message's output until the message ends"
            return Explanation(memory="document", holds=holds, details=details)
        if self.commits_groups and self.context.kind == "events":
            holds = "an input's output until the input ends"
            return Explanation(memory="document", holds=holds, state=holds)
        return Explanation()

    async def run(self, ports: Ports) -> None:
        raise NotImplementedError("a sink is run by `reactag.runtime.commit`")
