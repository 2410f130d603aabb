"""Tries a failed step again after ever longer waits, and marks the pipeline as not ready meanwhile."""

from random import uniform

import anyio

from reactag import log
from reactag.component.service import Service
from reactag.errors import Retry

FIRST_DELAY = 0.1
LONGEST_DELAY = 10.0
TRIES_IN_A_RUN = 6
"""A run that is meant to end gives up after this many failures in a row. A daemon never does."""


class Progress(Retry):
    """An outage that came after some of the work was done, so the count of failures starts again."""


def delay_after(failures: int, error: Exception | None = None) -> float:
    """Return the seconds to wait. Jitter keeps many clients of one server from coming back together."""
    delay = min(FIRST_DELAY * 2.0 ** min(failures - 1, 16), LONGEST_DELAY) * uniform(0.75, 1.0)
    return max(delay, error.delay) if isinstance(error, Retry) else delay


def log_failure(step: str, error: Exception, tries: int) -> None:
    log.warning("a step failed; trying again", step=step, reason=str(error), tries=tries)


class Backoff:
    """Counts the failures in a row of one source, sink or call."""

    def __init__(self, service: Service, stage: object, step: str) -> None:
        self._service, self._stage, self._step = service, stage, step
        self.failures = 0

    def note(self, error: Exception) -> None:
        self.failures = 1 if isinstance(error, Progress) else self.failures + 1
        self._service.tally.retries += 1
        self._service.unready[self._stage] = f"{self._step}: {log.redact(str(error))}"
        log_failure(self._step, error, self.failures)

    async def wait(self, error: Exception) -> None:
        """Note the failure and wait. The order to stop cuts one wait short, for a prompt last try."""
        self.note(error)
        with anyio.move_on_after(delay_after(self.failures, error)):
            stopping = self._service.stopping
            await (anyio.sleep_forever() if stopping.is_set() else stopping.wait())

    def succeed(self) -> None:
        if self.failures:
            log.info("a step has recovered", step=self._step, tries=self.failures + 1)
        self.failures = 0
        self._service.mark_ready(self._stage)
