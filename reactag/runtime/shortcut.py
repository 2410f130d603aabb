"""Runs a small message through its steps in the source's own call, with no channel or task between them.

Passing a small message from task to task costs several times as much as transforming it. The shortcut is
taken only while the chain is waiting for input, so messages keep their order. A message that fails on it
is run again the usual way, so every error is the same.
"""

from time import perf_counter
from typing import Any

from reactag.component.items import Begin, End
from reactag.component.receipts import Answering, MessageOutput, receipt_of
from reactag.component.stage import Transform
from reactag.kernel.batch.batch import Batch
from reactag.runtime.chain import ProcessorChain
from reactag.runtime.graph import FusedStage, Plan, Unit
from reactag.runtime.ports import ProcessPorts
from reactag.runtime.report import Report, StepReport

LARGEST = 64 << 10


def offer_shortcut(
    plan: Plan, unit: Unit, chain: ProcessorChain, ports: ProcessPorts, report: Report
) -> None:
    """Tell a source of messages of the shortcut through this unit, if the unit follows it and has one."""
    readers = [each for each in plan.units if unit in each.inputs]
    if (
        plan.serves
        and unit.parts[0].nodes
        and unit.parts[0].nodes[0].step.serves
        and all(map(_can_repeat, unit.parts))
    ):
        shortcut = _Shortcut(chain, ports, report, plan.settings.limits.held)
        if len(readers) == 1 and isinstance(sink := readers[0].parts[0].stage, Answering):
            shortcut.answer_with(sink, next(each for each in report.steps if each.step == readers[0].name))
        ports.service.shortcuts[unit.inputs[0].parts[0].stage] = shortcut


def _can_repeat(part: FusedStage) -> bool:
    """Return whether a stage is quick, and running a message through it twice would change nothing."""
    stage, told = part.stage, part.stage.explain()
    keeps_records = told.state and part.nodes[0].step.takes in ("records", "either")
    is_brief = isinstance(stage, Transform) and stage.is_brief
    return is_brief and not (stage.stops_early or told.spans_messages or keeps_records)


class _Shortcut:
    def __init__(self, chain: ProcessorChain, ports: ProcessPorts, report: Report, held: int) -> None:
        self._links, self._ports, self._report = chain.links, ports, report
        self._most_at_once = min(4 * LARGEST, held)
        self._last = 0, 0
        """The bytes and the records in the last output."""
        self._party = ports.party
        self._sink: tuple[Answering, StepReport] | None = None

    def answer_with(self, sink: Answering, report: StepReport) -> None:
        self._sink = sink, report

    def run(self, boundary: Begin, data: bytes) -> list[Any] | None:
        """Return the message's output, or None if it must go the usual way."""
        party, links = self._party, self._links
        if party.waits_on is not party.inputs[0] or not _is_plain(data):
            return None
        for channel in party.outputs:
            if channel.full:
                return None
        started = perf_counter()
        try:
            outputs = [list(filter(None, links[0].processor.whole(boundary, data)))]
            for link in links[1:]:
                processor = link.processor
                made: list[Any] = []
                processor.begin(boundary)
                for batch in outputs[-1]:
                    made += filter(None, processor.feed(batch))
                made += filter(None, processor.end())
                outputs.append(made)
        except Exception:
            for link in links:
                link.processor.reset()
            return None
        self._count(len(data), outputs, perf_counter() - started)
        return outputs[-1]

    def _count(self, nbytes: int, outputs: list[list[Any]], seconds: float) -> None:
        """Bring the steps' reports up to date. Timing each step would take as long as the step does."""
        self._report.bytes_read += nbytes
        records = 0
        for link, batches in zip(self._links, outputs, strict=True):
            report = link.report
            report.seconds += seconds / len(outputs)
            report.bytes_in += nbytes
            report.records_in += records
            nbytes = records = 0
            for batch in batches:
                nbytes += batch.nbytes
                records += 0 if type(batch) is Batch else len(batch)
            report.bytes_out += nbytes
            report.records_out += records
        self._last = nbytes, records

    def deliver(self, boundary: Begin, batches: list[Any], end: End) -> None:
        """Pass on what `run` has just returned, before the event loop runs again."""
        nbytes, records = self._last
        if self._sink and nbytes <= self._most_at_once:
            sink, report = self._sink
            report.bytes_in += nbytes
            report.records_in += records
            sink.answer(MessageOutput(boundary, batches, nbytes, receipt_of(end)))
        else:
            for item in (boundary, *batches, end):
                self._ports.put(item)


def _is_plain(data: bytes) -> bool:
    """Return whether a message is small, and cannot unpack or expand into a large one."""
    return len(data) <= LARGEST and data[:1] == b"<" and b"<!DOCTYPE" not in data and b"\0" not in data
