"""What an XML Schema declares: the type of each element and attribute, and which children may repeat.

libxml2 judges schemas and documents, but does not tell which type it gave to a node. This model answers that
for the check of IDs and for `inspect --schema`. A type is worked out only when it is first asked for, and a
name is written `{uri}local`.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Literal, NamedTuple

from lxml import etree

from reactag.grammars.schema.xsd_files import XS, SchemaFile
from reactag.kernel.batch.naming import XML_NAMESPACE
from reactag.structs import dataclass, field, replace

Wildcard = Literal["skip", "lax"]
_MANY = 2
"""Stands for any number of occurrences above one."""


@dataclass(frozen=True)
class Simple:
    """The type of a text."""

    builtin: str = "string"
    """The built-in type that it restricts, or that its items do."""
    is_list: bool = False
    digits: int | None = None
    """The facet `totalDigits`."""
    scale: int | None = None
    """The facet `fractionDigits`."""


@dataclass(eq=False)
class Type:
    """The type of an element."""

    text: Simple | None = None
    """None if it holds only elements, or nothing."""
    attributes: dict[str, Simple] = field(default_factory=dict)
    children: "dict[str, Declaration]" = field(default_factory=dict)
    repeating: frozenset[str] = frozenset()
    """The children that may come more than once."""
    other_children: Wildcard | None = None
    other_attributes: Wildcard | None = None


ANY = Type(Simple(), other_children="lax", other_attributes="lax")
SKIPPED = Type(Simple(), other_children="skip", other_attributes="skip")
"""The type of what a wildcard leaves unchecked."""


class Declaration(NamedTuple):
    """A node of a schema file. A file that has no namespace takes that of the file that includes it."""

    node: "etree._Element"
    namespace: str

    def get(self, attribute: str, default: str = "") -> str:
        return self.node.get(attribute, default).strip()

    def parts(self, *kinds: str) -> "Iterator[Declaration]":
        return (
            Declaration(part, self.namespace) for part in self.node.iterchildren(*(XS + k for k in kinds))
        )

    def part(self, *kinds: str) -> "Declaration | None":
        return next(self.parts(*kinds), None)

    @property
    def kind(self) -> str:
        return str(self.node.tag).removeprefix(XS)

    @property
    def name(self) -> str:
        """The name that it declares."""
        root, parent = self.node.getroottree().getroot(), self.node.getparent()
        is_global = parent is not None and parent.tag in (f"{XS}schema", f"{XS}redefine")
        qualified = is_global or self.get("form", root.get(f"{self.kind}FormDefault", "")) == "qualified"
        return _expanded(self.namespace if qualified else "", self.get("name"))

    def resolved(self, written: str) -> str:
        """The name that a reference in it means."""
        prefix, _, local = written.rpartition(":")
        uri = XML_NAMESPACE if prefix == "xml" else self.node.nsmap.get(prefix or None)
        adopts = not self.node.getroottree().getroot().get("targetNamespace")
        return _expanded(uri or self.namespace * adopts, local)


def _expanded(uri: str, local: str) -> str:
    return f"{{{uri}}}{local}" if uri else local


_PARTICLES = ("element", "group", "sequence", "choice", "all", "any")


class Schema:
    """The declarations of files that libxml2 has accepted, so no reference in them is circular."""

    def __init__(self, files: Sequence[SchemaFile]) -> None:
        self._globals: defaultdict[tuple[str, str], list[Declaration]] = defaultdict(list)
        """A list has more than one entry if the name is redefined, and the last is in force."""
        self._substitutes: defaultdict[str, list[Declaration]] = defaultdict(list)
        self._collect(files[0], "", set())
        self.namespace = files[0].root.get("targetNamespace", "")
        self.prefixes = {
            uri: prefix for file in files[::-1] for prefix, uri in file.root.nsmap.items() if prefix
        }
        """The prefix by which the files write each namespace."""
        self._complex = cache(self._complex_type)
        self._named = cache(self._named_type)
        self.type_of = cache(self._element_type)

    def _collect(self, file: SchemaFile, includer: str, seen: set[tuple[SchemaFile, str]]) -> None:
        namespace = file.root.get("targetNamespace") or includer
        if (file, namespace) in seen:
            return
        seen.add((file, namespace))
        for link, used in file.links.items():
            if used:
                self._collect(used, "" if link.tag == f"{XS}import" else namespace, seen)
        schema = Declaration(file.root, namespace)
        for holder in (*schema.parts("redefine"), schema):
            for each in holder.parts(
                "element", "attribute", "group", "attributeGroup", "simpleType", "complexType"
            ):
                self._globals["type" if each.kind.endswith("Type") else each.kind, each.name].append(each)
                if head := each.get("substitutionGroup"):
                    self._substitutes[each.resolved(head)].append(each)

    def elements(self) -> list[Declaration]:
        """The global elements, any of which may be a document's root."""
        found = (each[-1] for (kind, _), each in self._globals.items() if kind == "element")
        return [each for each in found if not _is_abstract(each)]

    def child(self, parent: Type, name: str, xsi_type: str | None = None) -> Type:
        """The type of an element of that name in the parent. The root's parent is `ANY`."""
        declared = parent.children.get(name)
        if declared is None and parent.other_children == "skip":
            return SKIPPED
        if xsi_type:
            return self._named(xsi_type)
        declared = declared or self._global("element", name)
        return self.type_of(declared) if declared else ANY

    def attribute(self, owner: Type, name: str) -> Simple | None:
        if name in owner.attributes or owner.other_attributes != "lax":
            return owner.attributes.get(name)
        declared = self._global("attribute", name)
        return self._own_simple(declared, "type") if declared else None

    def alternatives(self, element: Declaration) -> list[Type]:
        """The element's own type, and those derived from it that `xsi:type` may put in its place."""
        names = [element.resolved(element.get("type"))] if element.get("type") else []
        for name in names:
            names += self._derived.get(name, []) if self._global("type", name) else []
        return [self.type_of(element), *map(self._named, names[1:])]

    @cached_property
    def _derived(self) -> dict[str, list[str]]:
        derived = defaultdict(list)
        for (kind, name), (*_, each) in self._globals.items():
            content = each.part("simpleContent", "complexContent") if kind == "type" else None
            if content and (step := content.part("extension")) and step.resolved(step.get("base")) != name:
                derived[step.resolved(step.get("base"))].append(name)
        return derived

    def _global(self, kind: str, name: str, user: Declaration | None = None) -> Declaration | None:
        """Inside a redefinition, its own name means the definition that it replaces."""
        found = self._globals.get((kind, name), [])
        around = set(user.node.iterancestors()) if user and len(found) > 1 else set()
        own = next((at for at, each in enumerate(found) if at and each.node in around), len(found))
        return found[own - 1] if found else None

    def _referred(self, kind: str, user: Declaration, attribute: str = "ref") -> Declaration | None:
        return self._global(kind, user.resolved(user.get(attribute)), user) if user.get(attribute) else None

    def _element_type(self, element: Declaration) -> Type:
        if element.get("type"):
            return self._named(element.resolved(element.get("type")))
        if own := element.part("complexType", "simpleType"):
            return self._defined_type(own)
        head = self._referred("element", element, "substitutionGroup")
        return self.type_of(head) if head else ANY

    def _named_type(self, name: str, user: Declaration | None = None) -> Type:
        if definition := self._global("type", name, user):
            return self._defined_type(definition)
        builtin = name.removeprefix(XS)
        if builtin in ("IDREFS", "NMTOKENS", "ENTITIES"):
            return Type(Simple(builtin.removesuffix("S"), is_list=True))
        return ANY if builtin == "anyType" else Type(Simple(builtin))

    def _defined_type(self, definition: Declaration) -> Type:
        return (
            self._complex(definition) if definition.kind == "complexType" else Type(self._simple(definition))
        )

    def _own_simple(self, user: Declaration, attribute: str) -> Simple:
        """The type that it names in that attribute, or else the one that it defines in place."""
        if own := user.part("simpleType"):
            return self._simple(own)
        named = user.get(attribute) and self._named_type(user.resolved(user.get(attribute)), user).text
        return named or Simple()

    def _simple(self, definition: Declaration) -> Simple:
        if restriction := definition.part("restriction"):
            return _restricted(self._own_simple(restriction, "base"), restriction)
        if items := definition.part("list"):
            return Simple(self._own_simple(items, "itemType").builtin, is_list=True)
        union = definition.part("union") or definition
        named = (self._named(union.resolved(each)).text for each in union.get("memberTypes").split())
        members = {*named, *map(self._simple, union.parts("simpleType"))}
        return (members.pop() if len(members) == 1 else None) or Simple()

    def _complex_type(self, definition: Declaration) -> Type:
        content = definition.part("simpleContent", "complexContent")
        body = (content and content.part("extension", "restriction")) or definition
        base = self._named_type(body.resolved(body.get("base")), body) if content else Type()
        extends = body.kind == "extension"
        made = Type(
            attributes=dict(base.attributes), other_attributes=base.other_attributes if extends else None
        )
        if content and content.kind == "simpleContent":
            made.text = _restricted(self._own_simple(body, "base"), body)
        elif {definition.get("mixed"), content and content.get("mixed")} & {"true", "1"}:
            made.text = Simple()
        counts = Counter[str]()
        if extends:
            made.text = made.text or base.text
            made.children, made.other_children = dict(base.children), base.other_children
            counts.update([*base.children, *base.repeating])
        for particle in body.parts(*_PARTICLES):
            counts += self._occurrences(particle, made)
        made.repeating = frozenset(name for name, count in counts.items() if count > 1)
        self._add_attributes(body, made)
        return made

    def _occurrences(self, particle: Declaration, into: Type) -> Counter[str]:
        """Adds the particle's elements to the type, and returns how often each of them may come."""
        most = particle.get("maxOccurs", "1")
        times = min(int(most), _MANY) if most.lstrip("+").isdecimal() else _MANY
        counts = Counter[str]()
        if not times:
            return counts
        if particle.kind == "any":
            into.other_children = _wildcard(particle)
        elif particle.kind == "element":
            members = [referred] if (referred := self._referred("element", particle)) else [particle]
            for member in members:
                members += self._substitutes.get(member.name, []) if referred else []
                if not _is_abstract(member):
                    into.children.setdefault(member.name, member)
                    counts[member.name] = 1
        else:
            for part in (self._referred("group", particle) or particle).parts(*_PARTICLES):
                inner = self._occurrences(part, into)
                counts = counts | inner if particle.kind == "choice" else counts + inner
        return Counter({name: min(count * times, _MANY) for name, count in counts.items()})

    def _add_attributes(self, holder: Declaration, into: Type) -> None:
        for part in holder.parts("attribute", "attributeGroup", "anyAttribute"):
            declared = self._referred(part.kind, part) or part
            if part.kind == "anyAttribute":
                into.other_attributes = _wildcard(part)
            elif part.kind == "attributeGroup":
                self._add_attributes(declared, into)
            elif part.get("use") == "prohibited":
                into.attributes.pop(declared.name, None)
            else:
                into.attributes[declared.name] = self._own_simple(declared, "type")


def _is_abstract(element: Declaration) -> bool:
    return element.get("abstract") in ("true", "1")


def _wildcard(declaration: Declaration) -> Wildcard:
    return "skip" if declaration.get("processContents") == "skip" else "lax"


def _restricted(base: Simple, restriction: Declaration) -> Simple:
    facets = {
        each.kind: int(each.get("value")) for each in restriction.parts("totalDigits", "fractionDigits")
    }
    return replace(
        base, digits=facets.get("totalDigits", base.digits), scale=facets.get("fractionDigits", base.scale)
    )
