"""The step `validate`: a DTD runs on the machine, and an XSD through lxml (xsd.py)."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from reactag.errors import InputError, SpecError
from reactag.kernel.batch import Batch, Kind
from reactag.kernel.documents import Section, sections
from reactag.limits import Limits
from reactag.steps.base import Context, FilePath, OptionError, Step
from reactag.steps.documents import SettingAside, held_by_document
from reactag.steps.items import Begin
from reactag.steps.stages import Explanation, Processor, Stage, Transform

if TYPE_CHECKING:
    from reactag.grammar.dtd import Declarations
    from reactag.grammar.validator import Validator

_REMEMBERED = 16


class Validate(Step):
    """Passes events on unchanged, and fails where they do not fit a DTD or an XML Schema."""

    name = "validate"
    takes = "events"
    gives = "events"

    file: FilePath | None = Field(
        default=None, kw_only=False, description="A DTD or an XSD. By default, each document's own DTD."
    )
    each: str | None = Field(
        default=None, description="For an XSD: the elements to check, one at a time. By default, the root."
    )

    def compile(self, context: Context) -> Stage:
        path = context.path(self.file) if self.file else None
        if path and not path.is_file():
            raise OptionError("file", f"there is no file {path}")
        if path and _is_schema(path):
            from reactag.steps.xsd import SchemaCheck

            return SchemaCheck.compile(path, self.each, context)
        if self.each is not None:
            raise OptionError("each", "`each` is for an XSD", "a DTD checks the whole document as it streams")
        return _DtdCheck(_named_dtd(path, context.limits) if path else None, context)


def _is_schema(path: Path) -> bool:
    if path.suffix.lower() in (".xsd", ".dtd"):
        return path.suffix.lower() == ".xsd"
    with path.open("rb") as file:
        return b"<!ELEMENT" not in (start := file.read(1 << 16)) and b"/XMLSchema" in start


def _named_dtd(path: Path, limits: Limits) -> "Declarations":
    from reactag.grammar.dtd import read_declarations
    from reactag.reading.fence import Fence

    try:
        dtd = read_declarations(None, Fence(None, path), limits)
    except InputError as error:
        raise SpecError(error.message, str(path), hint=error.hint) from None
    if not dtd.models:
        raise SpecError("the DTD declares no elements", str(path))
    return dtd


@dataclass
class _DtdCheck(Transform):
    dtd: "Declarations | None"
    context: Context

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
        processor = _Validating(self.dtd, self.context)
        return SettingAside(processor, self.context.limits) if self.context.sets_aside else processor


class _Validating(Processor):
    """A document's prolog waits until it is known which DTD applies."""

    def __init__(self, named: "Declarations | None", context: Context) -> None:
        self._named, self._limits = named, context.limits
        given = getattr(context.upstream[0], "dtd", None) if context.upstream else None
        self._given = context.path(given) if given else None
        """The source's `dtd`, which stands in for the one that a document names."""
        self._folder: Path | None = None
        self._validators: dict[object, Validator] = {}
        self._current: Validator | None = None
        self._prolog: list[Section] = []
        self._peak = 0

    def begin(self, boundary: Begin) -> None:
        self._folder = boundary.folder
        if self._named is None:
            self._validators = {key: each for key, each in self._validators.items() if each.dtd.is_current()}

    def feed(self, batch: Batch) -> Iterator[Batch]:
        for section in sections(batch):
            self._prolog.append(section)
            if self._current is None and (section.doctype or section.has_element or section.end):
                self._current = self._validator(section)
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

    def _validator(self, section: Section) -> "Validator":
        from reactag.grammar.dtd import own_declarations, split_doctype
        from reactag.grammar.validator import Validator
        from reactag.reading.fence import Fence

        doctype, unparsed = split_doctype(section.doctype) if section.doctype else (None, {})
        fence = Fence(self._folder, self._given)
        key = None if self._named else (fence, doctype)
        if key not in self._validators:
            try:
                dtd = self._named or own_declarations(doctype, fence, self._limits)
            except InputError as error:
                _, _, source, line, _ = next(
                    each for each in self._prolog[0].events if each[0] == Kind.DOCUMENT
                )
                error.source, error.line = source.decode(errors="replace") or None, line or None
                raise
            if len(self._validators) == _REMEMBERED:
                del self._validators[next(iter(self._validators))]
            self._validators[key] = Validator(
                dtd, doctype.root if doctype and not self._named else None, self._limits
            )
        self._validators[key].unparsed = unparsed
        return self._validators[key]
