"""Trying again, ever more slowly, and saying meanwhile that the pipeline is not ready."""

from random import uniform

import anyio

from reactag import log
from reactag.component.receipts import Service
from reactag.errors import Error

FIRST_DELAY = 0.1
LONGEST_DELAY = 10.0


class Unavailable(Error):
    """A fault of a server or of the way to it, which time may mend."""

    def __init__(self, message: str, delay: float = 0.0) -> None:
        """`delay` is how long the server asks to be left alone."""
        super().__init__(message)
        self.delay = delay


def delay_after(failures: int) -> float:
    """With jitter, so that many clients of one server do not come back together."""
    return min(FIRST_DELAY * 2.0 ** min(failures - 1, 16), LONGEST_DELAY) * uniform(0.75, 1.0)


class Backoff:
    """The failures in a row of one source or sink."""

    def __init__(self, service: Service, stage: object, step: str) -> None:
        self._service, self._stage, self._step = service, stage, step
        self.failures = 0

    def note(self, error: Exception) -> None:
        why = log.redact(str(error))
        self.failures += 1
        self._service.tally.retries += 1
        self._service.unready[self._stage] = f"{self._step}: {why}"
        log.warning("a step failed; trying again", step=self._step, reason=why, tries=self.failures)

    async def wait(self, error: Exception) -> None:
        """The wait is cut short when the run is told to stop, which gives it one prompt try more."""
        self.note(error)
        with anyio.move_on_after(max(delay_after(self.failures), getattr(error, "delay", 0.0))):
            stopping = self._service.stopping
            await (anyio.sleep_forever() if stopping.is_set() else stopping.wait())

    def succeed(self) -> None:
        if self.failures:
            log.info("a step has recovered", step=self._step, tries=self.failures + 1)
        self.failures = 0
        self._service.mark_ready(self._stage)
