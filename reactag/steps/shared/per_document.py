"""Dead letters for steps whose unit is the document: its output is held until it has ended well."""

from collections.abc import Iterable, Iterator

from reactag.component.items import Begin, Data, Letter, Place, Span, size_of
from reactag.component.stage import Explanation, Processor
from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch, Gap
from reactag.kernel.batch.slicing import sections
from reactag.limits import Limits
from reactag.structs import replace


def held_by_document(explanation: Explanation) -> Explanation:
    held = "each document's output until the document ends, in case it becomes a dead letter"
    holds = held if explanation.holds == "nothing" else f"{explanation.holds}; and {held}"
    return replace(explanation, memory="document", holds=holds)


class SettingAside(Processor):
    def __init__(self, inner: Processor, limits: Limits) -> None:
        self._inner, self._limits = inner, limits
        self._output: list[Data] = []
        self._size = self._peak = 0
        self._start = Place(0, 0)
        self._error: InputError | None = None
        self._in_message = False

    def begin(self, boundary: Begin) -> None:
        self.count, self._in_message = 0, boundary.message
        self._inner.begin(boundary)

    def feed(self, batch: Batch) -> Iterator[Data | Letter]:
        if self._in_message:  # the unit is then the whole message, which the network sets aside
            yield from self._inner.feed(batch)
            return
        if isinstance(batch, Gap):
            self.count = batch.count_on(self.count, False)
        for section in sections(batch):
            if section.start:
                self._start, self.count = Place(*section.start), self.count + 1
            if self._error is None:
                self._try(section.events)
            if section.end:
                output, error = self._output, self._error
                self._output, self._size, self._error = [], 0, None
                span = Span(self._start, Place(*section.end))
                yield from output if error is None else [Letter(reason=error, record=self.count, span=span)]

    def reset(self) -> None:
        self._output, self._size, self._error = [], 0, None
        self._inner.reset()

    def warnings(self) -> Iterable[str]:
        return self._inner.warnings()

    @property
    def held(self) -> int:
        return self._size + self._inner.held

    @property
    def peak_held(self) -> int:
        return max(self._peak, self._inner.peak_held)

    def _try(self, events: Batch) -> None:
        try:
            for item in self._inner.feed(events):
                assert not isinstance(item, Letter)
                self._output.append(item)
                self._size += size_of(item)
                self._peak = max(self._peak, self._size)
                if self._size > self._limits.held:
                    raise self._limits.refusal("held", "the output of one document, kept for `dead_letters`,")
        except InputError as error:
            self.reset()
            self._error = error
