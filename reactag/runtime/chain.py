"""Processors run back to back, with no I/O and no event loop.

Each batch goes as far down the chain as it can before the next is made, so it is still in the cache,
and nothing piles up between steps. Boundaries keep their place among the data.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

from reactag import log
from reactag.component.items import Begin, Data, End, Item, Letter
from reactag.component.stage import Processor
from reactag.component.user_errors import as_error
from reactag.errors import Error, InputError
from reactag.runtime.report import StepReport

Output = Iterator[Item | Letter | None]
"""None is a chance to pause, for a chain that works long and gives nothing."""


@dataclass(frozen=True)
class ChainedStep:
    processor: Processor
    report: StepReport


class ProcessorChain:
    """After an error it takes no more, unless the error was in a message: that one's `End` carries it."""

    def __init__(self, links: Sequence[ChainedStep]) -> None:
        self.links = links
        self._begun: Begin | None = None
        self._failure: Error | None = None
        self._culprit: str | None = None
        self._stopped = max((index for index, link in enumerate(links) if link.processor.done), default=-1)
        """The last link that takes no more."""

    @property
    def done(self) -> bool:
        return self._done(0)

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
            yield replace(item, error=self._failure, step=self._culprit or item.step)

    def finish(self) -> Output:
        """A step before one that stopped early has not seen all its input, so it is not asked."""
        for index, link in enumerate(self.links):
            if not self._done(index + 1):
                yield from self._pass_on(index, link.processor.finish)
            if not self._done(index + 1):
                for warning in link.processor.warnings():
                    log.warning(warning, step=link.report.step)

    def _done(self, start: int) -> bool:
        return start <= self._stopped

    def _push(self, index: int, item: Item) -> Output:
        if index == len(self.links):
            yield item
            return
        if self._done(index):
            return
        processor = self.links[index].processor
        match item:
            case Begin():
                self._begun = item = processor.begin(item) or item
                yield from self._push(index + 1, item)
            case End():
                yield from self._pass_on(index, processor.end)
                yield from self._push(index + 1, item)
            case _:
                self.links[index].report.took(item)
                yield from self._pass_on(index, lambda: processor.feed(item))

    def _pass_on(self, index: int, produce: Callable[[], Iterable[Data | Letter]]) -> Output:
        link = self.links[index]
        source = self._begun.source if self._begun else None
        started = perf_counter()
        try:
            for output in produce():
                link.report.seconds += perf_counter() - started
                if isinstance(output, Letter):
                    yield output.sent_from(link.report.step, self._begun)
                elif output:
                    link.report.gave(output)
                    yield from self._push(index + 1, output)
                yield None
                if self._done(index + 1):
                    return
                started = perf_counter()
            link.report.seconds += perf_counter() - started
            if link.processor.done:
                self._stopped = max(self._stopped, index)
        except Exception as error:
            self._culprit = self._culprit or link.report.step
            if isinstance(error, InputError):
                error.source = error.source or source
            raise
        finally:
            link.report.peak_held = max(link.report.peak_held, link.processor.peak_held)
