"""Writes records as XML: lxml's elements as they are, and dicts as the inverse of whole-element `extract`.

`@name` is an attribute, `#text` is the text, any other key is a child, and a list repeats its child.
"""

from collections.abc import Mapping
from copy import deepcopy
from reprlib import repr as brief
from typing import Any

from lxml import etree

from reactag.component.items import Records, RowBatch
from reactag.errors import InputError
from reactag.formats.base import FormatOptions
from reactag.formats.cells import as_row, text_of
from reactag.kernel.batch.naming import XML_NAMESPACE, XSI_NAMESPACE

_SPACE = " \t\r\n"


def element_lines(batch: Records, options: FormatOptions) -> bytes:
    lines, level = bytearray(), int(options.root is not None)
    builder = _Builder(options)
    for record in batch.values():
        if etree.iselement(record):
            element = record if options.indent is None else deepcopy(record)
        elif options.element is None:
            message = f"XML is written from elements, but a record is of type {type(record).__name__}"
            hint = "name the element for each record with `element:`, or write JSON Lines"
            raise InputError(message, text=brief(record), hint=hint)
        else:
            element = builder.build(
                options.element, record if isinstance(batch, RowBatch) else as_row(record, 0)
            )
        if options.indent is not None:
            _indent(element, " " * options.indent, level)
            lines += b" " * options.indent * level
        lines += etree.tostring(element, encoding="utf-8", with_tail=False)
        lines += b"\n"
    return bytes(lines)


class _Builder:
    def __init__(self, options: FormatOptions) -> None:
        self._known = {"xsi": XSI_NAMESPACE, **options.namespaces, "xml": XML_NAMESPACE}
        self._omits_nulls = options.columns is not None
        """A declared field is null where the input had nothing. In a whole element, null is `xsi:nil`."""

    def build(self, name: str, row: dict[str, Any]) -> Any:
        try:
            return self._element(None, name, row, {})
        except RecursionError:
            raise InputError("it is nested too deeply to be written as XML") from None

    def _element(self, parent: Any, name: str, value: Any, scope: Mapping[str, str]) -> Any:
        content = (
            value if type(value) is dict else {"@xsi:nil": "true"} if value is None else {"#text": value}
        )
        own = {key[7:]: text_of(uri) for key, uri in content.items() if _declares(key) and uri is not None}
        attributes = {key[1:]: each for key, each in content.items() if key[:1] == "@" and not _declares(key)}
        for prefix, colon, _ in (each.partition(":") for each in (name, *attributes)):
            if colon and prefix not in own and prefix not in scope:
                if prefix not in self._known:
                    raise InputError(f"the prefix `{prefix}` is not declared", hint="add it to `namespaces`")
                own[prefix] = self._known[prefix]
        scope = {**scope, **own} if own else scope
        try:
            tag = _expanded(name, scope, scope.get("", ""))
            nsmap: Any = {prefix or None: uri for prefix, uri in own.items() if prefix != "xml"}
            element = (
                etree.Element(tag, nsmap=nsmap)
                if parent is None
                else etree.SubElement(parent, tag, nsmap=nsmap)
            )
            for key, each in attributes.items():
                if each is not None:
                    element.set(_expanded(key, scope, ""), text_of(each))
            if content.get("#text") not in (None, ""):
                element.text = text_of(content["#text"])
        except ValueError as error:
            hint = "rename or clean it first, or write JSON Lines"
            raise InputError(f"the field `{name}` cannot be written as XML: {error}", hint=hint) from None
        for key, children in content.items():
            if key[:1] != "@" and key != "#text":
                for child in children if type(children) is list else [children]:
                    if child is not None or not self._omits_nulls or type(children) is list:
                        self._element(element, key, child, scope)
        return element


def _declares(key: str) -> bool:
    return key == "@xmlns" or key.startswith("@xmlns:")


def _expanded(name: str, scope: Mapping[str, str], default: str) -> str:
    """Return the name as lxml takes it. lxml would read a brace in the user's name as a namespace."""
    prefix, colon, local = name.partition(":")
    if "{" in name or "}" in name or (colon and not prefix):
        raise ValueError(f"{name!r} is not an XML name")
    uri = scope[prefix] if colon else default
    return f"{{{uri}}}{local if colon else name}" if uri else name


def _indent(root: "etree._Element", step: str, level: int) -> None:
    """Indent as the kernel does for events. lxml's own `indent` would change mixed content too."""
    waiting = [(root, level)]
    while waiting:
        element, level = waiting.pop()
        if not len(element) or element.get(f"{{{XML_NAMESPACE}}}space") == "preserve":
            continue
        if any(text and text.strip(_SPACE) for text in (element.text, *(child.tail for child in element))):
            continue
        element.text = "\n" + step * (level + 1)
        for child in element:
            child.tail = element.text
            waiting.append((child, level + 1))
        element[-1].tail = "\n" + step * level
