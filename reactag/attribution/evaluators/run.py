"""One run of a grammar: the machine recognises, and an evaluator takes the actions that it marks."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from operator import itemgetter
from typing import Any, Literal, Protocol

from reactag.attribution.evaluators.module import Module
from reactag.attribution.evaluators.streaming import Streaming, deferred_slots
from reactag.attribution.evaluators.tree import Unfolding, uncollected
from reactag.attribution.evaluators.values import plain, usable
from reactag.attribution.evaluators.weight import deep_size
from reactag.attribution.operations import DataDriven, DemandDriven, Failed
from reactag.errors import InputError, SpecError
from reactag.grammars.automata.automaton import Targets
from reactag.grammars.automata.recogniser import Recogniser
from reactag.grammars.compiler import Compiled
from reactag.grammars.resolve import equations as eq
from reactag.grammars.resolve.terms import Applied, Before, Captured, Term, reads_state
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.naming import XML_NAMESPACE, Name
from reactag.kernel.machine.machine import Machine
from reactag.kernel.output.action_walker import EchoBuffer, Walker
from reactag.limits import Limits
from reactag.syntax.source import Source
from reactag.syntax.xmltext import qualified

EvaluatorName = Literal["auto", "stack", "data", "demand", "zipper"]

_GROWTH = 32
"""About the most that is held for each byte of actions, which says how long an audit can be put off."""
_FIRST_PAUSE, _LONGEST_PAUSE = 64, 1 << 20
"""The bytes of actions between audits while little is held. It doubles, so a short run is measured too."""


class Evaluator(Protocol):
    def action(self, steps: tuple[eq.Step, ...]) -> Callable[..., None] | None: ...
    def peek(self, term: Before) -> Any: ...
    def catch_up(self) -> None: ...
    def held(self, most: int) -> int: ...
    def clear(self) -> None: ...


def choose(grammar: Compiled, wanted: EvaluatorName) -> tuple[EvaluatorName, str]:
    """Returns the evaluator to use for the grammar, and the reason for that choice."""
    source = grammar.syntax.source
    if not grammar.later:
        return ("stack", "every value flows from left to right") if wanted == "auto" else (wanted, "as asked")
    name, at = grammar.later[0]
    if wanted == "stack":
        message = f"`{name}` is used before its value is known, and the stack evaluator cannot look right"
        raise source.error(at, message, "use the evaluator `auto`, `data`, `demand` or `zipper`")
    why = f"`{name}` (line {source.line(at)}) is used before its value is known"
    return ("data", why) if wanted == "auto" else (wanted, "as asked")


def _needs_plain(grammar: Compiled) -> bool:
    """Returns whether results must be copied.

    They must if they may hold named attributes, or state that a later effect could change.
    """
    starts = [getattr(code.tree, "value", None) for code in grammar.syntax.state.values()]
    return not all(isinstance(each, int | float | str) for each in starts) or any(
        isinstance(node, eq.Compute) and node.expression.startswith("_rt_Record") for node in grammar.nodes()
    )


class Evaluation:
    def __init__(self, grammar: Compiled, evaluator: EvaluatorName, limits: Limits) -> None:
        self._grammar, self._limits = grammar, limits
        self._walker = Walker(self)
        self._records: list[Any] = []
        self._buffers = {name: EchoBuffer(self._walker) for name in grammar.syntax.buffers}
        emit: Callable[[Any], None] = self._emit_plain if _needs_plain(grammar) else self._records.append
        given = {"out": self._walker.out, "emit": emit, "_rt_result": lambda value: emit(usable(value))}
        self._module = Module(grammar, given | self._buffers)
        self._evaluator = self._evaluator_named(evaluator)
        self._machine = Machine(Recogniser(grammar.form, self), limits)
        has_steps = any(isinstance(node, eq.Step) for node in grammar.nodes())
        self._only_echoes = grammar.gives == "events" and not self._buffers and not has_steps
        self._actions: dict[tuple[eq.Step, ...], int | None] = {}
        self._routes: dict[Targets, int] = {}
        self._source: str | None = None
        self._pause = _FIRST_PAUSE
        self.held = self.peak_held = 0

    def feed(self, batch: Batch) -> Iterator[Batch | list[Any]]:
        """Yields the events or records that the grammar gives for a batch.

        What came before an error is yielded first.
        """
        try:
            try:
                for actions in self._machine.feed(batch):
                    if self._only_echoes:
                        yield actions
                        continue
                    with uncollected() if isinstance(self._evaluator, Unfolding) else nullcontext():
                        self._walk(actions)
                    yield self._take()
            except InputError:
                self._evaluator.catch_up()  # an effect before the fault still runs, and may fail first
                raise
        except (Failed, InputError) as caught:
            yield self._take()
            error = caught.error if isinstance(caught, Failed) else caught
            assert isinstance(error, InputError)
            error.source, error.line = error.source or self._source, error.line or self._walker.line or None
            raise error from error.__cause__

    def reset(self) -> None:
        self._machine.reset()
        self._walker.reset(self._buffers.values())
        self._evaluator.clear()
        self._records.clear()

    # For the recogniser.

    def action(self, steps: tuple[eq.Step, ...]) -> int | None:
        if steps not in self._actions:
            function = self._evaluator.action(steps)
            self._actions[steps] = len(self._walker.actions) if function else None
            self._walker.actions.extend([function] if function else [])
        return self._actions[steps]

    def targets(self, targets: Targets) -> int:
        if targets not in self._routes:
            self._routes[targets] = len(self._walker.routes)
            self._walker.routes.append(tuple(self._buffers.get(each, self._walker.out) for each in targets))
        return self._routes[targets]

    def guard(self, term: Applied, given: tuple[eq.Slot, ...], *, catch_up: bool) -> Callable[..., bool]:
        evaluate, needs_effects = self._closure(term, given), reads_state(term)

        def test(*values: str) -> bool:
            if catch_up:
                self._walk(self._machine.take())
            if needs_effects:
                self._evaluator.catch_up()
            outcome = evaluate(values)
            if isinstance(outcome, Failed) and isinstance(outcome.error, InputError):
                raise self._machine.locate(outcome.error)
            return bool(outcome)

        return test

    # For the walker.

    def name(self, written: str) -> Name:
        uri, brace, local = str(written).removeprefix("{").rpartition("}")
        if not isinstance(written, str) or local.partition(":")[0] == "xmlns" or (brace and ":" in local):
            raise InputError(f"{written!r} cannot be a name", hint="for a namespace, write `{uri}name`")
        try:
            name = qualified(Source(local), 0, local, self._grammar.syntax.namespaces)
        except SpecError as error:
            raise InputError(error.message, hint=error.hint) from None
        return name._replace(uri=uri, prefix="xml" * (uri == XML_NAMESPACE)) if brace else name

    def begin_document(self, source: str) -> None:
        self._source = source or None

    def audit(self) -> int:
        """Measures the memory held, and returns how many bytes of actions may pass before the next check.

        To measure takes time in step with what is held, so the pause grows with that, short of the limit.
        """
        state = [self._module.names.get(name) for name in (*self._grammar.syntax.state, *self._buffers)]
        self.held = self._evaluator.held(self._limits.held) + deep_size(state, self._limits.held)
        self.peak_held = max(self.peak_held, self.held)
        if self.held > self._limits.held:
            raise Failed(self._limits.refusal("held", "what the grammar holds"))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        room = max(self._limits.held - self.held, self._limits.held // 4)
        return min(max(self._pause, 4 * self.held), room // _GROWTH)

    def end_document(self) -> None:
        self._evaluator.catch_up()
        self._evaluator.clear()
        self.held = 0

    def _evaluator_named(self, name: EvaluatorName) -> Evaluator:
        if name == "zipper":
            return Unfolding(self._grammar, self._module, self._walker)
        operations = DemandDriven() if name == "demand" else DataDriven()
        deferred = deferred_slots(self._grammar, every=name in ("data", "demand"))
        return Streaming(self._grammar, self._module, self._walker, operations, deferred)

    def _emit_plain(self, record: Any) -> None:
        self._records.append(plain(record))

    def _walk(self, actions: Batch) -> None:
        try:
            self._walker.walk(actions)
        except InputError as error:  # as a `Failed`, it passes the machine without taking on its place
            raise Failed(error) from None

    def _take(self) -> Batch | list[Any]:
        events, records = self._walker.take(), self._records[:]
        self._records.clear()
        return events if self._grammar.gives == "events" else records

    def _closure(self, term: Term, given: tuple[eq.Slot, ...]) -> Callable[[tuple[str, ...]], Any]:
        match term:
            case Captured(slot) if slot in given:
                return itemgetter(given.index(slot))
            case Before():
                return lambda _: self._evaluator.peek(term)
            case Applied(step, inputs):
                function, parts = self._module.function(step), [self._closure(each, given) for each in inputs]
                return lambda values: function(0, *[part(values) for part in parts])
        return lambda _: None  # an optional attribute that is absent
