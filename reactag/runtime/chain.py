"""Runs processors back to back on the calling thread, with no I/O and no event loop.

This is the one driver of processors. The network gives it a unit of a plan; the direct driver, compiled
flows and the workers of a split run give it all of their transforms, which may branch like a tree.

Each batch goes as far down the chain as it can before the next is made, so it is still in the cache,
and nothing piles up between steps. Boundaries keep their place among the data.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from time import perf_counter
from typing import Any, Self

from reactag import log
from reactag.component.items import Begin, Data, End, Item, Letter, is_records
from reactag.component.stage import Processor, Transform
from reactag.component.user_errors import as_error
from reactag.errors import Error, InputError
from reactag.runtime.graph import FusedStage, Unit
from reactag.runtime.report import StepReport
from reactag.structs import dataclass, replace

Output = Iterator[Item | Letter | None]
"""None is a chance to pause, for a chain that works long and gives nothing."""


@dataclass(frozen=True)
class ChainedStep:
    processor: Processor
    report: StepReport


class ProcessorChain:
    """Feeds each link what the link before it gives, and yields the output of the links that nothing follows.

    After an error it takes no more, unless the error was in a message: that message's `End` then carries it.
    """

    def __init__(self, links: Sequence[ChainedStep], feeders: Sequence[int] | None = None) -> None:
        """`feeders` has, for each link, the number of the earlier link that feeds it, and -1 for the first.

        By default the links form one line.
        """
        self.links = links
        self.maker = 0
        """The number of the link that made the item or dead letter that was yielded last."""
        self.drops_records = False
        """While this is set, records go no further than where they are made, so no user's code sees them."""
        self._feeders = range(-1, len(links) - 1) if feeders is None else feeders
        self._readers: list[list[int]] = [[] for _ in links]
        for reader, feeder in enumerate(self._feeders[1:], 1):
            self._readers[feeder].append(reader)
        self._begun: Begin | None = None
        self._failure: Error | None = None
        self._culprit: str | None = None
        self._later = [(index, link.processor) for index, link in enumerate(links) if index]
        self._finished = 0
        self._closed = [False] * len(links)
        """Whether each link takes no more input."""
        self._unread = [False] * len(links)
        """Whether all the links that each one feeds are closed."""
        for index, link in enumerate(links):
            if link.processor.done:
                self._close(index)

    @classmethod
    def of(cls, units: Sequence[Unit], start: Callable[[FusedStage], ChainedStep] | None = None) -> Self:
        """Start the parts of these units, in order. Each unit after the first is fed by an earlier one."""
        links: list[ChainedStep] = []
        feeders: list[int] = []
        last: dict[Unit, int] = {}
        for unit in units:
            feeder = last[unit.inputs[0]] if last else -1
            for part in unit.parts:
                links.append((start or link_of)(part))
                feeders.append(feeder)
                feeder = last[unit] = len(links) - 1
        return cls(links, feeders)

    @property
    def done(self) -> bool:
        """Whether it takes no more input, as every branch has stopped early."""
        return self._closed[0]

    def feed(self, item: Item) -> Output:
        if isinstance(item, Begin):
            self._begun, self._failure, self._culprit = item, None, None
        elif isinstance(item, End):
            self._failure = self._failure or item.error
        if self._failure is None:
            try:
                yield from self._push(0, item)
                return
            except Exception as error:
                if not (self._begun and self._begun.message):
                    raise
                self._failure = as_error(error)
        if isinstance(item, End):
            for link in self.links:
                link.processor.reset()
            failed = replace(item, error=self._failure, step=self._culprit or item.step)
            for index, readers in enumerate(self._readers):
                if not readers:
                    self.maker = index
                    yield failed

    def finish(self) -> Output:
        """End all input. A step before one that stopped early has not seen all of it, so it is not asked."""
        for index, link in enumerate(self.links):
            if not self._unread[index]:
                yield from self.pass_on(index, link.processor.finish)
            processor = link.processor
            _warn(link, processor.doubts() if self._unread[index] else processor.warnings())
            self._finished = index + 1

    def flush(self, indexes: Iterable[int]) -> Output:
        """End all input for these links alone, and log no warnings. The others can take another source."""
        for index in indexes:
            if not self._unread[index]:
                yield from self.pass_on(index, self.links[index].processor.finish)

    def run_whole(self, boundary: Begin, data: bytes, flushed: Container[int] = ()) -> Iterable[Any]:
        """Give the data that a line of links makes of one whole source, and `flush` some of them.

        This is `feed` for a message so small that reports, pauses and boundaries would take most of its time.
        """
        outputs = self.links[0].processor.whole(boundary, data)
        for index, processor in self._later:
            processor.begin(boundary)
            outputs = _through(processor, outputs, index in flushed)
        return outputs

    def abandon(self) -> None:
        """End the run in place of `finish`, as the steps after this chain want no more."""
        for link in self.links[self._finished :]:
            _warn(link, link.processor.doubts())

    def pass_on(self, index: int, produce: Callable[[], Iterable[Data | Letter]]) -> Output:
        """Send what `produce` gives down the chain, as the output of the link with this number."""
        link = self.links[index]
        source = self._begun.source if self._begun else None
        started = perf_counter()
        try:
            for output in produce():
                link.report.seconds += perf_counter() - started
                if isinstance(output, Letter):
                    self.maker = index
                    yield output.sent_from(link.report.step, self._begun)
                elif output:
                    link.report.gave(output)
                    if not (self.drops_records and is_records(output)):
                        yield from self._fan_out(index, output)
                yield None
                if self._unread[index]:
                    return
                started = perf_counter()
            link.report.seconds += perf_counter() - started
            if link.processor.done:
                self._close(index)
        except Exception as error:
            self._culprit = self._culprit or link.report.step
            if isinstance(error, InputError):
                error.source = error.source or source
            raise
        finally:
            link.report.peak_held = max(link.report.peak_held, link.processor.peak_held)

    def _push(self, index: int, item: Item) -> Output:
        if self._closed[index]:
            return
        processor = self.links[index].processor
        if isinstance(item, Begin):
            self._begun = item = processor.begin(item) or item
            yield from self._fan_out(index, item)
        elif isinstance(item, End):
            yield from self.pass_on(index, processor.end)
            yield from self._fan_out(index, item)
        else:
            self.links[index].report.took(item)
            yield from self.pass_on(index, lambda: processor.feed(item))

    def _fan_out(self, index: int, item: Item) -> Output:
        for reader in self._readers[index]:
            yield from self._push(reader, item)
        if not self._readers[index]:
            self.maker = index
            yield item

    def _close(self, index: int) -> None:
        self._closed[index] = True
        feeder = self._feeders[index]
        if feeder >= 0 and all(self._closed[reader] for reader in self._readers[feeder]):
            self._unread[feeder] = True
            self._close(feeder)


def link_of(part: FusedStage, report: StepReport | None = None) -> ChainedStep:
    """Start one part of a plan, which must be a transform."""
    assert isinstance(part.stage, Transform)
    return ChainedStep(part.stage.start(), report or StepReport(part.label))


def _through(processor: Processor, batches: Iterable[Any], flushes: bool) -> Iterator[Any]:
    for batch in () if processor.done else batches:
        if batch:
            yield from processor.feed(batch)
            if processor.done:
                break
    else:
        yield from processor.end()
    if flushes:
        yield from processor.finish()


def _warn(link: ChainedStep, warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning(warning, step=link.report.step)
