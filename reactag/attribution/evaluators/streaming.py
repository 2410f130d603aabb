"""The evaluators that keep no tree: stack, data-driven and demand-driven. Each action becomes one function.

A slot is a global of the grammar's module. It holds a plain value, computed on the spot, unless it is
*deferred*: then it may hold an instance of the attribution operations. The stack evaluator defers
nothing; the other two defer everything; `auto` defers just what a later value can reach.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Set
from typing import Any, TypeGuard

from reactag.attribution.evaluators.effects import Effects
from reactag.attribution.evaluators.module import Module, undecidable
from reactag.attribution.evaluators.weight import deep_size
from reactag.attribution.operations import Instance, Operations
from reactag.grammars.compiler import Compiled
from reactag.grammars.resolve import equations as eq
from reactag.grammars.resolve.liveness import closure
from reactag.grammars.resolve.terms import Before
from reactag.kernel.output.action_walker import Walker


def deferred_slots(grammar: Compiled, *, every: bool) -> set[eq.Slot]:
    nodes = list(grammar.nodes())
    readers: dict[eq.Slot, set[eq.Slot]] = defaultdict(set)
    for target, source in (pair for node in nodes for pair in eq.flows(node)):
        readers[source].add(target)
    late = [node.slot for node in nodes if isinstance(node, eq.Promise)]
    late += [node.target for node in nodes if every and isinstance(node, eq.Compute)]
    if _effects_wait(nodes, closure(late, readers)):
        late += [node.target for node in nodes if isinstance(node, eq.Compute) and node.reads_state]
    return closure(late, readers)


def deferring_rules(grammar: Compiled) -> list[str]:
    """Returns the rules that `auto` cannot leave wholly to the stack evaluator."""
    deferred = deferred_slots(grammar, every=False)

    def defers(node: eq.Node) -> bool:
        if isinstance(node, eq.Compute | eq.Effect):
            return not deferred.isdisjoint(node.inputs)
        return isinstance(node, eq.Promise)

    return [
        name for name, rule in grammar.rules.items() if name and any(map(defers, eq.descendants(rule.body)))
    ]


def _effects_wait(nodes: Iterable[eq.Node], deferred: Set[eq.Slot]) -> bool:
    return any(_takes_turn(node) and not deferred.isdisjoint(node.inputs) for node in nodes)


def _takes_turn(node: eq.Node) -> TypeGuard[eq.Compute | eq.Effect]:
    return isinstance(node, eq.Effect) or (isinstance(node, eq.Compute) and node.reads_state)


class Streaming:
    def __init__(
        self,
        grammar: Compiled,
        module: Module,
        walker: Walker,
        operations: Operations,
        deferred: Set[eq.Slot],
    ) -> None:
        self._module, self._operations, self._deferred = module, operations, deferred
        self._effects = Effects(operations, walker, echoes=grammar.echoes)
        self._effects_wait = _effects_wait(grammar.nodes(), deferred)
        self._saved: list[tuple[Any, ...]] = []
        self._variables: set[str] = set()
        module.names |= {
            "_rt_walker": walker,
            "_rt_push": self._saved.append,
            "_rt_pop": self._saved.pop,
            "_rt_promise": Instance,
            "_rt_define": operations.define,
            "_rt_fulfil": operations.fulfil,
            "_rt_waiting": self._effects.waiting,
            "_rt_wait": self._effects.add,
            "_rt_resume": self._effects.resume,
        }

    def action(self, steps: tuple[eq.Step, ...]) -> Callable[..., None] | None:
        lines = [line for index, step in enumerate(steps) for line in self._lines(step, f"_rt_given{index}")]
        given = [f"_rt_given{index}" for index, step in enumerate(steps) if isinstance(step, eq.Capture)]
        if any(isinstance(step, eq.Fulfil) for step in steps):
            lines.append("if _rt_waiting: _rt_resume()")
        written = sorted({_name(slot) for step in steps for slot in _written(step)})
        self._variables.update(written)
        declared = [f"global {', '.join(written)}"] if written else []
        return self._module.define(given, declared + lines) if lines else None

    def peek(self, term: Before) -> Any:
        value, depth = self._module.names.get(_name(term.slot)), 0
        for call in term.left:
            depth -= bool(call.saved)
            if term.slot in call.saved:
                value = self._saved[depth][call.saved.index(term.slot)]
        if value.__class__ is Instance and not self._operations.settle([value]):
            raise undecidable()
        return value.value if value.__class__ is Instance else value

    def catch_up(self) -> None:
        """Does nothing more, since every effect has already run as early as it could."""

    def held(self, most: int) -> int:
        slots = map(self._module.names.get, self._variables)
        return deep_size([self._saved, self._effects.waiting, *slots], most)

    def clear(self) -> None:
        self._saved.clear()
        self._effects.clear()
        self._module.names.update(dict.fromkeys(self._variables))

    def _lines(self, step: eq.Step, given: str) -> Iterator[str]:
        match step:
            case eq.Compute() | eq.Effect():
                yield from self._formula(step)
            case eq.Capture(target):
                yield f"{_name(target)} = {given}"
            case eq.Promise(slot):
                yield f"{_name(slot)} = _rt_promise()"
            case eq.Fulfil(slot, source):
                yield f"_rt_fulfil({_name(slot)}, {_name(source)})"
            case eq.Move(pairs):
                yield from _moves(pairs)
            case eq.Enter(call):
                yield from [f"_rt_push(({_names(call.saved)},))"] if call.saved else []
                yield from _moves(call.arguments)
            case eq.Leave(call):
                yield from _moves(call.results)
                yield from [f"{_names(call.saved)}, = _rt_pop()"] if call.saved else []

    def _formula(self, step: eq.Compute | eq.Effect) -> list[str]:
        target = f"{_name(step.target)} = " if isinstance(step, eq.Compute) else ""
        at_once = self._module.guarded(step, target, [*map(_name, step.inputs)], "_rt_walker.line")
        if isinstance(step, eq.Compute) and not step.reads_state:
            if step.target not in self._deferred or not (step.inputs or step.site.written):
                return at_once
            return [f"{target}_rt_define({self._function(step)}, _rt_walker.line, {_names(step.inputs)})"]
        if not self._effects_wait:
            return at_once
        promise = "_rt_promise()" if target else "None"
        queued = (
            f"{target}_rt_wait({self._function(step)}, {promise}, _rt_walker.line, {_names(step.inputs)})"
        )
        if self._deferred.isdisjoint(step.inputs):
            return [f"if _rt_waiting: {queued}", "else:", *(f"    {line}" for line in at_once)]
        return [queued]

    def _function(self, step: eq.Compute | eq.Effect) -> str:
        function = self._module.function(step)
        self._module.names[name := f"_rt_function{id(function)}"] = function
        return name


def _name(slot: eq.Slot) -> str:
    return f"_rt{slot}"


def _names(slots: Iterable[eq.Slot]) -> str:
    return ", ".join(map(_name, slots))


def _moves(pairs: eq.Pairs) -> list[str]:
    moved = {target: source for target, source in pairs if target != source}
    return [f"{_names(moved)} = {_names(moved.values())}"] if moved else []


def _written(step: eq.Step) -> Iterable[eq.Slot]:
    match step:
        case eq.Compute(slot) | eq.Capture(slot) | eq.Promise(slot):
            return [slot]
        case eq.Move(pairs) | eq.Enter(eq.Call(arguments=pairs)):
            return dict(pairs)
        case eq.Leave(call):
            return [*dict(call.results), *call.saved]
    return ()
