"""Validation against a DTD, one matching element at a time."""

from collections.abc import Iterable, Iterator

from reactag.component.items import Begin, Data, Letter
from reactag.component.stage import Processor
from reactag.grammars.schema.dtd import Declarations
from reactag.grammars.schema.validator import Validator
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.slicing import sections
from reactag.steps.shared.matches import Match, MatchProcessor, MatchTransform
from reactag.steps.validate.dtd import Validators
from reactag.structs import dataclass


@dataclass
class DtdCheckOfMatches(MatchTransform):
    dtd: Declarations | None

    def start(self) -> Processor:
        return _ValidatingMatches(self)


class _ValidatingMatches(MatchProcessor):
    def __init__(self, stage: DtdCheckOfMatches) -> None:
        super().__init__(stage.matcher, stage.context)
        self._validators = Validators(stage.dtd, stage.context, checks_root=False)
        self._current: Validator | None = None
        self._line = 0

    def begin(self, boundary: Begin, /) -> None:
        super().begin(boundary)
        self._validators.begin(boundary)

    def feed(self, batch: Batch, /) -> Iterator[Data | Letter]:
        for section in sections(batch):
            if section.start:
                self._current, self._line = None, section.start[0]
            if self._current is None and (section.doctype or section.has_element):
                self._current = self._validators.find(section.doctype, self._line)
            yield from super().feed(section.events)

    def each(self, match: Match) -> Iterable[Data]:
        assert self._current
        self._current.check_alone(match.events)
        return [match.events]
