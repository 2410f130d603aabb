"""An XSLT 1.0 sheet that can reach no file and no network, and whose results are events."""

from array import array
from copy import deepcopy

from lxml import etree

from reactag import log
from reactag.component.items import Place
from reactag.errors import InputError, SpecError
from reactag.kernel.batch.batch import Batch, Builder, Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.batch.naming import XML_NAMESPACE

_XSL = "http://www.w3.org/1999/XSL/Transform"
_AROUND_LITERAL = (
    f'<xsl:stylesheet version="1.0" xmlns:xsl="{_XSL}"><xsl:template match="/"/></xsl:stylesheet>'
)
# lxml gives all of a result, which may be several nodes or only text, only by writing it out.
_OUTPUT = {"method": "xml", "encoding": "UTF-8", "omit-xml-declaration": "yes", "indent": "no"}


class Stylesheet:
    def __init__(self, sheet: bytes | str, file: str | None) -> None:
        parser = etree.XMLParser(
            resolve_entities="internal", encoding="utf-8" if isinstance(sheet, str) else None
        )
        try:
            root = etree.fromstring(sheet.strip().encode() if isinstance(sheet, str) else sheet, parser)
        except etree.XMLSyntaxError as error:
            raise SpecError(
                f"the stylesheet is not XML: {error.msg}", file, error.lineno if file else None
            ) from None
        for other in root.iter(f"{{{_XSL}}}import", f"{{{_XSL}}}include"):
            message = f"the stylesheet may not read other files, such as {other.get('href')}"
            raise SpecError(
                message, file, other.sourceline if file else None, hint="put their templates in it"
            )
        if root.get(f"{{{_XSL}}}version"):
            literal, root = root, etree.fromstring(_AROUND_LITERAL)
            root[0].append(deepcopy(literal))
        root[:] = [child for child in root if child.tag != f"{{{_XSL}}}output"]
        etree.SubElement(root, f"{{{_XSL}}}output", _OUTPUT)
        try:
            self._transform = etree.XSLT(root, access_control=etree.XSLTAccessControl.DENY_ALL)
        except etree.XSLTParseError as error:
            line = next((entry.line for entry in error.error_log if entry.line > 0), None)
            raise SpecError(
                f"the stylesheet does not compile: {error}", file, line if file else None
            ) from None

    def apply(self, element: etree._Element, names: Names, place: Place) -> Batch:
        try:
            result = bytes(self._transform(element))  # type: ignore[call-overload]
            wrapped = etree.fromstring(b"<result>%b</result>" % result, etree.XMLParser(huge_tree=True))
        except etree.XSLTApplyError as error:
            causes = dict.fromkeys([*(entry.message for entry in self._transform.error_log), str(error)])
            raise InputError(f"the stylesheet failed: {'; '.join(causes)}") from None
        except etree.XMLSyntaxError as error:
            raise InputError(f"the stylesheet's result is not XML: {error.msg}") from None
        for entry in self._transform.error_log:
            log.info(entry.message)
        return _content(wrapped, Builder(names), place)


def _content(wrapper: etree._Element, builder: Builder, place: Place) -> Batch:
    def add(kind: Kind, text: str | None, name: int = 0) -> None:
        if text or kind is not Kind.TEXT:
            builder.add(kind, name, (text or "").encode(), *place)

    add(Kind.TEXT, wrapper.text)
    for event, node in etree.iterwalk(wrapper, ("start", "end", "comment", "pi")):
        if node is wrapper:
            continue
        if event == "start":
            _start(node, builder, place)
        elif event == "pi":
            add(Kind.INSTRUCTION, node.text, builder.names.intern("", node.target, ""))  # type: ignore[attr-defined]
        else:
            add(Kind.CLOSE if event == "end" else Kind.COMMENT, None if event == "end" else node.text)
        add(Kind.TEXT, node.text if event == "start" else node.tail)
    return builder.take()


def _start(element: etree._Element, builder: Builder, place: Place) -> None:
    intern, parent, scope = builder.names.intern, element.getparent(), element.nsmap
    outer = {} if parent is None else parent.nsmap
    declared = [intern(uri, "", prefix or "") for prefix, uri in scope.items() if outer.get(prefix) != uri]
    name = etree.QName(element)
    number = intern(name.namespace or "", name.localname, element.prefix or "")
    builder.add(Kind.OPEN, number, array("I", declared).tobytes(), *place)
    prefixes = {uri: prefix for prefix, uri in scope.items() if prefix} | {XML_NAMESPACE: "xml"}
    for key, value in element.items():
        name = etree.QName(key)
        number = intern(name.namespace or "", name.localname, prefixes.get(name.namespace or "", ""))
        builder.add(Kind.ATTRIBUTE, number, value.encode(), *place)
