"""Rules to a tree attribute grammar: each path in a template is an attribute of the node's children."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from reactag.fstm.braces import Nodes, anchored, check_ends, is_numbering, kinds_in, may_meet, nodes_in
from reactag.fstm.forms import Copies, Texts
from reactag.fstm.labels import Constant
from reactag.fstm.planning import Planner
from reactag.fstm.plans import Form, Move, Plan, Scope, Selection
from reactag.fstm.routing import from_document, gives_attributes, goes_up
from reactag.fstm.selecting import Selecting
from reactag.fstm.templates import Apply, Case, Mode, Own, Piece, Tag, Template, Value
from reactag.fstm.terms import Term, Transformation, tree
from reactag.fstm.visit import Context, Focus, Visit
from reactag.kernel.batch import Kind
from reactag.syntax.paths import (
    ALL_ATTRIBUTES,
    CHILDREN,
    SELF,
    Call,
    Expression,
    Literal,
    Union,
    has_positions,
)
from reactag.syntax.rules import Attribute, Braces, Comment, Element, Part, Rule, Text
from reactag.syntax.source import Source

_EARLY_ENDINGS = 4
"""How many selections like `a[1]` a template lets end with their node. Each may double the states."""


@dataclass(frozen=True, eq=False)
class Document:
    """The attribute that is the whole result: what a form gives for the document node."""

    form: Form
    scope: Scope

    def rule(self, visit: Visit) -> Term:
        return tree(visit.node.label, self.form.term(visit, Focus(Context(self.scope))))


def compile_rules(rules: Sequence[Rule], marks: tuple[int, int] | None = None) -> Transformation:
    """With `marks`, what each rule gives stands between those two."""
    return _Compiler(rules, marks).transformation()


def modes_in(rules: Sequence[Rule]) -> Iterator[str]:
    """The modes in which the rules are applied."""

    def within(parts: Sequence[Part]) -> Iterator[str]:
        for part in parts:
            if isinstance(part, Element):
                yield from within(part.attributes + part.content)
            elif isinstance(part, Braces) and part.mode is not None:
                yield part.mode

    return (mode for rule in rules for mode in within(rule.template))


class _Compiler:
    def __init__(self, rules: Sequence[Rule], marks: tuple[int, int] | None) -> None:
        self.rules, self.marks = rules, marks
        self.modes = {name: Mode() for name in (None, *(rule.mode for rule in rules), *modes_in(rules))}
        self.planner = Planner(Source(""))
        self.router = self.planner.router
        self.early_endings = 0

    def transformation(self) -> Transformation:
        patterns: list[Move] = []
        for rule in self.rules:
            self.router.source, self.early_endings = rule.source, _EARLY_ENDINGS
            routes = [self.router.route(path.steps) for path in from_document(rule.pattern, rule.source)]
            patterns += filter(None, routes)
            case = Case(tuple(map(_last, routes)), rule, self.template(anchored(rule)))
            self.modes[rule.mode].cases.append(case)
        for name, mode in self.modes.items():
            copy = Element(None, content=(Braces(CHILDREN, name),))
            tag = self.tag(copy, Rule(self.router.source, SELF, (copy,), name), (name,))
            mode.otherwise = Template((tag,), in_tag=(Own(),))
        scope = Scope(tuple(self.router.climbs.values()), tuple(patterns))
        return Transformation(Selecting(Document(Apply(self.modes[None]), scope)), tuple(self.router.tests))

    def template(self, rule: Rule) -> Template:
        kinds = kinds_in(rule.pattern)
        pieces = () if kinds == {Kind.ATTRIBUTE} else self.content(rule.template, rule)
        if self.marks is not None:
            pieces = (Constant(Kind.MARK, self.marks[0]), *pieces, Constant(Kind.MARK, self.marks[1]))
        if Kind.ATTRIBUTE not in kinds:
            return Template(pieces)
        in_tag = [part for part in rule.template if _stays_in_tag(part)]
        others = [part for part in rule.template if not _stays_in_tag(part)]
        return Template(
            pieces, tuple(self.attribute_itself(part, rule) for part in in_tag), self.content(others, rule)
        )

    def attribute_itself(self, part: Part, rule: Rule) -> Piece:
        """On an attribute, `<*>` is the attribute, and what it holds is the new value."""
        if isinstance(part, Attribute):
            return Value(Kind.ATTRIBUTE, part.name, self.joined(part.value))
        if not isinstance(part, Element):
            return Own()
        if kinds_in(rule.pattern) != {Kind.ATTRIBUTE}:
            return Own(part.local)
        if part.attributes or any(isinstance(each, Element | Comment) for each in part.content):
            raise rule.source.error(rule.pattern.at, "here `<*>` is an attribute, so it can hold only text")
        value = [
            each.expression if isinstance(each, Braces) else Literal(each.value)
            for each in part.content
            if isinstance(each, Braces | Text)
        ]
        return (
            Own(part.local) if value in ([], [CHILDREN]) else Value(Kind.ATTRIBUTE, None, self.joined(value))
        )

    def joined(self, parts: Sequence[Expression]) -> Plan:
        return self.planner.plan(
            Call("concat", tuple(parts)) if len(parts) > 1 else parts[0] if parts else Literal(""), "s"
        )

    def content(self, parts: Sequence[Part], rule: Rule) -> tuple[Piece, ...]:
        return tuple(self.piece(part, rule) for part in parts if not isinstance(part, Attribute))

    def piece(self, part: Text | Comment | Braces | Element, rule: Rule) -> Piece:
        match part:
            case Text(value):
                return Constant(Kind.TEXT, 0, value)
            case Comment(value):
                return Constant(Kind.COMMENT, 0, value)
            case Element():
                return self.tag(part, rule, tuple(dict.fromkeys((rule.mode, None))))
        nodes = nodes_in(part, rule)
        if part.expression in (Call("string"), Call("string", (SELF,))):
            return self.router.selection(SELF, Texts(marked=False), Scope())
        if nodes is None:
            return Value(Kind.TEXT, 0, self.planner.plan(part.expression, "s"))
        if nodes.copied:
            return self.selection(nodes, Copies(), Scope())
        if all(map(gives_attributes, nodes.paths.paths)) or (
            nodes.paths == SELF and kinds_in(rule.pattern) == {Kind.ATTRIBUTE}
        ):
            return self.selection(nodes, Texts(marked=False), Scope())
        check_ends(nodes.paths, rule)
        return self.applying(nodes, Apply(self.modes[part.mode]), (part.mode,))

    def selection(self, nodes: Nodes, form: Form, needs: Scope | None) -> Selection:
        self.early_endings -= any(map(has_positions, nodes.paths.paths))
        selection = self.router.selection(nodes.paths, form, needs, ends_early=self.early_endings >= 0)
        return replace(selection, reverse=True, by_tag=None) if nodes.reverse else selection

    def applying(self, nodes: Nodes, form: Apply, modes: tuple[str | None, ...]) -> Selection:
        counted = kinds_in(nodes.paths) if self.is_counted(nodes.paths, modes) else frozenset()
        return replace(self.selection(nodes, form, None), counted=counted)

    def is_counted(self, paths: Union, modes: tuple[str | None, ...]) -> bool:
        return self.any_rule(Nodes(paths), modes, is_numbering)

    def tag(self, element: Element, rule: Rule, own_modes: tuple[str | None, ...]) -> Tag:
        """`own_modes` are those whose rules apply to the attributes of `<*>`."""
        label = (
            Own(element.local)
            if element.name is None
            else Constant(Kind.OPEN, element.name, element.declarations)
        )
        sources = [(Nodes(ALL_ATTRIBUTES), own_modes)] if element.name is None else []
        attributes: list[Piece] = [self.splice(*source) for source in sources]
        for each in element.attributes:
            if isinstance(each, Attribute):
                attributes.append(Value(Kind.ATTRIBUTE, each.name, self.joined(each.value)))
                continue
            nodes = nodes_in(each, rule)
            if nodes is None or not all(map(gives_attributes, nodes.paths.paths)):
                hint = 'for a computed value, write `name="{...}"`'
                raise rule.source.error(each.expression.at, "braces in a tag must select attributes", hint)
            sources.append((nodes, (each.mode,)))
            attributes.append(self.splice(*sources[-1]))
        applied = [(nodes, modes) for nodes, modes in sources if not nodes.copied]
        spilled = [
            self.splice(*source, from_tag=True) for source in applied if self.any_rule(*source, _spills)
        ]
        loose = (
            (bool(sources) and len(attributes) > 1)
            or any(len(path.steps) > 1 or goes_up(path) for nodes, _ in sources for path in nodes.paths.paths)
            or any(self.any_rule(*source, _loosens) for source in applied)
        )
        content = (*spilled, *self.content(element.content, rule))
        if not loose and not spilled and len(applied) == 1 and (both := self.as_one(*applied[0], element)):
            return Tag(label, (), (both, *content[1:]), optional=element.optional)
        return Tag(label, tuple(attributes), content, loose, element.optional)

    def splice(self, nodes: Nodes, modes: tuple[str | None, ...], from_tag: bool = False) -> Selection:
        if nodes.copied:
            return self.selection(nodes, Copies(in_tag=True), Scope())
        return self.applying(
            nodes, Apply(self.modes[None], tuple(self.modes[m] for m in modes), from_tag), modes
        )

    def as_one(self, nodes: Nodes, modes: tuple[str | None, ...], element: Element) -> Selection | None:
        """The attributes and then the children, the commonest thing of all, as a single selection."""
        first = element.content[0] if element.content else None
        if not isinstance(first, Braces) or first.expression != CHILDREN or nodes != Nodes(ALL_ATTRIBUTES):
            return None
        if self.is_counted(ALL_ATTRIBUTES, modes):
            return None
        form = Apply(self.modes[first.mode], tuple(self.modes[mode] for mode in modes))
        both = self.selection(Nodes(Union(ALL_ATTRIBUTES.paths + CHILDREN.paths)), form, None)
        return replace(
            both, counted=kinds_in(CHILDREN) if self.is_counted(CHILDREN, (first.mode,)) else frozenset()
        )

    def any_rule(self, nodes: Nodes, modes: tuple[str | None, ...], holds: Callable[[Rule], bool]) -> bool:
        return any(
            rule.mode in modes and may_meet(nodes.paths, rule.pattern) and holds(rule) for rule in self.rules
        )


def _stays_in_tag(part: Part) -> bool:
    if isinstance(part, Braces):
        return part.expression == Call("copy", (SELF,))
    return isinstance(part, Attribute) or (isinstance(part, Element) and part.name is None)


def _spills(rule: Rule) -> bool:
    """Whether a rule for an attribute gives something that belongs in the element's content."""
    return not all(map(_stays_in_tag, rule.template))


def _loosens(rule: Rule) -> bool:
    """Whether a rule for an attribute may give one that another has the name of, or one that is late."""
    in_tag = [part for part in rule.template if _stays_in_tag(part)]
    renames = any(isinstance(part, Attribute) or getattr(part, "local", None) for part in in_tag)
    return renames or len(in_tag) > 1 or (bool(in_tag) and is_numbering(rule))


def _last(move: Move | None) -> Move | None:
    return _last(move.then) if move is not None and move.then is not None else move
