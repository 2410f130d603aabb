"""Makes batches of event objects. It checks all that a Batch promises, so what comes out is well-formed.

Each top-level element is a document of its own.
"""

import re
from array import array
from collections.abc import Mapping
from functools import cache
from reprlib import repr as brief
from typing import NamedTuple

from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch, Builder, Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.batch.naming import NCNAME, XML_NAMESPACE, Name
from reactag.limits import Limits
from reactag.regex import lazy_regex
from reactag.sax import Comment, End, Instruction, Start, Text

_XMLNS = "http://www.w3.org/2000/xmlns/"
_ILLEGAL = lazy_regex("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class _Scope(NamedTuple):
    """The prefixes in force, and the numbers of the names met under them."""

    prefixes: Mapping[str, str]
    numbers: dict[tuple[str, str | None], int]


class EventBatcher:
    def __init__(self, source: str, limits: Limits) -> None:
        self.source, self._limits = source, limits
        self._sealed: list[Batch] = []
        self._open: list[tuple[str, _Scope]] = []
        self._in_document = self._has_root = False
        self._framed = False
        self._renew()

    def _renew(self) -> None:
        self._builder = Builder(Names())
        self._scope = _Scope({"xml": XML_NAMESPACE}, {})

    @property
    def nbytes(self) -> int:
        return self._builder.nbytes

    def take(self) -> list[Batch]:
        taken, self._sealed = [*self._sealed, self._builder.take()], []
        return taken

    def add(self, event: object) -> None:
        if isinstance(event, Text):
            data = self._checked(event.value, "a text")
            if self._open or self._in_document or data.strip():
                self._put(Kind.TEXT, 0, data)
        elif isinstance(event, Start):
            self._start(event)
        elif isinstance(event, End):
            self._end(event)
        elif isinstance(event, Comment):
            data = self._checked(event.value, "a comment")
            if b"--" in data or data.endswith(b"-"):
                raise self._error("a comment cannot contain `--` or end in `-`", event.value)
            self._put(Kind.COMMENT, 0, data)
        elif isinstance(event, Instruction):
            self._instruction(event)
        else:
            hint = "an event is a Start, End, Text, Comment or Instruction"
            raise self._error(f"{brief(event)} is not an event", hint=hint)

    def frame(self, kind: int, name: Name, payload: bytes) -> None:
        """Follows the documents of a step's input, as far as the step's output allows."""
        if self._open:
            return
        self._framed = True
        if kind == Kind.DOCTYPE and not self._has_root:
            self._put(kind, self._builder.names.intern(*name), payload)
        elif kind == Kind.DOCUMENT:
            self.source = payload.decode(errors="replace")
        elif kind == Kind.END_DOCUMENT:
            self._end_document()

    def finish(self) -> None:
        if self._open:
            raise self._error(f"the events end before <{self._open[-1][0]}> does")
        self._end_document()

    def _put(self, kind: int, name: int, data: bytes) -> None:
        if not self._in_document:
            self._in_document = True
            self._builder.add(Kind.DOCUMENT, 0, self.source.encode(errors="replace"))
        self._builder.add(kind, name, data)

    def _end_document(self) -> None:
        if self._in_document:
            self._builder.add(Kind.END_DOCUMENT)
            self._in_document = self._has_root = False
            if 2 * len(self._builder.names) > self._limits.names:  # the limit is for each document
                self._sealed.append(self._builder.take())
                self._renew()

    def _start(self, event: Start) -> None:
        if self._has_root and not self._open:
            self._end_document()
        if len(self._open) >= self._limits.depth:
            raise self._limits.refusal("depth", "the nesting of elements")
        if not isinstance(event.attributes, Mapping):
            raise self._error(f"the attributes of <{event.name}> are not a mapping", brief(event.attributes))
        outer = self._scope
        declarations = self._declare(event.namespaces) if event.namespaces else b""
        name = self._number(event.name, event.prefix)
        self._open.append((event.name, outer))
        attributes = [
            (self._number(key, None), self._checked(value, f"the attribute `{key}`"))
            for key, value in event.attributes.items()
        ]
        if len(attributes) > 1 and any(":" in key or "{" in key for key in event.attributes):
            self._check_distinct([number for number, _ in attributes])
        self._put(Kind.OPEN, name, declarations)
        self._has_root = True
        for number, value in attributes:
            self._builder.add(Kind.ATTRIBUTE, number, value)

    def _end(self, event: End) -> None:
        if not self._open:
            raise self._error(f"</{event.name}> ends an element that never started")
        if event.name != self._open[-1][0]:
            raise self._error(f"</{event.name}> comes where </{self._open[-1][0]}> is due")
        self._scope = self._open.pop()[1]
        self._builder.add(Kind.CLOSE)
        if not self._open and not self._framed:
            self._end_document()

    def _instruction(self, event: Instruction) -> None:
        data = self._checked(event.value, "an instruction")
        if not is_name(event.target) or event.target.lower() == "xml":
            raise self._error(f"{event.target!r} cannot be the target of an instruction")
        if b"?>" in data:
            raise self._error("an instruction cannot contain `?>`", event.value)
        self._put(Kind.INSTRUCTION, self._intern(Name("", event.target)), data)

    def _declare(self, namespaces: Mapping[str, str]) -> bytes:
        declared = {prefix or "": uri for prefix, uri in namespaces.items()}  # lxml's default is None
        numbers = array("I", (self._intern(Name(uri, "", prefix)) for prefix, uri in declared.items()))
        self._scope = _Scope({**self._scope.prefixes, **declared}, {})
        return numbers.tobytes()

    def _number(self, name: str, prefix: str | None) -> int:
        """`prefix` is None for an attribute."""
        if not isinstance(name, str):
            raise self._error(f"a name must be a str, not {brief(name)}")
        number = self._scope.numbers.get((name, prefix))
        if number is None:
            number = self._scope.numbers[name, prefix] = self._intern(self._resolve(name, prefix))
        return number

    def _resolve(self, name: str, prefix: str | None) -> Name:
        prefixes = self._scope.prefixes
        if name.startswith("{") and "}" in name:
            uri, _, local = name[1:].rpartition("}")
            if not uri:
                prefix = ""
            elif uri == XML_NAMESPACE:
                prefix = "xml"
            elif not prefix and (prefix is None or prefixes.get("") != uri):
                known = (each for each, meaning in prefixes.items() if each and meaning == uri)
                prefix = next(known, "ns0" if prefix is None else "")
            resolved = Name(uri, local, prefix or "")
        else:
            written, _, local = name.rpartition(":")
            resolved = Name(prefixes.get(written, "") if written else "", local, written)
        if "xmlns" in (resolved.prefix, name):
            hint = "write names as `{uri}local`, or declare prefixes with `Start(..., namespaces=...)`"
            raise self._error(f"`{name}` is a namespace declaration, not a name", hint=hint)
        if not is_name(local) or name.startswith(":"):
            raise self._error(f"{name!r} is not an XML name")
        return resolved

    def _intern(self, name: Name) -> int:
        self._checked(name.uri, "a namespace")
        if name.prefix and (not is_name(name.prefix) or name.prefix == "xmlns"):
            raise self._error(f"{name.prefix!r} cannot be a prefix")
        if (name.prefix == "xml") != (name.uri == XML_NAMESPACE) or name.uri == _XMLNS:
            raise self._error(f"the prefix {name.prefix!r} cannot stand for {name.uri!r}")
        if len(self._builder.names) > self._limits.names:
            raise self._limits.refusal("names", "the number of distinct names")
        return self._builder.names.intern(*name)

    def _check_distinct(self, numbers: list[int]) -> None:
        if len({self._builder.names[number].expanded for number in numbers}) < len(numbers):
            raise self._error("two attributes have one name, written in two ways")

    def _checked(self, value: object, what: str) -> bytes:
        if not isinstance(value, str):
            raise self._error(f"{what} must be a str, not {type(value).__name__}", brief(value))
        if found := _ILLEGAL.search(value):
            raise self._error(f"{what} has U+{ord(found[0]):04X}, which XML does not allow", brief(value))
        return value.encode()

    def _error(self, message: str, text: str | None = None, hint: str | None = None) -> InputError:
        element = self._open[-1][0] if self._open else None
        return InputError(message, self.source, element=element, text=text and text[:200], hint=hint)


def is_name(text: object) -> bool:
    """Whether it is an XML name with no colon."""
    if not isinstance(text, str):
        return False
    return (text.isascii() and text.isidentifier()) or bool(_ncname().fullmatch(text))


@cache
def _ncname() -> re.Pattern[str]:
    return re.compile(NCNAME)
