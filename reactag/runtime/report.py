"""What a run did, step by step, so that a user can see which step is the slow one."""

from reactag import log
from reactag.component.items import Data, size_of
from reactag.kernel.batch.batch import Batch
from reactag.structs import dataclass, field


@dataclass
class StepReport:
    """Bytes are those of batches in memory, except that `read` counts the raw bytes that come in."""

    step: str
    """Steps fused into one machine share a report, and have ` + ` between their names."""
    records_in: int = 0
    records_out: int = 0
    bytes_in: int = 0
    bytes_out: int = 0
    seconds: float = 0.0
    """Spent at work."""
    starved: float = 0.0
    """Seconds spent waiting for input."""
    blocked: float = 0.0
    """Seconds spent waiting for the steps after it."""
    peak_held: int = 0

    def took(self, data: Data) -> None:
        self.bytes_in += size_of(data)
        self.records_in += 0 if isinstance(data, (Batch, bytes)) else len(data)

    def gave(self, data: Data) -> None:
        self.bytes_out += size_of(data)
        self.records_out += 0 if isinstance(data, (Batch, bytes)) else len(data)


@dataclass
class Report:
    """It is kept up to date while the run goes on."""

    steps: list[StepReport] = field(default_factory=list)
    seconds: float = 0.0
    dead_letters: int = 0
    splits: int = 0
    """How many the workers ran, in a split run."""
    bytes_read: int = 0
    bytes_expected: int = 0
    """The size of the input, as far as its sources know it."""

    def log(self) -> None:
        for step in self.steps:
            details = {key: round(value, 3) for key, value in vars(step).items() if key != "step" and value}
            log.info("step finished", step=step.step, **details)
        slowest = max(self.steps, key=lambda step: step.seconds).step
        log.info("run finished", seconds=round(self.seconds, 3), bytes_read=self.bytes_read, slowest=slowest)
