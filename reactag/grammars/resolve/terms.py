"""What a run of steps would compute, as terms over the slots before it, without running it.

A guard must be tried before its alternative is taken, so it is evaluated from such a term. So is all
that the zipper evaluator computes.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from reactag.grammars.resolve import equations as eq
from reactag.structs import dataclass


@dataclass(frozen=True)
class Before:
    """A slot as it was before the steps, in the caller that these calls return to."""

    slot: eq.Slot
    left: tuple[eq.Call, ...] = ()


@dataclass(frozen=True)
class Captured:
    slot: eq.Slot


@dataclass(frozen=True, eq=False)
class Promised:
    slot: eq.Slot


@dataclass(frozen=True, eq=False)
class Applied:
    step: eq.Compute | eq.Effect | eq.Guard
    inputs: tuple[Term, ...]

    @property
    def takes_turn(self) -> bool:
        """Returns whether it must run in document order, as an effect must."""
        return isinstance(self.step, eq.Effect) or self.step.reads_state


Term = Before | Captured | Promised | Applied


class Trace:
    def __init__(self, steps: Iterable[eq.Step]) -> None:
        self.slots: dict[eq.Slot, Term] = {}
        """Those that the steps wrote."""
        self.turns: list[Applied] = []
        self.fulfilled: list[tuple[Term, eq.Slot, Term]] = []
        """Each a promise, its slot and its value."""
        self._callers: list[dict[eq.Slot, Term]] = []
        self._left: tuple[eq.Call, ...] = ()
        for step in steps:
            self._follow(step)

    def __getitem__(self, slot: eq.Slot) -> Term:
        return self.slots.get(slot) or Before(slot, self._left)

    def _follow(self, step: eq.Step) -> None:
        match step:
            case eq.Compute() | eq.Effect():
                term = Applied(step, tuple(self[slot] for slot in step.inputs))
                self.turns += [term] if term.takes_turn else []
                self.slots |= {step.target: term} if isinstance(step, eq.Compute) else {}
            case eq.Move(pairs):
                self.slots |= {target: self[source] for target, source in pairs}
            case eq.Promise(slot):
                self.slots[slot] = Promised(slot)
            case eq.Fulfil(slot, source):
                self.fulfilled.append((self[slot], slot, self[source]))
            case eq.Capture(target):
                self.slots[target] = Captured(target)
            case eq.Enter(call):
                self._callers.append(self.slots)
                self.slots = self.slots | {target: self[source] for target, source in call.arguments}
            case eq.Leave(call):
                results = {target: self[source] for target, source in call.results}
                self._left += () if self._callers else (call,)
                self.slots = (self._callers.pop() if self._callers else {}) | results


def guard_term(steps: Iterable[eq.Step], guard: eq.Guard, captures: Iterable[eq.Capture] = ()) -> Applied:
    """Returns the guard as it would be after the steps.

    Promises that the steps both open and fulfil are replaced by their values.
    """
    trace = Trace([*steps, *captures])
    kept = {promise: value for promise, _, value in reversed(trace.fulfilled)}

    def resolved(term: Term) -> Term:
        if isinstance(term, Applied):
            return Applied(term.step, tuple(map(resolved, term.inputs)))
        return resolved(kept[term]) if isinstance(term, Promised) else term

    return Applied(guard, tuple(resolved(trace[slot]) for slot in guard.inputs))


def subterms(term: Term) -> Iterator[Term]:
    yield term
    for each in term.inputs if isinstance(term, Applied) else ():
        yield from subterms(each)


def reads_state(term: Term) -> bool:
    return any(isinstance(each, Applied) and each.takes_turn for each in subterms(term))
