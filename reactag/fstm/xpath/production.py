"""The making of one production: its equations, its cells, and the values of expressions at its node.

An expression that reads only the node's own event is computed on the spot. One that reads a path gets
a cell for each, and is computed when they have settled. A predicate must be known before the production
can be, so for one that reads a path the machine looks ahead.
"""

from collections.abc import Callable, Hashable

from reactag.fstm.core.labels import CONTAINERS, ITEM, Computed, Formula
from reactag.fstm.core.registers import Cell, Composite, Fresh
from reactag.fstm.core.terms import Equations, LookAhead, Node, Root, Term, Tick, tree
from reactag.fstm.xpath.ir import (
    Climb,
    Compute,
    Fold,
    Here,
    Move,
    Ordinal,
    Plan,
    Scope,
    Selection,
    needs_position,
    scope_of,
)
from reactag.kernel.batch.batch import Kind
from reactag.kernel.machine.program import Instruction, Op, Sort
from reactag.structs import dataclass, field


@dataclass(frozen=True, eq=False)
class Track(Composite):
    """A step that is waiting for its nodes."""

    move: Move
    counters: tuple[Cell | int, ...] = ()
    """If any predicate needs a position: for each, how many nodes it has been tried on."""


@dataclass(frozen=True, eq=False)
class Context(Composite):
    """What a node inherits: how far the patterns have got, and a cell for each of the scope's climbs."""

    scope: Scope
    tracks: tuple[Track, ...] = ()
    pasts: tuple[Cell | None, ...] = ()
    at_top: bool = False
    """Whether its parent is the document. It is kept only where there are climbs."""

    def past(self, climb: Climb) -> Cell | None:
        climbs = self.scope.climbs
        return self.pasts[climbs.index(climb)] if self.pasts and climb in climbs else None

    def within(self, scope: Scope | None) -> "Context":
        if scope is None or scope == self.scope:
            return self
        return Context(scope, (), tuple(map(self.past, scope.climbs)), self.at_top and bool(scope.climbs))


@dataclass(frozen=True, eq=False)
class Focus(Composite):
    """XPath's context, less the node."""

    context: Context
    before: Cell | int = 0
    """How many nodes were selected before this one. A cell goes on to count them all."""
    reverse: bool = False


@dataclass
class Visit:
    node: Node
    select: Callable[["Visit", Selection, Context], Term]
    equations: Equations = field(default_factory=dict)
    cells: dict[Hashable, Cell] = field(default_factory=dict)
    contexts: dict[Context, Context] = field(default_factory=dict)

    def counter(self, key: Hashable) -> Cell:
        return self.cells.setdefault(key, Fresh(Sort.COUNT, ticked=True))

    def tick(self, counter: Cell) -> None:
        self.equations[Tick(counter)] = tree(ITEM)

    def test(self, plan: Plan, focus: Focus) -> bool:
        match plan:
            case Compute(((Op.NOT,),), (operand,)):
                return not self.test(operand, focus)
            case Compute(((Op.AND | Op.OR as op,),), operands):
                cheap_first = sorted(operands, key=lambda operand: self._waits(operand, focus))
                return (all if op is Op.AND else any)(self.test(operand, focus) for operand in cheap_first)
        if not self._waits(plan, focus):
            return self.node.event.ask(self.formula(plan, focus))
        narrow = Focus(focus.context.within(scope_of(plan)), focus.before if needs_position(plan) else 0)
        return self.node.event.ask(LookAhead(_Verdict(plan, narrow)))

    def formula(self, plan: Plan, focus: Focus) -> Formula:
        waits = self._waits(plan, focus)
        code = tuple(self._code(plan, focus, waits))
        cells = (instruction[1] for instruction in code if instruction[0] in (Op.TEXT_OF, Op.NUMBER_OF))
        return Formula(code, tuple(dict.fromkeys(cells)) if waits else ())

    def _waits(self, plan: Plan, focus: Focus) -> bool:
        if isinstance(plan, Compute):
            return any(self._waits(argument, focus) for argument in plan.arguments)
        if isinstance(plan, Ordinal):
            return not isinstance(focus.before, int) and (plan is Ordinal.LAST or focus.reverse)
        return isinstance(plan, Fold) and (plan.of_leaf is None or self.node.kind in CONTAINERS)

    def _code(self, plan: Plan, focus: Focus, later: bool) -> list[Instruction]:
        """If the code is to run `later`, what it reads from this event is put in cells now."""
        match plan:
            case Compute(code, arguments):
                return [i for argument in arguments for i in self._code(argument, focus, later)] + list(code)
            case Here(instruction, is_text):
                return self._kept([instruction], is_text) if later else [instruction]
            case Fold(of_leaf=Here() as here) if self.node.kind not in CONTAINERS:
                return self._code(here, focus, later)
            case Fold(sort, selection, limit):
                key = plan, focus.context.within(selection.scope)
                if key not in self.cells:
                    self.cells[key] = Fresh(sort, limit)
                    self.equations[Root(self.cells[key])] = self.select(self, selection, focus.context)
                return [(Op.NUMBER_OF if sort in (Sort.COUNT, Sort.SUM) else Op.TEXT_OF, self.cells[key])]
        if isinstance(focus.before, int):
            return [(Op.NUMBER, focus.before + 1.0)]
        counted: list[Instruction] = [(Op.NUMBER_OF, focus.before)]
        if plan is Ordinal.LAST:
            return counted
        so_far = self._kept(counted, is_text=False) if later else counted
        return (
            [*counted, *so_far, (Op.SUBTRACT,)] if focus.reverse else [*so_far, (Op.NUMBER, 1.0), (Op.ADD,)]
        )

    def _kept(self, code: list[Instruction], is_text: bool) -> list[Instruction]:
        """What is not text here is a small whole number, which survives being written out."""
        formula = Formula(tuple(code) if is_text else (*code, (Op.TO_STRING,)))
        if formula not in self.cells:
            self.cells[formula] = Fresh(Sort.FIRST)
            self.equations[Root(self.cells[formula])] = tree(Computed(Kind.TEXT, 0, formula))
        return [(Op.TEXT_OF, self.cells[formula]), *(() if is_text else [(Op.TO_NUMBER,)])]


@dataclass(frozen=True, eq=False)
class _Verdict(Composite):
    """Gives an item if the predicate holds of the first node."""

    plan: Plan
    focus: Focus

    def rule(self, visit: Visit) -> Term:
        if isinstance(self.plan, Fold):  # whether a path selects anything
            return visit.select(visit, self.plan.selection, self.focus.context)
        return tree(Computed(Kind.MARK, 0, visit.formula(self.plan, self.focus)))
