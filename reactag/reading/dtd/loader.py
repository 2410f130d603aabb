"""Shows libxml2 a document's DTD, loads the files that it asks for, and judges its complaints."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from threading import RLock
from typing import Any
from urllib.parse import quote, unquote

from lxml import etree

from reactag.errors import InputError
from reactag.limits import Limits
from reactag.reading import libxml2_errors
from reactag.reading.dtd.declarations import Declarations, declarations_of
from reactag.reading.dtd.sandbox import Sandbox, read_entity, stamp_of
from reactag.reading.errors import SourceFault
from reactag.reading.libxml2_errors import ENDLESS
from reactag.reading.options import ReadOptions
from reactag.reading.prolog import Doctype, text_declaration, with_ids_escaped
from reactag.reading.warnings import Warnings
from reactag.structs import dataclass

_EXTERNAL_SUBSET = "reactag:dtd"  # stands for the system id, which may be nothing that libxml2 can resolve

LXML_LOCK = RLock()
"""lxml swaps a process-wide loader in and out as it parses, so two at once could miss the sandbox."""


@dataclass(frozen=True)
class _Survey:
    """What libxml2 made of a DTD whose files had these contents."""

    modules: dict[str, tuple[str, bytes]]
    declarations: Declarations | None
    is_faultless: bool


_KEPT = 4
_SURVEYS: dict[tuple[Doctype | None, Sandbox], _Survey] = {}
"""Shared by the readers of all threads, as a large DTD takes as long to parse as megabytes of content."""


class Dtd:
    """The DTD of the documents that have one DOCTYPE, which may be none."""

    def __init__(
        self,
        doctype: Doctype | None,
        sandbox: Sandbox,
        options: ReadOptions,
        limits: Limits,
        notices: Warnings,
        standalone: bool = False,
    ) -> None:
        self.doctype = doctype
        self.exists = bool(doctype or sandbox.dtd)
        self.is_external = bool(sandbox.dtd or (doctype and doctype.system_id is not None))
        self.in_content = False
        """Whether libxml2 is past the DTD, so that a file which it asks for is an external entity."""
        self.size = len(doctype.subset) if doctype else 0
        """The bytes in the internal subset and in all the files that were loaded."""
        self.withholds_entities = False
        """Whether libxml2 gets only an external entity's declaration, as the scanner reads the rest."""
        self.external_texts: deque[bytes] = deque()
        """The external entities that libxml2 has loaded, in order, until they are taken."""
        self._sandbox, self._options, self._limits, self._notices = sandbox, options, limits, notices
        self._standalone = standalone
        self._missing: list[str] = []
        self._stamps: dict[Path, int | None] = {}
        self._modules: dict[str, tuple[str, bytes]] = {}
        self._allowed: set[Path] | None = None
        if sandbox.folder is None and sandbox.dtd and doctype and doctype.subset:
            # The sender's subset could name files, or redefine the names that the DTD uses.
            alone = Dtd(None, sandbox, options, limits, notices)
            alone._parse_alone()
            self._allowed = set(alone._stamps)

    def preamble(self) -> bytes:
        """What a parser is fed first: the DOCTYPE, and the start of an element that never ends."""
        start = f"<{ENDLESS}>".encode()
        if not self.exists:
            return start
        doctype = self.doctype or Doctype(b"", ENDLESS, None)
        declaration = b'<?xml version="1.0" standalone="yes"?>' if self._standalone else b""
        external = f' SYSTEM "{_EXTERNAL_SUBSET}"' if self.is_external else ""
        head = f"<!DOCTYPE {doctype.root}{external} ".encode() + b"\n" * doctype.head.count(b"\n")
        return declaration + head + b"[" + self._subset + b"]>" + start

    @cached_property
    def _subset(self) -> bytes:
        return with_ids_escaped(self.doctype.quiet_subset()) if self.doctype else b""

    def is_current(self) -> bool:
        """Whether the files are as they were when they were read, and none that was missing has come."""
        return all(stamp_of(path) == stamp for path, stamp in self._stamps.items()) and not (
            self._sandbox.folder and any(map(self._sandbox.find, self._missing))
        )

    def load(self, url: str) -> tuple[str, bytes]:
        """Returns the name and the content of the file that libxml2 asks for. A DTD's files are read once."""
        if self.in_content:
            name, content = self._load(url)
            self.external_texts.append(content)
            return name, text_declaration(content) if self.withholds_entities else content
        if url not in self._modules:
            self._modules[url] = self._load(url)
        return self._modules[url]

    def _load(self, url: str) -> tuple[str, bytes]:
        if self.in_content and not self._options.external_entities:
            raise InputError(
                f"the document uses the external entity {unquote(url)}",
                hint="if you trust the document, allow that with `external_entities: true`",
            )
        if url == _EXTERNAL_SUBSET:
            url = (self.doctype and self.doctype.system_id) or ""
            path = self._sandbox.find_dtd(url)
        else:
            path = self._sandbox.find(url)
        if path is None or (self._allowed is not None and path not in self._allowed):
            if self.in_content:
                raise InputError(f"the external entity {unquote(url)} is not in the document's folder")
            self._missing.append(unquote(url))
            return "missing", b" "
        is_new, self._stamps[path] = path not in self._stamps, stamp_of(path)
        try:
            content = read_entity(path)
        except InputError as error:
            raise SourceFault(error.message, hint=error.hint) from None
        self.size += len(content) * is_new
        # An old libxml2 finds the files that this one names only if its own name is a well-formed URI.
        name = path.as_posix() if etree.LIBXML_VERSION >= (2, 12) else quote(path.as_posix())
        return name, content if self.in_content else with_ids_escaped(content)

    def complain(self, code: int, fatal: bool, message: str, line: int, text: str) -> None:
        """Raises or warns, unless the complaint is only about validity."""
        text = text if self.in_content else ""
        if code in libxml2_errors.UNKNOWN_ENTITY and (fatal or self.in_content):
            name = re.search(r"'(.*)'", message)
            raise libxml2_errors.unknown_entity(name[1] if name else message, self._missing, line, text)
        libxml2_errors.judge(code, fatal, message, line, text, self._notices)

    def lxml_parser(self, **options: Any) -> "etree.XMLParser[Any]":
        # Before libxml2 2.11, `huge_tree` also turns off the limit on the expansion of entities.
        huge_tree = etree.LIBXML_VERSION >= (2, 11) or not self.exists
        parser: etree.XMLParser[Any] = etree.XMLParser(
            load_dtd=True, attribute_defaults=True, resolve_entities=True, huge_tree=huge_tree, **options
        )
        parser.resolvers.add(_Resolver(self))
        return parser

    @property
    def declarations(self) -> Declarations | None:
        """The sound declarations, or None if they cannot be listed."""
        return self._survey.declarations

    @property
    def is_faultless(self) -> bool:
        """Whether libxml2 read all the declarations with no complaint, other than about their validity."""
        return self._survey.is_faultless

    @cached_property
    def _survey(self) -> _Survey:
        key = (self.doctype, self._sandbox)
        with LXML_LOCK, self._outside_content():
            survey = _SURVEYS.pop(key, None)
            if not (survey and all(self.load(url) == loaded for url, loaded in survey.modules.items())):
                root, log = self._parse_alone()
                has_faults = any(
                    entry.domain != etree.ErrorDomains.VALID for entry in log.filter_from_errors()
                )
                is_faultless = not (
                    has_faults or log.filter_from_fatals() or len(log) >= libxml2_errors.LOG_SIZE
                )
                declarations = None if root is None else declarations_of(root)
                survey = _Survey(dict(self._modules), declarations, is_faultless and root is not None)
            if survey.modules:
                _SURVEYS[key] = survey
                if len(_SURVEYS) > _KEPT:
                    del _SURVEYS[next(iter(_SURVEYS))]
            return survey

    def declares(self, entity: str) -> bool:
        return self.declarations is not None and entity.encode() in self.declarations.entities

    def value_of(self, element: bytes, attribute: bytes, literal: bytes) -> str:
        """Returns the value of an attribute that is written as `literal`, or if that is empty its default."""
        root, _ = self._parse_alone(b"<%s %s/>" % (element, literal and attribute + b"=" + literal))
        return (
            "" if root is None else str(root.xpath("string(*/@*[name() = $name])", name=attribute.decode()))
        )

    def _parse_alone(self, content: bytes = b"") -> tuple[Any, Any]:
        """Returns an element whose internal subset has all that is sound of the DTD, and the error log."""
        external = f'<!ENTITY % {ENDLESS} SYSTEM "{_EXTERNAL_SUBSET}">%{ENDLESS};' if self.is_external else ""
        doctype = f"<!DOCTYPE {ENDLESS} [".encode() + self._subset + f"{external}]>".encode()
        document = doctype + f"<{ENDLESS}>".encode() + content + f"</{ENDLESS}>".encode()
        parser = self.lxml_parser(recover=True, remove_comments=True, remove_pis=True)
        with LXML_LOCK, self._outside_content(), suppress(etree.XMLSyntaxError):
            return etree.fromstring(document, parser), parser.error_log
        return None, parser.error_log

    @contextmanager
    def _outside_content(self) -> Iterator[None]:
        in_content, self.in_content = self.in_content, False
        try:
            yield
        finally:
            self.in_content = in_content


class _Resolver(etree.Resolver):
    def __init__(self, dtd: Dtd) -> None:
        self._dtd = dtd

    def resolve(self, url: str | None, public_id: str | None, context: Any) -> Any:
        name, content = self._dtd.load(url or "")
        # lxml takes empty content for no answer, and would then open the file itself.
        return self.resolve_string(content or b'<?xml encoding="UTF-8"?>', context, base_url=name)
