"""The XML format, for events and for records. A file gets exactly one root element; a stream, any number."""

import codecs
from collections.abc import Iterable, Iterator
from typing import Any

from reactag.component.items import Records
from reactag.component.options import OptionError
from reactag.component.stage import Explanation, Processor, Transform
from reactag.errors import InputError, InternalError
from reactag.formats.base import Assembler, Chunk, Encoder, Format, FormatOptions, Writable
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.naming import is_name
from reactag.kernel.output.xml import Writer
from reactag.limits import MIB

INDENT_WINDOW = 8 * MIB
"""How much of an element is held back, to see whether it has text, before it is indented."""


class Xml(Format):
    takes = ("events", "records")
    heeds = frozenset({"root", "encoding", "element", "indent", "declaration", "cdata"})
    media_type = "application/xml"
    streams = True

    def __init__(self, options: FormatOptions) -> None:
        super().__init__(options)
        self.start_tag = "" if options.root is None else f"<{options.root}{self._binding('root')}>"
        if options.element is not None:
            self._binding("element")
        self.joins = bool(self.start_tag)
        self.is_document = not (self.start_tag or options.is_stream)
        """Whether the flow itself must give exactly one root."""

    def _binding(self, option: str) -> str:
        """Check the element name in that option, and return the declaration that its prefix needs."""
        name = getattr(self.options, option)
        prefix, colon, local = name.rpartition(":")
        if not is_name(local) or (colon and not is_name(prefix)):
            raise OptionError(option, f"{name!r} is not an XML name")
        if not prefix:
            return ""
        if prefix not in self.options.namespaces:
            raise OptionError(option, f"the prefix `{prefix}` is not declared", "add it to `namespaces`")
        from html import escape

        return f' xmlns:{prefix}="{escape(self.options.namespaces[prefix])}"'

    def encode(self, batch: Records) -> Chunk:
        """Encode records, one to a line. Events need the open elements, which `EventEncoder` keeps."""
        from reactag.formats.xml.elements import element_lines

        return Chunk(element_lines(batch, self.options), len(batch), tally=len(batch))

    def encoder(self) -> Transform | None:
        if self.options.kind == "records":
            return Encoder(self)
        return _EncodesEvents(self) if self.options.indent is None else None

    def assemble(self, file: Writable) -> Assembler:
        return _Document(self, file)

    def explain(self) -> Explanation:
        if self.options.indent is None or self.options.kind == "records":
            return Explanation()
        return Explanation(
            holds=f"up to {INDENT_WINDOW // MIB} MiB of an element, to see whether it has text",
            state="track of which open elements have text, for `indent`",
        )


class _EncodesEvents(Transform):
    def __init__(self, format: Xml) -> None:
        self._format = format

    def explain(self) -> Explanation:
        return Explanation()

    def start(self) -> "EventEncoder":
        return EventEncoder(self._format)


class EventEncoder(Processor):
    """Encodes events. It knows which elements are open, but nothing of the file. The tally is of roots."""

    def __init__(self, format: Xml) -> None:
        self._format = format
        self.reset()

    def reset(self) -> None:
        options, is_bare = self._format.options, not self._format.start_tag
        self._writer = Writer(
            single_root=self._format.is_document,
            doctype=is_bare,
            line_ends=is_bare,
            cdata=options.cdata,
            controls=options.declaration == "1.1",
        )
        self._indenter = None
        if options.indent is not None:
            from reactag.kernel.output.indent import Indenter

            self._indenter = Indenter(options.indent, not is_bare, INDENT_WINDOW)

    def end(self) -> Iterable[Any]:
        if self._format.options.per_input:
            self.reset()
        return ()

    def feed(self, batch: Batch) -> Iterator[Any]:
        yield self.encode(batch)

    def encode(self, batch: Batch) -> Chunk:
        roots = self._writer.roots
        data = self._writer.write(self._indenter.feed(batch) if self._indenter else batch)
        return Chunk(data, tally=self._writer.roots - roots)

    def snapshot(self) -> object:
        return self._writer.snapshot()

    def open_tags(self) -> tuple[bytes, bytes]:
        """Return what must come before the later output, and after the earlier, to cut the file here."""
        return self._writer.open_tags()


class _Document(Assembler):
    format: Xml

    def __init__(self, format: Xml, file: Writable) -> None:
        options = format.options
        encoding = codecs.lookup(options.encoding or "utf-8").name
        if encoding != "utf-8" or options.declaration:
            from reactag.formats.xml.declaration import declared

            file = declared(
                file, options.encoding or encoding, "1.1" if options.declaration == "1.1" else "1.0"
            )
        super().__init__(format, file)
        self._events = EventEncoder(format)
        if format.start_tag:
            is_indented = options.indent is not None and options.kind == "records"
            file.write(format.start_tag.encode() + b"\n" * is_indented)

    def write(self, batch: Any) -> None:
        super().write(self._events.encode(batch) if isinstance(batch, Batch) else batch)
        if self.format.is_document and self.tally > 1:  # records, or a run resumed between two documents
            raise self._refusal("several root elements", " to wrap them in")

    def finish(self) -> None:
        options = self.format.options
        if self._events.open_tags()[1]:
            raise InternalError("the events that reached the XML writer ended inside an element")
        if self.format.is_document and not self.tally:
            raise self._refusal("no root element", ", if an empty result is right")
        if self.format.start_tag:
            is_indented = options.indent is not None and options.kind == "events" and self.tally > 0
            self.file.write(b"\n" * is_indented + f"</{options.root}>\n".encode())

    def _refusal(self, what: str, why: str) -> InputError:
        message = f"the output of `{self.format.options.label}` would have {what}"
        return InputError(message, hint=f"give `write` a `root:` element{why}")
