"""Runs a plan on the calling thread, with no event loop and no other thread. It never imports asyncio.

It takes a plan that is one chain from a blocking source to blocking sinks. The network gives the same output
and overlaps the stages, which is quicker on large input, but it takes longer to start than a small run takes.
"""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from time import perf_counter
from typing import Any

from reactag import cores
from reactag.component.cancellation import checkpoint
from reactag.component.items import Begin, Data, End, Item, Letter
from reactag.component.sink import Sink, Target
from reactag.component.stage import BlockingSource, Processor, Transform
from reactag.errors import Error
from reactag.limits import MIB
from reactag.runtime.chain import ChainedStep, ProcessorChain, link_of
from reactag.runtime.commit import committing
from reactag.runtime.graph import FusedStage, Plan
from reactag.runtime.report import Report, StepReport

SMALL = 4 * MIB
"""Up to this much input, overlapping the stages gains less than starting the network costs."""


def suits(plan: Plan) -> bool:
    """Return whether this driver can run the plan, and is the quicker one for it. It may look at files."""
    source, *others = (part.stage for unit in plan.units for part in unit.parts)
    if not isinstance(source, BlockingSource) or not all(map(_blocks, others)):
        return False
    if source.parser is None:  # it shares its work among the cores by itself
        return True
    size = source.size()
    return size is not None and (size <= SMALL or cores.usable() == 1)


def _blocks(stage: object) -> bool:
    if isinstance(stage, Sink):
        return not (stage.commits_groups or stage.needs_loop)
    # A function of records may return a coroutine, for the run's event loop to await.
    return isinstance(stage, Transform) and not stage.lends_records


def run(plan: Plan, report: Report, set_aside: Callable[[Letter], None] | None) -> Generator[Item | None]:
    """Run the plan as the result is iterated, and publish its output at the end, unless it is closed first.

    It yields what comes out of a flow that has no sink, and None wherever the caller may pause.
    """
    started = perf_counter()
    first = plan.units[0].parts[0]
    source = first.stage
    assert isinstance(source, BlockingSource)
    reports = {part: StepReport(part.label) for unit in plan.units for part in unit.parts}
    report.steps += (each for part, each in reports.items() if part.nodes)
    report.bytes_expected += source.size() or 0
    sinks = {part: part.stage for part in reports if isinstance(part.stage, Sink)}
    try:
        with committing(list(sinks.values())) as opened, closing(source.items()) as items:
            targets = dict(zip(sinks, opened, strict=True))

            def link(part: FusedStage) -> ChainedStep:
                if part is first:
                    return ChainedStep(_Forwarding(), StepReport(first.label))
                if part in targets:
                    return ChainedStep(_Writing(targets[part]), reports[part])
                return link_of(part, reports[part])

            chain = ProcessorChain.of(plan.units, link)
            for output in _fed(chain, items, reports[first], report):
                checkpoint()
                if isinstance(output, Letter):
                    if set_aside is None:
                        raise output.reason
                    set_aside(output)
                    report.dead_letters += 1
                else:
                    yield output
    except SystemExit as stop:
        names = " | ".join(part.label for part in reports if part.stage.runs_user_code)
        if not names:
            raise
        raise Error(f"`{names}` called sys.exit({stop.code!r})") from stop
    finally:
        report.seconds = perf_counter() - started


def _fed(
    chain: ProcessorChain, items: Iterable[Item | Letter | None], own: StepReport, report: Report
) -> Generator[Item | Letter | None]:
    """Feed the source's items to the chain, and count them in the source's `own` report and the run's."""
    boundary, asked = None, perf_counter()
    for item in () if chain.done else items:
        own.seconds += perf_counter() - asked
        if item is None or isinstance(item, Letter):
            yield item and item.sent_from(own.step, boundary)
        else:
            if isinstance(item, Begin):
                boundary = item
            elif not isinstance(item, End):
                own.gave(item)
                report.bytes_read += len(item) if isinstance(item, bytes) else 0
            yield from chain.feed(item)
            if chain.done:
                break
        asked = perf_counter()
    yield from chain.finish()


class _Forwarding(Processor):
    """The root of the chain, from which the source's output fans out."""

    def feed(self, batch: Any, /) -> Iterable[Data]:
        return (batch,)


class _Writing(Processor):
    """A sink's target, as the last link of a branch."""

    def __init__(self, target: Target) -> None:
        self._target = target

    def begin(self, boundary: Begin, /) -> None:
        self._target.feed([boundary])

    def feed(self, batch: Any, /) -> Iterable[Data]:
        self._target.feed([batch])
        return ()
