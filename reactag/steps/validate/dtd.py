"""Validation of whole documents against a DTD, on the machine."""

from collections.abc import Iterator
from pathlib import Path

from reactag.component.items import Begin
from reactag.component.options import Context
from reactag.component.stage import Explanation, Processor, Transform
from reactag.errors import InputError, SpecError
from reactag.grammars.schema.dtd import Declarations, own_declarations, read_declarations, split_doctype
from reactag.grammars.schema.validator import Report, Validator, stop
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.slicing import Section, sections
from reactag.limits import Limits
from reactag.reading.dtd.sandbox import Sandbox
from reactag.steps.shared.per_document import SettingAside, held_by_document
from reactag.structs import dataclass

_REMEMBERED = 16


def named_dtd(path: Path, limits: Limits) -> Declarations:
    try:
        dtd = read_declarations(None, Sandbox(None, path), limits)
    except InputError as error:
        raise SpecError(error.message, str(path), hint=error.hint) from None
    if not dtd.models:
        raise SpecError("the DTD declares no elements", str(path))
    return dtd


@dataclass
class DtdCheck(Transform):
    dtd: Declarations | None
    context: Context
    report: Report = stop

    def explain(self) -> Explanation:
        attributes = (
            [each for own in self.dtd.attributes.values() for each in own.values()] if self.dtd else []
        )
        explanation = Explanation(state="its place in the DTD")
        if self.dtd is None or any(each.type.startswith("ID") for each in attributes):
            holds = "no events; only the values of ID attributes, if any, until the root ends"
            explanation = Explanation(holds=holds, state="its place in the DTD, and the IDs seen")
        return held_by_document(explanation) if self.context.sets_aside else explanation

    def start(self) -> Processor:
        processor = _Validating(Validators(self.dtd, self.context, self.report, checks_root=True))
        return SettingAside(processor, self.context.limits) if self.context.sets_aside else processor


class Validators:
    """Finds the validator for a document, and keeps the last few for the documents to come."""

    def __init__(
        self, named: Declarations | None, context: Context, report: Report = stop, *, checks_root: bool
    ) -> None:
        self._report = report
        self._named, self._limits, self._checks_root = named, context.limits, checks_root and not named
        given = getattr(context.upstream[0], "dtd", None) if context.upstream else None
        self._given = context.path(given) if given else None
        """The source's `dtd`, which stands in for the one that a document names."""
        self._folder: Path | None = None
        self._source: str | None = None
        self._known: dict[object, Validator] = {}

    def begin(self, boundary: Begin) -> None:
        self._folder, self._source = boundary.folder, boundary.source
        if self._named is None:
            self._known = {key: each for key, each in self._known.items() if each.dtd.is_current()}

    def find(self, declaration: bytes | None, line: int) -> Validator:
        doctype, unparsed = split_doctype(declaration) if declaration else (None, frozenset[str]())
        sandbox = Sandbox(self._folder, self._given)
        key = None if self._named else (sandbox, doctype)
        if key not in self._known:
            try:
                dtd = self._named or own_declarations(doctype, sandbox, self._limits)
            except InputError as error:
                error.source, error.line = self._source, line or None
                raise
            if len(self._known) == _REMEMBERED:
                del self._known[next(iter(self._known))]
            root = doctype.root if doctype and self._checks_root else None
            self._known[key] = Validator(dtd, root, self._limits, self._report)
        self._known[key].unparsed = unparsed
        return self._known[key]


class _Validating(Processor):
    """Validates a stream of documents. Each one's prolog waits until it is known which DTD applies."""

    def __init__(self, validators: Validators) -> None:
        self._validators = validators
        self._current: Validator | None = None
        self._prolog: list[Section] = []
        self._line = self._peak = 0

    def begin(self, boundary: Begin) -> None:
        self._validators.begin(boundary)

    def feed(self, batch: Batch) -> Iterator[Batch]:
        for section in sections(batch):
            self._prolog.append(section)
            self._line = section.start[0] if section.start else self._line
            if self._current is None and (section.doctype or section.has_element or section.end):
                self._current = self._validators.find(section.doctype, self._line)
            if self._current:
                waiting, self._prolog = self._prolog, []
                for each in waiting:
                    yield from self._current.feed(each)
                self._peak = max(self._peak, self._current.held)
                self._current = None if section.end else self._current

    def reset(self) -> None:
        if self._current:
            self._current.reset()
        self._current, self._prolog = None, []

    @property
    def held(self) -> int:
        return self._current.held if self._current else 0

    @property
    def peak_held(self) -> int:
        return self._peak
