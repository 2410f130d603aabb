"""Sinks that block: files, databases, HTTP. Each runs on a thread of its own, and its output is
published only if the whole run succeeds."""

from abc import ABC, abstractmethod
from typing import Any

from reactag.steps.items import Begin, End
from reactag.steps.stages import Explanation, Ports, Process


class Output(ABC):
    """One run of a sink. The calls are `write`..., `close`, `publish`, and always at last `release`.

    All are made on one thread, and raise `reactag.Error` for what a user can mend.
    """

    @abstractmethod
    def write(self, batch: Any, /) -> None:
        """Takes a `Batch` or `Records`, never empty."""

    def begin(self, boundary: Begin, /) -> None:  # noqa: B027
        """A source starts."""

    def end(self, boundary: End, /) -> None:  # noqa: B027
        """That source is over."""

    def close(self) -> None:  # noqa: B027
        """Makes the output whole and durable, but not yet seen. Whatever can fail should fail here."""

    def publish(self) -> None:  # noqa: B027
        """Renames or commits. Every sink of the run has closed."""

    def release(self) -> None:  # noqa: B027
        """Frees everything, and removes what was not published. It never raises."""


class Sink(Process):
    remote: bool = False
    """Publishing may well fail, so it is done before any local file is renamed."""

    @abstractmethod
    def open(self) -> Output: ...

    def explain(self) -> Explanation:
        return Explanation()

    async def run(self, ports: Ports) -> None:
        # Not awaited: if the run is cancelled while this opens, the output must still be released.
        opening = ports.executor.submit(self.open)
        try:
            output = await ports.call(opening.result)
            async for item in ports.inputs[0]:
                match item:
                    case Begin():
                        await ports.call(output.begin, item)
                    case End():
                        await ports.call(output.end, item)
                    case _:
                        await ports.call(output.write, item)
            await ports.call(output.close)
            for turn in ("remote", "local"):
                await ports.together()
                if self.remote == (turn == "remote"):
                    await ports.call(output.publish)
        finally:
            ports.executor.submit(lambda: opening.exception() or opening.result().release())
