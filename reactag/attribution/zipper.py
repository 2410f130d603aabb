"""Attributes over zippers (Badouel, Fotsing and Tchougong): each node knows its context, and is unfolded
from the tree or stream only when something walks to it.

An attribute is a function of a node, computed once for each. A chain of them may be of any length: when
calls nest too deeply they are abandoned, and taken up again from the innermost. So an attribute should
have no side effects.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from types import TracebackType
from typing import Any, TypeVar, overload

from reactag.errors import Error

T = TypeVar("T")

_UNSET: Any = object()
_NO_MORE: Iterator[Any] = iter(())
_NO_CACHE: dict[object, Any] = {}
"""Shared by the nodes that have no attribute yet, and so never written to."""
_DEEPEST = 40
_ROUNDS = 10_000


class Node:
    """A place in a tree or a stream. A neighbour that does not exist is None."""

    __slots__ = ("_cache", "_children", "_next", "_previous", "_rest", "_unfold", "index", "parent", "value")

    def __init__(
        self,
        value: Any,
        parent: Node | None,
        previous: Node | None,
        rest: Iterator[Any] = _NO_MORE,
        unfold: Callable[[Any], Iterable[Any]] | None = None,
    ) -> None:
        self.value, self.parent, self._previous = value, parent, previous
        self.index: int = previous.index + 1 if previous else 0
        """Among its siblings, from 0."""
        self._rest, self._unfold = rest, unfold
        self._next = self._children = _UNSET
        self._cache = _NO_CACHE

    def __repr__(self) -> str:
        return f"<node {self.index}: {self.value!r:.60}>"

    @property
    def previous(self) -> Node | None:
        return self._previous

    @property
    def next(self) -> Node | None:
        if self._next is _UNSET:
            self._next = _first(self._rest, self.parent, self, self._unfold)
        return self._next  # type: ignore[no-any-return]

    @property
    def first_child(self) -> Node | None:
        if self._children is _UNSET:
            below = self._unfold(self.value) if self._unfold else ()
            self._children = _first(iter(below), self, None, self._unfold)
        return self._children  # type: ignore[no-any-return]

    @property
    def children(self) -> list[Node]:
        return list(child.onwards()) if (child := self.first_child) else []

    def onwards(self) -> Iterator[Node]:
        """Yields this node, and then each sibling after it."""
        node: Node | None = self
        while node:
            yield node
            node = node.next


def tree(root: Any, children: Callable[[Any], Iterable[Any]] | None = None) -> Node:
    """Returns the root node of a tree.

    By default an element's children are its child elements, and a list's are its items.
    """
    return Node(root, None, None, unfold=children or natural_children)


def stream(values: Iterable[Any]) -> Node | None:
    """Returns the first node of a stream, which may be endless, or None if the stream is empty."""
    return _first(iter(values), None, None, natural_children)


def natural_children(value: Any) -> Iterable[Any]:
    if hasattr(value, "tag"):
        return (child for child in value if isinstance(child.tag, str))
    return value if isinstance(value, list | tuple) else ()


def _first(
    values: Iterator[Any], parent: Node | None, previous: Node | None, unfold: Callable[[Any], Any] | None
) -> Node | None:
    value = next(values, _UNSET)
    return None if value is _UNSET else Node(value, parent, previous, values, unfold)


@overload
def attribute(function: Callable[..., T], /) -> Callable[..., T]: ...
@overload
def attribute(*, circular: T) -> Callable[[Callable[..., T]], Callable[..., T]]: ...
def attribute(function: Callable[..., Any] | None = None, /, *, circular: Any = _UNSET) -> Any:
    """Makes a function of a node, and of any further hashable arguments, lazy and cached for each node.

    An attribute that depends on itself is an error, unless `circular` gives a value to start from. It is
    then computed again and again until nothing changes: the least fixed point, if it only ever grows.
    """
    if function is None:
        return lambda function: attribute(function, circular=circular)  # type: ignore[call-overload]

    @wraps(function)
    def cached(node: Node, *arguments: Any) -> Any:
        key = (function, *arguments) if arguments else function
        try:
            value = node._cache.get(key, _UNSET)
        except AttributeError:
            raise TypeError(f"`{function.__name__}` takes a node, not {node!r:.60}") from None
        if value is _UNSET or value.__class__ is _Goal:
            return _solver.ask(_Goal(node, key, function, arguments, circular) if value is _UNSET else value)
        return value

    return cached


class _Goal:
    """An attribute of a node. It stands in the node's cache until its value is certain."""

    __slots__ = ("arguments", "bottom", "error", "function", "guess", "key", "node", "round", "running")

    def __init__(
        self, node: Node, key: object, function: Callable[..., Any], arguments: tuple[Any, ...], bottom: Any
    ) -> None:
        self.node, self.key, self.function, self.arguments = node, key, function, arguments
        self.bottom = self.guess = bottom
        self.error: Exception | None = None
        self.running = False
        self.round = -1
        """The last round that computed its guess, or its error."""


class _TooDeep(BaseException):
    """Is raised to unwind Python's stack. The goals that were running stay on the solver's own stack."""


class _Solver(threading.local):
    def __init__(self) -> None:
        self._running: list[_Goal] = []
        self._nested = 0
        self._uncertain: dict[_Goal, None] = {}
        """Goals that failed or rest on a guess. Guesses are certain once a whole round changes none."""
        self._guesses_read = 0
        self._changed = False
        self._round = 0

    def ask(self, goal: _Goal) -> Any:
        if goal.running or goal.round == self._round:
            return self._recall(goal)
        if not self._running:
            return self._solve(goal)
        self._start(goal)
        if self._nested >= _DEEPEST:
            raise _TooDeep
        return self._run(goal)

    def _solve(self, first: _Goal) -> Any:
        try:
            for _ in range(_ROUNDS):
                value = self._one_round(first)
                if not self._changed:
                    for goal in [
                        each for each in self._uncertain if each.round == self._round and not each.error
                    ]:
                        goal.node._cache[goal.key] = goal.guess
                        del self._uncertain[goal]
                    return value
            raise Error(f"`{first.function.__name__}` has reached no fixed point in {_ROUNDS:,} rounds")
        finally:
            if self._running or self._uncertain:
                for goal in (*self._running, *self._uncertain):
                    goal.node._cache.pop(goal.key, None)
                self._running, self._uncertain = [], {}

    def _one_round(self, first: _Goal) -> Any:
        self._changed, self._round = False, self._round + 1
        self._start(first)
        while True:
            goal = self._running[-1]
            try:
                value = self._run(goal)
            except _TooDeep:
                continue
            except Exception:
                if goal is first:
                    raise
                continue  # whoever asked for it is run again, and gets the error then
            if goal is first:
                return value

    def _start(self, goal: _Goal) -> None:
        if goal.node._cache is _NO_CACHE:
            goal.node._cache = {}
        goal.running, goal.error, goal.node._cache[goal.key] = True, None, goal
        self._running.append(goal)

    def _run(self, goal: _Goal) -> Any:
        read = self._guesses_read
        self._nested += 1
        try:
            value = goal.function(goal.node, *goal.arguments)
        except Exception as error:
            goal.error, goal.round, goal.running, self._uncertain[goal] = error, self._round, False, None
            self._running.pop()
            raise
        finally:
            self._nested -= 1
        self._running.pop()
        if read == self._guesses_read:
            goal.node._cache[goal.key] = value
            self._uncertain.pop(goal, None)
        else:
            self._changed |= goal.bottom is not _UNSET and bool(value != goal.guess)
            goal.guess, goal.round, goal.running, self._uncertain[goal] = value, self._round, False, None
        return value

    def _recall(self, goal: _Goal) -> Any:
        if goal.error:
            raise goal.error.with_traceback(_innermost(goal.error.__traceback__))
        if goal.running and goal.bottom is _UNSET:
            return self._reenter(goal)
        self._guesses_read += 1
        return goal.guess

    def _reenter(self, goal: _Goal) -> Any:
        """Handles a goal that depends on itself.

        The cycle is allowed if some attribute on it is declared circular, since going round again will stop
        there.
        """
        cycle = self._running[len(self._running) - 1 - self._running[::-1].index(goal) :]
        if any(each.bottom is not _UNSET for each in cycle):
            return goal.function(goal.node, *goal.arguments)
        steps = [f"`{each.function.__name__}` of {each.node!r}" for each in (*cycle, goal)]
        shown = " needs ".join(steps if len(steps) <= 8 else [*steps[:4], "...", *steps[-3:]])
        raise Error(f"there is a cycle: {shown}\nhint: for a fixed point, use `@attribute(circular=START)`")


def _innermost(traceback: TracebackType | None) -> TracebackType | None:
    """Returns only the part of a traceback where the error began.

    The rest would grow with each link of a long chain.
    """
    while traceback and traceback.tb_next:
        traceback = traceback.tb_next
    return traceback


_solver = _Solver()
