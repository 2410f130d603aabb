"""Makes a parser for each DOCTYPE, and keeps it for the next document that has the same one.

So a run of documents reads its DTD once, and a small message finds its parser ready.
"""

import os
from dataclasses import dataclass
from functools import cache, partial

from reactag import log
from reactag.errors import InputError
from reactag.kernel.tokenize import libxml2 as reader
from reactag.kernel.tokenize.prescan import Parser
from reactag.kernel.tokenize.recorder import Recorder
from reactag.reading.dtd.loader import Dtd
from reactag.reading.dtd.sandbox import Sandbox
from reactag.reading.options import ReadOptions
from reactag.reading.parse.errors import SourceFault
from reactag.reading.parse.prolog import Doctype
from reactag.reading.parse.references import mend_all
from reactag.reading.warnings import Warnings

_KEPT = 8


@dataclass(frozen=True)
class Lease:
    """A parser in use. One that met a fault is simply never given back."""

    parser: Parser
    dtd: Dtd
    key: tuple[Doctype | None, Sandbox | None, bool]

    @property
    def reusable(self) -> bool:
        """A document's own entities get a parser of their own, as it counts how far they expand."""
        doctype = self.key[0]
        return doctype is None or (doctype is self.dtd.doctype and b"<!ENTITY" not in doctype.subset)


@cache
def _has_native_reader() -> bool:
    if not reader.AVAILABLE and os.name != "nt":  # on Windows nothing would help
        log.warning(
            "lxml's libxml2 cannot be reached, so XML is read by the much slower portable reader",
            hint="install lxml from a wheel, then build reactag again; REACTAG_READER=portable silences this",
        )
    return reader.AVAILABLE


class Parsers:
    def __init__(self, recorder: Recorder, options: ReadOptions, notices: Warnings) -> None:
        self._recorder, self._options, self._notices = recorder, options, notices
        self._native = os.environ.get("REACTAG_READER") != "portable" and _has_native_reader()
        self._idle: dict[object, Lease] = {}

    def lease(self, doctype: Doctype | None, fence: Sandbox, standalone: bool = False) -> Lease:
        key = (doctype, fence if doctype or fence.dtd else None, standalone)
        kept = self._idle.pop(key, None)
        if kept and (key[1] is None or kept.dtd.is_current()):
            return kept
        if doctype and b"&" in doctype.subset and not self._options.strict:
            doctype = self._mend(doctype, fence)
        try:
            return Lease(*self._start(doctype, fence, standalone), key)
        except InputError as error:
            if isinstance(error, SourceFault):
                raise
            if not doctype or not self._is_usable(doctype.with_subset(b""), fence):
                external = fence.dtd or (doctype and doctype.system_id)
                error.message = f"{external or 'the DOCTYPE'} is unusable: {error.message}"
                raise
            if self._options.strict:
                raise
            self._notices.tolerate(
                "the internal DTD is unusable, but for its sound entities and defaults",
                error.line,
                error.message,
            )
            return Lease(*self._start(self._salvage(doctype, fence), fence, standalone), key)

    def replace(self, lease: Lease, fence: Sandbox, start_tags: bytes) -> Lease:
        """A new parser with the same DTD, which stands inside these elements."""
        return Lease(*self._start(lease.dtd.doctype, fence, lease.key[2], start_tags), lease.key)

    def give_back(self, lease: Lease) -> None:
        if lease.reusable:
            self._idle[lease.key] = lease
            if len(self._idle) > _KEPT:
                del self._idle[next(iter(self._idle))]

    def clear(self) -> None:
        self._idle.clear()

    def _start(
        self, doctype: Doctype | None, fence: Sandbox, standalone: bool, start_tags: bytes = b""
    ) -> tuple[Parser, Dtd]:
        dtd = Dtd(doctype, fence, self._options, self._recorder.limits, self._notices)
        preamble = dtd.preamble(standalone) + start_tags
        parser: Parser
        if self._native:
            parser = reader.NativeParser(self._recorder, dtd, preamble)
        else:
            from reactag.reading.parse.portable import PortableParser

            parser = PortableParser(self._recorder, dtd, preamble)
        dtd.in_content = True
        return parser, dtd

    def _mend(self, doctype: Doctype, fence: Sandbox) -> Doctype:
        """Mends the references in its values. Which entities it declares shows only once it can be parsed."""
        mend = partial(mend_all, repair=self._options.repair, notices=self._notices)
        doctype = doctype.with_values(partial(mend, is_declared=lambda _: True))
        dtd = Dtd(doctype, fence, self._options, self._recorder.limits, self._notices)
        return doctype.with_values(partial(mend, is_declared=dtd.declares))

    def _is_usable(self, doctype: Doctype, fence: Sandbox) -> bool:
        try:
            self._start(doctype, fence, False)
        except InputError:
            return False
        return True

    def _salvage(self, doctype: Doctype, fence: Sandbox) -> Doctype:
        nowhere = Sandbox(None)
        sound = [
            each for each in doctype.declarations() if self._is_usable(doctype.with_subset(each), nowhere)
        ]
        salvaged = doctype.with_subset(b"\n".join(sound))
        return salvaged if self._is_usable(salvaged, fence) else doctype.with_subset(b"")
