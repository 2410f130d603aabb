"""Keeps effects in document order: one that needs a later value waits, with all that comes after it."""

from collections import deque
from collections.abc import Callable
from typing import Any

from reactag.attribution.operations import Instance, Operations, values_of
from reactag.kernel.output.action_walker import EchoBuffer, Walker


class Effects:
    def __init__(self, operations: Operations, walker: Walker, *, echoes: bool) -> None:
        self._operations, self._walker, self._echoes = operations, walker, echoes
        self.waiting: deque[
            tuple[Callable[..., Any], tuple[Any, ...], Instance | None, EchoBuffer | None]
        ] = deque()
        """Each with the promise of its value, if it has one, and the input that was echoed after it."""
        self._wanted: list[Instance] = []

    def add(self, function: Callable[..., Any], promise: Instance | None, *inputs: Any) -> Instance | None:
        backlog = self._walker.backlog = EchoBuffer(self._walker) if self._echoes else None
        self.waiting.append((function, inputs, promise, backlog))
        if len(self.waiting) == 1:
            self.resume()
        return promise

    def resume(self) -> None:
        """Runs the waiting effects that can now run. Call it whenever a promise has been fulfilled."""
        waiting, wanted, settle = self.waiting, self._wanted, self._operations.settle
        while waiting:
            function, inputs, promise, backlog = waiting[0]
            if not wanted:
                wanted += [each for each in inputs if each.__class__ is Instance]
            if not settle(wanted):
                return
            waiting.popleft()
            value = function(*values_of(inputs))
            if promise is not None:
                self._operations.fulfil(promise, value)
            if backlog:
                self._walker.replay(backlog)
        self._walker.backlog = None

    def clear(self) -> None:
        self.waiting.clear()
        self._wanted.clear()
