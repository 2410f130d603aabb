"""A parser's DTD: what it is told before the content, the files that it may load, and its complaints."""

import re
from functools import cached_property
from pathlib import Path
from threading import RLock
from typing import Any
from urllib.parse import unquote

from lxml import etree

from reactag.errors import InputError
from reactag.limits import Limits
from reactag.reading.dtd.sandbox import Sandbox, read_entity, stamp_of
from reactag.reading.options import ReadOptions
from reactag.reading.parse import errors as complaints
from reactag.reading.parse.errors import ENDLESS, SourceFault
from reactag.reading.parse.prolog import Doctype, with_ids_escaped
from reactag.reading.warnings import Warnings

_EXTERNAL_SUBSET = "reactag:dtd"  # stands for the system id, which may be nothing that libxml2 can resolve

LXML_LOCK = RLock()
"""lxml swaps a process-wide loader in and out as it parses, so two at once could miss the fence."""


class Dtd:
    """The Policy of one parser."""

    def __init__(
        self, doctype: Doctype | None, fence: Sandbox, options: ReadOptions, limits: Limits, notices: Warnings
    ) -> None:
        self.doctype = doctype
        self.in_content = False
        self._fence, self._options, self._limits, self._notices = fence, options, limits, notices
        self._missing: list[str] = []
        self._stamps: dict[Path, int | None] = {}
        self._allowed: set[Path] | None = None
        if fence.folder is None and fence.dtd and doctype and doctype.subset:
            # The sender's subset could name files, or redefine the names that the DTD uses.
            alone = Dtd(None, fence, options, limits, notices)
            alone.parse_alone()
            self._allowed = set(alone._stamps)

    def preamble(self, standalone: bool = False) -> bytes:
        start = f"<{ENDLESS}>".encode()
        doctype = self.doctype
        if not doctype and not self._fence.dtd:
            return start
        doctype = doctype or Doctype(b"", ENDLESS, None)
        declaration = b'<?xml version="1.0" standalone="yes"?>' if standalone else b""
        external = f' SYSTEM "{_EXTERNAL_SUBSET}"' if self._fence.dtd or doctype.system_id is not None else ""
        head = f"<!DOCTYPE {doctype.root}{external} ".encode() + b"\n" * doctype.head.count(b"\n")
        return declaration + head + b"[" + with_ids_escaped(doctype.quiet_subset()) + b"]>" + start

    def is_current(self) -> bool:
        """Whether the files are as they were when they were read, and none that was missing has come."""
        return all(stamp_of(path) == stamp for path, stamp in self._stamps.items()) and not (
            self._fence.folder and any(map(self._fence.find, self._missing))
        )

    def load(self, url: str) -> tuple[str, bytes]:
        if self.in_content and not self._options.external_entities:
            raise InputError(
                f"the document uses the external entity {unquote(url)}",
                hint="if you trust the document, allow that with `external_entities: true`",
            )
        if url == _EXTERNAL_SUBSET:
            url = (self.doctype and self.doctype.system_id) or ""
            path = self._fence.find_dtd(url)
        else:
            path = self._fence.find(url)
        if path is None or (self._allowed is not None and path not in self._allowed):
            if self.in_content:
                raise InputError(f"the external entity {unquote(url)} is not in the document's folder")
            self._missing.append(unquote(url))
            return "missing", b" "
        self._stamps[path] = stamp_of(path)
        try:
            content = read_entity(path)
        except InputError as error:
            raise SourceFault(error.message, hint=error.hint) from None
        return path.as_posix(), content if self.in_content else with_ids_escaped(content)

    def complain(self, code: int, fatal: bool, message: str, line: int, before: bytes, after: bytes) -> None:
        text = complaints.excerpt(before, after) if self.in_content else ""
        if code in complaints.UNKNOWN_ENTITY and (fatal or self.in_content):
            name = re.search(r"'(.*)'", message)
            raise complaints.unknown_entity(name[1] if name else message, self._missing, line, text)
        complaints.judge(code, fatal, message, line, text, self._limits, self._notices)

    def lxml_parser(self, **options: Any) -> "etree.XMLParser[Any]":
        parser: etree.XMLParser[Any] = etree.XMLParser(
            load_dtd=True, attribute_defaults=True, resolve_entities=True, huge_tree=True, **options
        )
        parser.resolvers.add(_Resolver(self))
        return parser

    def parse_alone(self) -> Any:
        """The DTD on an empty lxml element, as much of it as is sound; or None."""
        in_content, self.in_content = self.in_content, False
        try:
            with LXML_LOCK:
                document = self.preamble() + f"</{ENDLESS}>".encode()
                return etree.fromstring(document, self.lxml_parser(recover=True))
        except etree.XMLSyntaxError:
            return None
        finally:
            self.in_content = in_content

    def declares(self, entity: str) -> bool:
        """Only `repair` and the portable parser need to ask."""
        return entity in self._entities

    @cached_property
    def _entities(self) -> frozenset[str]:
        root = self.parse_alone()
        if root is None:
            return frozenset()
        info = root.getroottree().docinfo
        subsets = filter(None, (info.internalDTD, info.externalDTD))
        return frozenset(entity.name for subset in subsets for entity in subset.iterentities())


class _Resolver(etree.Resolver):
    def __init__(self, dtd: Dtd) -> None:
        self._dtd = dtd

    def resolve(self, url: str | None, public_id: str | None, context: Any) -> Any:
        name, content = self._dtd.load(url or "")
        # lxml takes empty content for no answer, and would then open the file itself.
        return self.resolve_string(content or b'<?xml encoding="UTF-8"?>', context, base_url=name)
