"""A stylesheet with all that it imports and includes, as trees that can be read and rewritten."""

import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import TypeAlias
from urllib.parse import urljoin

from lxml import etree

from reactag.errors import SpecError
from reactag.structs import dataclass
from reactag.stylesheets.folder import NO_FILE, Denied, Folder

XSL = "{http://www.w3.org/1999/XSL/Transform}"
Element: TypeAlias = etree._Element


@dataclass(frozen=True)
class Declaration:
    """A top-level element of some module."""

    element: Element
    precedence: int
    """Its import precedence. The higher one wins."""


class Sheet:
    """It raises `SpecError` if a module cannot be opened or is not XML."""

    def __init__(self, data: bytes, file: Path | None, *, alone: bool = False) -> None:
        """A sheet that is `alone`, or that has no file, can open no other."""
        self.file = file and file.absolute()
        self.folder = Folder(self.file.parent if self.file and not alone else None)
        self.data = data
        self.modules: dict[Path | None, Element] = {}
        """The root of each file. A literal result element is inside the stylesheet that it stands for."""
        self.declarations: list[Declaration] = []
        """In rising order of precedence, and then as written."""
        self._shown = file
        self._precedence = 0
        self._import(self.file, ())

    @classmethod
    def read(cls, file: Path, *, alone: bool = False) -> "Sheet":
        try:
            return cls(file.read_bytes() if alone else Folder(file.parent).read(file), file, alone=alone)
        except (Denied, OSError) as error:
            raise SpecError(str(error), str(file)) from None

    @classmethod
    def of_text(cls, text: str) -> "Sheet":
        """The text is decoded already, so any encoding that it declares no longer holds."""
        return cls(
            re.sub(r"""\A(<\?xml[^>]*?)\s+encoding\s*=\s*["'][^"']*["']""", r"\1", text.strip()).encode(),
            None,
        )

    def find(self, name: str) -> list[Element]:
        """Return the top-level XSLT elements of that name, in rising order of precedence."""
        return [each.element for each in self.declarations if each.element.tag == XSL + name]

    def elements(self) -> Iterator[Element]:
        for root in self.modules.values():
            yield from root.iter(etree.Element)

    @cached_property
    def output(self) -> Mapping[str, str]:
        """The attributes of all the `xsl:output` elements, merged."""
        merged: dict[str, str] = {}
        for element in self.find("output"):
            sections = (
                f"{merged.get('cdata-section-elements', '')} {element.get('cdata-section-elements', '')}"
            )
            merged |= {**dict(element.items()), "cdata-section-elements": sections.strip()}
        return merged

    def mentions(self, *words: str) -> bool:
        """Return whether any attribute's value has one of these words in it."""
        return any(word in self._values for word in words)

    @cached_property
    def _values(self) -> str:
        return "\0".join("".join(value.split()) for each in self.elements() for value in each.values())

    def file_of(self, element: Element) -> Path | None:
        root = element.getroottree().getroot()
        return next(path for path, module in self.modules.items() if module is root)

    def name_of(self, path: Path | None) -> str | None:
        """Return a module's path as the user would write it."""
        if path is None or self.file is None or self._shown is None:
            return None
        is_below = path.is_relative_to(self.file.parent)
        return str(self._shown.parent / path.relative_to(self.file.parent) if is_below else path)

    def error(self, element: Element, message: str, hint: str | None = None) -> SpecError:
        file = self.name_of(self.file_of(element))
        if file is None:
            return SpecError(f"{message} (line {element.sourceline} of the stylesheet)", hint=hint)
        return SpecError(message, file, element.sourceline, hint=hint)

    def _import(self, path: Path | None, within: tuple[Path | None, ...]) -> None:
        elements = list(self._top_level(path, within))
        self._precedence += 1
        self.declarations += [Declaration(element, self._precedence) for element in elements]

    def _top_level(self, path: Path | None, within: tuple[Path | None, ...]) -> Iterator[Element]:
        if path not in self.modules:
            self.modules[path] = self._parse(path)
        for element in self.modules[path].iterchildren(etree.Element):
            if element.tag not in (XSL + "import", XSL + "include") or "href" not in element.attrib:
                yield element
                continue
            if self.folder.path is None:
                message = f"the stylesheet may not read other files, such as {element.get('href')}"
                raise self.error(
                    element, message, "put their templates in it, or give it as a file with no `each`"
                )
            try:
                other = self.folder.find(urljoin(element.base or "", element.get("href")))
                self.folder.read(other)
            except Denied as error:
                raise self.error(element, str(error)) from None
            if other in (*within, path):
                raise self.error(element, f"{other.name} would be a part of itself")
            if element.tag == XSL + "import":
                self._import(other, (*within, path))
            else:
                yield from self._top_level(other, (*within, path))

    def _parse(self, path: Path | None) -> Element:
        data = self.data if path is None or path == self.file else self.folder.read(path)
        try:
            root = etree.fromstring(data, self.folder.parser(), base_url=url_of(path))
        except (etree.XMLSyntaxError, Denied) as error:
            line = getattr(error, "lineno", None) if path else None
            cause = getattr(error, "msg", error)
            raise SpecError(f"the stylesheet is not XML: {cause}", self.name_of(path), line) from None
        return _wrapped(root) if XSL + "version" in root.attrib else root


def url_of(path: Path | None) -> str:
    return path.as_uri() if path else NO_FILE


def _wrapped(literal: Element) -> Element:
    """Return the stylesheet that a literal result element is short for."""
    prefix = next(prefix for prefix, uri in literal.nsmap.items() if uri == XSL[1:-1] and prefix)
    root = etree.Element(
        XSL + "stylesheet", nsmap={prefix: XSL[1:-1]}, version=literal.attrib[XSL + "version"]
    )
    etree.SubElement(root, XSL + "template", match="/").append(deepcopy(literal))
    root.getroottree().docinfo.URL = literal.base
    return root
