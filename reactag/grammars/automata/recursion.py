"""Turns immediate left recursion into a repetition with the same meaning (Sarasa and Sierra, 5.3).

`r ::= r tail | base` is read as `base tail*`, each round starting from the results of the one before.
The innermost call is read first, so a parameter that changes on the way down is a promise, which the
next round fulfils, or else the rule's real caller.
"""

from collections.abc import Callable
from typing import NamedTuple

from reactag.grammars.resolve import equations as eq
from reactag.structs import replace


class _Recursive(NamedTuple):
    before: list[eq.Node]
    call: eq.Call
    after: list[eq.Node]


def varying_parameters(name: str, rule: eq.Rule) -> set[eq.Slot]:
    """Returns the parameters that a left-recursive call does not pass on unchanged."""
    splits = filter(None, (_split(name, each) for each in eq.parts(rule.body)))
    return {target for split in splits for target, given in split.call.arguments if target != given}


def iterate(name: str, rule: eq.Rule, new_slot: Callable[[], eq.Slot]) -> eq.Rule:
    splits = {each: _split(name, each) for each in eq.parts(rule.body)}
    bases = tuple(each for each, split in splits.items() if split is None)
    if not bases or len(bases) == len(splits):
        return rule
    varying = sorted(varying_parameters(name, rule))
    outermost, inner, current = ({slot: new_slot() for slot in varying} for _ in range(3))

    def round_of(split: _Recursive) -> eq.Node:
        given = dict(split.call.arguments)
        return eq.Sequence((
            *promised(current),
            *split.before,
            *(eq.Fulfil(inner[slot], given[slot]) for slot in varying),
            *(eq.Promise(inner[slot]) for slot in varying),
            *(eq.Fulfil(current[slot], inner[slot]) for slot in varying),
            eq.Move(split.call.results),
            *split.after,
        ))  # fmt: skip

    def promised(promises: dict[eq.Slot, eq.Slot]) -> list[eq.Node]:
        return [*map(eq.Promise, promises.values()), eq.Move(tuple(promises.items()))]

    rounds = tuple(round_of(split) for split in splits.values() if split)
    body = (
        eq.Move(tuple((outermost[slot], slot) for slot in varying)),
        *promised(inner),
        eq.Choice(bases, rule.at),
        eq.Repeat(eq.Choice(rounds, rule.at), False, rule.at),
        *(eq.Fulfil(inner[slot], outermost[slot]) for slot in varying),
    )
    return replace(rule, body=eq.Sequence(body))


def _split(name: str, alternative: eq.Node) -> _Recursive | None:
    nodes = eq.flattened(alternative)
    for index, node in enumerate(nodes):
        match node:
            case eq.Call(rule) if rule == name:
                return _Recursive(nodes[:index], node, nodes[index + 1 :])
            case eq.Compute(reads_state=False) | eq.Move() | eq.Promise() | eq.Fulfil():
                continue
        break
    return None
