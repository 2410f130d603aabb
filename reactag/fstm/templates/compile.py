"""Compiles rules to a tree grammar, in which each path of a template is an attribute of the children."""

from collections.abc import Callable, Iterator, Sequence

from reactag.fstm.core.labels import Constant
from reactag.fstm.core.terms import Transformation
from reactag.fstm.templates.braces import Nodes, check_ends, is_numbering, nodes_in
from reactag.fstm.templates.ir import Apply, Case, Mode, Own, Piece, Tag, Template, Value
from reactag.fstm.xpath.analysis import gives_attributes, is_root_pattern, kinds_in, may_meet
from reactag.fstm.xpath.compile import Planner
from reactag.fstm.xpath.extent import is_texts
from reactag.fstm.xpath.grammar import Selecting
from reactag.fstm.xpath.ir import Move, Plan, Scope, Selection
from reactag.fstm.xpath.production import Form
from reactag.fstm.xpath.results import Copies, Document, Texts
from reactag.fstm.xpath.rewrite import anchored
from reactag.fstm.xpath.routing import Demand, from_document
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import Name
from reactag.structs import dataclass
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
from reactag.syntax.rules import Attribute, Braces, Comment, Element, Instruction, Part, Rule, Text
from reactag.syntax.source import Source

_EARLY_ENDINGS = 4
"""How many selections like `a[1]` a template lets end with their node. Each may double the states."""
_MOST_WITHOUT_GUARDS = 3
"""How many steps with predicates, other than last steps, the patterns may keep the answers of in states."""


_Modes = tuple[str | None, ...]


@dataclass(frozen=True)
class _Splice:
    """Attributes that are put in a tag, and the modes whose rules are tried on them."""

    nodes: Nodes
    modes: _Modes


def compile_rules(rules: Sequence[Rule], marks: tuple[int, int] | None = None) -> Transformation:
    """Compile rules to a tree grammar. With `marks`, what each rule gives stands between those two."""
    return _Compiler(rules, marks).transformation()


def modes_in(rules: Sequence[Rule]) -> Iterator[str]:
    """Yield the modes in which the rules are applied."""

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
            self.planner.owner, self.router.is_root = rule, False
            routes = [self.router.route(path.steps) for path in from_document(rule.pattern, rule.source)]
            patterns += filter(None, routes)
            self.router.is_root = is_root_pattern(rule.pattern)
            case = Case(tuple(map(_last, routes)), rule, self.template(anchored(rule)))
            self.modes[rule.mode].cases.append(case)
        for name, mode in self.modes.items():
            copy = Element(None, content=(Braces(CHILDREN, name),))
            tag = self.tag(copy, Rule(self.router.source, SELF, (copy,), name), (name,))
            mode.otherwise = Template((tag,), in_tag=(Own(),))
        has_guards = sum(map(_predicated_steps, patterns)) > _MOST_WITHOUT_GUARDS
        scope = Scope(tuple(self.router.ascents.values()), tuple(patterns), has_guards)
        return self.planner.transformation(Selecting(Document(Apply(self.modes[None]), scope)))

    def template(self, rule: Rule) -> Template:
        kinds = kinds_in(rule.pattern)
        pieces = () if kinds == {Kind.ATTRIBUTE} else self.content(rule.template, rule)
        if self.marks is not None:
            pieces = (Constant(Kind.MARK, self.marks[0]), *pieces, Constant(Kind.MARK, self.marks[1]))
        if Kind.ATTRIBUTE not in kinds:
            return Template(pieces)
        in_tag = tuple(self.attribute_itself(part, rule) for part in rule.template if _stays_in_tag(part))
        from_tag = self.content([part for part in rule.template if not _stays_in_tag(part)], rule)
        return Template(pieces, in_tag, from_tag)

    def attribute_itself(self, part: Part, rule: Rule) -> Piece:
        """Compile a part of a rule for an attribute. There `<*>` is the attribute, holding its value."""
        if isinstance(part, Attribute):
            return Value(Kind.ATTRIBUTE, part.name, self.joined(part.value))
        if not isinstance(part, Element):
            return Own()
        if kinds_in(rule.pattern) != {Kind.ATTRIBUTE}:
            return Own(part.local)
        texts = [each for each in part.content if isinstance(each, Braces | Text)]
        if part.attributes or len(texts) < len(part.content):
            raise rule.source.error(rule.pattern.at, "here `<*>` is an attribute, so it can hold only text")
        value = [each.expression if isinstance(each, Braces) else Literal(each.value) for each in texts]
        if value in ([], [CHILDREN]):
            return Own(part.local)
        return Value(Kind.ATTRIBUTE, None, self.joined(value))

    def joined(self, parts: Sequence[Expression]) -> Plan:
        first, *more = parts or [Literal("")]
        return self.planner.plan(Call("concat", tuple(parts)) if more else first, "s")

    def content(self, parts: Sequence[Part], rule: Rule) -> tuple[Piece, ...]:
        return tuple(self.piece(part, rule) for part in parts if not isinstance(part, Attribute))

    def piece(self, part: Text | Comment | Instruction | Braces | Element, rule: Rule) -> Piece:
        match part:
            case Text(value):
                return Constant(Kind.TEXT, 0, value)
            case Comment(value):
                return Constant(Kind.COMMENT, 0, value)
            case Instruction(target, value):
                return Constant(Kind.INSTRUCTION, Name("", target), value)
            case Element():
                return self.tag(part, rule, tuple(dict.fromkeys((rule.mode, None))))
        nodes = nodes_in(part, rule)
        if part.expression in (Call("string"), Call("string", (SELF,))):
            return self.router.selection(SELF, Demand(Texts(marked=False)))
        if nodes is None:
            return Value(Kind.TEXT, 0, self.planner.plan(part.expression, "s"))
        if nodes.copied:
            return self.selection(nodes, Copies(), Scope())
        is_own_value = nodes.paths == SELF and kinds_in(rule.pattern) == {Kind.ATTRIBUTE}
        if is_own_value or is_texts(nodes.paths) or all(map(gives_attributes, nodes.paths.paths)):
            return self.selection(nodes, Texts(marked=False), Scope())
        check_ends(nodes.paths, rule)
        return self.applying(nodes, Apply(self.modes[part.mode]), (part.mode,))

    def selection(
        self, nodes: Nodes, form: Form, needs: Scope | None, counted: frozenset[Kind] = frozenset()
    ) -> Selection:
        self.early_endings -= any(map(has_positions, nodes.paths.paths))
        demand = Demand(form, needs, counted, nodes.reverse, ends_early=self.early_endings >= 0)
        return self.planner.selection(nodes.paths, demand)

    def applying(self, nodes: Nodes, form: Apply, modes: _Modes) -> Selection:
        return self.selection(nodes, form, None, self.counted(nodes.paths, modes))

    def counted(self, paths: Union, modes: _Modes) -> frozenset[Kind]:
        """Return the kinds of node whose positions some rule may ask for."""
        return kinds_in(paths) if self.any_rule(paths, modes, is_numbering) else frozenset()

    def any_rule(self, paths: Union, modes: _Modes, holds: Callable[[Rule], bool]) -> bool:
        """Return whether `holds` is true of any rule that may be applied to the nodes."""
        return any(holds(rule) for rule in self.rules if rule.mode in modes and may_meet(paths, rule.pattern))

    # Tags

    def tag(self, element: Element, rule: Rule, own_modes: _Modes) -> Tag:
        """Compile an element of a template. The rules of `own_modes` apply to the attributes of `<*>`."""
        parts: list[Attribute | _Splice] = [
            each if isinstance(each, Attribute) else _splice_in(each, rule) for each in element.attributes
        ]
        label: Own | Constant
        if element.name is None:
            label = Own(element.local)
            parts.insert(0, _Splice(Nodes(ALL_ATTRIBUTES), own_modes))
        else:
            label = Constant(Kind.OPEN, element.name, element.declarations)
        splices = [part for part in parts if isinstance(part, _Splice)]
        loose = any(len(parts) > 1 or self.is_loose(splice) for splice in splices)
        spilled = [self.spliced(each, from_tag=True) for each in splices if self.may_set_off(each, _spills)]
        attributes = tuple(map(self.attribute, parts))
        content = self.content(element.content, rule)
        if splices and not loose and not spilled and (both := self.with_children(splices[0], element)):
            return Tag(label, (), (both, *content[1:]), optional=element.optional)
        return Tag(label, attributes, (*spilled, *content), loose, element.optional)

    def attribute(self, part: Attribute | _Splice) -> Piece:
        if isinstance(part, _Splice):
            return self.spliced(part)
        return Value(Kind.ATTRIBUTE, part.name, self.joined(part.value))

    def spliced(self, splice: _Splice, from_tag: bool = False) -> Selection:
        if splice.nodes.copied:
            return self.selection(splice.nodes, Copies(in_tag=True), Scope())
        return self.applying(splice.nodes, self.form(None, splice, from_tag), splice.modes)

    def form(self, mode: str | None, splice: _Splice, from_tag: bool = False) -> Apply:
        return Apply(self.modes[mode], tuple(self.modes[each] for each in splice.modes), from_tag)

    def is_loose(self, splice: _Splice) -> bool:
        """Return whether the spliced attributes may repeat or come late."""
        from_elsewhere = any(
            [step.axis for step in path.steps] != ["attribute"] or path.absolute
            for path in splice.nodes.paths.paths
        )
        return from_elsewhere or self.may_set_off(splice, _loosens)

    def may_set_off(self, splice: _Splice, holds: Callable[[Rule], bool]) -> bool:
        return not splice.nodes.copied and self.any_rule(splice.nodes.paths, splice.modes, holds)

    def with_children(self, splice: _Splice, element: Element) -> Selection | None:
        """Return one selection for the attributes and then the children, if the element has just those."""
        first = element.content[0] if element.content else None
        if not isinstance(first, Braces) or first.expression != CHILDREN:
            return None
        if splice.nodes != Nodes(ALL_ATTRIBUTES) or self.counted(ALL_ATTRIBUTES, splice.modes):
            return None
        nodes = Nodes(Union(ALL_ATTRIBUTES.paths + CHILDREN.paths))
        return self.selection(
            nodes, self.form(first.mode, splice), None, self.counted(CHILDREN, (first.mode,))
        )


def _splice_in(braces: Braces, rule: Rule) -> _Splice:
    nodes = nodes_in(braces, rule)
    if nodes is None or not all(map(gives_attributes, nodes.paths.paths)):
        hint = 'for a computed value, write `name="{...}"`'
        raise rule.source.error(braces.expression.at, "braces in a tag must select attributes", hint)
    return _Splice(nodes, (braces.mode,))


def _stays_in_tag(part: Part) -> bool:
    if isinstance(part, Braces):
        return part.expression == Call("copy", (SELF,))
    return isinstance(part, Attribute) or (isinstance(part, Element) and part.name is None)


def _spills(rule: Rule) -> bool:
    """Return whether a rule for an attribute gives something that belongs in the element's content."""
    return not all(map(_stays_in_tag, rule.template))


def _loosens(rule: Rule) -> bool:
    """Return whether a rule for an attribute may give one that repeats a name, or that comes late."""
    in_tag = [part for part in rule.template if _stays_in_tag(part)]
    return len(in_tag) > 1 or any(_renames(part) or is_numbering(rule) for part in in_tag)


def _renames(part: Part) -> bool:
    return isinstance(part, Attribute) or (isinstance(part, Element) and part.local is not None)


def _predicated_steps(move: Move) -> int:
    return 0 if move.then is None else bool(move.filters) + _predicated_steps(move.then)


def _last(move: Move | None) -> Move | None:
    return _last(move.then) if move is not None and move.then is not None else move
