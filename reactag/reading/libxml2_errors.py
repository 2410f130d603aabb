"""libxml2's errors in the user's terms: which ones stop the reading, and what would help."""

import re

from lxml.etree import LIBXML_VERSION
from lxml.etree import ErrorTypes as Code

from reactag.errors import InputError
from reactag.reading.errors import SourceFault
from reactag.reading.warnings import UNDECLARED_PREFIX, Warnings

ENDLESS = "reactag.endless"
"""The name of the element inside which a parser reads everything."""

LOG_SIZE = 100
"""libxml2 reports no more errors than this, unless they are fatal."""

UNKNOWN_ENTITY = {Code.ERR_UNDECLARED_ENTITY, Code.WAR_UNDECLARED_ENTITY}
_TOLERATED: dict[int, str] = {
    Code.NS_ERR_UNDEFINED_NAMESPACE: UNDECLARED_PREFIX,
    Code.NS_ERR_QNAME: "a name has a colon where namespaces allow none",
    Code.NS_ERR_COLON: "a name has a colon where namespaces allow none",
    Code.NS_ERR_XML_NAMESPACE: "a namespace declaration is not allowed, and is ignored",
}
_BAD_REFERENCE = {
    Code.ERR_ENTITYREF_SEMICOL_MISSING,
    Code.ERR_ENTITYREF_NO_NAME,
    Code.ERR_INVALID_CHARREF,
    Code.ERR_INVALID_DEC_CHARREF,
    Code.ERR_INVALID_HEX_CHARREF,
}
_REPLACES = "`repair: true` replaces it with U+FFFD"


def judge(code: int, fatal: bool, message: str, line: int, text: str, notices: Warnings) -> None:
    """Raises or warns for one of libxml2's complaints, or ignores it if it is only about validity."""
    message = " ".join(re.sub(r"^xml\w+ ?: ", "", message).split())
    if code in _TOLERATED and not fatal:
        notices.tolerate(_TOLERATED[code], line, message)
    elif "amplification" in message or (code == Code.ERR_ENTITY_LOOP and LIBXML_VERSION < (2, 11)):
        hint = "libxml2 has to expand this entity, and lets no higher limit be set"
        raise SourceFault(
            "the growth through entities is past the limit `expansion` (5)", line=line, hint=hint
        )
    elif fatal or code == Code.NS_ERR_ATTRIBUTE_REDEFINED:
        cause, advice = _reword(code, message)
        raise InputError(cause, line=line, text=text, hint=advice)


def _reword(code: int, message: str) -> tuple[str, str | None]:
    if code == Code.ERR_INVALID_ENCODING:
        return (
            "a byte is not valid in the document's encoding",
            "name the true one, as in `encoding: windows-1252`; or " + _REPLACES,
        )
    if code in _BAD_REFERENCE or (code == Code.ERR_NAME_REQUIRED and message == "no name"):
        return "a bare & starts no reference", "write it as &amp;, or let `repair: true` do so"
    if code == Code.ERR_INVALID_CHAR:
        value = re.search(r"value (\d+)$", message)
        character = f"the character U+{int(value[1]):04X}" if value else "a character here"
        return f"{character} is not allowed in XML", _REPLACES
    if code == Code.ERR_CDATA_NOT_FINISHED:  # it is given whole, so a character must be at fault
        return "a character in a CDATA section is not allowed in XML", _REPLACES
    if code == Code.ERR_PI_NOT_FINISHED:
        return "a character in an instruction is not allowed in XML", _REPLACES
    if code == Code.ERR_NAME_REQUIRED and message.startswith("StartTag"):
        return "a bare < starts no tag", "write it as &lt;"
    if tags := re.fullmatch(r"Opening and ending tag mismatch: (\S+) line -?\d+ and (\S+)", message):
        if tags[1] == ENDLESS:
            return f"the end tag </{tags[2]}> has no start tag", None
        return f"mismatched tags: </{tags[2]}> came where </{tags[1]}> was due", None
    # libxml2 counts lines from its own start, which is not the source's.
    return "ill-formed XML: " + re.sub(r" line -?\d+", "", message), None


def unknown_entity(name: str, missing: list[str], line: int, text: str) -> InputError:
    from html.entities import html5

    message = f"the entity &{name}; is not declared"
    hints = ["`repair: true` reads HTML's entity names"] if f"{name};" in html5 else []
    if missing:
        message += f", and {missing[0]} was not found in the document's folder"
        hints.insert(0, "put the DTD beside the document, or name it with `dtd: PATH`")
    return InputError(
        message, line=line, text=text, hint="; or ".join(hints) or "`repair: true` keeps it as text"
    )
