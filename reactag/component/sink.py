"""Sinks that block: files, databases, HTTP. Each runs on a thread of its own, and its output is
published only if the whole run succeeds."""

from abc import ABC, abstractmethod
from typing import Any

from reactag.component.items import Begin, End, Item
from reactag.component.stage import Explanation, Ports, Process, Transform, holding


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

    def withdraw(self) -> None:  # noqa: B027
        """Undoes as much of `publish` as it can, since not all could be published. It never raises."""

    def release(self) -> None:  # noqa: B027
        """Frees everything, and removes what was not published. It never raises."""


class Sink(Process):
    remote: bool = False
    """Publishing may well fail, so it is done before any local file is renamed."""

    @abstractmethod
    def open(self) -> Output: ...

    def ahead(self) -> Transform | None:
        """As much of its encoding as the workers of a split run can do. It and its output pickle."""
        return None

    def explain(self) -> Explanation:
        return Explanation()

    async def run(self, ports: Ports) -> None:
        async with holding(ports, self.open, lambda output: output.release()) as output:
            (inlet,) = ports.inputs
            async for item in inlet:
                await ports.call(_deliver, output, [item, *inlet.ready()])
            await ports.call(output.close)
            try:
                await ports.together()
                for turn in ("remote", "local"):
                    if self.remote == (turn == "remote"):
                        await ports.call(output.publish)
                    await ports.together()
            except BaseException:
                ports.executor.submit(output.withdraw)
                raise


def _deliver(output: Output, items: list[Item]) -> None:
    for item in items:
        match item:
            case Begin():
                output.begin(item)
            case End():
                output.end(item)
            case _:
                output.write(item)
