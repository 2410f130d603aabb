"""Compiles and runs a stylesheet with libxslt, which may write nothing and read only the sheet's folder."""

import threading
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeAlias

from lxml import etree

from reactag.errors import InputError, SpecError
from reactag.kernel.batch.naming import XML_NAMESPACE
from reactag.stylesheets import versions
from reactag.stylesheets.folder import Denied
from reactag.stylesheets.sheet import XSL, Element, Sheet, url_of

Edit: TypeAlias = Callable[[Mapping[Element, Element]], None]
"""Changes a copy of the sheet. It is given the copy of each of the sheet's elements."""

_ACCESS = etree.XSLTAccessControl(write_file=False, create_dir=False, read_network=False, write_network=False)
_REWRITTEN = ".rewritten"
_PLAIN_OUTPUT = {"method": "xml", "encoding": "UTF-8", "omit-xml-declaration": "yes", "indent": "no"}


class Failure(InputError):
    """The stylesheet stopped with an error."""

    notes: list[str]
    """The messages that the sheet gave before that."""


class Executable:
    """A stylesheet, perhaps edited, that any thread may run. Each thread compiles it for itself."""

    def __init__(self, sheet: Sheet, parameters: Mapping[str, str], edits: Iterable[Edit] = ()) -> None:
        self.sheet, self._parameters, self._edits = sheet, parameters, tuple(edits)
        self._texts = _edited(sheet, self._edits) if self._edits else {}
        self._compiled = threading.local()

    def edited(self, *edits: Edit) -> "Executable":
        return Executable(self.sheet, self._parameters, (*self._edits, *edits))

    def check(self) -> None:
        """Raise `SpecError` if the stylesheet does not compile."""
        self._transform()

    def run(self, tree: Element, **expressions: str) -> tuple[Any, list[str]]:
        """Return the result and the messages. `expressions` are more parameters, written in XPath."""
        transform = self._transform()
        strings: dict[str, Any] = {name: transform.strparam(text) for name, text in self._parameters.items()}
        try:
            result = transform(tree.getroottree(), **strings, **expressions)
        except (etree.XSLTApplyError, etree.XMLSyntaxError, Denied) as error:
            entries = list(transform.error_log)
            if isinstance(error, etree.XSLTApplyError):
                file, line, cause = self._fault(entries)
            else:
                file, line, cause = getattr(error, "filename", None), None, str(error)
            place = ", ".join(filter(None, (file, f"line {line}" if line else None)))
            failure = Failure(f"the stylesheet failed{f' at {place}' if place else ''}: {cause}")
            failure.notes = [entry.message for entry in takewhile(_is_note, entries[:-1])]
            raise failure from None
        return result, [entry.message for entry in transform.error_log]

    def _transform(self) -> Any:
        if not hasattr(self._compiled, "transform"):
            self._compiled.transform = self._compile()
        return self._compiled.transform

    def _compile(self) -> etree.XSLT:
        sheet, texts = self.sheet, dict(self._texts)
        # The edited sheet has a URL of its own, so that `document('')` gives the one that the user wrote.
        url = url_of(sheet.file) + _REWRITTEN * bool(texts)
        root = etree.fromstring(texts.get(sheet.file, sheet.data), sheet.folder.parser(texts), base_url=url)
        try:
            return etree.XSLT(root.getroottree(), access_control=_ACCESS)
        except etree.XSLTParseError as error:
            file, line, cause = self._fault(list(error.error_log), str(error))
            is_later = versions.says_later_version(sheet)
            what = "needs XSLT 2.0 or 3.0, as libxslt cannot compile it" if is_later else "does not compile"
            where = f" (line {line} of the stylesheet)" if line and not file else ""
            message, hint = f"the stylesheet {what}: {cause}{where}", versions.HINT if is_later else None
            raise SpecError(
                message, file or sheet.name_of(sheet.file), line if file else None, hint=hint
            ) from None
        except Denied as error:
            raise SpecError(str(error), sheet.name_of(sheet.file)) from None
        finally:
            texts.clear()
            texts[sheet.file] = sheet.data

    def _fault(self, entries: list[Any], default: str = "") -> tuple[str | None, int | None, str]:
        """Return the file, line and cause of the first error in libxslt's log."""
        placed = [at for at, entry in enumerate(entries) if entry.filename != "<string>" and entry.line > 0]
        if not placed:  # as after `xsl:message terminate="yes"`
            return None, None, default or (entries[-1].message if entries else "libxslt gave no reason")
        # A later version is only warned of.
        warned = {at - 1 for at, entry in enumerate(entries) if entry.message.startswith("xsl:version")}
        at = next((at for at in placed if at not in warned), placed[0])
        start = at - 1 if at and entries[at - 1].domain_name == "XPATH" else at
        lines = [entry.message.partition("\n")[0] for entry in entries[start : at + 4] if entry.line == 0]
        cause = (
            "; ".join(dict.fromkeys(line for line in lines if line != "unknown error")) or entries[at].message
        )
        try:
            url, main = entries[at].filename.removesuffix(_REWRITTEN), self.sheet.file
            path = main if url == url_of(main) else self.sheet.folder.find(url)
        except Denied:  # libxslt names the input when no instruction is running
            return None, None, cause
        return self.sheet.name_of(path), self._line_as_written(path, entries[at].line), cause

    def _line_as_written(self, path: Path | None, line: int) -> int | None:
        if path not in self._texts:
            return line
        edited = etree.fromstring(self._texts[path], self.sheet.folder.parser())
        written = (
            each for each in self.sheet.modules[path].iter(etree.Element) if each.tag != XSL + "output"
        )
        pairs = zip(
            written, (each for each in edited.iter(etree.Element) if each.tag != XSL + "output"), strict=False
        )
        return next((old.sourceline for old, new in pairs if new.sourceline == line), None)


def _is_note(entry: Any) -> bool:
    return bool(entry.filename == "<string>" and entry.domain_name != "XPATH")


def plain_output(sheet: Sheet) -> Edit:
    """Return the edit that makes the result XML in UTF-8, with nothing added to it."""

    def edit(copies: Mapping[Element, Element]) -> None:
        for element in sheet.find("output"):
            copies[element].attrib.clear()
        with_output(sheet, _PLAIN_OUTPUT)(copies)

    return edit


def with_output(sheet: Sheet, attributes: Mapping[str, str]) -> Edit:
    def edit(copies: Mapping[Element, Element]) -> None:
        etree.SubElement(copies[sheet.modules[sheet.file]], XSL + "output", attributes)

    return edit


def _edited(sheet: Sheet, edits: Iterable[Edit]) -> dict[Path | None, bytes]:
    roots = {path: deepcopy(root) for path, root in sheet.modules.items()}
    copies = {
        original: copy
        for path, root in roots.items()
        for original, copy in zip(sheet.modules[path].iter(), root.iter(), strict=True)
    }
    for edit in edits:
        edit(copies)
    main, base = roots[sheet.file], f"{{{XML_NAMESPACE}}}base"
    main.set(base, sheet.modules[sheet.file].base or url_of(sheet.file))
    return {path: etree.tostring(root, encoding="utf-8") for path, root in roots.items()}


def parse_input(data: bytes, url: str | None = None, *, ids: bool = False) -> Element:
    """Build a tree of XML that the writer has made. With `ids`, `id()` can find its elements."""
    # The reader lets a prefix go undeclared, so the parser must recover from that, but from nothing else.
    parser = etree.XMLParser(huge_tree=True, recover=True, collect_ids=ids, resolve_entities="internal")
    root = etree.fromstring(data, parser)
    if url is not None:  # only now, so that an unparsed entity's address stays as it was written
        root.getroottree().docinfo.URL = url
    for entry in parser.error_log:
        if entry.level == etree.ErrorLevels.FATAL:
            raise InputError(f"libxslt cannot take this document: {entry.message}")
    return root
