"""Shorter ways through transitions, found by looking at those that come next. None changes the output."""

from collections.abc import Callable, Sequence

from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import IDLE, Instruction, Op, Symbol
from reactag.structs import dataclass

_COPY = (Op.COPY, 0)
_CLOSE = (Op.EMIT, 0, Kind.CLOSE, 0, "")


@dataclass(frozen=True)
class Shortcuts:
    code_of: Callable[[int, Symbol], Sequence[Instruction]]
    """A state's transition, which is empty if taking it must be noted."""
    tests: tuple[NameTest, ...]

    def ending(self, kind: Kind, target: int) -> Instruction:
        """Goes to the target, and shows it only as much of the rest of a start tag as it heeds."""
        if kind not in (Kind.OPEN, Kind.ATTRIBUTE) or target == IDLE:
            return Op.NEXT, target
        match self.code_of(target, Symbol(Kind.TAG_END)):
            case [(Op.NEXT, after)] if after != target:
                return Op.NEXT_BY_TAG, target, after
            case [(Op.NEXT, _)]:
                any_attribute = Symbol(Kind.ATTRIBUTE, frozenset(self.tests))
                skips = kind is Kind.OPEN and self.code_of(target, any_attribute) == [(Op.NEXT, target)]
                return Op.NEXT_PAST_TAG if skips else Op.NEXT, target
        return Op.NEXT_IN_TAG, target

    def opening(self, state: int, symbol: Symbol, code: Sequence[Instruction]) -> Sequence[Instruction]:
        """Where all that no rule names is copied, and leads back to this state, it is copied in one go."""
        match code:
            case [(Op.COPY, 0), (Op.PUSH, mark, 0), (Op.NEXT_BY_TAG, in_tag, after) as ending] if (
                symbol == Symbol(Kind.OPEN)
                and after == state
                and self.code_of(in_tag, Symbol(Kind.ATTRIBUTE)) == [_COPY, ending]
                and self.code_of(state, Symbol(Kind.TEXT)) == [_COPY, (Op.NEXT, state)]
                and self.code_of(state, Symbol(Kind.CLOSE, mark=mark))
                == [(Op.POP,), _CLOSE, (Op.NEXT, state)]
            ):
                return [(Op.COPY_UNNAMED, mark, self.tests), *code]
        return code
