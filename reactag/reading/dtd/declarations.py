"""What the scanner needs to know of a DTD: its entities, and its attributes' types and defaults.

libxml2 reads the DTD. lxml does not show all of what it found, so this reads libxml2's own listing of it, in
which parameter entities and conditional sections are gone and each declaration has one fixed form.
"""

from lxml import etree

from reactag.regex import lazy_regex
from reactag.structs import dataclass, field

_LITERAL = rb"""(?:"[^"]*+"|'[^']*+')"""
_DECLARATION = lazy_regex(rb"""<!(ENTITY|ATTLIST|NOTATION) ((?:[^>"']++|%s)*+)>""" % _LITERAL)
_ATTRIBUTE = lazy_regex(
    rb"(\S+) (\S+) (\w+|(?:NOTATION )?\([^)]*\))(?: (#REQUIRED|#IMPLIED)|(?: #FIXED)?(?: (%s))?)" % _LITERAL
)


@dataclass
class Declarations:
    entities: dict[bytes, bytes | None] = field(default_factory=dict)
    """The replacement text of each general entity, or None if it is external."""
    attributes: list[tuple[bytes, bytes, bool, bytes | None]] = field(default_factory=list)
    """The element, the attribute, whether its spaces are collapsed, and its default."""
    defaulted: dict[bytes, list[bytes]] = field(default_factory=dict)
    """The names of each element's attributes that have a default."""
    uncertain: set[bytes] = field(default_factory=set)
    """The elements with a default that the listing does not give exactly."""


def declarations_of(root: etree._Element) -> Declarations | None:
    """Reads the internal subset of this element's document. None if the listing is not as expected."""
    tree, found = root.getroottree(), Declarations()
    subset = tree.docinfo.internalDTD
    entities = subset.entities() if subset else []
    listed = _DECLARATION.findall(etree.tostring(tree, encoding="utf-8").partition(b"[")[2])
    named = [rest.split(b" ", 1)[0] for kind, rest in listed if kind == b"ENTITY"]
    if len(named) != len(entities):
        return None
    for name, entity in zip(named, entities, strict=True):
        if name != b"%":
            if name.decode() != entity.name:
                return None
            is_external = entity.system_url is not None or entity.content is None
            found.entities[name] = None if is_external else (entity.content or "").encode()
    for kind, rest in listed:
        if kind == b"ATTLIST" and not rest.endswith((b" CDATA #IMPLIED", b" CDATA #REQUIRED")):
            if not (parts := _ATTRIBUTE.fullmatch(rest)):
                return None
            element, name, type_, has_no_default, literal = parts.groups()
            if not has_no_default:
                found.defaulted.setdefault(element, []).append(name)
            # libxml2 lists no default that is invalid for its type, and its versions escape differently.
            if not has_no_default and (literal is None or b"&" in literal):
                found.uncertain.add(element)
            elif literal or type_ != b"CDATA":
                found.attributes.append((element, name, type_ != b"CDATA", literal and literal[1:-1]))
    return found
