"""The zipper evaluator: keeps a document's actions as a tree, and finds each value by walking it.

A node is a run of steps, and the runs of a call are the children of the run that made it. A slot's value
is looked for to the left and upwards, a call's result in its last child, and a promise's to the right.
It shares no bookkeeping with the other evaluators, so it is their oracle.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from reactag.attribution.module import Module, undecidable
from reactag.attribution.zipper import Node, attribute, tree
from reactag.grammar import equations as eq
from reactag.grammar.compiler import Compiled
from reactag.grammar.terms import Applied, Before, Captured, Promised, Term, Trace
from reactag.kernel.actions import Tape, Walker

_STRIDE = 16
_NODE = 200
"""About what a run will cost once it is unfolded."""


class Plan:
    """Steps with no call among them, but perhaps one's beginning before them, or its end."""

    def __init__(self, steps: list[eq.Step], module: Module) -> None:
        self.trace, self.module = Trace(steps), module
        self.enters = bool(steps) and isinstance(steps[0], eq.Enter)
        self.leaves = bool(steps) and isinstance(steps[0], eq.Leave)
        self.captures = [step.target for step in steps if isinstance(step, eq.Capture)]


@dataclass(slots=True, repr=False)
class _Run:
    plan: Plan
    given: tuple[Any, ...]
    line: int
    calls: "_Runs | None" = None
    echoed: Tape | None = None
    observed: dict[Term, Any] | None = None
    """What its readings of state gave, when their turns came."""

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + _NODE


class _UnfulfilledError(Exception):
    """A value needs input that has not come."""


class _Runs(list[_Run]):
    complete = False


@dataclass(slots=True)
class _Cursor(Iterator[_Run]):
    """Goes through runs that are still being added to."""

    runs: _Runs
    index: int = 0

    def __next__(self) -> _Run:
        if self.index == len(self.runs):
            raise StopIteration if self.runs.complete else _UnfulfilledError
        self.index += 1
        return self.runs[self.index - 1]


def _value(node: Node, term: Term) -> Any:
    run: _Run = node.value
    match term:
        case Captured(slot):
            return run.given[run.plan.captures.index(slot)]
        case Before(slot, left) if run.plan.leaves and not left:
            return _slot(_last_child(_context(node)), slot)
        case Before(slot):
            return _slot(_context(node), slot)
        case Applied() if term.takes_turn:
            if run.observed is None or term not in run.observed:
                raise _UnfulfilledError
            return run.observed[term]
    return _computed(node, term)


def _slot(node: Node, slot: eq.Slot) -> Any:
    """After the node's own steps. A long search is cached here and there, which keeps all searches short."""
    while not (term := node.value.plan.trace.slots.get(slot)) and node.index % _STRIDE:
        node = _context(node)
    return _value(node, term) if isinstance(term, Applied | Captured) else _searched(node, slot)


@attribute
def _searched(node: Node, slot: eq.Slot) -> Any:
    term = node.value.plan.trace.slots.get(slot)
    return _value(node, term) if term else _slot(_context(node), slot)


@attribute
def _computed(node: Node, term: Applied | Promised) -> Any:
    if isinstance(term, Applied):
        return _apply(node, term)
    for later in node.onwards():
        for promise, slot, value in later.value.plan.trace.fulfilled:
            if promise is term if later is node else slot == term.slot:
                return _value(later, value)
    raise _UnfulfilledError


def _last_child(node: Node) -> Node:
    return node.children[-1]


def _context(node: Node) -> Node:
    context = node.previous or node.parent
    assert context is not None
    return context


def _apply(node: Node, term: Applied) -> Any:
    run: _Run = node.value
    return run.plan.module.function(term.step)(run.line, *[_value(node, each) for each in term.inputs])


class Unfolding:
    _newest: Node
    _unreached: int
    """The runs that have come since the newest node."""
    _done: Node
    """The last node whose effects have all run."""
    _behind: int

    def __init__(self, grammar: Compiled, module: Module, walker: Walker) -> None:
        self._module, self._walker = module, walker
        self._echoes = any(isinstance(node, eq.Echo) for node in grammar.nodes())
        self._nothing = Plan([], module)
        self.clear()

    def action(self, steps: tuple[eq.Step, ...]) -> Callable[..., None]:
        plans = [Plan(each, self._module) for each in _runs(steps)]

        def record(*given: Any) -> None:
            for plan in plans:
                self._append(_Run(plan, given[: len(plan.captures)], self._walker.line))
                given = given[len(plan.captures) :]
            if self._echoes:
                self._walker.backlog = self._open[-1][-1].echoed = Tape(self._walker)

        return record

    def peek(self, term: Before) -> Any:
        while self._unreached:
            self._newest, self._unreached = _following(self._newest), self._unreached - 1
        node = self._newest
        for _ in term.left:
            assert node.parent is not None
            node = node.parent
        with suppress(_UnfulfilledError):
            return _slot(node, term.slot)
        self.catch_up()  # it rests on a reading of state, whose turn must come first
        try:
            return _slot(node, term.slot)
        except _UnfulfilledError:
            raise undecidable() from None

    def catch_up(self) -> None:
        """Runs the effects, in document order, as far as the values that they need have come."""
        with suppress(_UnfulfilledError):
            while self._behind:
                self._take_turns(node := _following(self._done))
                self._done, self._turn, self._behind = node, 0, self._behind - 1

    def holdings(self) -> list[object]:
        return [self._open]

    def clear(self) -> None:
        self._open = [_Runs([_Run(self._nothing, (), 0)])]
        """For each call that has not returned."""
        root = tree(_Run(self._nothing, (), 0, self._open[0]), lambda run: _Cursor(run.calls))
        self._newest = self._done = _following(root)
        self._unreached = self._behind = self._turn = 0

    def _append(self, run: _Run) -> None:
        if run.plan.enters:
            self._open[-1][-1].calls = calls = _Runs()
            self._open.append(calls)
        elif run.plan.leaves:
            self._open.pop().complete = True
        self._open[-1].append(run)
        self._unreached += 1
        self._behind += 1

    def _take_turns(self, node: Node) -> None:
        run: _Run = node.value
        for term in run.plan.trace.turns[self._turn :]:
            value = _apply(node, term)
            if isinstance(term.step, eq.Compute):
                run.observed = {**(run.observed or {}), term: value}
            self._turn += 1
        if run.echoed:
            self._walker.replay(run.echoed)
        if run.echoed is self._walker.backlog:
            self._walker.backlog = None


def _runs(steps: tuple[eq.Step, ...]) -> Iterator[list[eq.Step]]:
    run: list[eq.Step] = []
    for step in steps:
        if run and isinstance(step, eq.Enter | eq.Leave):
            yield run
            run = []
        run.append(step)
    yield run


def _following(node: Node) -> Node:
    """The next node in document order, which must exist."""
    if node.value.calls:
        return node.first_child  # type: ignore[return-value]
    return node.next or node.parent.next  # type: ignore[return-value, union-attr]
