"""The base classes of the steps that serve, and of the stages that they compile to."""

import sys
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path

from reactag.component.background import background
from reactag.component.declaration import Field
from reactag.component.options import Context, Step
from reactag.component.stage import Explanation, Parser, Ports, Process
from reactag.connectors.base.intake import Intake
from reactag.connectors.base.parsing import Parsing
from reactag.errors import SpecError


class Serving(Parsing):
    """The options of every source of messages."""

    serves = True

    in_flight: int = Field(
        default=10_000, gt=0, description="How many messages may wait for the sinks before no more are taken."
    )

    @property
    def takes_replies(self) -> bool:
        """Whether `reply` may end its flow."""
        return False

    def check_output(self, path: Path, context: Context) -> None:
        """Raise `SpecError` if this source would take a file that is written there for a message."""


def refuse_if_watched(output: Path, steps: Sequence[Step], context: Context) -> None:
    for step in steps:
        if isinstance(step, Serving):
            step.check_output(output, context)


class MessageSource(Process):
    """The base of `watch`, `listen`, `poll` and `consume`."""

    connects = acknowledges = True
    acknowledgement: str
    """How it acknowledges a message, in words for `explain`."""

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
    async def serve(self, intake: Intake, /) -> None:
        """Admit messages until the service is stopping, and return once they are all acknowledged."""

    async def run(self, ports: Ports) -> None:
        intake = Intake(self, self.label, self.in_flight, self.context, ports)
        try:
            await intake.open()
            async with background(intake.write_letters, intake.outlast_outages, intake.heed_abandonment):
                await self.serve(intake)
                await intake.drained()
        finally:
            intake.close()
