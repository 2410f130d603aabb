"""Adds what an XML Schema knows to a tree of paths: types, repeats, and the paths that the sample lacks.

A schema may allow paths without end, so they are added from the top down until there are `_MOST_ADDED`. An
element that lies inside itself is not followed, and one that there is no more room for is kept whole, as XML.
"""

from collections import Counter, deque
from collections.abc import Sequence

from reactag.errors import SpecError
from reactag.grammars.schema.xsd import ANY, Declaration, Schema, Simple, Type
from reactag.inspection.path_tree import PathNode
from reactag.inspection.spelling import any_of
from reactag.kernel.batch.naming import XML_NAMESPACE, XSI_NAMESPACE

_MOST_ADDED = 2_500
_FEW_TYPES = 3
_USUAL_PRECISION, _WIDEST_PRECISION = 18, 38
_INTEGERS = """integer long int short byte nonNegativeInteger positiveInteger nonPositiveInteger
    negativeInteger unsignedLong unsignedInt unsignedShort unsignedByte"""
_TYPES = {
    **dict.fromkeys(_INTEGERS.split(), "int"),
    "decimal": "decimal",
    "float": "float",
    "double": "float",
    "boolean": "bool",
    "date": "date",
    "dateTime": "datetime",
    "base64Binary": "base64",
}

_Waiting = tuple[PathNode, list[Type], tuple[tuple[str, Type], ...]]
"""A node, the types that it may have, and the step and type of each of its ancestors."""


def with_schema(
    schema: Schema, roots: Sequence[PathNode], bindings: set[tuple[str, str]]
) -> tuple[Sequence[PathNode], set[tuple[str, str]]]:
    """Returns the roots and the namespaces' prefixes. The sample's nodes, if there are any, are changed."""
    declared = {each.name: each for each in schema.elements()}
    if not roots:
        uri, local = _parts(_likeliest_root(schema, list(declared.values())).name)
        roots = [PathNode(local, 0, 1, uri=uri)]
    known = [root for root in roots if _name_of(root) in declared]
    if not known:
        raise SpecError(f"the schema does not declare the input's root, `{_name_of(roots[0])}`")
    growth = _Growth(schema, bindings, known[0].uri)
    for root in known:
        growth.grow(root, declared[_name_of(root)])
    return roots, {(prefix, uri) for uri, prefix in growth.prefixes.items()}


def _likeliest_root(schema: Schema, elements: Sequence[Declaration]) -> Declaration:
    """Returns the global element that is no other's child, and from which the most types can be reached.

    One in the main file's namespace goes before those that are only imported.
    """
    if not elements:
        raise SpecError("the schema declares no element that could be a root")
    inner: set[Declaration] = set()
    reach = {}
    for element in elements:
        if element not in inner:
            found = [schema.type_of(element)]
            seen = set(found)
            for each in found:
                inner.update(child for child in each.children.values() if child != element)
                fresh = {schema.type_of(child) for child in each.children.values()} - seen
                found += fresh
                seen |= fresh
            reach[element] = len(seen)
    outer = [element for element in reach if element not in inner] or list(reach)
    return max(
        outer, key=lambda each: (each.namespace == schema.namespace and reach[each] > _FEW_TYPES, reach[each])
    )


class _Growth:
    def __init__(self, schema: Schema, bindings: set[tuple[str, str]], root_uri: str) -> None:
        self._schema, self._root_uri, self._room = schema, root_uri, _MOST_ADDED
        uses = Counter(prefix for prefix, _ in bindings)
        self.prefixes = {
            uri: prefix for prefix, uri in sorted(bindings) if prefix and uri and uses[prefix] == 1
        }
        self.prefixes[XML_NAMESPACE] = "xml"

    def grow(self, root: PathNode, declaration: Declaration) -> None:
        waiting = deque[_Waiting]([(root, self._schema.alternatives(declaration), ())])
        while waiting:
            node, types, above = waiting.popleft()
            texts = {each.text for each in types}
            if texts != {None}:
                node.typing = _typing(texts.pop()) if len(texts) == 1 else {}
            children = {name: child for each in types for name, child in each.children.items()}
            attributes = {name: simple for each in types for name, simple in each.attributes.items()}
            hints = ["type"] * (len(types) > 1) + ["schemaLocation", "noNamespaceSchemaLocation"] * (
                not above
            )
            attributes |= {f"{{{XSI_NAMESPACE}}}{name}": Simple() for name in hints}
            if not node.count and children and (node.step, types[0]) in above:
                node.recurs = True
            elif not node.count and children and len(children) + len(attributes) > self._room:
                node.partial, node.typing = True, None
            else:
                self._complete(node, attributes, children)
                for child in node.children:
                    if child.is_attribute:
                        child.typing = _typing(attributes.get(_name_of(child)))
                    elif own := children.get(_name_of(child)):
                        repeats = any(_name_of(child) in each.repeating for each in types)
                        child.most = max(child.most, 1 + repeats)
                        waiting.append(
                            (child, self._schema.alternatives(own), (*above, (node.step, types[0])))
                        )
                if any(each.other_children for each in types) and types[0] is not ANY:
                    known = any_of(child.step for child in node.elements)
                    node.children.append(PathNode(f"*[not({known or 'false()'})]", 0, 2, True, partial=True))

    def _complete(
        self, node: PathNode, attributes: dict[str, Simple], children: dict[str, Declaration]
    ) -> None:
        """Adds the attributes and children that the node lacks, and spells the names of all in one way."""
        present = {(child.is_attribute, _name_of(child)) for child in node.children}
        wanted = [*((True, name) for name in attributes), *((False, name) for name in children)]
        for is_attribute, name in wanted:
            if (is_attribute, name) not in present:
                uri, local = _parts(name)
                node.children.append(PathNode("@" * is_attribute + local, 0, 1, optional=True, uri=uri))
                self._room -= 1
        for child in node.children:
            if child.uri and (child.is_attribute or child.uri != self._root_uri):
                child.step = f"{'@' * child.is_attribute}{self._prefix(child.uri)}:{_local(child)}"
        node.children.sort(key=lambda child: not child.is_attribute)

    def _prefix(self, uri: str) -> str:
        if uri not in self.prefixes:
            usual = "xsi" if uri == XSI_NAMESPACE else self._schema.prefixes.get(uri, "ns")
            is_taken = usual in self.prefixes.values()
            self.prefixes[uri] = f"{usual}{len(self.prefixes)}" if is_taken else usual
        return self.prefixes[uri]


def _local(node: PathNode) -> str:
    return node.step.removeprefix("@").rpartition(":")[2]


def _name_of(node: PathNode) -> str:
    return f"{{{node.uri}}}{_local(node)}" if node.uri else node.step.removeprefix("@")


def _parts(name: str) -> tuple[str, str]:
    uri, _, local = name.removeprefix("{").rpartition("}")
    return uri, local


def _typing(simple: Simple | None) -> dict[str, object]:
    """Returns the field options for a type. A precision is wide enough for all its digits on either side."""
    if simple is None or simple.is_list or simple.builtin not in _TYPES:
        return {}
    kind, digits = _TYPES[simple.builtin], simple.digits or 0
    if kind == "int" and digits > _USUAL_PRECISION:
        return {"type": "decimal", "scale": 0, "precision": min(digits, _WIDEST_PRECISION)}
    if kind != "decimal" or simple.scale is None or simple.scale > _USUAL_PRECISION:
        return {"type": kind}
    precision = min(digits + simple.scale, _WIDEST_PRECISION)
    return {"type": kind, "scale": simple.scale} | (
        {"precision": precision} if precision > _USUAL_PRECISION else {}
    )
