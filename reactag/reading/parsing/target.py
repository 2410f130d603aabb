"""Hears lxml's parser, and records what it said of a token once that is known to be sound.

A parser target is told of neither prefixes nor places, so both are read from the token itself, or from
the text of the entity that it refers to.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain, repeat

from reactag.kernel.batch.batch import Kind
from reactag.kernel.tokenize.recorder import Recorder
from reactag.kernel.tokenize.tags import Markup, markup
from reactag.reading.dtd.loader import Dtd
from reactag.regex import lazy_regex

_REFERENCE = lazy_regex(rb"&([^#;]+);")
_ATTRIBUTE = lazy_regex(rb"""\s([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
_DECLARATION = lazy_regex(rb"xmlns(?::[^-.:0-9].*)?")
_NONE: Mapping[str, str] = {}
_COST_OF_EXPANDING = 20  # as in the scanner
_TEXT, _OPEN, _CLOSE, _ASIDE = Kind.TEXT, Kind.OPEN, Kind.CLOSE, Kind.INSTRUCTION


class Target:
    def __init__(self, recorder: Recorder, dtd: Dtd) -> None:
        self.heard: list[tuple[Kind, str, str, Mapping[str, str], Mapping[str, str]]] = []
        """Each event's kind, name, text, attributes and namespace declarations."""
        self._recorder, self._dtd = recorder, dtd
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
        def changed(mapping: Mapping[str, str]) -> dict[str, str]:
            return {key and change(key): change(value) for key, value in mapping.items()}

        self.heard = [
            (kind, change(name), change(text), changed(attributes), changed(declared))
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
        tags = self._start_tags(token)
        for kind, name, text, attributes, declared in heard:
            if kind is _TEXT:
                recorder.text(text.encode())
                continue
            recorder.offset = end - 1 - token.endswith(b"/>") if kind is _OPEN and is_tag else end
            if kind is _OPEN:
                self._open(name, attributes, declared, *next(tags, (b"", b"")))
                recorder.line += token.count(b"\n")
            elif kind is _CLOSE:
                recorder.close()
            else:
                recorder.aside(self._number(name, name.encode()) if name else 0, text.encode())
        return None

    def _start_tags(self, content: bytes) -> Iterator[tuple[bytes, bytes]]:
        """Yields each start tag with its name, including those in the entities that are referred to."""
        done = 0
        for kind, start, end, name in (*markup(content), (Markup.OTHER, len(content), 0, b"")):
            for entity in _REFERENCE.findall(content, done, start):
                yield from self._start_tags(self._text_of(entity))
            if kind in (Markup.START, Markup.EMPTY):
                yield content[start:end], name
            done = end or len(content)

    def _text_of(self, entity: bytes) -> bytes:
        declared, loaded = self._dtd.declarations, self._dtd.external_texts
        text = declared.entities.get(entity, b"") if declared else b""
        return (loaded.popleft() if loaded else b"") if text is None else text

    def _open(
        self,
        name: str,
        attributes: Mapping[str, str],
        declared: Mapping[str, str],
        tag: bytes,
        written: bytes,
    ) -> None:
        scope = [self._recorder.intern(uri, "", prefix or "") for prefix, uri in declared.items()]
        number, pairs = self._number(name, written), list(attributes.items())
        spelled = _ATTRIBUTE.findall(tag) if pairs else []
        if pairs and self._dtd.exists and (declarations := self._dtd.declarations):
            given = {spelling for spelling, _ in spelled}
            spelled += [(each, b"") for each in declarations.defaulted.get(written, ()) if each not in given]
        spelled = [each for each in spelled if not _DECLARATION.fullmatch(each[0])]
        if len(pairs) < len(spelled):
            self._restore_lost(pairs, spelled, written)
        spellings = chain((spelling for spelling, _ in spelled), repeat(b""))
        values = [(self._number(key, next(spellings)), value.encode()) for key, value in pairs]
        self._recorder.open(number, scope, values)

    def _restore_lost(
        self, pairs: list[tuple[str, str]], spelled: list[tuple[bytes, bytes]], element: bytes
    ) -> None:
        """lxml gives `p:a` the key `a` if `p` is undeclared, so it may have overwritten another attribute."""
        seen: dict[str, int] = {}
        for at, (spelling, literal) in enumerate(spelled):
            local = spelling.decode().split(":", 1)[-1]
            if local in seen and (at == len(pairs) or not pairs[at][0].endswith(f"}}{local}")):
                pairs[seen[local]] = (local, self._dtd.value_of(element, *spelled[seen[local]]))
                pairs.insert(at, (local, self._dtd.value_of(element, spelling, literal)))
            elif at < len(pairs) and pairs[at][0] == local:
                seen[local] = at

    def _number(self, name: str, written: bytes) -> int:
        number = self._numbers.get((name, written))
        if number is None:
            uri, _, local = name.removeprefix("{").rpartition("}")
            prefix = written.decode().removesuffix(local).removesuffix(":")
            number = self._numbers[name, written] = self._recorder.intern(uri, local, prefix)
        return number
