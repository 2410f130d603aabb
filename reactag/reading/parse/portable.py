"""The portable parser: lxml's public parser target, for where libxml2's functions cannot be reached.

A target hears of neither prefixes nor places. So lxml is given one tag at a time, and both are read from
the tag itself. The events equal the native parser's, at a small part of its speed.
"""

import re
from concurrent.futures import ThreadPoolExecutor

from lxml import etree

from reactag.kernel.tokenize.prescan import Parser
from reactag.kernel.tokenize.recorder import Recorder
from reactag.reading.dtd.loader import LXML_LOCK, Dtd
from reactag.reading.parse.errors import ENDLESS, SourceFault
from reactag.reading.parse.target import Target

# Text, then markup if it is whole. A tag that runs into a `<` is broken, and counts as whole.
_TOKEN = re.compile(
    rb"""([^<]*+)(<!--.*?-->|<!\[CDATA\[.*?\]\]>|<\?.*?\?>"""
    rb"""|<(?!!--|!\[CDATA\[|\?)(?:[^<>"']++|"[^<"]*+"|'[^<']*+')*+(?:>|[^<]*+<))?""",
    re.DOTALL,
)
_CLOSERS = ((b"<!--", b"-->"), (b"<![CDATA[", b"]]>"), (b"<?", b"?>"))
_ENTITY = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos);)([^#\s&<;]+);")
_SUSPECT = re.compile(rb"[\0-\x08\x0b\x0c\x0e-\x1f\x80-\xff]|&(?!(?:amp|lt|gt|quot|apos|#\w+);)")
_LOG_SIZE = 100  # libxml2 reports no more errors than this, unless they are fatal


class PortableParser(Parser):
    def __init__(self, recorder: Recorder, dtd: Dtd, preamble: bytes) -> None:
        self._recorder, self._dtd = recorder, dtd
        self._target = Target(recorder)
        self._lxml = dtd.lxml_parser(target=self._target)
        self._held = bytearray()  # markup that is not yet whole
        self._text = b""  # the end of the text that lxml has been given since the last markup
        self._line = recorder.line  # of the next byte that lxml is given
        self._lxml_line = 1
        self._heard = 0
        # An lxml parser shares its table of names with the thread that starts it. This one moves between
        # threads, so it is started on a thread that has no other.
        with LXML_LOCK, ThreadPoolExecutor(1) as thread:
            thread.submit(self._give, preamble, check=True).result()
            if not any(ENDLESS in event for event in self._target.heard):
                self._give(b"", check=True, last=True)  # an unclosed quote, which only the end shows up
        self._target.heard.clear()

    def feed(self, data: bytes, offset: int) -> None:
        if not self.pending:
            self._line = self._recorder.line
        if self._held:
            whole = self._may_complete(data)
            offset -= len(self._held)
            self._held += data
            if not whole:
                self.pending = len(self._held)
                return
            data, self._held = bytes(self._held), bytearray()
        at = 0
        with LXML_LOCK:
            while (token := _TOKEN.match(data, at)) and token.end() > at:
                at = token.end()
                self._parse(token[1], token[2], offset + at)
        self._held += data[at:]
        self.in_markup = bool(self._held) or self._text.rfind(b"&") > self._text.rfind(b";")
        self.pending = len(self._held) + len(self._text)

    def pending_lines(self) -> int:
        return self._line + self._held.count(b"\n") - self._recorder.line if self.pending else 0

    def _may_complete(self, data: bytes) -> bool:
        for opener, closer in _CLOSERS:
            if self._held.startswith(opener):
                return closer in self._held[-2:] + data
        return b">" in data or b"<" in data

    def _parse(self, text: bytes, markup: bytes | None, end: int) -> None:
        if markup is None:
            self._give(text, check=b";" in text)
            self._target.record_text()
            self._text += text
            if self._text.rfind(b"&") <= self._text.rfind(b";"):  # or else libxml2 holds it all
                self._text = self._text[-1000:]
            return
        whole_text = self._text + text
        if whole_text.rfind(b"&") > whole_text.rfind(b";"):
            self._give(text + b"<;", check=True)  # libxml2 would wait for a `;` before it complained
        line, token = self._line + text.count(b"\n"), text + markup
        check = b";" in token or b":" in markup or b"xmlns" in markup
        self._give(token, check, last=markup.endswith(b"<"))
        self._text = b""
        self._target.record(markup, line, end)
        self._recorder.line = self._line

    def _give(self, data: bytes, check: bool, last: bool = False) -> None:
        """`check` asks for the errors that lxml goes on from, which is too slow to do for every tag."""
        try:
            self._lxml.feed(data)
            if last:
                self._lxml.close()
        except etree.XMLSyntaxError as error:
            if "amplification" in error.msg:  # lxml has no way to set the ratio
                message = "the growth through entities is past the limit `expansion` (5)"
                raise SourceFault(message, hint="only the native reader can have a higher one") from None
            if self._dtd.in_content:
                self._target.record_first_text()  # if it may not stand here, that is the first fault
            self._hear(data)
            self._dtd.complain(error.code, True, error.msg, self._line, b"", data)
        if check:
            self._hear(data)
        lines = data.count(b"\n")
        self._line += lines
        self._lxml_line += lines

    def _hear(self, data: bytes) -> None:
        log = self._lxml.feed_error_log
        for entry in list(log)[self._heard :] if len(log) > self._heard else ():
            lines = (self._text + data).split(b"\n")
            behind = self._text.count(b"\n")
            index = min(max(entry.line - self._lxml_line + behind, 0), len(lines) - 1)
            suspect = _SUSPECT.search(lines[index])
            cut = suspect.start() if suspect else len(lines[index])
            fatal = entry.level == etree.ErrorLevels.FATAL
            line = self._line - behind + index
            self._dtd.complain(entry.type, fatal, entry.message, line, lines[index][:cut], lines[index][cut:])
        self._heard = len(log)
        if self._heard >= _LOG_SIZE and self._dtd.in_content:
            self._check_entities(self._text + re.split(rb"<[!?]", data)[0])

    def _check_entities(self, data: bytes) -> None:
        for found in _ENTITY.finditer(data):
            if not self._dtd.declares(name := found[1].decode(errors="replace")):
                code = etree.ErrorTypes.ERR_UNDECLARED_ENTITY
                self._dtd.complain(
                    code, True, f"'{name}'", self._line, data[: found.start()], data[found.start() :]
                )
