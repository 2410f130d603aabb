"""Finds the extent and parts of a banner, an XML declaration and a DOCTYPE. The parser checks the subset."""

import re
from collections.abc import Callable
from functools import lru_cache
from urllib.parse import quote

from reactag.errors import InputError
from reactag.structs import dataclass, replace

_S = rb"[ \t\r\n]"
_EQ = _S + rb"*=" + _S + rb"*"
_WELL_FORMED_DECLARATION = (
    rb"<\?xml" + _S + rb"+version" + _EQ + rb"""(["'])1\.[0-9]+\1"""
    rb"(?:" + _S + rb"+encoding" + _EQ + rb"""(["'])[A-Za-z][\w.-]*\2)?"""
    rb"(?:" + _S + rb"+standalone" + _EQ + rb"""(["'])(?:yes|no)\3)?""" + _S + rb"*\?>"
)
_PSEUDO_ATTRIBUTE = rb"""(\w+)\s*=\s*["']([^"']*)["']"""

_LITERAL = rb"""(?:"[^"]*+"|'[^']*+')"""
_PUBLIC_ID = rb"""(?:"[-'()+,./:=?;!*#@$%\w \r\n]*+"|'[-()+,./:=?;!*#@$%\w \r\n]*+')"""
_HEAD_EXTENT = rb"""(?:[^"'\[>]++|""" + _LITERAL + rb")*+[\[>]"
_EXTERNAL_ID = rb"(?:SYSTEM|PUBLIC%s+%s)%s+(?P<system>%s)" % (_S, _PUBLIC_ID, _S, _LITERAL)
_HEAD = rb"""<!DOCTYPE%s+(?P<root>[^\s\[>"']+)(?:%s+%s)?%s*[\[>]""" % (_S, _S, _EXTERNAL_ID, _S)
_ASIDE = rb"<!--.*?-->|<\?.*?\?>"
_SUBSET_END = rb"\]" + _S + rb"*+>"
_SUBSET_PART = rb"""[^\]"'<]++|%s|%s|<(?!!--|\?)|(?!%s)\]""" % (_ASIDE, _LITERAL, _SUBSET_END)
_SUBSET = rb"(?s)(?:%s)*+(%s)" % (_SUBSET_PART, _SUBSET_END)
_FILE_NAME = rb"""(?:"[^"<>]*+"|'[^'<>]*+')"""
_EXTERNAL_ENTITY = rb"(<!ENTITY\s+(?:%%\s+)?[^\s>]+\s+(?:SYSTEM|PUBLIC\s+%s)\s+)(%s)" % (_LITERAL, _FILE_NAME)
_DECLARATION = rb"(?s)" + _ASIDE + rb"""|(<!(?:ENTITY|ATTLIST)(?:[^<>"']++|""" + _LITERAL + rb")*+>)"

_NAME = rb"[A-Za-z_\x80-\xff][-\w.:\x80-\xff]{0,200}+"
_MARKUP = rb"<(?:[?!]|%s(?:[\s>]|/>|[-\w.:\x80-\xff]))" % _NAME
_UNDECIDED = rb"(?:\r|<(?:%s/?)?)\Z" % _NAME


def find_banner_end(data: bytes, at: int) -> tuple[int, bool]:
    """Returns how far the text at `at` surely goes, and whether markup starts there. A bare `<` is text."""
    found = re.compile(b"(%s)|%s" % (_MARKUP, _UNDECIDED)).search(data, at)
    return (found.start(), bool(found[1])) if found else (len(data), False)


@dataclass(frozen=True)
class Declaration:
    encoding: str | None
    standalone: bool
    well_formed: bool
    is_xml_1_1: bool


@lru_cache(16)  # small messages all start alike
def read_declaration(text: bytes) -> Declaration:
    parts = dict(re.findall(_PSEUDO_ATTRIBUTE, text))
    encoding = parts.get(b"encoding", b"").decode("latin-1") or None
    well_formed = bool(re.fullmatch(_WELL_FORMED_DECLARATION, text))
    return Declaration(
        encoding, parts.get(b"standalone") == b"yes", well_formed, parts.get(b"version") == b"1.1"
    )


@dataclass(frozen=True)
class Doctype:
    head: bytes
    """The DOCTYPE's start, up to its `[` or `>`."""
    root: str
    system_id: str | None
    subset: bytes = b""
    tail: bytes = b">"

    @property
    def text(self) -> bytes:
        return self.head + (b"" if self.tail == b">" else b"[" + self.subset) + self.tail

    def with_subset(self, subset: bytes) -> "Doctype":
        return replace(self, subset=subset)

    def with_values(self, change: Callable[[bytes], bytes]) -> "Doctype":
        """Returns a copy with `change` applied to each declaration that may hold a value or a default."""

        def changed(found: re.Match[bytes]) -> bytes:
            return change(found[0]) if found[1] and not re.match(_EXTERNAL_ENTITY, found[0]) else found[0]

        subset = re.sub(_DECLARATION, changed, self.subset)
        return self if subset == self.subset else self.with_subset(subset)

    def quiet_subset(self) -> bytes:
        """Returns the subset less the quotes and brackets in comments, which hide its end from libxml2."""

        def quiet(found: re.Match[bytes]) -> bytes:
            return b"<" + re.sub(rb"""['"<\]]""", b"*", found[0][1:]) if found[1] else found[0]

        return re.sub(rb"(?s)(%s)|%s" % (_ASIDE, _LITERAL), quiet, self.subset)

    def declarations(self) -> list[bytes]:
        """Returns the entity and attribute declarations that can be made out in a broken subset."""
        return [found for found in re.findall(_DECLARATION, self.subset) if found]


def with_ids_escaped(declarations: bytes) -> bytes:
    """Makes each system id a URI. libxml2 would skip an entity whose id has a space or an accent."""

    def escaped(found: re.Match[bytes]) -> bytes:
        return found[1] + quote(found[2].replace(b"\\", b"/"), safe="\"'/:%#?&=;@+,$!*()").encode()

    return re.sub(_EXTERNAL_ENTITY, escaped, declarations)


def text_declaration(entity: bytes) -> bytes:
    """Returns the byte-order mark and the `<?xml ...?>` that an external entity starts with, if any."""
    found = re.match(rb"(?:\xef\xbb\xbf)?(?:<\?xml\s[^>]*>?)?", entity)
    return found[0] if found else b""


def find_doctype(data: bytes, at: int, *, trust_quotes: bool = True) -> Doctype | None:
    """Returns the DOCTYPE that starts at `at`, or None if its end has not arrived.

    Without `trust_quotes`, the subset ends at the first `]>` that the root's start tag follows.
    """
    extent = re.compile(_HEAD_EXTENT).match(data, at)
    if not extent:
        return None
    head = re.fullmatch(_HEAD, extent[0])
    if not head:
        raise InputError("the DOCTYPE is ill-formed", text=extent[0][:100].decode(errors="replace"))
    system_id = head["system"][1:-1].decode(errors="replace") if head["system"] else None
    doctype = Doctype(head[0][:-1], head["root"].decode(errors="replace"), system_id)
    if head[0].endswith(b">"):
        return doctype
    if trust_quotes:
        end = re.compile(_SUBSET).match(data, extent.end())
    else:
        before_root = rb"(?=(?>\s+|%s)*+<%s[\s/>])" % (_ASIDE, re.escape(head["root"]))
        end = re.compile(b"(%s)%s" % (_SUBSET_END, before_root), re.DOTALL).search(data, extent.end())
    return replace(doctype, subset=data[extent.end() : end.start(1)], tail=end[1]) if end else None
