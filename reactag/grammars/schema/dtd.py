"""A DTD's declarations of elements and attributes.

libxml2 reads the DTD, under the same sandbox as the reader, and writes it out again with its modules and
parameter entities resolved. That text is taken apart here, since lxml's own view of it drops prefixes.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from html import unescape
from pathlib import Path

from lxml import etree

from reactag.errors import InputError
from reactag.limits import Limits
from reactag.reading.dtd.loader import LXML_LOCK, Dtd
from reactag.reading.dtd.sandbox import Sandbox, read_entity
from reactag.reading.options import ReadOptions
from reactag.reading.prolog import Doctype, find_doctype
from reactag.reading.warnings import Warnings
from reactag.regex import lazy_regex
from reactag.structs import dataclass, replace

_STUB = "reactag.stub"
_QUOTED = r""" "[^"]*" | '[^']*' """
_MARKUP = lazy_regex(
    rf"(?sx) <!--.*?--> | <\?.*?\?> | <!(?!DOCTYPE)(\w+) \s+ ([^\s>]+) ((?:[^>'\"]|{_QUOTED})*) >"
)
_ATTRIBUTE = lazy_regex(rf"(?x) \s*(\S+) \s+ ([A-Z]*) \s* (?:\(([^)]*)\))? \s* (\#\w+)? \s* ({_QUOTED})?")
_UNPARSED = lazy_regex(r"""["']\s+NDATA\s+\S+\s*\Z""")


@dataclass(frozen=True)
class Attribute:
    name: str
    type: str
    """Empty for an enumeration."""
    choices: tuple[str, ...]
    required: bool
    fixed: str | None


@dataclass(frozen=True)
class Declarations:
    models: Mapping[str, str]
    """For each element: `EMPTY`, `ANY`, or a content model like `(a , (b | c)*)`."""
    attributes: Mapping[str, Mapping[str, Attribute]]
    unparsed: frozenset[str]
    """The names of unparsed entities."""
    faults: tuple[str, ...]
    """Ways in which the DTD itself is not valid."""
    missing: tuple[str, ...]
    """Modules that were not found."""
    is_current: Callable[[], bool]


def read_declarations(doctype: Doctype | None, sandbox: Sandbox, limits: Limits) -> Declarations:
    """Reads the DOCTYPE's own subset, and then the DTD that the sandbox or else the DOCTYPE names."""
    system_id = doctype.system_id if doctype else None
    path = sandbox.find_dtd(system_id)
    if path is None and system_id is not None:
        hint = "put it beside the document, or name it: `validate: PATH`"
        raise InputError(f"the DTD {system_id} is not in the document's folder", hint=hint)
    loader = _Loader(doctype, sandbox, path, limits)
    external = f'<!ENTITY % {_STUB} SYSTEM "{_STUB}">%{_STUB};' if path else ""
    stub = f"<!DOCTYPE {_STUB} [".encode() + (doctype.subset if doctype else b"")
    parser = loader.lxml_parser(recover=True, dtd_validation=True)
    try:
        with LXML_LOCK:
            root = etree.fromstring(stub + f"{external}<!ELEMENT {_STUB} EMPTY>]><{_STUB}/>".encode(), parser)
    except etree.XMLSyntaxError:
        root = None
    for entry in parser.error_log.filter_from_fatals():
        raise InputError(f"the DTD is ill-formed: {loader.complaint() or entry.message.strip()}")
    if root is None:
        raise InputError("the DTD cannot be read")
    faults = tuple(
        each.message for each in parser.error_log.filter_from_errors() if _is_fault(each.type_name)
    )
    return _declarations(etree.tostring(root.getroottree(), encoding="unicode"), faults, loader)


def _is_fault(kind: str) -> bool:
    """Returns whether one of libxml2's complaints makes a DTD unusable.

    An attribute's default need name a declared entity only if it is used, and is checked then.
    """
    return kind != "DTD_UNKNOWN_ENTITY" and (kind.startswith("DTD_") or kind == "ERR_ENTITY_BOUNDARY")


def split_doctype(declaration: bytes) -> tuple[Doctype | None, frozenset[str]]:
    """Parses a DOCTYPE, and returns it with the unparsed entities of its subset.

    A subset that has nothing else is left out, so that documents with different pictures share one DTD.
    """
    doctype = find_doctype(declaration, 0)
    subset = doctype.subset.decode(errors="replace") if doctype else ""
    only_pictures = all(
        kind == "ENTITY" and _UNPARSED.search(rest) for kind, _, rest in _MARKUP.findall(subset)
    )
    if doctype and only_pictures and "%" not in subset:
        doctype = replace(doctype, subset=b"", tail=b">")
    return doctype, _unparsed(subset)


def own_declarations(doctype: Doctype | None, sandbox: Sandbox, limits: Limits) -> Declarations:
    """Reads the declarations for a document that is to be checked against its own DTD."""
    if doctype is None and sandbox.dtd is None:
        raise InputError(
            "the document has no DOCTYPE to be checked against", hint="name a DTD: `validate: PATH`"
        )
    dtd = read_declarations(doctype, sandbox, limits)
    for fault in dtd.faults:
        raise InputError(f"the DTD itself is not valid: {fault}")
    return dtd


class _Loader(Dtd):
    """Loads the external subset as a parameter entity, which puts its declarations in the internal one."""

    def __init__(self, doctype: Doctype | None, sandbox: Sandbox, path: Path | None, limits: Limits) -> None:
        super().__init__(doctype, sandbox, ReadOptions(), limits, Warnings(False))
        self.missing: list[str] = []
        self._path = path
        self._stamp = path and path.stat().st_mtime_ns

    def load(self, url: str) -> tuple[str, bytes]:
        if url == _STUB and self._path:
            return self._path.as_posix(), read_entity(self._path)
        name, content = super().load(url)
        self.missing += [url] if name == "missing" else []
        return name, content

    def complaint(self) -> str | None:
        """Returns the first fault, with its file and line, which libxml2 gives only for a real external
        subset.
        """
        parser = self.lxml_parser(recover=True)
        with LXML_LOCK, suppress(etree.XMLSyntaxError):
            etree.fromstring(f'<!DOCTYPE {_STUB} SYSTEM "{_STUB}"><{_STUB}/>'.encode(), parser)
        faults = parser.error_log.filter_from_fatals()
        return next((f"{Path(e.filename).name}, line {e.line}: {e.message.strip()}" for e in faults), None)

    def is_current(self) -> bool:
        same = not self._path or (self._path.is_file() and self._path.stat().st_mtime_ns == self._stamp)
        return same and super().is_current()


def _declarations(text: str, faults: tuple[str, ...], loader: _Loader) -> Declarations:
    models: dict[str, str] = {}
    attributes: dict[str, dict[str, Attribute]] = {}
    for kind, name, rest in _MARKUP.findall(text):
        if kind == "ELEMENT" and name != _STUB:
            models.setdefault(name, rest.strip())
        elif kind == "ATTLIST" and (found := _ATTRIBUTE.match(rest)):
            own, type_, choices, usage, default = found.groups("")
            fixed = unescape(default[1:-1]) if usage == "#FIXED" else None
            attribute = Attribute(
                own, type_, tuple(re.findall(r"[^ |]+", choices)), usage == "#REQUIRED", fixed
            )
            attributes.setdefault(name, {}).setdefault(own, attribute)
    return Declarations(models, attributes, _unparsed(text), faults, tuple(loader.missing), loader.is_current)


def _unparsed(text: str) -> frozenset[str]:
    declared = _MARKUP.findall(text)
    return frozenset(name for kind, name, rest in declared if kind == "ENTITY" and _UNPARSED.search(rest))


def names_in(model: str) -> list[str]:
    return re.findall(r"[^ ()|,*+?]+", model.replace("#PCDATA", "")) if model.startswith("(") else []
