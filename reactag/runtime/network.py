"""Runs a plan, with one task for each unit. When `run` ends, no task or thread of it is left.

A failure travels down the channels behind the data that came before it, so what a consumer sees does
not depend on timing, and a fault beyond what `limit` asked for is no fault. When it reaches a sink, or
soon in any case if it is bound to, everything is cancelled and the caller gets that one error.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from time import perf_counter

import anyio

from reactag.component.items import Letter
from reactag.component.service import Service, current
from reactag.component.sink import Sink
from reactag.component.stage import Parser, Process, Transform
from reactag.errors import Error
from reactag.runtime import commit
from reactag.runtime.chain import ChainedStep, ProcessorChain, link_of
from reactag.runtime.channels import CAPACITY, Channel, Party
from reactag.runtime.graph import FusedStage, Plan, Unit
from reactag.runtime.ports import CLOSED, Meeting, ProcessPorts, Shared, drive
from reactag.runtime.report import Report, StepReport
from reactag.runtime.serving import signers
from reactag.runtime.shortcut import offer_shortcut

AFTER_PARSER = 4
"""The channel after a parser is this many times larger, so that it goes on while the next step waits."""
GRACE = 0.5
"""Seconds that a failure is given to reach a sink."""
# Seconds to wait for a cancelled process's thread: one that is stuck, and one that is cleaning up.
PATIENCE_IF_HUNG = 0.5
PATIENCE = 10.0


class Network:
    """One run of a plan. Make it on the event loop that will run it."""

    def __init__(
        self,
        plan: Plan,
        report: Report | None = None,
        *,
        capacity: int = CAPACITY,
        set_aside: Callable[[Letter], None] | None = None,
        service: Service | None = None,
    ) -> None:
        self.report = report or Report()
        self._plan, self._capacity = plan, capacity
        self._service = service or Service()
        self._service.at_work = self._at_work
        set_aside = set_aside or self._service.set_aside
        self._shared = Shared(self.report, Meeting(len(plan.units)), set_aside, self._service)
        self._signers = {id(node.stage): signers(node, plan.nodes) for node in plan.nodes if node.step.serves}
        for node in plan.nodes:
            if isinstance(node.stage, Process) and node.stage.connects:
                self._service.unready[node.stage] = f"{node.step.label}: starting"
        self._parties = {unit: Party(unit.name) for unit in plan.units}
        self._scope = anyio.CancelScope()
        self._error: Exception | None = None
        self._reports = {part: StepReport(part.label) for unit in plan.units for part in unit.parts}
        self.report.steps += [report for part, report in self._reports.items() if part.nodes]
        for unit in plan.units:
            for before in unit.inputs:
                room = capacity * (AFTER_PARSER if isinstance(before.parts[-1].stage, Parser) else 1)
                Channel(self._parties[before], self._parties[unit], room, plan.settings.limits)

    async def run(self) -> Report:
        started = perf_counter()
        with self._scope:
            async with anyio.create_task_group() as tasks:
                for unit in self._plan.units:
                    tasks.start_soon(self._live, unit, name=f"reactag {unit.name}")
        self.report.seconds = perf_counter() - started
        if self._error:
            raise self._error
        return self.report

    @asynccontextmanager
    async def tap(self) -> AsyncIterator[Channel]:
        """Run in the background, and give the last unit's output. Leaving the block stops the run."""
        last = self._parties[self._plan.units[-1]]
        channel = Channel(last, Party("the consumer"), self._capacity, self._plan.settings.limits)
        # Not in a task group, which would cancel the caller's own code and wrap its exceptions.
        running = asyncio.create_task(self.run())
        try:
            yield channel
        finally:
            self._scope.cancel()
            with anyio.CancelScope(shield=True):
                await running
            channel.end(RuntimeError(CLOSED))
            channel.abandon()

    async def _live(self, unit: Unit) -> None:
        party = self._parties[unit]
        current.set(self._service)
        # A source of messages is not cancelled with its reader, since the sink may have some yet to sign for.
        with anyio.CancelScope() if self._signers.get(id(unit.parts[0].stage)) else party.scope:
            try:
                await self._work(unit, party)
            except Exception as error:
                for channel in party.outputs:
                    channel.end(error)
                if party.outputs:
                    await anyio.sleep(float("inf") if self._may_be_spared(unit) else GRACE)
                self._error = self._error or error
                self._scope.cancel()
                return
        if not self._scope.cancel_called:
            self._shared.meeting.leave()
        if [unit] == [each for each in self._plan.units if not self._parties[each].outputs]:
            self._service.stopping.set()
            self._service.abandoned.set()

    async def _work(self, unit: Unit, party: Party) -> None:
        stage, reports = unit.parts[0].stage, [self._reports[part] for part in unit.parts]
        # A chain counts for itself, step by step.
        report = reports[0] if isinstance(stage, Process) else StepReport("")
        ports = ProcessPorts(party, report, self._shared, self._signers.get(id(stage), 0))
        started, chain = perf_counter(), None
        try:
            if isinstance(stage, Sink):
                await commit.run(stage, ports)
            elif isinstance(stage, Process):
                await stage.run(ports)
            else:
                chain = await ports.call(ProcessorChain.of, [unit], self._link)
                offer_shortcut(self._plan, unit, chain, ports, self.report)
                await drive(chain, ports, _is_brief(unit))
            for channel in party.outputs:
                channel.end()
        except SystemExit as stop:  # it would tear through the event loop, which may be a service's
            raise Error(f"`{unit.name}` called sys.exit({stop.code!r})") from stop
        finally:
            if chain and party.scope.cancel_called and not self._error:
                ports.executor.submit(chain.abandon)
            ports.report.seconds = perf_counter() - started - party.starved - party.blocked
            reports[0].starved, reports[-1].blocked = party.starved, party.blocked
            for channel in party.inputs:
                channel.abandon()
            hangs = stage.may_hang if isinstance(stage, Process) else _calls_users(unit)
            await ports.executor.close(PATIENCE_IF_HUNG if hangs else PATIENCE)

    def _link(self, part: FusedStage) -> ChainedStep:
        return link_of(part, self._reports[part])

    def _at_work(self) -> list[str]:
        """Name the steps between sources and sinks that wait on no channel, and users' code above all."""
        labels: list[str] = []
        for unit, party in self._parties.items():
            if party.inputs and not party.waits_on and any(node.gives for node in unit.parts[-1].nodes):
                suspects = [part for part in unit.parts if part.stage.runs_user_code]
                labels += (part.label for part in suspects or unit.parts)
        return labels

    def _may_be_spared(self, unit: Unit) -> bool:
        """Return whether every branch below this unit may stop early, before a failure reaches it."""
        readers = [reader for reader in self._plan.units if unit in reader.inputs]
        if not readers:
            return bool(self._parties[unit].outputs)  # the consumer of `tap`
        return all(
            any(part.stage.stops_early for part in reader.parts) or self._may_be_spared(reader)
            for reader in readers
        )


def _is_brief(unit: Unit) -> bool:
    return all(isinstance(part.stage, Transform) and part.stage.is_brief for part in unit.parts)


def _calls_users(unit: Unit) -> bool:
    return any(part.stage.lends_records for part in unit.parts)
