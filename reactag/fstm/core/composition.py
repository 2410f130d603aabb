"""Descriptional composition (Ganzinger and Giegerich): one grammar that does the work of two.

The second grammar's rules are instantiated on the terms that the first would build, so those are never
built. An attribute of the composition is a pair: one of the first's, and one of the second's on its value.
The first grammar must use each value at most once; single_use.py sees to that.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import product

from reactag.fstm.core.terms import (
    RESULT,
    THIS,
    Attribute,
    Equations,
    Event,
    Grammar,
    Local,
    Make,
    Node,
    Ref,
    Root,
    Term,
)
from reactag.structs import dataclass

# Where the second grammar finds a tree: in an attribute of the first, or in the middle of a term.
Site = Ref | Local


@dataclass(frozen=True)
class Composition:
    first: Grammar
    second: Grammar

    @cached_property
    def synthesized(self) -> list[Attribute]:
        first, second = self.first, self.second
        return [*product(first.synthesized, second.synthesized), *product(first.inherited, second.inherited)]

    @cached_property
    def inherited(self) -> list[Attribute]:
        first, second = self.first, self.second
        return [*product(first.synthesized, second.inherited), *product(first.inherited, second.synthesized)]

    def start(self) -> Equations:
        return _Projection(self.second, self.first.start(), Event()).run({})

    def production(self, node: Node, wanted: Collection[Attribute]) -> Equations:
        of_first: dict[Attribute, list[Attribute]] = defaultdict(list)
        inherited = self.second.inherited
        for pair in wanted:
            assert isinstance(pair, tuple)
            if pair[1] not in inherited:  # the others get their rules where the first uses what it inherits
                of_first[pair[0]].append(pair[1])
        return _Projection(self.second, self.first.production(node, of_first), node.event).run(of_first)


class _Projection:
    """The second grammar's attributes on the terms of one production of the first."""

    def __init__(self, grammar: Grammar, terms: Equations, event: Event) -> None:
        self.grammar, self.terms, self.event = grammar, terms, event
        self.equations: Equations = {}
        self.pending: list[tuple[Site, Term, Collection[Attribute]]] = []

    def run(self, wanted: dict[Attribute, list[Attribute]]) -> Equations:
        for target, term in self.terms.items():
            if isinstance(target, Root):
                self.instantiate(self.grammar.start(), Local(), [term], target)
            elif target.place != THIS and not isinstance(target.place, Local):
                self.pending.append((target, term, self.grammar.synthesized))
            elif target.place == THIS and target.attribute in wanted:
                self.pending.append((target, term, wanted[target.attribute]))
        for site, term, attributes in self.pending:  # it grows as the terms are taken apart
            self.evaluate(site, self.resolved(term), attributes)
        return self.equations

    def resolved(self, term: Term) -> Term:
        while isinstance(term, Ref) and isinstance(term.place, Local) and term in self.terms:
            term = self.terms[term]
        return term

    def evaluate(self, site: Site, term: Term, wanted: Collection[Attribute]) -> None:
        if isinstance(term, Make):
            node = Node(term.label, self.event, len(term.parts))
            self.instantiate(self.grammar.production(node, wanted), site, term.parts, RESULT)
            return
        for attribute in wanted:
            self.equations[_at(site, attribute)] = _at(term, attribute)
        for attribute in self.grammar.inherited:
            self.equations[_at(term, attribute)] = _at(site, attribute)

    def instantiate(self, rules: Equations, site: Site, parts: Sequence[Term], result: Root) -> None:
        parts = [self.resolved(part) for part in parts]
        sites = [site, *(part if isinstance(part, Ref) else Local() for part in parts)]
        used: list[dict[Attribute, None]] = [{} for _ in sites]

        def moved(ref: Ref) -> Ref:
            return ref if isinstance(ref.place, Local) else _at(sites[ref.place], ref.attribute)

        def rewritten(term: Term) -> Term:
            if isinstance(term, Make):
                return Make(term.label, tuple(map(rewritten, term.parts)))
            if isinstance(term.place, int):
                used[term.place][term.attribute] = None
            return moved(term)

        for target, term in rules.items():
            new = moved(target) if isinstance(target, Ref) else result if target == RESULT else target
            self.equations[new] = rewritten(term)
        for part, where, attributes in zip(parts, sites[1:], used[1:], strict=True):
            if attributes and isinstance(part, Make):
                self.pending.append((where, part, attributes))


def _at(site: Site, attribute: Attribute) -> Ref:
    return Ref(site, attribute) if isinstance(site, Local) else Ref(site.place, (site.attribute, attribute))
