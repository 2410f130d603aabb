"""Keeps one pipeline running: restarts it when it fails, and replaces it when it is reloaded."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from socket import socket
from time import monotonic

import anyio
from structlog.contextvars import bind_contextvars

from reactag import log
from reactag.api.execution import execute, off_loop
from reactag.component.background import background
from reactag.component.backoff import LONGEST_DELAY, delay_after
from reactag.component.service import Listening, Service, Tally, Wait
from reactag.component.user_errors import as_error
from reactag.errors import Error
from reactag.runtime.graph import Plan
from reactag.runtime.report import Report


class Supervisor:
    def __init__(self, name: str, load: Callable[[], Plan], drain: float, stall: float) -> None:
        """`drain` is how many seconds a run has to finish its messages, once it is told to stop.

        `stall` is how many seconds a message may wait before the pipeline counts as stuck.
        """
        self.name, self._load, self._drain, self._stall = name, load, drain, stall
        self._patience = stall
        """`stall`, plus the time for which the running plan's sinks gather messages on purpose."""
        self._plan = load()
        self._fallback: Plan | None = None
        """The plan before a reload, until the new one has started."""
        self._sockets: dict[tuple[str, int], socket] = {}
        self._service: Service | None = None
        self._interrupted = asyncio.Event()
        self._is_stopping = False
        self.tally, self.report = Tally(), Report()
        self.restarts = self.reloads = self.failed_reloads = 0
        self.failure: Error | None = None
        """Why the last run ended, until another has started."""
        self.has_started = False

    @property
    def troubles(self) -> list[str]:
        """The reasons why the pipeline is not ready. There are none if it is."""
        if self._is_stopping:
            return ["stopping"]
        if self._service is None:
            return [f"failed: {self.failure}" if self.failure else "not running"]
        troubles = list(dict.fromkeys(self._service.unready.values()))
        if wait := self._overdue(self._service):
            where = ", ".join(self._service.holders_of(wait)) or "the pipeline"
            troubles.append(f"stalled: {wait.message} has waited {wait.seconds:.0f} s for {where}")
        return troubles

    @property
    def oldest_message_seconds(self) -> float:
        wait = self._service and self._service.longest_wait()
        return wait.seconds if wait else 0.0

    @property
    def backlog(self) -> int | None:
        return self._service.backlog() if self._service else None

    def stop(self) -> None:
        self._is_stopping = True
        self._interrupted.set()

    async def reload(self) -> None:
        try:
            plan = await off_loop(self._load)
        except Exception as error:
            self.failed_reloads += 1
            why = str(as_error(error))
            log.error("the new pipeline is bad, so the old one goes on", pipeline=self.name, reason=why)
            return
        self._fallback, self._plan = self._fallback or self._plan, plan
        self.reloads += 1
        self._interrupted.set()

    async def run(self, on_failure: Callable[[], None]) -> None:
        bind_contextvars(pipeline=self.name)
        failures = 0
        try:
            while not self._is_stopping:
                plan, began = self._plan, monotonic()
                self._interrupted.clear()
                try:
                    await self._run_once(plan)
                except Exception as error:
                    failures = 1 if monotonic() - began > LONGEST_DELAY else failures + 1
                    if not self._falls_back(plan, as_error(error)):
                        on_failure()
                        await self._rest(delay_after(failures + 2))
                    continue
                if not self._interrupted.is_set():
                    log.info("the pipeline has ended")
                    return
        finally:
            self._close(self._sockets)

    async def _run_once(self, plan: Plan) -> None:
        # Close only the old sockets that are in the way. The rest stay, in case the old plan comes back.
        ports = {port for _, port in _addresses(plan)}
        self._close(each for each in self._sockets.keys() - _addresses(plan) if each[1] in ports)
        self._service = service = Service(self.tally, self._sockets)
        self.report = Report()
        self._patience = self._stall + max(getattr(node.stage, "linger", 0.0) for node in plan.nodes)
        try:
            with anyio.CancelScope() as scope:
                async with background(
                    lambda: self._note_start(plan, service),
                    lambda: self._stop_when_told(service, scope),
                    lambda: self._report_stalls(service),
                ):
                    await execute(plan, self.report, service)
        finally:
            self._service = None
        if scope.cancelled_caught:
            self.failure = Error(f"it did not drain in {self._drain:g} s")
            log.error("draining took too long, so some messages are not acknowledged", seconds=self._drain)

    async def _note_start(self, plan: Plan, service: Service) -> None:
        await service.started.wait()
        self.has_started, self.failure = True, None
        if plan is self._plan:
            self._fallback = None
        self._close(self._sockets.keys() - _addresses(plan))
        log.info("the pipeline is ready")

    def _overdue(self, service: Service) -> Wait | None:
        wait = service.longest_wait()
        return wait if wait and wait.seconds > self._patience else None

    async def _report_stalls(self, service: Service) -> None:
        """Log a stall when it begins, again each `stall` seconds, and when it ends."""
        logged: float | None = None
        while True:
            await anyio.sleep(min(self._stall / 4, 1.0))
            if (wait := self._overdue(service)) is None:
                if logged is not None:
                    log.info("the pipeline is moving again")
                logged = None
            elif logged is None or monotonic() - logged > self._stall:
                logged, where = monotonic(), ", ".join(service.holders_of(wait))
                log.warning(
                    "the pipeline has stalled",
                    step=where,
                    source=wait.message,
                    seconds=round(wait.seconds, 1),
                )

    async def _stop_when_told(self, service: Service, scope: anyio.CancelScope) -> None:
        await self._interrupted.wait()
        log.info("draining", in_flight=self.tally.in_flight)
        service.hands_over = not self._is_stopping
        if self._is_stopping:
            self._close(self._sockets)
        service.stopping.set()
        scope.deadline = anyio.current_time() + self._drain

    def _falls_back(self, plan: Plan, error: Error) -> bool:
        if self._fallback and plan is self._plan:
            log.error("the new pipeline did not start, so the old one is back", reason=str(error))
            self._plan, self._fallback = self._fallback, None
            self.failed_reloads += 1
            return True
        self.failure = error
        log.error("the pipeline failed", reason=str(error))
        return False

    async def _rest(self, seconds: float) -> None:
        self._close(self._sockets)  # so that clients are refused at once, and do not wait
        with suppress(TimeoutError):
            await asyncio.wait_for(self._interrupted.wait(), seconds)
        self.restarts += not self._is_stopping

    def _close(self, addresses: Iterable[tuple[str, int]]) -> None:
        for address in list(addresses):
            self._sockets.pop(address).close()


def _addresses(plan: Plan) -> set[tuple[str, int]]:
    return {node.stage.address for node in plan.nodes if isinstance(node.stage, Listening)}
