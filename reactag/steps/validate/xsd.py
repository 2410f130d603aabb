"""Validates against an XML Schema: whole documents as they stream, or one matching element at a time."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby
from pathlib import Path

from reactag.component.items import Data
from reactag.component.options import Context
from reactag.component.stage import Explanation, Processor, Transform
from reactag.errors import InputError
from reactag.grammars.schema.validator import Report, stop
from reactag.grammars.schema.xsd import Schema
from reactag.grammars.schema.xsd_files import read_schema
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.slicing import Section, sections
from reactag.kernel.schema.typed_values import before
from reactag.limits import Limits
from reactag.steps.shared.matches import Match, MatchProcessor, MatchTransform
from reactag.steps.shared.per_document import SettingAside, held_by_document
from reactag.steps.validate.xsd_ids import IdCheck
from reactag.steps.validate.xsd_library import Fault, compile_schema
from reactag.structs import dataclass

_REMEMBERED = 32
_UNDECLARED_ROOT = "No matching global declaration available for the validation root"


class XmlSchema:
    """A schema that has been read and found sound."""

    def __init__(self, path: Path) -> None:
        self.name, files = path.name, read_schema(path)
        self.compiled = lru_cache(_REMEMBERED)(lambda record: compile_schema(files, record))
        self.compiled(None)
        self.model = Schema(files)


class Checker:
    """Finds every fault in a stream of documents, or with `record` in lone elements of that name."""

    def __init__(self, schema: XmlSchema, limits: Limits, record: str | None = None) -> None:
        self._name, self._record = schema.name, record
        self._validation = schema.compiled(record)()
        # A record may refer to the ID of another.
        self.ids = IdCheck(schema.model, limits, follows_references=record is None)

    def feed(self, batch: Batch) -> list[tuple[int, InputError]]:
        """Returns the faults in order, each with its position in the batch."""
        faults = [*map(Fault._make, self._validation.feed(batch)), *self.ids.feed(batch)]
        # A text that comes in pieces is complained of once for each.
        runs = groupby(sorted(faults, key=lambda fault: fault.at), key=lambda fault: fault[1:])
        return [(fault.at, self._error(fault)) for _, (fault, *_) in runs]

    def reset(self) -> None:
        self._validation.reset()
        self.ids.reset()

    def _error(self, fault: Fault) -> InputError:
        error = InputError(f"it does not fit {self._name}: {fault.message}", None, fault.line or None)
        error.element = fault.element
        if self._record and _UNDECLARED_ROOT in fault.message:
            error.hint = "`each` must match elements that the schema declares at its top level"
        return error


@dataclass
class SchemaCheck(Transform):
    schema: XmlSchema
    context: Context
    report: Report = stop

    def explain(self) -> Explanation:
        holds = "no events; only the values of IDs and keys, if any, until the root ends"
        explanation = Explanation(holds=holds, state="its place in the schema, and the IDs and keys seen")
        return held_by_document(explanation) if self.context.sets_aside else explanation

    def start(self) -> Processor:
        processor = _Checking(Checker(self.schema, self.context.limits), self.report)
        return SettingAside(processor, self.context.limits) if self.context.sets_aside else processor


class _Checking(Processor):
    def __init__(self, checker: Checker, report: Report) -> None:
        self._checker, self._report, self._peak = checker, report, 0
        self._source: str | None = None

    def feed(self, batch: Batch, /) -> Iterator[Batch]:
        for section in sections(batch):
            self._source = source_of(section) or self._source
            for at, error in self._checker.feed(section.events):
                error.source = self._source
                try:
                    self._report(error)
                except InputError:
                    yield before(section.events, at)
                    raise
            self._peak = max(self._peak, self.held)
            yield section.events

    def reset(self) -> None:
        self._checker.reset()

    @property
    def held(self) -> int:
        return self._checker.ids.held

    @property
    def peak_held(self) -> int:
        return self._peak


def source_of(section: Section) -> str | None:
    """Returns the source's name, which the first event of a document carries."""
    return next(iter(section.events))[2].decode(errors="replace") if section.start else None


@dataclass
class SchemaCheckOfMatches(MatchTransform):
    schema: XmlSchema

    def start(self) -> Processor:
        return _CheckingMatches(self)


class _CheckingMatches(MatchProcessor):
    def __init__(self, stage: SchemaCheckOfMatches) -> None:
        super().__init__(stage.matcher, stage.context)
        self._checker = lru_cache(_REMEMBERED)(lambda name: Checker(stage.schema, stage.context.limits, name))

    def each(self, match: Match) -> Iterable[Data]:
        _, name, *_ = next(iter(match.events))
        for _, error in self._checker(match.events.names[name].local).feed(match.events):
            raise error
        return [match.events]
