"""A user's tree grammar as a grammar that can be composed and lowered, like that of rules."""

from collections.abc import Collection, Mapping

from reactag.errors import InputError
from reactag.fstm.core import terms
from reactag.fstm.core.labels import Attributes, Constant, Shape
from reactag.fstm.core.terms import SIBLINGS, THIS, Equations, Ref, Term, Transformation, cat, tree
from reactag.fstm.frontends.tree_checks import check
from reactag.fstm.frontends.tree_grammar import (
    Element,
    Occurrence,
    Production,
    Same,
    Text,
    TreeGrammar,
    Value,
    this,
)
from reactag.fstm.xpath.compile import Planner
from reactag.fstm.xpath.ir import Move, Scope, scope_of
from reactag.fstm.xpath.production import Context, Track, Visit
from reactag.fstm.xpath.selecting import ANY_NAME, passes, select
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import XML_NAMESPACE
from reactag.structs import dataclass
from reactag.syntax.paths import has_positions, parse_pattern
from reactag.syntax.source import Source
from reactag.syntax.xmltext import check_characters, qualified

_RESULT = object()


def compile_tree_grammar(grammar: TreeGrammar, namespaces: Mapping[str, str]) -> Transformation:
    check(grammar)
    planner = Planner(Source(""))
    steps = tuple(_step(Source(text), planner, namespaces) for text in grammar.nodes)
    compiled = _Compiled(grammar, steps, {"xml": XML_NAMESPACE, **namespaces})
    # Making each production once finds any name or text that XML does not allow.
    any_element = terms.Node(Constant(Kind.OPEN), terms.Event())
    for production in ({this.result: grammar.result}, grammar.start, grammar.empty, *grammar.nodes.values()):
        compiled.equations(production, any_element)
    return planner.transformation(compiled)


def _step(source: Source, planner: Planner, namespaces: Mapping[str, str]) -> Move:
    planner.router.source = source
    path, *others = parse_pattern(source, namespaces).paths
    if others or path.absolute or [step.axis for step in path.steps] != ["child"]:
        raise source.error(0, "a production is chosen by one step, such as `a`, `*`, `text()` or `a[@x]`")
    move = planner.router.move(path.steps[0])
    if has_positions(path) or any(scope_of(each.test).ascents for each in move.filters):
        raise source.error(0, "a production is chosen by the node alone", "inherit what it needs to know")
    return move


@dataclass(frozen=True)
class _Compiled:
    grammar: TreeGrammar
    steps: tuple[Move, ...]
    namespaces: Mapping[str, str]

    @property
    def synthesized(self) -> list[str]:
        return [target.name for target in self.grammar.empty]

    @property
    def inherited(self) -> list[str]:
        return [target.name for target in self.grammar.start]

    def start(self) -> Equations:
        return {terms.RESULT: Ref(1, _RESULT)}

    def production(self, node: terms.Node, wanted: Collection[terms.Attribute]) -> Equations:
        if node.kind is Kind.DOCUMENT:
            result: Equations = {Ref(THIS, _RESULT): self.term(self.grammar.result, node)}
            return result | self.equations(self.grammar.start, node)
        if node.kind in (Kind.ATTRIBUTE, Kind.TAG_END):  # they are part of the element here
            up: Equations = {Ref(THIS, name): Ref(SIBLINGS, name) for name in wanted}
            return up | {Ref(SIBLINGS, name): Ref(THIS, name) for name in self.inherited}
        production = self.grammar.empty if node.kind is Shape.EMPTY else self.choose(node)
        needed = {to: value for to, value in production.items() if to.place != THIS or to.name in wanted}
        return self.equations(needed, node)

    def choose(self, node: terms.Node) -> Production:
        visit = Visit(node, select)
        for step, production in zip(self.steps, self.grammar.nodes.values(), strict=True):
            if passes(visit, Track(step), Context(Scope())):
                return production
        what = "element" if node.kind is Kind.OPEN else str(getattr(node.kind, "name", "")).lower()
        raise InputError(
            f"the tree grammar has no production for this {what}", hint="`node()` matches all the rest"
        )

    def equations(self, production: Production, node: terms.Node) -> Equations:
        return {
            Ref(target.place, target.name): self.term(value, node) for target, value in production.items()
        }

    def term(self, value: Value, node: terms.Node) -> Term:
        match value:
            case Occurrence(place, name):
                return Ref(place, name)
            case Element(name, inside, after):
                label = Constant(Kind.OPEN, qualified(Source(name), 0, name, self.namespaces), ())
                return tree(label, self.term(inside, node), self.term(after, node))
            case Same(inside, after):
                attributes = tree(Attributes(Kind.ATTRIBUTE, tests=(ANY_NAME,)))
                content = cat(attributes, self.term(inside, node)) if node.kind is Kind.OPEN else terms.EMPTY
                return tree(node.label, content, self.term(after, node))
            case Text(text, after):
                check_characters(Source(text))
                return tree(Constant(Kind.TEXT, 0, text), terms.EMPTY, self.term(after, node))
        return terms.EMPTY
