"""Refuses a tree grammar that lacks a rule, has one too many, or is circular."""

from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import NamedTuple

from reactag.errors import SpecError
from reactag.fstm.core.terms import CHILDREN, SIBLINGS, THIS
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

_HINT = "`empty` says which attributes are synthesized, and `start` which are inherited"


class _Named(NamedTuple):
    name: str
    rules: Production
    parts: tuple[int, ...]
    """The places of the forests that it is made of."""


def check(grammar: TreeGrammar) -> None:
    synthesized = [target.name for target in grammar.empty]
    inherited = [target.name for target in grammar.start]
    if both := set(synthesized) & set(inherited):
        raise SpecError(f"`{min(both)}` is both synthesized and inherited")
    start = _Named("start", {this.result: grammar.result, **grammar.start}, (CHILDREN,))
    others = [_Named("empty", grammar.empty, ())]
    others += [_Named(f"`{step}`", rules, (CHILDREN, SIBLINGS)) for step, rules in grammar.nodes.items()]
    for production in start, *others:
        gives, takes = (["result"], []) if production is start else (synthesized, inherited)
        defined = _occurrences([THIS], gives) | _occurrences(production.parts, inherited)
        known = _occurrences([THIS], takes) | _occurrences(production.parts, synthesized)
        _check_production(production, defined, known)
    _check_cycles([start, *others])


def _occurrences(places: Sequence[int], names: Sequence[str]) -> set[Occurrence]:
    return {Occurrence(place, name) for place, name in product(places, names)}


def _check_production(production: _Named, defined: set[Occurrence], known: set[Occurrence]) -> None:
    name, rules, parts = production
    used = {occurrence for value in rules.values() for occurrence in _uses(value)}
    faults = {
        "does not define": defined - set(rules),
        "cannot define": set(rules) - defined,
        "cannot use": used - known,
    }
    for fault, culprits in faults.items():
        if culprits:
            raise SpecError(f"the production for {name} {fault} {min(culprits, key=repr)!r}", hint=_HINT)
    copies = any(isinstance(part, Same) for value in rules.values() for part in _parts(value))
    if copies and SIBLINGS not in parts:
        raise SpecError(f"the production for {name} has no node for Same to copy")


def _parts(value: object) -> Iterator[Value]:
    if not isinstance(value, Value):
        raise SpecError(f"{value!r} is not a value: that is an attribute, EMPTY, an Element, a Text or Same")
    yield value
    if isinstance(value, Element | Same):
        yield from _parts(value.children)
    if isinstance(value, Element | Same | Text):
        yield from _parts(value.siblings)


def _uses(value: Value) -> set[Occurrence]:
    return {part for part in _parts(value) if isinstance(part, Occurrence)}


def _check_cycles(productions: Sequence[_Named]) -> None:
    """Check strong non-circularity: there is no cycle even if each forest has all possible dependencies."""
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
