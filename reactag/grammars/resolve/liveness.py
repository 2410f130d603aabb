"""Keeps only what is read later: the closing optimisation of Scherzinger and Kemper.

A step goes if no effect, guard or result needs its value, so most of a grammar needs no Python at all.
Each slot has one home; only a call that may enter its caller's rule again saves slots on a stack, and
only those that are read after it.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from typing import TypeVar

from reactag.grammars.resolve import equations as eq
from reactag.structs import replace

T = TypeVar("T")
_NOTHING = eq.Sequence(())


def closure(starts: Iterable[T], edges: Mapping[T, Set[T]]) -> set[T]:
    seen = set(starts)
    todo = list(seen)
    while todo:
        new = edges.get(todo.pop(), frozenset()) - seen
        seen |= new
        todo += new
    return seen


def prune(rules: Mapping[str, eq.Rule]) -> dict[str, eq.Rule]:
    calls = {
        name: {node.rule for node in eq.descendants(rule.body) if isinstance(node, eq.Call)}
        for name, rule in rules.items()
    }
    used = closure([eq.START], calls)
    needed = _needed(node for name in used for node in eq.descendants(rules[name].body))
    pruned = {}
    for name, rule in rules.items():
        if name in used:
            body = _without_dead(rule.body, needed)
            results = frozenset(needed.intersection(rule.results))
            saved: dict[eq.Call, set[eq.Slot]] = defaultdict(set)
            _live_before(body, results, saved)
            again = {
                call: slots for call, slots in saved.items() if slots and name in closure([call.rule], calls)
            }
            pruned[name] = replace(rule, body=_saving(body, again) if again else body)
    return pruned


def _needed(nodes: Iterable[eq.Node]) -> set[eq.Slot]:
    roots: list[eq.Slot] = []
    sources: dict[eq.Slot, set[eq.Slot]] = defaultdict(set)
    for node in nodes:
        if isinstance(node, eq.Effect):
            roots += node.inputs
        elif isinstance(node, eq.Element) and node.guard:
            roots += node.guard.inputs
        for target, source in eq.flows(node):
            sources[target].add(source)
    return closure(roots, sources)


def _without_dead(node: eq.Node, needed: Set[eq.Slot]) -> eq.Node:
    def live(pairs: eq.Pairs) -> eq.Pairs:
        return tuple(pair for pair in pairs if pair[0] in needed)

    def kept(capture: eq.Capture | None) -> eq.Capture | None:
        return capture if capture and capture.target in needed else None

    match node:
        case eq.Compute(slot) | eq.Promise(slot) | eq.Fulfil(slot) if slot not in needed:
            return _NOTHING
        case eq.Move(pairs):
            return eq.Move(live(pairs)) if live(pairs) else _NOTHING
        case eq.Call(_, arguments, results):
            return replace(node, arguments=live(arguments), results=live(results))
        case eq.Text(capture):
            return replace(node, capture=kept(capture))
        case eq.Element(_, attributes):
            node = replace(node, attributes=tuple(a._replace(capture=kept(a.capture)) for a in attributes))
    return eq.rebuilt(node, lambda part: _without_dead(part, needed))


def _live_before(
    node: eq.Node, live: frozenset[eq.Slot], saved: dict[eq.Call, set[eq.Slot]]
) -> frozenset[eq.Slot]:
    """Returns the slots that are needed before a node, given those that are read after it.

    It notes in `saved` the slots that outlive each call.
    """
    match node:
        case eq.Compute(target, _, inputs):
            return live - {target} | {*inputs}
        case eq.Effect(_, inputs):
            return live | {*inputs}
        case eq.Move(pairs):
            return live.difference(dict(pairs)).union(source for _, source in pairs)
        case eq.Promise(slot) | eq.Text(eq.Capture(slot)):
            return live - {slot}
        case eq.Fulfil(slot, source):
            return live | {slot, source}
        case eq.Call(_, arguments, results):
            live = live.difference(dict(results))
            saved[node] |= live
            return live.union(source for _, source in arguments)
        case eq.Choice(alternatives):
            return frozenset().union(*(_live_before(each, live, saved) for each in alternatives))
        case eq.Repeat(body, at_least_once):
            again = live | _live_before(body, live, saved)
            entry = _live_before(body, again, saved)
            return entry if at_least_once else again
        case eq.Element(_, attributes, guard, content):
            live = _live_before(content, live, saved).union(guard.inputs if guard else ())
            return live - {each.capture.target for each in attributes if each.capture}
    for part in reversed(eq.parts(node)):
        live = _live_before(part, live, saved)
    return live


def _saving(node: eq.Node, saved: Mapping[eq.Call, Set[eq.Slot]]) -> eq.Node:
    if isinstance(node, eq.Call) and node in saved:
        return replace(node, saved=tuple(sorted(saved[node])))
    return eq.rebuilt(node, lambda part: _saving(part, saved))
