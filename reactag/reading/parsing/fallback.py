"""libxml2, behind the scanner: it reads each token that the scanner leaves, and gives every verdict on it.

It is reached through lxml's public parser target, and given one token at a time. The parser knows only what
that token needs of the document: the DTD, the innermost open element and the namespaces in scope.
A comment is fed after each token. Once the target has heard that, libxml2 is known to hold nothing back.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import Thread
from typing import Any

from lxml import etree

from reactag.kernel.tokenize.prescan import with_line_feeds
from reactag.kernel.tokenize.recorder import Recorder, StrayText
from reactag.reading.dtd.loader import LXML_LOCK, Dtd
from reactag.reading.errors import excerpt
from reactag.reading.libxml2_errors import LOG_SIZE
from reactag.reading.parsing.target import Target
from reactag.reading.prolog import text_declaration
from reactag.regex import lazy_regex

_FLUSH = b"<!--\n-->"
_FIRST_COLUMN = 4  # of a token, as it follows the last line of _FLUSH
_MOST_SPARES = 64
_FREE_GROWTH = 250_000  # libxml2 has a limit of its own on expansion, which it applies from 1 MB on
_ILLEGAL = lazy_regex(r"[\0-\x08\x0b\x0c\x0e-\x1f\udc80-\udcff\ufffe\uffff]|\]\]>")
_ORDINARY = bytes({*b"\t\n\r", *range(32, 128)} - {ord("]")})
_ENTITY = lazy_regex(rb"&(?!(?:amp|lt|gt|quot|apos);)([^#\s&<;]+);")
_CONTROL_REFERENCE = rb"&#(?:x0*(1?[1-9a-fA-F]|10)|0*([12]?[1-9]|[123]0|31));"
_ESCAPES = {ord(each): f"&#{ord(each)};" for each in '&<"\t\r\n'}


class Fallback:
    def __init__(self, recorder: Recorder, dtd: Dtd) -> None:
        self._recorder, self._dtd = recorder, dtd
        self._target = Target(recorder, dtd)
        self._lxml: etree.XMLParser[Any] | None = None
        self._spares: list[etree.XMLParser[Any]] = []
        self._opened: list[str] = []  # the elements that are open for libxml2
        self._line = self._logged = self._logged_in_dtd = self._growth = self._made = 0

    def start(self) -> None:
        """Makes a new parser, and has it read the DTD. Raises if that is not usable."""
        preamble = self._dtd.preamble()
        self._lxml = self._new_parser(preamble[:1])
        self._opened.clear()
        self._line, self._logged, self._growth = 1, 0, 0
        self._dtd.in_content = False
        with LXML_LOCK:
            self._give(preamble[1:], b"", b"")
        self._target.heard.clear()
        self._logged_in_dtd, self._dtd.in_content = self._logged, True

    def _new_parser(self, first_byte: bytes) -> "etree.XMLParser[Any]":
        """Returns a parser that has been fed its first byte by a thread which has since ended.

        An lxml parser shares its table of names with that thread, and ours move between threads. Starting one
        is slow on a busy machine, and each fault uses up a parser, so each thread serves more than the last.
        """
        if not self._spares:
            self._made = min(2 * self._made, _MOST_SPARES) or 1
            self._spares = [self._dtd.lxml_parser(target=self._target) for _ in range(self._made)]
            with LXML_LOCK:
                starter = Thread(target=_feed_each, args=(self._spares, first_byte))
                starter.start()
                starter.join()
        return self._spares.pop()

    def parse(
        self, token: bytes, end: int, before: bytes, after: bytes, follows: bool, is_xml_1_1: bool
    ) -> int:
        """Records a token that ends at the offset `end`, and returns how much the DTD added to it.

        An error may quote `before` and `after`. `follows` says that the last token came just before this one.
        """
        with self._ready(follows):
            is_text = token[:1] not in b"<&" or (token[:1] == b"&" and b";" in token[:-1])
            if is_text and (fault := _first_illegal(token)):
                # So that the text before a fault is recorded, however much of it is in this token.
                self._read(token[:fault], end, before, token[fault:] + after, False)
                before, token = before + token[:fault], token[fault:]
            return self._read(token, end, before, after, is_xml_1_1)

    def load_entity(self, reference: bytes, before: bytes, after: bytes) -> bytes | None:
        """Returns an external entity's unchecked content. libxml2 finds it, and checks its declaration."""
        with self._ready(follows=False):
            self._dtd.withholds_entities = True
            self._give(reference, before, after)
            if not self._dtd.external_texts:
                return None
            entity = self._dtd.external_texts[0]
            return with_line_feeds(entity.removeprefix(text_declaration(entity)))

    @contextmanager
    def _ready(self, follows: bool) -> Iterator[None]:
        """Has a parser stand at the Recorder's place. One that has met a fault is of no further use."""
        try:
            is_log_long = self._logged > self._logged_in_dtd + LOG_SIZE // 2
            if not self._lxml or is_log_long or self._growth > _FREE_GROWTH:
                self.start()
            with LXML_LOCK:
                self._catch_up(follows)
                yield
        except BaseException:
            self._lxml = None
            raise
        finally:
            self._target.heard.clear()
            self._dtd.external_texts.clear()
            self._dtd.withholds_entities = False

    def _catch_up(self, follows: bool) -> None:
        """Closes the elements that the scanner may have closed since, and opens the one that is open now."""
        tags = "" if follows else "".join(f"</{name}>" for name in reversed(self._opened))
        if tags:
            self._opened.clear()
        if not self._opened and (name := self._recorder.innermost()):
            self._opened.append(name.written)
            tags += f"<{name.written}{_declarations(self._recorder.namespaces().items())}>"
        if tags:
            assert self._lxml
            self._lxml.feed(tags.encode() + _FLUSH)
            self._line += 1
            self._logged = len(self._lxml.feed_error_log)  # all of this has been judged before
            self._target.heard.clear()

    def _read(self, token: bytes, end: int, before: bytes, after: bytes, is_xml_1_1: bool) -> int:
        recorder, given = self._recorder, token
        if is_xml_1_1 and token[:2] not in (b"<!", b"<?"):
            given = re.sub(_CONTROL_REFERENCE, _disguise, token)
        self._give(given, before, after)
        if given != token:
            self._target.replace_texts(_unmask)
        growth = self._target.growth(token) if self._dtd.exists else 0
        self._growth += growth
        depth, line = recorder.depth, recorder.line
        try:
            self._target.record(token, end)
        except StrayText as error:
            stray = re.sub(rb"\A(?:\s|\xef\xbb\xbf)+(?=.)", b"", token) + after
            error.text = repr(re.split(rb"[\r\n<]", stray)[0][:60].decode(errors="replace"))
            raise
        recorder.line = line + token.count(b"\n")
        if recorder.depth < depth:
            self._opened.pop()
        elif recorder.depth > depth and (name := recorder.innermost()):
            self._opened.append(name.written)
        return growth

    def _give(self, token: bytes, before: bytes, after: bytes) -> None:
        """Feeds libxml2, and passes its complaints to the Dtd, which raises at any that matters."""
        assert self._lxml
        failure = None
        try:
            self._lxml.feed(token + _FLUSH)
            if not self._target.take_flush():
                self._lxml.close()  # libxml2 waits for a quote or a `;`, and complains only if none can come
        except etree.XMLSyntaxError as error:
            failure = error
        log = self._lxml.feed_error_log
        if len(log) > self._logged:
            for entry in list(log)[self._logged :]:
                is_fatal = entry.level == etree.ErrorLevels.FATAL
                line, at = _locate(token, entry.line - self._line, entry.column)
                text = excerpt(before + token[:at], token[at:] + after)
                self._dtd.complain(entry.type, is_fatal, entry.message, self._recorder.line + line, text)
            self._logged = len(log)
        if failure:
            self._dtd.complain(
                failure.code, True, failure.msg, self._recorder.line, excerpt(before, token + after)
            )
        if self._logged >= LOG_SIZE and self._dtd.in_content and token[:2] not in (b"<!", b"<?"):
            self._check_entities(token, before, after)
        self._line += token.count(b"\n") + 1

    def _check_entities(self, token: bytes, before: bytes, after: bytes) -> None:
        """With its log full, libxml2 would pass over an undeclared entity in silence."""
        for found in _ENTITY.finditer(token):
            if not self._dtd.declares(name := found[1].decode(errors="replace")):
                text = excerpt(before + token[: found.start()], token[found.start() :] + after)
                code = etree.ErrorTypes.ERR_UNDECLARED_ENTITY
                self._dtd.complain(code, True, f"'{name}'", self._recorder.line, text)


def _feed_each(parsers: "list[etree.XMLParser[Any]]", data: bytes) -> None:
    for parser in parsers:
        parser.feed(data)


def _declarations(namespaces: Iterable[tuple[str, str]]) -> str:
    return "".join(
        f' xmlns{":" * bool(prefix)}{prefix}="{uri.translate(_ESCAPES)}"' for prefix, uri in namespaces
    )


def _first_illegal(text: bytes) -> int:
    """Where the first thing starts that no text may hold, or 0."""
    if not text.translate(None, _ORDINARY):
        return 0
    decoded = text.decode(errors="surrogateescape")
    found = _ILLEGAL.search(decoded)
    return len(decoded[: found.start()].encode(errors="surrogateescape")) if found else 0


def _locate(token: bytes, line: int, column: int) -> tuple[int, int]:
    """Returns the line and the index in the token of libxml2's place. A faulty text starts at its fault."""
    if b"<" not in token:
        return 0, 0
    lines = token.split(b"\n")
    line = min(max(line, 0), len(lines) - 1)
    characters = lines[line].decode(errors="surrogateescape")[
        : max(column - (1 if line else _FIRST_COLUMN), 0)
    ]
    return line, sum(map(len, lines[:line])) + line + len(characters.encode(errors="surrogateescape"))


# libxml2 knows only XML 1.0, so a reference to a control character passes through it as a word.
_DISGUISE = os.urandom(12).hex()


def _disguise(reference: re.Match[bytes]) -> bytes:
    code = int(reference[1], 16) if reference[1] else int(reference[2])
    return reference[0] if code in b"\t\n\r" else b"%s%02d" % (_DISGUISE.encode(), code)


def _unmask(text: str) -> str:
    return re.sub(_DISGUISE + r"(\d\d)", lambda found: chr(int(found[1])), text)
