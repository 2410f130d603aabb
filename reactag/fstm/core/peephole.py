"""Shortcuts through transitions, found by looking at those that come next. None changes the output."""

from collections.abc import Callable, Sequence

from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import IDLE, ON_REGISTERS, Instruction, Op, Sort, Symbol
from reactag.structs import dataclass

_Code = Sequence[Instruction]
_ON_ONE_SLOT = {Op.COPY, Op.COPY_SCOPED, Op.RENAME, Op.EMIT, Op.WRITE, Op.ATTRIBUTES, Op.SEAL, Op.RELEASE}
_ON_ONE_SLOT |= {Op.NEW, Op.TEXT_OF, Op.NUMBER_OF}
_UNNAMED = Symbol(Kind.OPEN)
_LONGEST_LEAF = 40


@dataclass(frozen=True)
class Shortcuts:
    code_of: Callable[[int, Symbol], Sequence[Instruction]]
    """A state's transition, which is empty if taking it must be noted."""
    heeded_by: Callable[[int, Kind], frozenset[NameTest] | None]
    """The name tests that matter to a state, if they are known."""
    slots_of: Callable[[int], int]
    """How many slots a state has."""

    def ending(self, kind: Kind, target: int) -> Instruction:
        """Return the instruction that goes to the target, and skips what that ignores of a start tag."""
        if kind not in (Kind.OPEN, Kind.ATTRIBUTE) or target == IDLE:
            return Op.NEXT, target
        match self.code_of(target, Symbol(Kind.TAG_END)):
            case [(Op.NEXT, after)] if after != target:
                return Op.NEXT_BY_TAG, target, after
            case [(Op.NEXT, _)]:
                skips = kind is Kind.OPEN and self._ignores_attributes(target)
                return Op.NEXT_PAST_TAG if skips else Op.NEXT, target
        return Op.NEXT_IN_TAG, target

    def _ignores_attributes(self, state: int) -> bool:
        is_idle = self.code_of(state, Symbol(Kind.ATTRIBUTE)) == [(Op.NEXT, state)]
        return is_idle and self.heeded_by(state, Kind.ATTRIBUTE) == frozenset()

    def opening(self, state: int, symbol: Symbol, code: _Code, has_answers: bool) -> _Code:
        """Put before the code for a start tag what may do the work of the whole element, or of many.

        After a question the code is right for that one element alone, so it must not stand for a run of them.
        """
        if symbol.kind is not Kind.OPEN or len(code) < 2 or code[-2][0] is not Op.PUSH:
            return code
        match code:
            case [(Op.PUSH, mark, _), (Op.NEXT, inside)] if inside == IDLE:
                returns = self.code_of(IDLE, Symbol(Kind.CLOSE, mark=mark)) == [(Op.POP,), (Op.NEXT, state)]
                return [(Op.SKIP,), *code] if returns else code
        run = None if has_answers or symbol != _UNNAMED else self._run(state, code)
        shortcut = run or self._leaf(state, code)
        return [shortcut, *code] if shortcut else code

    def _run(self, state: int, code: _Code) -> Instruction | None:
        """Return a RUN, if the state copies all elements that no path names, or ignores them all."""
        if (outer := self._passing(state, code)) is None:
            return None
        slot, mark, kept, inside = outer
        inner = self._passing(inside, self.code_of(inside, _UNNAMED))
        if inner is None or inner[0] != min(slot, 0) or inner[3] != inside:
            return None
        if not self._passes_text(inside, inner[0]):
            return None
        nodes = [(state, Kind.OPEN), (inside, Kind.OPEN)]
        for ending in (code[-1], self.code_of(inside, _UNNAMED)[-1]) if slot >= 0 else ():
            nodes.append((ending[1], Kind.ATTRIBUTE))
        heeded = frozenset().union(*(self.heeded_by(*each) or () for each in nodes))  # none asks a question
        return Op.RUN, slot, heeded, self._passes_text(state, slot), mark, kept, inside, *inner[1:3]

    def _passing(self, state: int, code: _Code) -> tuple[int, int, int, int] | None:
        """If the code copies a tag or ignores it, and the end tag leads back to the state, describe it.

        That is by the slot that it writes to or -1, the operands of its PUSH, and the state inside.
        """
        match code:
            case [(Op.COPY, slot), (Op.PUSH, mark, kept), (Op.NEXT_BY_TAG, in_tag, inside) as ending] if (
                slot == kept and self.code_of(in_tag, Symbol(Kind.ATTRIBUTE)) == [(Op.COPY, 0), ending]
            ):
                closing = [(Op.EMIT, slot, Kind.CLOSE, 0, "")]
            case [(Op.PUSH, mark, kept), (Op.NEXT_PAST_TAG, inside)]:
                slot, closing = -1, []
            case _:
                return None
        returns = self.code_of(inside, Symbol(Kind.CLOSE, mark=mark)) == [
            (Op.POP,),
            *closing,
            (Op.NEXT, state),
        ]
        return (slot, mark, kept, inside) if returns else None

    def _passes_text(self, state: int, slot: int) -> bool:
        return self.code_of(state, Symbol(Kind.TEXT)) == [*[(Op.COPY, slot)] * (slot >= 0), (Op.NEXT, state)]

    def _leaf(self, state: int, code: _Code) -> Instruction | None:
        """Join the three transitions of an element that has just a text, which then needs no frame."""
        *opening, (_, mark, _), ending = code
        inside = ending[-1]
        if ending[0] is Op.NEXT_IN_TAG or inside == IDLE or len(code) > _LONGEST_LEAF:
            return None
        if not all(each[0] in (Op.ARRANGE, Op.JOIN) or _is_simple(each) for each in opening):
            return None
        *text, (op, *after) = [*self.code_of(inside, Symbol(Kind.TEXT))] or [(None,)]
        if op is not Op.NEXT:
            return None
        *closing, (op, *target) = [*self.code_of(after[0], Symbol(Kind.CLOSE, mark=mark))] or [(None,)]
        if op is not Op.NEXT:
            return None
        steps = [*code[:-1], (Op.ONWARD,), *text, (Op.ONWARD,), *closing]
        flat = _without_frames(steps, self.slots_of(state), self.slots_of(target[0]))
        if flat is None:
            return None
        has_attributes = ending[0] is Op.NEXT_PAST_TAG
        match flat:
            case [(Op.ONWARD,), (Op.COPY, slot), (Op.ONWARD,), (Op.EMIT, same, Kind.MARK, number, "")] if (
                slot == same
            ):
                return Op.TAKE_LEAF, has_attributes, slot, number, target[0]
            case [(Op.COPY, slot), *_] if not has_attributes and flat == _copying(slot):
                return Op.TAKE_LEAF, False, slot, -1, target[0]
        return Op.LEAF, has_attributes, (*flat, (Op.NEXT_PAST_LEAF, target[0]))


def _copying(slot: int) -> list[Instruction]:
    return [(Op.COPY, slot), (Op.ONWARD,), (Op.COPY, slot), (Op.ONWARD,), (Op.EMIT, slot, Kind.CLOSE, 0, "")]


def _is_simple(instruction: Instruction) -> bool:
    """Return whether it needs no more of the machine than the event and its one register."""
    op = instruction[0]
    return (
        op in _ON_ONE_SLOT
        or op is Op.ONWARD
        or (op >= Op.STRING and op is not Op.CALL and op not in ON_REGISTERS)
    )


def _without_frames(code: _Code, slots_before: int, slots_after: int) -> list[Instruction] | None:
    """Return the same code with each register left in one slot, and without counters that nothing reads."""
    places, base, free = {slot: slot for slot in range(slots_before)}, 0, slots_before
    flat: list[Instruction] = []
    for each in code:
        match each:
            case Op.ARRANGE, slots:
                places.update({base + new: places[base + old] for new, old in enumerate(slots)})
            case Op.PUSH, _, kept:
                base = kept
            case (Op.POP,):
                base = 0
            case Op.JOIN, slot, other:
                flat.append((Op.JOIN, places[base + slot], places[base + other]))
            case op, slot, *rest if op in _ON_ONE_SLOT:
                if op is Op.NEW:
                    places[base + slot], free = free, free + 1
                flat.append((op, places[base + slot], *rest))
            case _ if _is_simple(each):
                flat.append(each)
            case _ if each[0] is not Op.WHOLE:
                return None
    final = tuple(places[slot] for slot in range(slots_after))
    unread = {each[1] for each in flat if each[0] is Op.NEW and each[2] is Sort.COUNT} - set(final)
    unread -= {each[1] for each in flat if each[0] in (Op.TEXT_OF, Op.NUMBER_OF, Op.WRITE, Op.JOIN)}
    flat = [each for each in flat if not (each[0] in _ON_ONE_SLOT and each[1] in unread)]
    return flat if final == tuple(range(slots_after)) else [*flat, (Op.ARRANGE, final)]
