"""Makes one production: its equations, its registers, and the values of expressions at its node.

An expression that reads only the node's own event is computed on the spot. One that reads a path gets
a register for each, and is computed when they have settled. A predicate must be known before the production
can be, so for one that reads a path the machine looks ahead.
"""

from collections.abc import Callable, Hashable
from typing import Protocol

from reactag.errors import InputError
from reactag.fstm.core.labels import CONTAINERS, ITEM, Attributes, Computed, Formula, Measured
from reactag.fstm.core.registers import Composite, Fresh, Register
from reactag.fstm.core.terms import Equations, LookAhead, Node, Root, Switch, Term, Tick, tree
from reactag.fstm.xpath.ir import (
    Ascent,
    Compute,
    Fold,
    Held,
    Here,
    Move,
    Ordinal,
    Plan,
    Scope,
    Selection,
    Size,
    Stored,
    needs_position,
    scope_of,
)
from reactag.kernel.batch.batch import Kind
from reactag.kernel.machine.program import ON_REGISTERS, Instruction, Op, Sort
from reactag.structs import dataclass, field


@dataclass(frozen=True, eq=False)
class Track(Composite):
    """A step that is waiting for its nodes."""

    move: Move
    counters: tuple[Register | int, ...] = ()
    """If any predicate needs a position: for each, how many nodes it has been tried on."""
    guard: Register | None = None
    """A register that says whether the steps before it held, or for a move with `among`, which nodes pass."""


@dataclass(frozen=True, eq=False)
class Context(Composite):
    """What a node inherits: how far the patterns have got, and a register for each of the scope's ascents."""

    scope: Scope
    tracks: tuple[Track, ...] = ()
    pasts: tuple[Register | None, ...] = ()
    at_top: bool = False
    """Whether its parent is the document. It is kept only where there are ascents."""

    def past(self, ascent: Ascent) -> Register | None:
        ascents = self.scope.ascents
        return self.pasts[ascents.index(ascent)] if self.pasts and ascent in ascents else None

    def within(self, scope: Scope | None) -> "Context":
        """Return the part of the context that the scope needs, so that the rest makes no states differ."""
        if scope is None or scope is self.scope or scope == self.scope:
            return self
        return Context(scope, (), tuple(map(self.past, scope.ascents)), self.at_top and bool(scope.ascents))


@dataclass(frozen=True, eq=False)
class Focus(Composite):
    """XPath's context, without the node."""

    context: Context
    before: Register | int = 0
    """How many nodes were selected before this one. A register goes on to count them all."""
    reverse: bool = False


class Form(Protocol):
    """What a selected node gives."""

    @property
    def attributes(self) -> Attributes | None:
        """What a plain attribute gives, if the machine can write that without a transition for each."""

    def term(self, visit: "Visit", focus: Focus) -> Term: ...


@dataclass
class Visit:
    """The production for one node, while it is being made."""

    node: Node
    select: Callable[["Visit", Selection, Focus], Term]
    equations: Equations = field(default_factory=dict)
    registers: dict[Hashable, Register] = field(default_factory=dict)
    contexts: dict[Context, Context] = field(default_factory=dict)

    def counter(self, key: Hashable) -> Register:
        return self.registers.setdefault(key, Fresh(Sort.COUNT, ticked=True))

    def tick(self, counter: Register) -> None:
        self.equations[Tick(counter)] = tree(ITEM)

    def test(self, plan: Plan, focus: Focus) -> bool:
        """Return whether the plan is true here, by asking the machine."""
        match plan:
            case Compute(((Op.NOT,),), (operand,)):
                return not self.test(operand, focus)
            case Compute(((Op.AND | Op.OR as op,),), operands):
                cheap_first = sorted(operands, key=lambda operand: self._waits(operand, focus))
                return (all if op is Op.AND else any)(self.test(operand, focus) for operand in cheap_first)
        if not self._waits(plan, focus):
            return self.node.event.ask(self.formula(plan, focus))
        if focus.reverse and needs_position(plan):
            raise InputError("under `reverse()`, `position()` is known too late to choose nodes by it")
        narrow = Focus(focus.context.within(scope_of(plan)), focus.before if needs_position(plan) else 0)
        return self.node.event.ask(LookAhead(_Verdict(plan, narrow)))

    def switch(self, subject: Here | Fold, texts: tuple[str, ...], focus: Focus) -> int:
        """Return which of the sorted texts the subject is, counted from 1, or 0."""
        code = subject.instruction if isinstance(subject, Here) else _measure(subject, focus)
        return self.node.event.choose(Switch(Formula((code,)), texts))

    def has_several(self, fold: Fold, focus: Focus) -> bool:
        """Return whether the fold's path selects more than one node."""
        count = Op.MEASURE, Sort.COUNT, 2, _measure(fold, focus)[-1]
        return self.node.event.ask(Formula((count, (Op.NUMBER, 2.0), (Op.EQUAL,))))

    def formula(self, plan: Plan, focus: Focus, *, at_once: bool = False, waits: bool = False) -> Formula:
        """Return the plan's code. With `at_once`, paths are read ahead, so the next event can use its value.

        With `waits`, the code is fit to run after this event even if it reads no path.
        """
        waits = waits or self._waits(plan, focus)
        code = tuple(self._code(plan, focus, waits, at_once))
        registers = (instruction[1] for instruction in code if instruction[0] in ON_REGISTERS)
        return Formula(code, tuple(dict.fromkeys(registers)) if waits else ())

    def register(self, sort: Sort, kind: Kind, formula: Formula) -> Register:
        """Return a fold of the one event that the formula gives."""
        if (key := (sort, kind, formula)) not in self.registers:
            self.registers[key] = Fresh(sort)
            self.equations[Root(self.registers[key])] = tree(Computed(kind, 0, formula))
        return self.registers[key]

    def own_events(self) -> Register:
        return self.register(Sort.FIRST, Kind.TEXT, Formula(((Op.RECORD,),)))

    def _waits(self, plan: Plan, focus: Focus) -> bool:
        if isinstance(plan, Compute):
            return any(self._waits(argument, focus) for argument in plan.arguments)
        if isinstance(plan, Ordinal):
            return not isinstance(focus.before, int) and (plan is Ordinal.LAST or focus.reverse)
        if isinstance(plan, Fold):
            return plan.of_leaf is None or self.node.kind in CONTAINERS
        return isinstance(plan, Held)

    def _code(self, plan: Plan, focus: Focus, later: bool, at_once: bool) -> list[Instruction]:
        """Return the plan's code. If it runs `later`, what it reads from this event goes in registers now."""
        match plan:
            case Compute(code, arguments):
                return [i for each in arguments for i in self._code(each, focus, later, at_once)] + list(code)
            case Here(instruction, is_text):
                return self._kept([instruction], is_text) if later else [instruction]
            case Fold(of_leaf=Here() as here) if self.node.kind not in CONTAINERS:
                return self._code(here, focus, later, at_once)
            case Fold(sort):
                op = Op.NUMBER_OF if sort in (Sort.COUNT, Sort.SUM) else Op.TEXT_OF
                return [(op, self._fold(plan, focus, at_once))]
            case Held(ascent):
                return [(Op.TEXT_OF, (ascent and focus.context.past(ascent)) or self.own_events())]
            case Stored(register):
                return [(Op.NUMBER_OF, register)]
            case Size(following):
                size = self._size(following, focus)
                return self._kept(size, is_text=False) if later else size
        if isinstance(focus.before, int):
            return [(Op.NUMBER, focus.before + 1.0)]
        counted: list[Instruction] = [(Op.NUMBER_OF, focus.before)]
        if plan is Ordinal.LAST:
            return counted
        so_far = self._kept(counted, is_text=False) if later else counted
        return (
            [*counted, *so_far, (Op.SUBTRACT,)] if focus.reverse else [*so_far, (Op.NUMBER, 1.0), (Op.ADD,)]
        )

    def _fold(self, fold: Fold, focus: Focus, at_once: bool) -> Register:
        context = focus.context.within(fold.selection.scope)
        if (key := (fold, context, at_once)) not in self.registers:
            if at_once:
                term: Term = tree(Measured(Formula((_measure(fold, focus),))))
            else:
                term = self.select(self, fold.selection, Focus(context))
            self.registers[key] = Fresh(fold.sort, fold.limit)
            self.equations[Root(self.registers[key])] = term
        return self.registers[key]

    def _size(self, following: Fold, focus: Focus) -> list[Instruction]:
        """Return the code for `last()`, which the register that counts the positions remembers."""
        counter, event = focus.before, self.node.event
        if not event.ask(Formula(((Op.REMEMBERED, counter),))):
            total = (
                _measure(following, focus),
                (Op.NUMBER_OF, counter),
                (Op.ADD,),
                (Op.NUMBER, 1.0),
                (Op.ADD,),
            )
            event.ask(Formula((*total, (Op.REMEMBER, counter), (Op.NUMBER, 0.0))))  # only for its effect
        return [(Op.REMEMBERED, counter)]

    def _kept(self, code: list[Instruction], is_text: bool) -> list[Instruction]:
        """Return code that reads this code's value from a register. It must be a text or a whole number."""
        formula = Formula(tuple(code) if is_text else (*code, (Op.TO_STRING,)))
        return [
            (Op.TEXT_OF, self.register(Sort.FIRST, Kind.TEXT, formula)),
            *(() if is_text else [(Op.TO_NUMBER,)]),
        ]


def _measure(fold: Fold, focus: Focus) -> Instruction:
    return (
        Op.MEASURE,
        fold.sort,
        fold.limit,
        _Verdict(fold, Focus(focus.context.within(fold.selection.scope))),
    )


@dataclass(frozen=True, eq=False)
class _Verdict(Composite):
    """Gives an item if the predicate holds of the first node. For a fold, it gives the items to be folded."""

    plan: Plan
    focus: Focus

    def rule(self, visit: Visit) -> Term:
        if isinstance(self.plan, Fold):
            return visit.select(visit, self.plan.selection, self.focus)
        return tree(Computed(Kind.MARK, 0, visit.formula(self.plan, self.focus)))
