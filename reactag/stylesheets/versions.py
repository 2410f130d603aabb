"""Refuses a stylesheet that needs XSLT 2 or 3, parts of which libxslt would ignore without a word.

A sheet that only says `version="2.0"` and keeps to XSLT 1.0 is run. So is one that has a fallback.
"""

import re

from reactag.errors import SpecError
from reactag.stylesheets.sheet import XSL, Element, Sheet

_INSTRUCTIONS = """
    accumulator analyze-string assert break character-map evaluate for-each-group fork function
    global-context-item import-schema iterate map merge mode namespace next-match on-empty on-non-empty
    package perform-sort result-document sequence source-document try use-package where-populated
"""
_ATTRIBUTES = {
    "*": "use-when xpath-default-namespace expand-text default-mode tunnel",
    "value-of": "separator",
    "attribute": "select separator",
    "comment": "select",
    "processing-instruction": "select",
    "message": "select",
    "number": "select",
    "copy": "select copy-namespaces",
    "copy-of": "copy-namespaces",
    "sort": "collation",
}
_FUNCTIONS = """
    boolean ceiling comment concat contains count current document element-available false floor
    format-number function-available generate-id id key lang last local-name name namespace-uri node
    normalize-space not number position processing-instruction round starts-with string string-length
    substring substring-after substring-before sum system-property text translate true unparsed-entity-uri
    and or div mod
"""
HINT = "reactag runs XSLT 1.0 with EXSLT; for later versions, use Saxon"


def says_later_version(sheet: Sheet) -> bool:
    return any(root.get("version", "").strip()[:1] in ("2", "3", "4") for root in sheet.modules.values())


def refuse_later_versions(sheet: Sheet) -> None:
    is_later = says_later_version(sheet)
    for element in sheet.elements():
        if feature := _instruction(element, sheet) or (is_later and _attribute(element, sheet)):
            raise refusal(sheet, element, feature)


def refusal(sheet: Sheet, element: Element, feature: str) -> SpecError:
    return sheet.error(element, f"the stylesheet needs XSLT 2.0 or 3.0, for {feature}", HINT)


def _instruction(element: Element, sheet: Sheet) -> str | None:
    name = str(element.tag).removeprefix(XSL)
    if not str(element.tag).startswith(XSL) or name not in _INSTRUCTIONS.split():
        return None
    is_optional = element.find(XSL + "fallback") is not None or sheet.mentions(f":{name}')", "xsl:version")
    return None if is_optional else f"xsl:{name}"


def _attribute(element: Element, sheet: Sheet) -> str | None:
    name, is_xslt = str(element.tag).removeprefix(XSL), str(element.tag).startswith(XSL)
    later = f"{_ATTRIBUTES['*']} {_ATTRIBUTES.get(name, '')}".split()
    for key, value in element.items():
        if key.removeprefix("" if is_xslt else XSL) in later and (is_xslt or key.startswith(XSL)):
            return f"the attribute `{key.removeprefix(XSL)}`"
        is_expression = is_xslt and key in ("select", "test", "match", "use", "value")
        code = value if is_expression else " ".join(re.findall(r"(?<!\{)\{([^{}]*)\}", value))
        for function in re.findall(r"(?<![\w:.$-])(?:(?:xs|xsd|fn):)?[a-z][\w-]*(?=\s*\()", _unquoted(code)):
            if function not in _FUNCTIONS.split() and not sheet.mentions(f"-available('{function}')"):
                return f"`{function}()`"
    return None


def _unquoted(expression: str) -> str:
    return re.sub(r""""[^"]*"|'[^']*'""", "''", expression)
