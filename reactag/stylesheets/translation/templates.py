"""Turns a stylesheet's templates into rules."""

from collections.abc import Iterator, Mapping
from itertools import takewhile

from lxml import etree

from reactag.errors import SpecError
from reactag.kernel.batch.naming import XML_NAMESPACE, Name
from reactag.structs import dataclass, replace
from reactag.stylesheets import patterns
from reactag.stylesheets.expressions import (
    Call,
    Expression,
    Literal,
    Location,
    Step,
    Unreadable,
    alternatives,
    expanded,
    read_expression,
    read_value_template,
)
from reactag.stylesheets.nodetests import ANY_NODE, ATTRIBUTE, COMMENT, DOCUMENT, ELEMENT, INSTRUCTION, Test
from reactag.stylesheets.sheet import XSL, Element, Sheet
from reactag.stylesheets.translation.paths import (
    Translator,
    Untranslatable,
    has_absolute_path,
    parts_of,
    require,
)
from reactag.syntax import paths
from reactag.syntax.rules import Attribute, Braces, Part, Rule, Text
from reactag.syntax.rules import Element as Tag
from reactag.syntax.source import Source

_ALL_ATTRIBUTES = Location((Step("attribute", Test(ATTRIBUTE)),))
_CHILDREN = Location((Step("child", ANY_NODE),))
_NO_SOURCE = Source("")
_MOST_CASES = 8

_Case = tuple[tuple[paths.Expression, ...], tuple[Part, ...]]
"""Conditions, and the parts that are made if they hold. The first case that holds is taken."""


def as_rules(sheet: Sheet, parameters: Mapping[str, str]) -> list[Rule] | None:
    """Return rules that give the same result tree as the sheet, or None."""
    try:
        return _Translation(sheet, parameters).rules()
    except (Untranslatable, Unreadable, patterns.UnreadablePattern, SpecError, RecursionError):
        return None


@dataclass(frozen=True)
class _Focus:
    """What is known of the node that some instructions run on."""

    kinds: int
    mode: str | None
    is_numbered: bool = False
    """Whether it comes from an `xsl:for-each`, whose positions the machine counts as libxslt does."""


class _Translation:
    def __init__(self, sheet: Sheet, parameters: Mapping[str, str]) -> None:
        require(len(sheet.modules) == 1)
        self._root = sheet.modules[sheet.file]
        require(
            set(self._root.attrib) <= {"version", "exclude-result-prefixes"}
            and self._root.get("version") == "1.0"
        )
        kinds = {XSL + name for name in ("template", "output", "param", "variable")}
        require(all(each.element.tag in kinds for each in sheet.declarations))
        for element in self._root.iterdescendants(etree.Element):
            parent = element.getparent()
            require(
                not str(element.tag).startswith(XSL) or (parent is not None and element.nsmap == parent.nsmap)
            )
            require(f"{{{XML_NAMESPACE}}}space" not in element.attrib)
        self._translator = Translator(dict(_constants(sheet, parameters)))
        self._templates = patterns.rules_of(sheet)
        self._made: list[Rule] = []
        self._modes = {""}
        self._loops = 0

    def rules(self) -> list[Rule]:
        done: set[str] = set()
        while pending := sorted(self._modes - done):
            done.add(pending[0])
            self._mode(pending[0])
        return self._made

    # Rules

    def _mode(self, mode: str) -> None:
        """Rules copy what nothing matches, so the identity template needs no rule, and built-in rules do."""
        left = ANY_NODE.kinds
        for rule in self._templates:
            if rule.mode == mode and rule.test.kinds & left:
                if not (
                    self._covers_kinds(rule) and self._is_identity(rule.template) and self._stands_last(rule)
                ):
                    focus = _Focus(rule.test.kinds, mode or None)
                    self._add(self._translator.pattern(rule.pattern), rule.template, focus)
                left &= ~rule.test.kinds if self._covers_kinds(rule) else left
        descend = (Braces(paths.CHILDREN, mode or None),)
        built_in = {"": descend, "name": descend, "comment": (), "processing-instruction": ()}
        for (kind, template), bit in zip(
            built_in.items(), (DOCUMENT, ELEMENT, COMMENT, INSTRUCTION), strict=True
        ):
            if left & bit:
                path = paths.Path((paths.Step("child", kind),)) if kind else paths.Path((), absolute=True)
                self._made.append(Rule(_NO_SOURCE, paths.Union((path,)), template, mode or None))

    def _covers_kinds(self, rule: patterns.Rule) -> bool:
        """Return whether the rule matches every node of its kinds."""
        steps = rule.pattern.steps
        is_general = len(steps) == 1 and not rule.pattern.absolute and not steps[0].predicates
        return not steps or (is_general and rule.test[1:3] == (None, None))

    def _stands_last(self, rule: patterns.Rule) -> bool:
        later = self._templates[self._templates.index(rule) + 1 :]
        is_shadowed = (each.mode == rule.mode and each.test.kinds & rule.test.kinds for each in later)
        return not any(is_shadowed)

    def _is_identity(self, template: Element) -> bool:
        content = list(_content(template))
        if (
            len(content) != 1
            or isinstance(content[0], str)
            or content[0].tag != XSL + "copy"
            or content[0].attrib
        ):
            return False
        selected: list[Expression] = []
        for each in _content(content[0]):
            if isinstance(each, str) or each.tag != XSL + "apply-templates" or len(each):
                return False
            if patterns.mode_of(each) != patterns.mode_of(template):
                return False
            selected += sorted(alternatives(_selection(each)), key=lambda side: side != _ALL_ATTRIBUTES)
        return selected == [_ALL_ATTRIBUTES, _CHILDREN]

    def _add(self, pattern: paths.Path, body: Element, focus: _Focus) -> None:
        is_attribute = focus.kinds == ATTRIBUTE
        cases = (
            [((), self._for_attribute(body, focus))]
            if is_attribute
            else self._cases(list(_content(body)), focus)
        )
        require(pattern.steps or len(cases) == 1)
        for conditions, parts in cases:
            path = paths.with_predicates(pattern, conditions) if conditions else pattern
            written = body.get("match") or body.get("select", "")
            self._made.append(Rule(_NO_SOURCE, paths.Union((path,)), parts, focus.mode, written))

    def _for_attribute(self, template: Element, focus: _Focus) -> tuple[Part, ...]:
        match list(_content(template)):
            case []:
                return ()
            case [etree._Element() as only] if only.tag == XSL + "attribute":
                return (self._attribute(only, focus),)
            case [etree._Element() as only] if only.tag == XSL + "copy":
                return (Tag(None),)
        raise Untranslatable

    # Instructions

    def _cases(self, content: list[str | Element], focus: _Focus) -> list[_Case]:
        """Rules have no `if`, so a template becomes one rule for each way through it."""
        cases: list[_Case] = [((), ())]
        for each in content:
            more = [((), (Text(each),))] if isinstance(each, str) else self._instruction(each, focus)
            cases = [(before + after, parts + added) for before, parts in cases for after, added in more]
            require(len(cases) <= _MOST_CASES)
        return cases

    def _instruction(self, element: Element, focus: _Focus) -> list[_Case]:
        name = str(element.tag).removeprefix(XSL) if str(element.tag).startswith(XSL) else None
        if name in ("if", "choose"):
            return self._choice([element] if name == "if" else list(_content(element)), focus)
        if name in (None, "element", "copy"):
            return self._element(element, name, focus)
        require(set(element.attrib) <= {"select", "mode"})
        if name == "for-each":
            return [((), (self._loop(element, focus),))]
        if name in ("text", "value-of"):
            return [
                (
                    (),
                    (
                        Text(_text(element))
                        if name == "text"
                        else self._braces(self._string(element, focus), element),
                    ),
                )
            ]
        require(
            name in ("apply-templates", "copy-of") and not len(element) and not (element.text or "").strip()
        )
        nodes = self._nodes(_selection(element), focus)
        if name == "copy-of":
            return [((), (self._braces(paths.Call("copy", (nodes,)), element),))]
        self._modes.add(patterns.mode_of(element))
        return [((), (self._braces(nodes, element, patterns.mode_of(element) or None),))]

    def _choice(self, branches: list[str | Element], focus: _Focus) -> list[_Case]:
        cases: list[_Case] = []
        for branch in branches:
            require(not isinstance(branch, str))
            assert not isinstance(branch, str)
            inner = self._cases(list(_content(branch)), focus)
            if branch.tag == XSL + "otherwise":
                return cases + inner
            test = self._value(
                read_expression(branch.get("test", ""), branch.nsmap), replace(focus, is_numbered=False)
            )
            cases += (((paths.Call("boolean", (test,)), *conditions), parts) for conditions, parts in inner)
        return [*cases, ((), ())]

    def _loop(self, element: Element, focus: _Focus) -> Braces:
        nodes = self._nodes(_selection(element), focus)
        self._loops += 1
        mode = f"for-each {self._loops}"
        last = [
            side.steps[-1]
            for side in alternatives(_selection(element))
            if isinstance(side, Location) and side.steps
        ]
        require(last and all(step.test.kinds == ELEMENT for step in last))
        names = {path.steps[-1].name for path in nodes.paths}
        pattern = paths.Path((paths.Step("child", "name", names.pop() if len(names) == 1 else None),))
        self._add(pattern, element, _Focus(ELEMENT, mode, is_numbered=True))
        return self._braces(nodes, element, mode)

    def _element(self, element: Element, instruction: str | None, focus: _Focus) -> list[_Case]:
        content = list(_content(element))
        tag = self._literal(element, focus) if instruction is None else self._computed(element, instruction)
        splice, children = self._splice(content, focus)
        if instruction == "copy" and focus.kinds != DOCUMENT:
            # `<*>` takes the attributes through the rules of its own mode, and then through the unmoded ones.
            require(splice)
            assert splice is not None
            is_applied = splice.expression == paths.ALL_ATTRIBUTES
            require(splice.mode == focus.mode or not is_applied)
            require((is_applied and focus.mode is None) or not self._changes_attributes(focus.mode or "", ""))
            splice = None
        leading = list(
            takewhile(
                lambda each: getattr(each, "tag", None) == XSL + "attribute",
                content[:0] if children else content,
            )
        )
        added = [self._attribute(each, focus) for each in leading if not isinstance(each, str)]
        # An attribute that replaces a copied one keeps that one's place in libxslt, but not in rules.
        require(not (added and (splice or instruction == "copy")))
        require(not (splice and instruction == "copy"))
        attributes = (*tag.attributes, *filter(None, [splice]), *added)
        names = [each.name[:2] for each in attributes if isinstance(each, Attribute)]
        require(len(names) == len(set(names)))
        cases = self._cases(content[len(leading) :], focus)
        return [
            (conditions, (replace(tag, attributes=attributes, content=children + parts),))
            for conditions, parts in cases
        ]

    def _changes_attributes(self, *modes: str) -> bool:
        rules = (each for each in self._templates if each.mode in modes and each.test.kinds == ATTRIBUTE)
        return not all(self._is_identity(each.template) for each in rules)

    def _splice(self, content: list[str | Element], focus: _Focus) -> tuple[Braces | None, tuple[Part, ...]]:
        """Remove a leading instruction for `@*`, and return what it gives in the tag and after it."""
        first = content[0] if content else ""
        if (
            isinstance(first, str)
            or first.tag not in (XSL + "apply-templates", XSL + "copy-of")
            or len(first)
        ):
            return None, ()
        sides = alternatives(_selection(first))
        if _ALL_ATTRIBUTES not in sides:
            return None, ()
        del content[0]
        others = [
            path for side in sides if side != _ALL_ATTRIBUTES for path in self._nodes(side, focus).paths
        ]
        require(all(len(path.steps) == 1 and path.steps[0].axis == "child" for path in others))
        if first.tag == XSL + "copy-of":
            copy = [Braces(paths.Call("copy", (paths.Union(tuple(others)),)))] if others else []
            return Braces(paths.Call("copy", (paths.ALL_ATTRIBUTES,))), tuple(copy)
        mode = patterns.mode_of(first)
        self._modes.add(mode)
        # The built-in rule for an attribute would give text.
        require(
            any(
                each.mode == mode and each.test.kinds == ATTRIBUTE and self._covers_kinds(each)
                for each in self._templates
            )
        )
        rest = [self._braces(paths.Union(tuple(others)), first, mode or None)] if others else []
        return Braces(paths.ALL_ATTRIBUTES, mode or None), tuple(rest)

    def _computed(self, element: Element, instruction: str) -> Tag:
        if instruction == "copy":
            require(not element.attrib)
            return Tag(None)
        require(list(element.attrib) == ["name"])
        return Tag(_name(element, element.attrib["name"], element.nsmap.get(None, "")))

    def _literal(self, element: Element, focus: _Focus) -> Tag:
        """libxslt declares an element's own namespaces, then its name's, and then those of the sheet."""
        parent, qualified = element.getparent(), etree.QName(element)
        assert parent is not None
        name = Name(qualified.namespace or "", qualified.localname, element.prefix or "")
        excluded = {
            XSL[1:-1],
            *(
                self._root.nsmap.get(None if each == "#default" else each)
                for each in self._root.get("exclude-result-prefixes", "").split()
            ),
        }
        own = dict(_own_namespaces(element))
        require(not excluded & set(own.values()) and all(own.values()))
        inherited = self._root.nsmap if parent.tag == XSL + "template" else {}
        declared = [*own.items(), *([(element.prefix, name.uri)] if name.uri else []), *inherited.items()]
        declarations = {
            prefix: Name(uri, "", prefix or "")
            for prefix, uri in reversed(declared)
            if uri not in excluded or uri == name.uri
        }
        order = dict.fromkeys(
            prefix for prefix, uri in declared if prefix in declarations and declarations[prefix].uri == uri
        )
        attributes = []
        for key, text in element.items():
            uri, local = etree.QName(key).namespace or "", etree.QName(key).localname
            prefixes = (
                ["xml"]
                if uri == XML_NAMESPACE
                else [prefix for prefix, each in element.nsmap.items() if prefix and each == uri]
            )
            require(uri != XSL[1:-1] and len(prefixes) == bool(uri))
            value = tuple(self._value(each, focus) for each in read_value_template(text, element.nsmap))
            attributes.append(Attribute(Name(uri, local, *prefixes), value))
        return Tag(name, tuple(attributes), (), tuple(declarations[prefix] for prefix in order))

    def _attribute(self, element: Element, focus: _Focus) -> Attribute:
        require(list(element.attrib) == ["name"] and ":" not in element.attrib["name"].removeprefix("xml:"))
        value: list[paths.Expression] = []
        for each in _content(element):
            if isinstance(each, str) or each.tag == XSL + "text":
                value.append(paths.Literal(each if isinstance(each, str) else _text(each)))
            else:
                require(each.tag == XSL + "value-of" and list(each.attrib) == ["select"])
                value.append(self._string(each, focus))
        require(element.attrib["name"] != "xmlns")
        return Attribute(_name(element, element.attrib["name"], ""), tuple(value))

    # Expressions

    def _string(self, element: Element, focus: _Focus) -> paths.Expression:
        return paths.Call("string", (self._value(_selection(element), focus),))

    def _value(self, expression: Expression, focus: _Focus) -> paths.Expression:
        require(focus.kinds == DOCUMENT or not has_absolute_path(expression))
        calls = {each.name for each in parts_of(expression) if isinstance(each, Call)}
        require(focus.is_numbered or not calls & {"position", "last"})
        return self._translator.value(expression)

    def _nodes(self, expression: Expression, focus: _Focus) -> paths.Union:
        nodes = self._value(expression, focus)
        require(isinstance(nodes, paths.Union))
        assert isinstance(nodes, paths.Union)
        require(all(step.axis not in ("attribute", "parent") for path in nodes.paths for step in path.steps))
        return nodes

    def _braces(self, expression: paths.Expression, element: Element, mode: str | None = None) -> Braces:
        return Braces(expression, mode, " ".join(element.get("select", "node()").split()))


def _constants(sheet: Sheet, parameters: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    for element in (*sheet.find("param"), *sheet.find("variable")):
        name = expanded(element.get("name", ""), element.nsmap)
        value = read_expression(element.get("select", "''"), element.nsmap)
        require(isinstance(value, Literal) and not len(element) and not element.text)
        assert isinstance(value, Literal)
        yield name, parameters.get(name, value.value) if element.tag == XSL + "param" else value.value


def _content(parent: Element) -> Iterator[str | Element]:
    """Yield the instructions and the texts. Next to a comment, libxslt's white space is not worth copying."""
    texts = [parent.text, *(each.tail for each in parent)]
    has_words = any(text and text.strip(" \t\r\n") for text in texts)
    require(not has_words or all(isinstance(each.tag, str) for each in parent))
    for text, child in zip(texts, (*parent, None), strict=True):
        if text and text.strip(" \t\r\n"):
            yield text
        if child is not None and isinstance(child.tag, str):
            yield child


def _text(element: Element) -> str:
    require(not len(element) and not element.attrib)
    return element.text or ""


def _selection(element: Element) -> Expression:
    return (
        read_expression(element.attrib["select"], element.nsmap) if "select" in element.attrib else _CHILDREN
    )


def _name(element: Element, written: str, default_uri: str) -> Name:
    prefix, _, local = written.rpartition(":")
    require(all(part.replace("-", "_").replace(".", "_").isidentifier() for part in written.split(":", 1)))
    return Name(
        expanded(written, element.nsmap)[1:].partition("}")[0] if prefix else default_uri, local, prefix
    )


def _own_namespaces(element: Element) -> Iterator[tuple[str | None, str]]:
    """Yield the declarations that are written on the element, even those that repeat an ancestor's."""
    for _, declared in etree.iterwalk(element, events=("start-ns", "start")):
        if not isinstance(declared, tuple):
            return
        yield declared[0] or None, declared[1]
