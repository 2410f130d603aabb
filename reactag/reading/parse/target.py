"""Hears lxml's parser for the portable reader, and records what it said once that is known to be sound."""

import re
from array import array
from collections.abc import Mapping

from lxml import etree

from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import XML_NAMESPACE
from reactag.kernel.tokenize.recorder import Recorder

_NAME = re.compile(rb"<([^\s/>]+)")
_ATTRIBUTE = re.compile(rb"""\s(?!xmlns[\s=]|xmlns:[^\s=])([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
_NONE: Mapping[str, str] = {}
_TEXT, _OPEN, _CLOSE, _ASIDE = Kind.TEXT, Kind.OPEN, Kind.CLOSE, Kind.INSTRUCTION


class Target:
    def __init__(self, recorder: Recorder) -> None:
        self.heard: list[tuple[Kind, str, str, Mapping[str, str], Mapping[str, str]]] = []
        """Each event's kind, name, text, attributes and namespace declarations."""
        self._recorder = recorder
        self._numbers: dict[tuple[str, bytes], int] = {}

    def start(self, tag: str, attributes: Mapping[str, str], declared: Mapping[str, str]) -> None:
        self.heard.append((_OPEN, tag, "", attributes, declared))

    def end(self, tag: str) -> None:
        self.heard.append((_CLOSE, tag, "", _NONE, _NONE))

    def data(self, text: str) -> None:
        self.heard.append((_TEXT, "", text, _NONE, _NONE))

    def comment(self, text: str) -> None:
        self.heard.append((_ASIDE, "", text, _NONE, _NONE))

    def pi(self, target: str, text: str | None) -> None:
        self.heard.append((_ASIDE, target, text or "", _NONE, _NONE))

    def close(self) -> None:
        """lxml calls this after an error, and needs it to exist."""

    def record_text(self) -> None:
        self._record(len(self.heard), b"")

    def record_first_text(self) -> None:
        if self.heard and self.heard[0][0] is _TEXT:
            line = self._recorder.line + self.heard[0][2].count("\n")
            self._record(1, b"")
            self._recorder.line = line

    def record(self, markup: bytes, line: int, end: int) -> None:
        """Records the events of a text and of the markup after it, which starts on `line`."""
        if markup.startswith(b"<!["):
            return self.record_text()
        is_empty = markup.endswith(b"/>")
        self._record(len(self.heard) - 1 - is_empty, b"")
        self._recorder.line = line
        if markup[1] not in b"/!?":
            self._recorder.offset = end - 1 - is_empty
            self._record(1, markup)
            self._recorder.line = line + markup.count(b"\n")
        self._recorder.offset = end
        return self._record(1, b"")

    def _record(self, count: int, tag: bytes) -> None:
        recorder = self._recorder
        for kind, name, text, attributes, declared in self.heard[:count]:
            if kind is _TEXT:
                recorder.text(text.encode())
            elif kind is _CLOSE:
                recorder.close()
            elif kind is _OPEN:
                self._open(name, attributes, declared, tag)
            else:
                recorder.aside(self._number(name, name.encode()) if name else 0, text.encode())
        del self.heard[:count]

    def _open(
        self, name: str, attributes: Mapping[str, str], declared: Mapping[str, str], tag: bytes
    ) -> None:
        """`tag` is empty for an element that comes out of an entity."""
        scope = array("I", (self._recorder.intern(uri, "", prefix or "") for prefix, uri in declared.items()))
        written = _NAME.match(tag)
        number = self._number(name, written[1] if written else self._spell(name, declared, is_element=True))
        values = self._attributes(attributes, declared, tag) if attributes else []
        self._recorder.open(number, scope.tobytes(), values)

    def _attributes(
        self, attributes: Mapping[str, str], declared: Mapping[str, str], tag: bytes
    ) -> list[tuple[int, bytes]]:
        written = _ATTRIBUTE.findall(tag)
        pairs = list(attributes.items())
        if b":" in tag:
            _restore_lost(pairs, written)
        return [
            (
                self._number(name, written[at][0] if at < len(written) else self._spell(name, declared)),
                value.encode(),
            )
            for at, (name, value) in enumerate(pairs)
        ]

    def _spell(self, name: str, declared: Mapping[str, str], is_element: bool = False) -> bytes:
        """For a name that is not in the tag: it takes the nearest prefix that is bound to its namespace."""
        uri, _, local = name.removeprefix("{").rpartition("}")
        scope = {"xml": XML_NAMESPACE}
        for _, declarations, _, _ in self._recorder.opened() if uri else ():
            scope |= {each.prefix: each.uri for each in declarations}
        scope |= declared
        bound = [prefix for prefix in scope if scope[prefix] == uri and (prefix or is_element)]
        return (f"{bound[-1]}:{local}" if bound and bound[-1] else local).encode()

    def _number(self, name: str, written: bytes) -> int:
        number = self._numbers.get((name, written))
        if number is None:
            uri, _, local = name.removeprefix("{").rpartition("}")
            prefix = written.decode().removesuffix(local).removesuffix(":")
            number = self._numbers[name, written] = self._recorder.intern(uri, local, prefix)
        return number


def _restore_lost(pairs: list[tuple[str, str]], written: list[tuple[bytes, bytes]]) -> None:
    """lxml gives `p:a` the key `a` if `p` is undeclared, so it may have overwritten another attribute."""
    seen: dict[str, int] = {}
    for at, (spelling, literal) in enumerate(written):
        local = spelling.decode().split(":", 1)[-1]
        if local in seen and (at == len(pairs) or not pairs[at][0].endswith(f"}}{local}")):
            pairs[seen[local]] = (local, _value(written[seen[local]][1]))
            pairs.insert(at, (local, _value(literal)))
        elif pairs[at][0] == local:
            seen[local] = at


def _value(literal: bytes) -> str:
    return etree.fromstring(b"<a v=" + literal + b"/>", etree.XMLParser(recover=True)).get("v", "")
