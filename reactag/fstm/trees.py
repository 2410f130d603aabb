"""Attribute grammars over trees, written in Python, with inherited attributes of one's own.

A forest is empty, or a node with two more forests: its children, and its siblings after it.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import Any

from reactag.errors import InputError, SpecError
from reactag.fstm import terms
from reactag.fstm.labels import Attributes, Constant, Shape
from reactag.fstm.planning import Planner
from reactag.fstm.plans import Move, Scope, scope_of
from reactag.fstm.selecting import ANY_NAME, passes, select
from reactag.fstm.terms import CHILDREN, SIBLINGS, THIS, Equations, Ref, Term, Transformation, cat, tree
from reactag.fstm.visit import Context, Track, Visit
from reactag.kernel.batch import Kind
from reactag.kernel.naming import XML_NAMESPACE
from reactag.syntax.paths import is_positional, parse_pattern
from reactag.syntax.source import Source
from reactag.syntax.xmltext import check_characters, qualified

_PLACES = ("this", "children", "siblings")


@dataclass(frozen=True)
class Occurrence:
    """An attribute of a forest: `this.name`, `children.name` or `siblings.name`."""

    place: int
    name: str

    def __repr__(self) -> str:
        return f"{_PLACES[self.place]}.{self.name}"


class _Forest:
    def __init__(self, place: int) -> None:
        self._place = place

    def __getattr__(self, name: str) -> Occurrence:
        if name.startswith("_"):
            raise AttributeError(name)
        return Occurrence(self._place, name)


this, children, siblings = _Forest(THIS), _Forest(CHILDREN), _Forest(SIBLINGS)


@dataclass(frozen=True)
class _Empty:
    def __repr__(self) -> str:
        return "EMPTY"


EMPTY = _Empty()


@dataclass(frozen=True)
class Element:
    """A new element, and the forest after it."""

    name: str
    children: "Value" = EMPTY
    siblings: "Value" = EMPTY


@dataclass(frozen=True)
class Same:
    """The node at hand, with its attributes, and the forest after it. Only an element takes the children."""

    children: "Value" = EMPTY
    siblings: "Value" = EMPTY


@dataclass(frozen=True)
class Text:
    """A new text, and the forest after it."""

    value: str
    siblings: "Value" = EMPTY


Value = Occurrence | _Empty | Element | Same | Text
Production = Mapping[Occurrence, Value]


@dataclass(frozen=True, kw_only=True)
class TreeGrammar:
    """Each production defines every synthesized attribute of `this`, and every inherited one of its parts."""

    result: Value
    """The output, from attributes of `children`, which here are the document's."""
    start: Production = field(default_factory=dict)
    """The inherited attributes of the document's `children`."""
    nodes: Mapping[str, Production]
    """For each step, such as `a`, `*`, `text()` or `a[@x]`, its production. The first that matches wins."""
    empty: Production


def compile_tree_grammar(grammar: TreeGrammar, namespaces: Mapping[str, str]) -> Transformation:
    _check(grammar)
    planner = Planner(Source(""))
    steps = []
    for text in grammar.nodes:
        source = planner.router.source = Source(text)
        first, *others = parse_pattern(source, namespaces).paths
        if others or first.absolute or [step.axis for step in first.steps] != ["child"]:
            raise source.error(0, "a production is chosen by one step, such as `a`, `*`, `text()` or `a[@x]`")
        steps.append(planner.router.move(first.steps[0]))
        if any(map(is_positional, first.steps[0].predicates)) or any(
            scope_of(f.test).climbs for f in steps[-1].filters
        ):
            raise source.error(0, "a production is chosen by the node alone", "inherit what it needs to know")
    compiled = _Compiled(grammar, tuple(steps), {"xml": XML_NAMESPACE, **namespaces})
    for production in ({this.result: grammar.result}, grammar.start, grammar.empty, *grammar.nodes.values()):
        compiled.equations(
            production, terms.Node(Constant(Kind.OPEN), terms.Event())
        )  # checks names and texts
    return Transformation(compiled, tuple(planner.router.tests))


_RESULT = object()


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
            return {Ref(THIS, _RESULT): self.term(self.grammar.result, node)} | self.equations(
                self.grammar.start, node
            )
        if node.kind in (Kind.ATTRIBUTE, Kind.TAG_END):  # they are part of the element here
            up: Equations = {Ref(THIS, name): Ref(SIBLINGS, name) for name in wanted}
            return up | {Ref(SIBLINGS, name): Ref(THIS, name) for name in self.inherited}
        production = self.grammar.empty if node.kind is Shape.EMPTY else self.choose(node)
        return self.equations(
            {a: b for a, b in production.items() if a.place != THIS or a.name in wanted}, node
        )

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


def _parts(value: Any) -> Iterator[Value]:
    if not isinstance(value, Value):
        raise SpecError(f"{value!r} is not a value: that is an attribute, EMPTY, an Element, a Text or Same")
    yield value
    for name in ("children", "siblings"):
        if hasattr(value, name):
            yield from _parts(getattr(value, name))


def _uses(value: Value) -> set[Occurrence]:
    return {part for part in _parts(value) if isinstance(part, Occurrence)}


def _check(grammar: TreeGrammar) -> None:
    synthesized = [target.name for target in grammar.empty]
    inherited = [target.name for target in grammar.start]
    if both := set(synthesized) & set(inherited):
        raise SpecError(f"`{min(both)}` is both synthesized and inherited")
    start = {this.result: grammar.result, **grammar.start}
    productions = [("start", start, [CHILDREN]), ("empty", grammar.empty, [])]
    productions += [(f"`{step}`", rules, [CHILDREN, SIBLINGS]) for step, rules in grammar.nodes.items()]
    for name, rules, places in productions:
        defined = {Occurrence(THIS, each) for each in (["result"] if rules is start else synthesized)}
        defined |= {Occurrence(*each) for each in product(places, inherited)}
        known = {Occurrence(THIS, each) for each in ([] if rules is start else inherited)}
        known |= {Occurrence(*each) for each in product(places, synthesized)}
        hint = "`empty` says which attributes are synthesized, and `start` which are inherited"
        used = set().union(*map(_uses, rules.values()))
        for fault, culprits in (
            ("does not define", defined - set(rules)),
            ("cannot define", set(rules) - defined),
            ("cannot use", used - known),
        ):
            if culprits:
                raise SpecError(f"the production for {name} {fault} {min(culprits, key=repr)!r}", hint=hint)
        if len(places) < 2 and any(
            isinstance(part, Same) for value in rules.values() for part in _parts(value)
        ):
            raise SpecError(f"the production for {name} has no node for Same to copy")
    _check_cycles(productions)


def _check_cycles(productions: list[tuple[str, Any, list[int]]]) -> None:
    """Strong non-circularity: no cycle, even if each forest has every dependency that any forest can have."""
    depends: set[tuple[str, str]] = set()
    known = -1
    while known < len(depends):
        known = len(depends)
        for name, rules, places in productions:
            graph = {target: _uses(value) for target, value in rules.items()}
            for place, (result, parameter) in product(places, depends):
                graph.setdefault(Occurrence(place, result), set()).add(Occurrence(place, parameter))
            try:
                order = list(TopologicalSorter(graph).static_order())
            except CycleError as error:
                cycle = " needs ".join(map(repr, reversed(error.args[1])))
                raise SpecError(f"the production for {name} is circular: {cycle}") from None
            for each in order:
                graph[each] = graph.get(each, set()).union(*(graph[other] for other in graph.get(each, ())))
            depends |= {(a.name, b.name) for a in rules for b in graph[a] if a.place == b.place == THIS}
