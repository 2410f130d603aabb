"""libxml2's errors in the user's terms: which ones stop the reading, and what would help."""

import re

from lxml.etree import ErrorTypes as Code

from reactag.errors import InputError
from reactag.limits import Limits
from reactag.reading.warnings import Warnings

ENDLESS = "reactag.endless"
"""The name of the element inside which a parser reads everything."""

UNKNOWN_ENTITY = {Code.ERR_UNDECLARED_ENTITY, Code.WAR_UNDECLARED_ENTITY}
_TOLERATED: dict[int, str] = {
    Code.NS_ERR_UNDEFINED_NAMESPACE: "a prefix is used and never declared",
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
_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
_REPLACES = "`repair: true` replaces it with U+FFFD"


class SourceFault(InputError):
    """A fault that ends the source: it is put down to neither an unusable DTD nor one bad record."""


def judge(
    code: int, fatal: bool, message: str, line: int, text: str, limits: Limits, notices: Warnings
) -> None:
    """Raises, warns, or lets pass what is only a matter of validity."""
    message = " ".join(re.sub(r"^xml\w+ ?: ", "", message).split())
    if code in _TOLERATED and not fatal:
        notices.tolerate(_TOLERATED[code], line, message)
    elif "amplification" in message:
        refusal = limits.refusal("expansion", "the growth through entities")
        raise SourceFault(refusal.message, line=line, hint=refusal.hint)
    elif fatal or code == Code.NS_ERR_ATTRIBUTE_REDEFINED:
        cause, hint = _reword(code, message)
        raise InputError(cause, line=line, text=text, hint=hint)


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
    if code == Code.ERR_CDATA_NOT_FINISHED:  # it is parsed only once its end has come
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


def excerpt(before: bytes, after: bytes) -> str:
    """The line around a fault, shortened, with what a terminal would not show spelled out."""
    before = before.rpartition(b"\n")[2]
    line = before[-40:].lstrip(bytes(range(0x80, 0xC0))) + after.partition(b"\n")[0][:40]
    text = line.replace(b"<![CDATA[]]>", b"").decode(errors="backslashreplace").strip()
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
