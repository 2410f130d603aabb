"""The zipper evaluator: unfolds a document's actions into a tree, and finds each value by walking it.

A node is a run of steps, and the runs of a call are the children of the run that made it. A slot's value
is looked for to the left and upwards, a call's result in its last child, and a promise's to the right.
It shares no bookkeeping with the other evaluators, so it is their oracle.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from sys import getsizeof
from typing import Any

from reactag.attribution.evaluators.module import Module, undecidable
from reactag.attribution.zipper import Node, attribute
from reactag.grammars.compiler import Compiled
from reactag.grammars.resolve import equations as eq
from reactag.grammars.resolve.terms import Applied, Before, Captured, Promised, Term, Trace
from reactag.kernel.output.action_walker import EchoBuffer, Walker

_STRIDE = 16
_CACHED = 200
"""About what a place in a node's cache costs."""


class _UnfulfilledError(Exception):
    """A value needs input that has not come."""


class _Plan:
    """A run of steps with no call inside it. A call may begin just before it, or end just before it."""

    def __init__(self, steps: list[eq.Step], owner: Unfolding) -> None:
        self.trace, self.owner = Trace(steps), owner
        self.enters = bool(steps) and isinstance(steps[0], eq.Enter)
        self.leaves = bool(steps) and isinstance(steps[0], eq.Leave)
        self.captures = [step.target for step in steps if isinstance(step, eq.Capture)]


class _Run(Node):
    """One use of a plan. It is made by the input, so the tree unfolds only as far as that has come."""

    __slots__ = ("echoed", "given", "line", "observed", "returned")
    value: _Plan
    parent: _Run | None
    _previous: _Run | None

    def __init__(self, plan: _Plan, given: tuple[Any, ...], line: int, last: _Run | None) -> None:
        """`last` is the run before it in document order."""
        self.given, self.line = given, line
        self.returned = last if plan.leaves else None
        """The last run of the call that has just ended."""
        self.echoed: EchoBuffer | None = None
        self.observed: dict[Term, Any] | None = None
        """What its readings of state gave, when their turns came."""
        previous = None if plan.enters else last.parent if last and plan.leaves else last
        super().__init__(plan, previous.parent if previous else last, previous)
        self._children = self._next = None
        if previous:
            previous._next = self
        elif last:
            last._children = self

    def context(self) -> _Run:
        context = self._previous or self.parent
        assert context is not None
        return context

    def following(self) -> _Run | None:
        """Returns the run that comes next in document order."""
        return self._children or self._next or (self.parent and self.parent._next)


def _value(run: _Run, term: Term) -> Any:
    if isinstance(term, Before):
        return _slot(_before(run, term), term.slot)
    if isinstance(term, Captured):
        return run.given[run.value.captures.index(term.slot)]
    if isinstance(term, Applied) and term.takes_turn:
        if run.observed is None or term not in run.observed:
            raise _UnfulfilledError
        return run.observed[term]
    return _computed(run, term)


def _before(run: _Run, term: Before) -> _Run:
    return run.returned if run.returned and not term.left else run.context()


def _slot(run: _Run, slot: eq.Slot) -> Any:
    """Returns a slot's value as it is after the run's own steps.

    A long search is cached here and there, which keeps all searches short.
    """
    for _ in range(_STRIDE):
        term = run.value.trace.slots.get(slot)
        if term is None:
            run = run.context()
        elif isinstance(term, Before):
            run, slot = _before(run, term), term.slot
        else:
            return _value(run, term)
    return _searched(run, slot)


@attribute
def _searched(run: _Run, slot: eq.Slot) -> Any:
    value = _slot(run, slot)
    run.value.owner.keep(_CACHED)
    return value


@attribute
def _computed(run: _Run, term: Applied | Promised) -> Any:
    value = _apply(run, term) if isinstance(term, Applied) else _promised(run, term)
    run.value.owner.keep(_CACHED + (getsizeof(value, 0) if isinstance(term, Applied) else 0))
    return value


def _promised(run: _Run, term: Promised) -> Any:
    later: Any
    for later in run.onwards():
        for promise, slot, value in later.value.trace.fulfilled:
            if promise is term if later is run else slot == term.slot:
                return _value(later, value)
    raise _UnfulfilledError


def _apply(run: _Run, term: Applied) -> Any:
    return run.value.owner.module.function(term.step)(run.line, *[_value(run, each) for each in term.inputs])


@contextmanager
def uncollected() -> Iterator[None]:
    """Turns the garbage collector off while a tree grows.

    None of the tree is garbage, and searching it again and again would take most of the time.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Unfolding:
    _newest: _Run
    _done: _Run
    """The last run whose effects have all been run."""
    _turn: int
    """How many have been, of the run after that."""
    _size: int

    def __init__(self, grammar: Compiled, module: Module, walker: Walker) -> None:
        self.module, self._walker, self._echoes = module, walker, grammar.echoes
        self.clear()

    def action(self, steps: tuple[eq.Step, ...]) -> Callable[..., None]:
        plans = [_Plan(each, self) for each in _runs(steps)]

        def record(*given: Any) -> None:
            self._size += sum(map(getsizeof, given)) + self._echoed()
            for plan in plans:
                self._newest = _Run(plan, given[: len(plan.captures)], self._walker.line, self._newest)
                given = given[len(plan.captures) :]
            self._size += len(plans) * getsizeof(self._newest)
            if self._echoes:
                self._walker.backlog = self._newest.echoed = EchoBuffer(self._walker)

        return record

    def peek(self, term: Before) -> Any:
        run = self._newest
        for _ in term.left:
            assert run.parent is not None
            run = run.parent
        with suppress(_UnfulfilledError):
            return _slot(run, term.slot)
        self.catch_up()  # it rests on a reading of state, whose turn must come first
        try:
            return _slot(run, term.slot)
        except _UnfulfilledError:
            raise undecidable() from None

    def catch_up(self) -> None:
        """Runs the effects, in document order, as far as the values that they need have come."""
        with suppress(_UnfulfilledError):
            while run := self._done.following():
                self._take_turns(run)
                self._done, self._turn = run, 0

    def keep(self, size: int) -> None:
        """Counts a cached value against the limit on memory."""
        self._size += size
        self._walker.charge(size)

    def held(self, most: int) -> int:
        return self._size + self._echoed()

    def clear(self) -> None:
        self._newest = self._done = _Run(_Plan([], self), (), 0, None)
        self._turn = self._size = 0

    def _echoed(self) -> int:
        return 0 if self._newest.echoed is None else getsizeof(self._newest.echoed)

    def _take_turns(self, run: _Run) -> None:
        for term in run.value.trace.turns[self._turn :]:
            value = _apply(run, term)
            if isinstance(term.step, eq.Compute):
                run.observed = {**(run.observed or {}), term: value}
                self.keep(_CACHED + getsizeof(value, 0))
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
