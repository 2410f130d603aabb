"""Reads the documents in one file.

The kernel's Framer parses all that is ordinary. This is what happens where it stops: at a prolog, which
may call for another encoding or parser; at a NUL; at a reference to mend; and at the end.
"""

import re
from collections.abc import Iterator
from enum import Enum, auto

from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch
from reactag.kernel.tokenize.prescan import Framer, Stop, with_line_feeds
from reactag.kernel.tokenize.projection import Projection
from reactag.kernel.tokenize.recorder import Recorder
from reactag.limits import Limits
from reactag.reading.byte_queue import PIECE, ByteQueue, Waiting
from reactag.reading.decode.encodings import UTF8
from reactag.reading.decode.text import Text
from reactag.reading.dtd.sandbox import Sandbox
from reactag.reading.options import ReadOptions
from reactag.reading.parsing import references
from reactag.reading.parsing.tokenizers import Parser, Parsers
from reactag.reading.prolog import Doctype, find_banner_end, find_doctype, read_declaration
from reactag.reading.warnings import UNDECLARED_PREFIX, Warnings

_MANY_NAMES = 1 << 16
_WORDS_FOR_EACH_NAME = 8
_LONGEST_DECLARATION = 4096
_RUNAWAY_SUBSET = 1 << 20
_END = Stop.END


class Progress(Enum):
    PARSED = auto()
    PROLOG = auto()
    """A prolog was read, so the DOCTYPE in force may have changed."""


class Documents:
    def __init__(
        self, options: ReadOptions, limits: Limits, notices: Warnings, projection: Projection | None
    ) -> None:
        self.options, self.limits, self.notices = options, limits, notices
        self.recorder = Recorder(
            limits, strict=options.strict, repair=options.repair, cdata=options.cdata, projection=projection
        )
        self.framer = Framer(self.recorder)
        self._parsers = Parsers(self.recorder, options, notices)
        self._parser = self._parsers.plain
        self._may_be_plain = not (options.dtd or options.encoding)
        self._plain_declaration = b"<?xml?"

    def begin(self, text: Text, sandbox: Sandbox, live: bool, offset: int) -> None:
        if self._has_many_names():
            self._renew_names()
        self.recorder.begin(self.notices.source.encode(errors="replace"), live)
        self.recorder.offset = self.framer.offset = self._start = offset
        self._text, self._sandbox, self._live = text, sandbox, live
        self._standalone = self._has_doctype = self._has_restarted = self.is_xml_1_1 = False
        self._stray_texts = 0
        self._lead = (0, b"")  # the last declaration with the blanks after it, and where they end
        self._use(self._parsers.get(None, sandbox))
        self.framer.expect()

    def read_plain(self, data: bytes, source: str) -> Batch | None:
        """Reads a whole source at once, if it is one document in UTF-8 with nothing to warn of or to mend."""
        if not self._may_be_plain:
            return None
        start = 0
        if data.startswith(b"<?xml "):
            if not data.startswith(self._plain_declaration):
                text = data[: data.find(b"?>", 0, _LONGEST_DECLARATION) + 2]
                if not _is_plain(text):
                    return None
                self._plain_declaration = text
            start = len(self._plain_declaration)
        self._parser = self._parsers.plain
        if self._has_many_names():
            self._renew_names()
        try:
            return self.framer.read_plain(
                self._parsers.plain.tokenizer, data, start, source.encode(errors="replace")
            )
        except InputError:  # the usual way of reading finds it again, and gives it its place
            return None

    @property
    def doctype(self) -> bytes:
        return self._parser.doctype.text if self._parser.doctype else b""

    def parse(self) -> Iterator[Progress | None]:
        """Parses all the text. Take the recorder's events at each PARSED, as its names may then change."""
        recorder, framer = self.recorder, self.framer
        reported = framer.offset
        # On a live source the size of a message is checked at each step.
        step = min(PIECE, self.limits.message // 16 + 32) if self._live else PIECE
        if self.options.repair and framer.offset == self._start:
            yield from _reporting(self._banner(self._text.queue))
        while True:
            queue = self._text.queue
            end = min(len(queue.data), queue.at + step)
            if recorder.roots > 1 and len(recorder.names) > _MANY_NAMES:
                if recorder.depth or recorder.in_prolog or framer.in_markup:
                    end = queue.data.find(b">", queue.at, end) + 1 or end  # so as not to miss the root's end
                else:
                    yield from self._forget_names()
            queue.at, stop = framer.feed(queue.data, queue.at, end)
            if framer.pending > self.limits.text + PIECE:
                raise self.limits.refusal("text", "one text, comment or attribute value")
            is_hungry = stop == _END and end == len(queue.data)
            if is_hungry or framer.offset - reported >= step - 16:
                reported = framer.offset
                yield Progress.PARSED
            if is_hungry:
                if not (yield from queue.more()):
                    return self._end()
            elif stop == Stop.NUL:
                self._nul(queue)
            elif stop == Stop.REFERENCE:
                yield from _reporting(self._reference(queue))
            elif stop != _END:
                yield from _reporting((self._doctype if stop == Stop.DOCTYPE else self._declaration)(queue))
                yield Progress.PROLOG

    def jump(self, line: int, offset: int) -> None:
        """Goes on at this place in the source, inside the elements that the Recorder has open."""
        self.recorder.line = line
        self.recorder.offset = self.framer.offset = offset
        self._use(self._parser)

    def restart(self, line: int, offset: int) -> None:
        """Jumps to the end of an ill-formed record."""
        self._has_restarted = True
        if self._parser.tokenizer.words > _MANY_NAMES + _WORDS_FOR_EACH_NAME * len(self.recorder.names):
            del self._parser.tokenizer  # it is full of the names in tags that were never recorded
        self.jump(line, offset)

    def settle(self) -> bool:
        """Records all the text so far, unless the bytes so far end inside markup or a reference."""
        queue = self._text.queue
        if self.framer.in_markup or queue.peek(3).strip(b"\r]"):
            return False
        self.framer.substitute(len(queue), queue.take(len(queue)))
        self.framer.settle()
        self.recorder.end_text()
        self._count_stray_texts()
        return True

    def _count_stray_texts(self) -> None:
        self.notices.mended["texts_outside_the_root"] += self.recorder.stray_texts - self._stray_texts
        self._stray_texts = self.recorder.stray_texts

    def _banner(self, queue: ByteQueue) -> Waiting[None]:
        """Passes on the text before the XML for the Recorder to skip, with its signs of markup blanked."""
        while True:
            end, is_over = find_banner_end(queue.data, queue.at)
            text = queue.take(end - queue.at)
            self.framer.substitute(len(text), re.sub(rb"[<&\]\0]", b"_", text))
            if is_over or not (yield from queue.more()):
                return

    def _declaration(self, queue: ByteQueue) -> Waiting[None]:
        while (size := queue.data.find(b">", queue.at) + 1 - queue.at) <= 0:
            if len(queue) > _LONGEST_DECLARATION or not (yield from queue.more()):
                raise InputError("the XML declaration never ends")
        self._between_documents("an XML declaration")
        line, text = self.recorder.line, queue.peek(size)
        if not text.endswith(b"?>"):
            raise InputError(
                "the XML declaration does not end with ?>", text=text[:80].decode(errors="replace")
            )
        declaration = read_declaration(text)
        if self.framer.offset > self._start and (self.options.strict or not self.recorder.roots):
            self.notices.tolerate("the XML declaration is not at the very start", line)
        if not declaration.well_formed:
            self.notices.tolerate("the XML declaration is ill-formed", line, text.decode(errors="replace"))
        self._standalone = declaration.standalone and self.options.strict
        self.is_xml_1_1 = declaration.is_xml_1_1 and not self.options.strict
        if self._parser.doctype:
            self._parser = self._parsers.get(None, self._sandbox, self._standalone)
        self.recorder.declare()
        self._pass_over(queue, size)
        self._text.declare(declaration.encoding, line, self.framer.offset)
        ahead = queue.peek(64)
        lead = text + ahead[: len(ahead) - len(ahead.lstrip(b" \t\r\n"))]
        self._lead = (self.framer.offset - size + len(lead), lead)
        self.framer.expect(b"" if self.options.strict else text)

    def _doctype(self, queue: ByteQueue) -> Waiting[None]:
        self._between_documents("a DOCTYPE")
        if self.options.strict and (self._has_doctype or self.recorder.roots):
            raise InputError("a DOCTYPE comes after the root element or another DOCTYPE")
        self._has_doctype = True
        doctype = yield from self._whole_doctype(queue)
        self._parser = self._parsers.get(doctype, self._sandbox, self._standalone)
        usable = self._parser.doctype or doctype
        prefix, _, local = doctype.root.rpartition(":")
        root = self.recorder.intern("", local, prefix)
        written = with_line_feeds(usable.text)
        self.recorder.declare(root, written)
        lead = self._lead[1] if self._lead[0] == self.framer.offset else b""
        self._pass_over(queue, len(doctype.text))
        # The tags in an entity's value must not lie between a dead letter and its landmark.
        repeats = usable == doctype and not self.options.strict and b"<!ENTITY" not in doctype.subset
        self.framer.expect(lead + doctype.text if repeats else b"", root, written)

    def _whole_doctype(self, queue: ByteQueue) -> Waiting[Doctype]:
        ended = False
        while not (doctype := find_doctype(queue.data, queue.at)):
            gives_up = (ended or len(queue) > _RUNAWAY_SUBSET) and not self.options.strict
            if gives_up and (doctype := find_doctype(queue.data, queue.at, trust_quotes=False)):
                break
            if ended:
                raise InputError("the input ends inside the DOCTYPE")
            if len(queue) > self.limits.text:
                raise self.limits.refusal("text", "the DOCTYPE")
            # Looking again costs as much as all that has come, so a long subset is awaited in growing steps.
            step = len(queue) if len(queue) > _RUNAWAY_SUBSET else 1
            ended = not (yield from queue.need(min(len(queue) + step, self.limits.text + 1)))
        if len(doctype.text) > self.limits.text:
            raise self.limits.refusal("text", "the DOCTYPE")
        return doctype

    def _reference(self, queue: ByteQueue) -> Waiting[None]:
        ended, rules = False, (self.options.repair, self._parser.declares, self.notices, self.is_xml_1_1)
        while not (mended := references.mend(queue.data, queue.at, ended, *rules)):
            ended = not (yield from queue.more())
        queue.at += mended[0]
        self.framer.substitute(*mended)

    def _nul(self, queue: ByteQueue) -> None:
        if not self.options.repair:
            self.framer.settle()
        if self.recorder.roots and not (self.recorder.depth or self.framer.in_markup):
            self.notices.tolerate("NULs follow the root element")
            ahead = queue.peek(4096)
            size, replacement = len(ahead) - len(ahead.lstrip(b"\0")), b""
        elif self.options.repair:
            self.notices.mended["illegal_characters"] += 1
            size, replacement = 1, "\ufffd".encode()
        else:
            raise InputError(
                "the character U+0000 is not allowed in XML",
                line=self.framer.last_line(),
                hint="`repair: true` replaces it with U+FFFD",
            )
        queue.at += size
        self.framer.substitute(size, replacement)

    def _end(self) -> None:
        recorder, queue = self.recorder, self._text.queue
        if queue:
            self.framer.substitute(len(queue), queue.take(len(queue)))
        self.framer.settle()
        if recorder.depth or self.framer.in_markup:
            unclosed = [name.written for name, *_ in recorder.opened()]
            where = f"before </{unclosed[0]}>" if unclosed else "inside a tag or comment"
            raise InputError(f"the input ends {where}: it is truncated", line=self.framer.last_line())
        if (recorder.in_prolog or not (recorder.roots or self._has_restarted)) and not self._live:
            is_empty = self.framer.offset == self._start
            raise InputError(
                "the input is empty" if is_empty else "the input ends before a root element starts"
            )
        recorder.end()
        self._count_stray_texts()

    def _between_documents(self, what: str) -> None:
        self.framer.settle()
        if self.recorder.depth or self.framer.in_markup:
            message = f"{what} comes inside an element: the document before it may be truncated"
            raise InputError(message, line=self.framer.last_line())

    def _pass_over(self, queue: ByteQueue, size: int) -> None:
        self.recorder.line += with_line_feeds(queue.take(size)).count(b"\n")
        self.framer.offset += size
        self.recorder.offset = self.framer.offset
        self._use(self._parser)

    def _use(self, parser: Parser) -> None:
        self._parser = parser
        parser.tokenizer.allow_undeclared_prefixes(self.notices.has_warned(UNDECLARED_PREFIX))
        self.framer.restart(parser.tokenizer, self.framer.offset, self.is_xml_1_1)

    def _forget_names(self) -> Iterator[Progress]:
        """Starts a new table of names between documents, so that many take no more memory than one."""
        self.framer.settle()
        self.recorder.end()
        yield Progress.PARSED
        self._renew_names()
        self._use(self._parsers.get(self._parser.doctype, self._sandbox, self._standalone))
        self.framer.expect()

    def _has_many_names(self) -> bool:
        return (
            len(self.recorder.names) > _MANY_NAMES
            or self._parser.tokenizer.words > _WORDS_FOR_EACH_NAME * _MANY_NAMES
        )

    def _renew_names(self) -> None:
        """Neither the table of names nor a tokenizer's own ever shrinks, so all are replaced."""
        self._parsers.clear()
        self.recorder.renew_names()


def _is_plain(text: bytes) -> bool:
    """Whether this is an XML declaration on one line that changes nothing."""
    declaration = read_declaration(text)
    if not declaration.well_formed or declaration.is_xml_1_1 or b"\n" in text or b"\r" in text:
        return False
    return (declaration.encoding or UTF8).lower() == UTF8


def _reporting(waiting: Waiting[None]) -> Iterator[Progress | None]:
    for _ in waiting:
        yield Progress.PARSED
        yield None
