"""Turns the chains of one transition into instructions: Nakano and Nishimura's Algorithm 3.

A chain's register is that of its first link. Its new events are written to that, and the registers of
its other links are joined on. A result's register passes events on at once, which is the paper's flush.
"""

from collections.abc import Callable, Sequence
from itertools import count

from reactag.fstm.core.disentangling import Chain, Link, Port, is_result
from reactag.fstm.core.labels import (
    Attributes,
    Computed,
    Constant,
    Formula,
    Label,
    Lane,
    Measured,
    Replay,
    Same,
)
from reactag.fstm.core.registers import Fresh, Register
from reactag.fstm.core.states import Placed, level
from reactag.fstm.core.terms import RESULT, Attribute, Root, Tick
from reactag.kernel.batch.naming import Name
from reactag.kernel.machine.program import ON_REGISTERS, Instruction, Op, Sort


class Emitter:
    def __init__(
        self, slots: Sequence[Link | Register], probe: Callable[[Attribute], tuple[int, Sequence[Register]]]
    ) -> None:
        """`probe` gives the state that looks ahead for an attribute, and the registers that it reads."""
        self._probe = probe
        self.code: list[Instruction] = []
        self.fresh: list[Fresh] = []
        """The registers made so far."""
        self._slots = {holder: slot for slot, holder in enumerate(slots)}
        self._free = count(len(slots))
        self._unused = {holder: slot for holder, slot in self._slots.items() if isinstance(holder, Link)}

    def slot(self, register: Register) -> int:
        if register not in self._slots:
            assert isinstance(register, Fresh)
            self._slots[register] = self._new(register.sort, register.operand)
            self.fresh.append(register)
            if register.outer is not None:
                self.code.append((Op.LINK, self._slots[register], self.slot(register.outer)))
        return self._slots[register]

    def arrange(self, wanted: Sequence[int | Register]) -> None:
        slots = [each if isinstance(each, int) else self.slot(each) for each in wanted]
        if slots != list(range(len(slots))):
            self.code.append((Op.ARRANGE, tuple(slots)))

    def release(self, register: Register, ticked: bool) -> None:
        if ticked:
            self.code.append((Op.SEAL, self.slot(register)))
        self.code.append((Op.RELEASE, self.slot(register)))

    def formula(self, formula: Formula) -> list[Instruction]:
        """Return its instructions with slots for registers. A deferred formula numbers those it waits for."""
        where = formula.waits_for.index if formula.waits_for else self.slot
        code: list[Instruction] = []
        for each in formula.code:
            if each[0] is Op.MEASURE:
                code.append((*each[:-1], *self.probe(each[-1])))
            else:
                code.append((each[0], where(each[1])) if each[0] in ON_REGISTERS else each)
        return code

    def probe(self, attribute: Attribute) -> tuple[int, tuple[int, ...]]:
        state, registers = self._probe(attribute)
        return state, tuple(map(self.slot, registers))

    def chains(self, chains: Sequence[Chain]) -> list[Placed]:
        """Write the chains, and return the links of the next graph."""
        links = [self._chain(chain) for chain in sorted(chains, key=_turn)]
        self.code += [(Op.RELEASE, slot) for slot in self._unused.values()]
        return [placed for placed in links if placed is not None]

    def _chain(self, chain: Chain) -> Placed | None:
        head, pieces, tail = chain
        if (constant := _constant(chain)) is not None:
            return Placed(Link(head, tail, constant))
        slot = self.slot(head.register) if isinstance(head, Root) and head.register else None
        for piece in pieces:
            if isinstance(piece, Link) and piece.constant is None:
                other = self._unused.pop(piece)
                if slot is not None:
                    self.code.append((Op.JOIN, slot, other))
                slot = other if slot is None else slot
                continue
            for label in (piece.constant or ()) if isinstance(piece, Link) else (piece,):
                slot = self._new(Sort.HOLD) if slot is None else slot
                self._write(slot, label)
        slot = self._new(Sort.HOLD) if slot is None else slot
        if not isinstance(head, Root):
            return Placed(Link(head, tail), slot)
        if tail is not None:
            return Placed(Link(RESULT, tail), slot)
        if not isinstance(head, Tick):
            self.code.append((Op.SEAL, slot))
        return None

    def _new(self, sort: Sort, operand: object = 0) -> int:
        slot = next(self._free)
        self.code.append((Op.NEW, slot, sort, operand))
        return slot

    def _write(self, slot: int, label: Label) -> None:
        instructions: list[Instruction]
        match label:
            case Same(local=str(local)):
                instructions = [(Op.RENAME, slot, Name("", local))]
            case Same(scoped=scoped):
                instructions = [(Op.COPY_SCOPED if scoped else Op.COPY, slot)]
            case Constant(kind, name, data):
                instructions = [(Op.EMIT, slot, kind, name, data)]
            case Computed(kind, name, formula) if formula.waits_for:
                inputs = tuple(map(self.slot, formula.waits_for))
                instructions = [(Op.DEFER, slot, kind, name, inputs, tuple(self.formula(formula)))]
            case Computed(kind, name, formula):
                instructions = [*self.formula(formula), (Op.WRITE, slot, kind, name)]
            case Attributes(kind, mark, tests):
                instructions = [(Op.ATTRIBUTES, slot, tests, kind, mark)]
            case Replay(register, waits):
                instructions = [(Op.LISTEN if waits else Op.RECALL, slot, self.slot(register))]
            case Lane(dispatcher, lane):
                instructions = [(Op.ATTACH, slot, self.slot(dispatcher), lane)]
            case Measured(formula):
                instructions = [*self.formula(formula), (Op.SETTLE, slot)]
            case _:
                raise AssertionError(label)
        self.code += instructions


def _turn(chain: Chain) -> int:
    """Order the chains: folds first, as they may settle at once; then listeners, tees, and last the ticks."""
    if isinstance(chain.head, Tick):
        return 3
    if isinstance(chain.head, Root) and isinstance(chain.head.register, Fresh):
        return 2 if chain.head.register.sort is Sort.TEE else 0
    return 1


def _constant(chain: Chain) -> tuple[Constant, ...] | None:
    """Return the chain's events if they can be part of the state, and so need no register.

    They can if they are constant and nothing is added to them before the open element ends, as with the
    end tag of a copy. One constant is never added to another, or there would be no end of states.
    """
    head, pieces, tail = chain
    if is_result(head) or not (
        tail is None or isinstance(tail, Port) or (level(head), level(tail)) == (0, 1)
    ):
        return None
    new = tuple(piece for piece in pieces if isinstance(piece, Constant))
    old = [piece.constant for piece in pieces if isinstance(piece, Link) and piece.constant is not None]
    runs = [run for run in (new, *old) if run]
    if len(new) + len(old) < len(pieces) or len(runs) > 1:
        return None
    return runs[0] if runs else ()
