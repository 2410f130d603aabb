"""What a run did, step by step, so that a user can see which step is the slow one."""

from reactag import log
from reactag.component.items import Data, size_of
from reactag.kernel.batch.batch import Batch
from reactag.structs import dataclass, field


@dataclass
class StepReport:
    """What one step did in a run. Bytes are those of batches in memory, but `read` counts its raw input."""

    step: str
    """Its name and main argument. Steps fused into one machine share a report, and are joined by `+`."""
    records_in: int = 0
    """The records that it took."""
    records_out: int = 0
    """The records that it gave."""
    bytes_in: int = 0
    """The size of what it took."""
    bytes_out: int = 0
    """The size of what it gave."""
    seconds: float = 0.0
    """Seconds spent at work. The slow step has the most."""
    starved: float = 0.0
    """Seconds spent waiting for input."""
    blocked: float = 0.0
    """Seconds spent waiting for the steps after it."""
    peak_held: int = 0
    """The most bytes that it held back at one time."""

    def took(self, data: Data) -> None:
        self.bytes_in += size_of(data)
        self.records_in += 0 if isinstance(data, (Batch, bytes)) else len(data)

    def gave(self, data: Data) -> None:
        self.bytes_out += size_of(data)
        self.records_out += 0 if isinstance(data, (Batch, bytes)) else len(data)


@dataclass
class Report:
    """What a run did, as `run` returns it."""

    steps: list[StepReport] = field(default_factory=list)
    """One report for each step, in the order of the flow."""
    seconds: float = 0.0
    """How long the run took."""
    dead_letters: int = 0
    """How many records or documents were set aside."""
    splits: int = 0
    """How many pieces of the input the workers ran, if it was split."""
    bytes_read: int = 0
    """The raw bytes that were read, before any unpacking."""
    bytes_expected: int = 0
    """The size of the input, as far as its sources know it."""

    def log(self) -> None:
        for step in self.steps:
            details = {key: round(value, 3) for key, value in vars(step).items() if key != "step" and value}
            log.info("step finished", step=step.step, **details)
        slowest = max(self.steps, key=lambda step: step.seconds).step
        log.info("run finished", seconds=round(self.seconds, 3), bytes_read=self.bytes_read, slowest=slowest)
