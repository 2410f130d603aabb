"""Makes a tokenizer for each DOCTYPE, and keeps it for the next document that has the same one.

So a run of documents reads its DTD once, and a small message finds its tokenizer ready. lxml is imported only
when a document has a DOCTYPE, or a token that the scanner does not take.
"""

import os
from functools import cached_property, partial
from typing import TYPE_CHECKING

from reactag.errors import Error, InputError
from reactag.kernel.tokenize.recorder import Recorder
from reactag.kernel.tokenize.tokenizer import INSTRUCTION_SETS, Tokenizer
from reactag.reading.dtd.sandbox import Sandbox
from reactag.reading.errors import SourceFault
from reactag.reading.options import ReadOptions
from reactag.reading.parsing.references import mend_all
from reactag.reading.prolog import Doctype
from reactag.reading.warnings import UNDECLARED_PREFIX, Warnings

if TYPE_CHECKING:
    from reactag.reading.dtd.loader import Dtd
    from reactag.reading.parsing.fallback import Fallback

_KEPT = 8
_NO_FILES = Sandbox(None)


def chosen_instruction_set() -> str | None:
    """Returns the scanner's build, or None if libxml2 is to read alone. REACTAG_READER can force any."""
    reader = os.environ.get("REACTAG_READER") or "scanner"
    if reader in ("scanner", "native"):
        return INSTRUCTION_SETS[0]
    if reader in ("libxml2", "portable"):
        return None
    if reader not in INSTRUCTION_SETS:
        choices = ", ".join(("scanner", *INSTRUCTION_SETS, "libxml2"))
        raise Error(f"REACTAG_READER is {reader!r}, but the readers on this machine are {choices}")
    return reader


class Parser:
    """A tokenizer for the documents that have one DOCTYPE, with libxml2 behind it."""

    def __init__(
        self, parsers: "Parsers", doctype: Doctype | None, sandbox: Sandbox, standalone: bool
    ) -> None:
        """Raises if the DTD is not usable."""
        self.doctype, self.has_dtd = doctype, bool(doctype or sandbox.dtd)
        self._parsers, self._sandbox, self._standalone = parsers, sandbox, standalone
        self._unloaded: set[bytes] = set()
        """References to the external entities that the scanner does not know yet."""
        if self.has_dtd and not self._is_surely_usable():
            self._fallback.start()

    def _is_surely_usable(self) -> bool:
        """Whether the reading of the DTD for the scanner, which has no root or `standalone`, is enough."""
        root = self.doctype.root if self.doctype else "none"
        is_usual = (
            root.isascii()
            and root.replace("-", "_").isidentifier()
            and root[0] != "-"
            and not self._standalone
        )
        return is_usual and self._parsers.instruction_set is not None and self.dtd.is_faultless

    @cached_property
    def dtd(self) -> "Dtd":
        return self._parsers.dtd(self.doctype, self._sandbox, self._standalone)

    @cached_property
    def _fallback(self) -> "Fallback":
        from reactag.reading.parsing.fallback import Fallback

        return Fallback(self._parsers.recorder, self.dtd)

    @cached_property
    def tokenizer(self) -> Tokenizer:
        recorder, instruction_set = self._parsers.recorder, self._parsers.instruction_set
        if not (self.has_dtd and instruction_set):
            return Tokenizer(recorder, self._parse, instruction_set)
        if (declared := self.dtd.declarations) is None:
            return Tokenizer(recorder, self._parse, None)
        tokenizer = Tokenizer(recorder, self._parse, instruction_set)
        tokenizer.count_loaded(self.dtd.size)
        # A standalone document may not use its external subset's entities. Only libxml2 tells them apart.
        if not (self._standalone and self.dtd.is_external):
            for name, text in declared.entities.items():
                if text is None:
                    self._unloaded.add(b"&%s;" % name)
                else:
                    tokenizer.declare_entity(name, text)
        for attribute in declared.attributes:
            tokenizer.declare_attribute(*attribute)
        for element in declared.uncertain:
            tokenizer.decline_element(element)
        return tokenizer

    def declares(self, entity: str) -> bool:
        return self.has_dtd and self.dtd.declares(entity)

    def _parse(
        self, token: bytes, end: int, before: bytes, after: bytes, follows: bool, is_xml_1_1: bool
    ) -> int | None:
        growth = None
        if token in self._unloaded and (text := self._fallback.load_entity(token, before, after)) is not None:
            self.tokenizer.declare_entity(token[1:-1], text, is_external=True)
            self._unloaded.remove(token)
        else:
            growth = self._fallback.parse(token, end, before, after, follows, is_xml_1_1)
        self.tokenizer.count_loaded(self.dtd.size)
        self.tokenizer.allow_undeclared_prefixes(self._parsers.notices.has_warned(UNDECLARED_PREFIX))
        return growth


class Parsers:
    def __init__(self, recorder: Recorder, options: ReadOptions, notices: Warnings) -> None:
        self.recorder, self.notices, self._options = recorder, notices, options
        self.instruction_set = chosen_instruction_set()
        self.plain = Parser(self, None, _NO_FILES, False)
        """The parser for documents with no DTD."""
        self._kept: dict[object, Parser] = {}

    def get(self, doctype: Doctype | None, sandbox: Sandbox, standalone: bool = False) -> Parser:
        """Its own `doctype` is another if this one had to be mended."""
        if not (doctype or sandbox.dtd):
            return self.plain
        key = (doctype, sandbox, standalone)
        parser = self._kept.pop(key, None)
        if not (parser and parser.dtd.is_current()):
            parser = self._make(doctype, sandbox, standalone)
        if parser.doctype == doctype:  # one that was mended is counted or warned of each time
            self._kept[key] = parser
            if len(self._kept) > _KEPT:
                del self._kept[next(iter(self._kept))]
        return parser

    def clear(self) -> None:
        self._kept.clear()
        self.plain = Parser(self, None, _NO_FILES, False)

    def dtd(self, doctype: Doctype | None, sandbox: Sandbox, standalone: bool = False) -> "Dtd":
        from reactag.reading.dtd.loader import Dtd

        return Dtd(doctype, sandbox, self._options, self.recorder.limits, self.notices, standalone)

    def _make(self, doctype: Doctype | None, sandbox: Sandbox, standalone: bool) -> Parser:
        if doctype and b"&" in doctype.subset and not self._options.strict:
            doctype = self._mend(doctype, sandbox)
        try:
            return Parser(self, doctype, sandbox, standalone)
        except SourceFault:
            raise
        except InputError as error:
            if not doctype or not self._is_usable(doctype.with_subset(b""), sandbox):
                external = sandbox.dtd or (doctype and doctype.system_id)
                error.message = f"{external or 'the DOCTYPE'} is unusable: {error.message}"
                raise
            if self._options.strict:
                raise
            what = "the internal DTD is unusable, but for its sound entities and defaults"
            self.notices.tolerate(what, error.line, error.message)
            return Parser(self, self._salvage(doctype, sandbox), sandbox, standalone)

    def _mend(self, doctype: Doctype, sandbox: Sandbox) -> Doctype:
        """Mends the references in its values. Which entities it declares shows only once it can be parsed."""
        mend = partial(mend_all, repair=self._options.repair, notices=self.notices)
        doctype = doctype.with_values(partial(mend, is_declared=lambda _: True))
        return doctype.with_values(partial(mend, is_declared=self.dtd(doctype, sandbox).declares))

    def _is_usable(self, doctype: Doctype, sandbox: Sandbox) -> bool:
        try:
            Parser(self, doctype, sandbox, False)
        except InputError:
            return False
        return True

    def _salvage(self, doctype: Doctype, sandbox: Sandbox) -> Doctype:
        sound = [
            each for each in doctype.declarations() if self._is_usable(doctype.with_subset(each), _NO_FILES)
        ]
        salvaged = doctype.with_subset(b"\n".join(sound))
        return salvaged if self._is_usable(salvaged, sandbox) else doctype.with_subset(b"")
