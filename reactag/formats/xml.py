"""The XML format. A file gets exactly one root element; a stream may get any number."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from reprlib import repr as brief
from typing import TYPE_CHECKING, Any, ClassVar

from reactag.component.items import Kind, Records
from reactag.component.options import Context, OptionError
from reactag.component.stage import Explanation, Processor, Stateless, Transform
from reactag.errors import InputError
from reactag.formats.base import Encoded, Encoder, Format, Writable
from reactag.kernel.batch.batch import Batch
from reactag.kernel.output.xml import Writer
from reactag.steps.python.events_in import is_name

if TYPE_CHECKING:
    from reactag.connectors.write import Write

# From Python's names for encodings to the registered ones, which other parsers know.
_SPELLINGS = (
    (r"^iso8859", "ISO-8859"),
    (r"^iso2022", "ISO-2022"),
    (r"^cp(125\d|874)$", r"windows-\1"),
    (r"^cp932$", "windows-31j"),
    (r"^ascii$", "US-ASCII"),
    (r"^mac-roman$", "macintosh"),
    (r"^(utf-\d+)-(?:sig|(le|be))$", r"\1\2"),
    (r"(?<!^shift)_", "-"),
)
_MARKUP = r"(?s)<!--.*?-->|<\?.*?\?>|(<[^<>]*)"


class Xml(Format):
    takes: ClassVar[Kind] = "events"
    options = frozenset({"root", "encoding"})

    def __init__(self, step: "Write", context: Context) -> None:
        super().__init__(step, context)
        self._start_tag = _start_tag(step.root, context) if step.root is not None else None
        wrapped = self._start_tag is not None
        self._stage = _Serializing(not (wrapped or step.is_stream), wrapped, "{name}" in str(step.target))

    def open(self, file: Writable) -> Encoder:
        if self.step.encoding and codecs.lookup(self.step.encoding).name != "utf-8":
            file = _Transcoder(file, self.step.encoding)
        if self._start_tag:
            file.write(self._start_tag.encode())
        single = self.step.label if self._stage.single_root else None
        return _Document(file, self._encoding(), single, f"</{self.step.root}>\n" if self._start_tag else "")

    def ahead(self) -> Transform | None:
        return self._stage

    def _encoding(self) -> Callable[[Any], Encoded]:
        return self._stage.start().encode


class Elements(Xml):
    """The records of `split`, one to a line."""

    takes = "records"

    def ahead(self) -> Transform:
        return _ElementsAhead()

    def _encoding(self) -> Callable[[Any], Encoded]:
        return _element_lines


class _ElementsAhead(Stateless):
    """lxml's elements do not pickle, so only as bytes can they leave a worker."""

    def feed(self, batch: Records) -> Iterator[Any]:
        try:
            yield _element_lines(batch)
        except InputError:  # it is left to the encoder, whose errors name the output's step
            yield batch


def _element_lines(batch: Records) -> Encoded:
    from lxml import etree

    lines = bytearray()
    for value in batch.values():
        if not etree.iselement(value):
            message = f"XML is written from elements, but a record is of type {type(value).__name__}"
            raise InputError(
                message, text=brief(value), hint="let `map` return an element, or write JSON Lines"
            )
        lines += etree.tostring(value, encoding="utf-8", with_tail=False) + b"\n"
    return Encoded(bytes(lines), records=len(batch), tally=len(batch))


def _start_tag(root: str, context: Context) -> str:
    prefix, colon, local = root.rpartition(":")
    if not is_name(local) or (colon and not is_name(prefix)):
        raise OptionError("root", f"{root!r} is not an XML name")
    if not prefix:
        return f"<{root}>"
    if prefix not in context.namespaces:
        raise OptionError("root", f"the prefix `{prefix}` is not declared", "add it to `namespaces`")
    from html import escape

    return f'<{root} xmlns:{prefix}="{escape(context.namespaces[prefix])}">'


@dataclass(frozen=True)
class _Serializing(Transform):
    single_root: bool
    wrapped: bool
    per_input: bool

    def explain(self) -> Explanation:
        return Explanation()

    def start(self) -> "_Serializer":
        return _Serializer(self)


class _Serializer(Processor):
    def __init__(self, stage: _Serializing) -> None:
        self._stage = stage
        self.reset()

    def reset(self) -> None:
        is_bare = not self._stage.wrapped
        self._writer = Writer(single_root=self._stage.single_root, doctype=is_bare, line_ends=is_bare)

    def end(self) -> Iterable[Any]:
        if self._stage.per_input:
            self.reset()
        return ()

    def feed(self, batch: Batch) -> Iterator[Any]:
        yield self.encode(batch)

    def encode(self, batch: Batch) -> Encoded:
        """The tally is of roots."""
        roots = self._writer.roots
        return Encoded(self._writer.write(batch), tally=self._writer.roots - roots)

    def snapshot(self) -> object:
        return self._writer.snapshot()


class _Document(Encoder):
    def __init__(
        self, file: Writable, encode: Callable[[Any], Encoded], single: str | None, end_tag: str
    ) -> None:
        """`single` is the step's label, if there must be exactly one root."""
        self._file, self._encode, self._single, self._end_tag = file, encode, single, end_tag
        self._roots = 0

    def write(self, batch: Batch | Records | Encoded) -> None:
        encoded = batch if isinstance(batch, Encoded) else self._encode(batch)
        self._file.write(encoded.data)
        self._roots += encoded.tally
        if self._single and self._roots > 1:  # elements, or a run that was resumed between two documents
            hint = "give `write` a `root:` element to wrap them in"
            raise InputError(f"the output of `{self._single}` would have several root elements", hint=hint)

    def finish(self) -> None:
        if self._single and not self._roots:
            hint = "give `write` a `root:` element, if an empty result is right"
            raise InputError(f"the output of `{self._single}` would have no root element", hint=hint)
        if self._end_tag:
            self._file.write(self._end_tag.encode())


class _Transcoder:
    """Takes whole tags in UTF-8. What the encoding lacks becomes a character reference where XML allows."""

    def __init__(self, file: Writable, encoding: str) -> None:
        self._file, self._encoding = file, encoding
        self._encoder = codecs.getincrementalencoder(encoding)("xmlcharrefreplace")
        declared = codecs.lookup(encoding).name
        for pattern, spelling in _SPELLINGS:
            declared = re.sub(pattern, spelling, declared)
        self.write(f'<?xml version="1.0" encoding="{declared.upper()}"?>\n'.encode())

    def write(self, data: bytes) -> None:
        text = data.decode()
        if not text.isascii() and self._lacking(text):
            for markup in re.finditer(_MARKUP, text):
                literal = re.sub(r'"[^"]*"', "", markup[1]) if markup[1] else markup[0]
                if lacking := self._lacking(literal):
                    message = (
                        f"{self._encoding} has no {lacking!r}, which is in a name, comment or instruction"
                    )
                    raise InputError(message, text=markup[0][:200], hint="leave `encoding:` out, for UTF-8")
        self._file.write(self._encoder.encode(text))

    def _lacking(self, text: str) -> str:
        try:
            text.encode(self._encoding)
        except UnicodeEncodeError as error:
            return text[error.start]
        return ""
