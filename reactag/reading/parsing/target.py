"""Hears lxml's parser, and records what it said of a token once that is known to be sound.

A parser target is told of neither prefixes nor places, so both are read from the token itself.
"""

from collections.abc import Callable, Mapping

from lxml import etree

from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import XML_NAMESPACE
from reactag.kernel.tokenize.recorder import Recorder
from reactag.regex import lazy_regex

_NAME = lazy_regex(rb"<([^\s/>]+)")
_ATTRIBUTE = lazy_regex(rb"""\s(?!xmlns[\s=]|xmlns:[^\s=])([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
_NONE: Mapping[str, str] = {}
_COST_OF_EXPANDING = 20  # as in the scanner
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

    def take_flush(self) -> bool:
        """Removes the comment that is fed after each token, and returns whether it was heard."""
        return bool(self.heard) and self.heard[-1][:3] == (_ASIDE, "", "\n") and bool(self.heard.pop())

    def replace_texts(self, change: Callable[[str], str]) -> None:
        self.heard = [
            (kind, name, change(text), {key: change(value) for key, value in attributes.items()}, declared)
            for kind, name, text, attributes, declared in self.heard
        ]

    def growth(self, token: bytes) -> int:
        """Returns about how many bytes entities and defaults have added to the token."""
        size = sum(
            len(name.rpartition("}")[2]) + len(text) + sum(map(len, attributes.values()))
            for _, name, text, attributes, _ in self.heard
        )
        return size + _COST_OF_EXPANDING * len(self.heard) if size > len(token) or token[:1] == b"&" else 0

    def record(self, token: bytes, end: int) -> None:
        """Records the events of a token that ends at the offset `end`."""
        recorder, heard, self.heard = self._recorder, self.heard, []
        is_tag, is_cdata = token.startswith(b"<"), token.startswith(b"<![")
        if is_cdata:
            return recorder.text("".join(event[2] for event in heard).encode(), is_cdata=True)
        for kind, name, text, attributes, declared in heard:
            if kind is _TEXT:
                recorder.text(text.encode())
            elif kind is _OPEN and is_tag:
                recorder.offset = end - 1 - token.endswith(b"/>")
                self._open(name, attributes, declared, token)
                recorder.line += token.count(b"\n")
            else:
                recorder.offset = end
                if kind is _OPEN:
                    self._open(name, attributes, declared, b"")
                elif kind is _CLOSE:
                    recorder.close()
                else:
                    recorder.aside(self._number(name, name.encode()) if name else 0, text.encode())
        return None

    def _open(
        self, name: str, attributes: Mapping[str, str], declared: Mapping[str, str], tag: bytes
    ) -> None:
        """`tag` is empty for an element that comes out of an entity."""
        scope = [self._recorder.intern(uri, "", prefix or "") for prefix, uri in declared.items()]
        written = _NAME.match(tag)
        number = self._number(name, written[1] if written else self._spell(name, declared, is_element=True))
        values = self._attributes(attributes, declared, tag) if attributes else []
        self._recorder.open(number, scope, values)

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
        """Gives a name that is not in the tag the last prefix that was bound to its namespace."""
        uri, _, local = name.removeprefix("{").rpartition("}")
        scope = {"xml": XML_NAMESPACE, **self._recorder.namespaces(), **declared} if uri else {}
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
