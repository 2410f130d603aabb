"""Draws a transducer's states as a Mermaid diagram, by trying each name that its rules mention."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence

from reactag.fstm.lowering import Transducer
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import Name
from reactag.kernel.machine.program import IDLE, Instruction, Op, Symbol

_MOST_STATES = 30
_DEEPEST = 4
_MOST_ANSWERS = 4

Configuration = tuple[int, tuple[int, ...]]
"""A state, and the marks on the stack."""


def diagram(transducer: Transducer) -> str:
    names = dict.fromkeys(test.written for test in transducer.tests if "*" not in test.written)
    starts = {f"start {written}": _symbol(transducer, written) for written in names}
    starts["start *"] = Symbol(Kind.OPEN)
    pending = deque(_after(transducer, (transducer.start, ()), Symbol(Kind.DOCUMENT)))
    numbers = {state: number for number, state in enumerate(dict.fromkeys(state for state, _ in pending))}
    lines = ["stateDiagram-v2", *(f"    [*] --> q{number}" for number in numbers.values())]
    seen, edges = set(pending), defaultdict[tuple[int, int], dict[str, None]](dict)
    while pending:
        state, stack = here = pending.popleft()
        symbols = starts if state != IDLE and len(stack) < _DEEPEST else {}
        ends = {"end": Symbol(Kind.CLOSE, mark=stack[-1])} if len(stack) > 1 else {}
        for label, symbol in (symbols | ends).items():
            for there in _after(transducer, here, symbol):
                if there[0] in numbers or len(numbers) < _MOST_STATES:
                    edges[numbers[state], numbers.setdefault(there[0], len(numbers))][label] = None
                    if there not in seen:
                        pending.append(there)
                        seen.add(there)
    for (source, target), labels in edges.items():
        shown = [label for label in labels if "start *" not in labels or label in ("start *", "end")]
        lines.append(f"    q{source} --> q{target}: {', '.join(shown).replace(':', '#58;')}")
    if IDLE in numbers:
        lines.append(f"    q{numbers[IDLE]}: skipping")
    return "\n".join(lines)


def _symbol(transducer: Transducer, written: str) -> Symbol:
    prefix, _, local = written.rpartition(":")
    uri = next(test.uri for test in transducer.tests if test.written == written)
    name = Name(uri or "", local, prefix)
    return Symbol(Kind.OPEN, frozenset(test for test in transducer.tests if test.matches(name, None)))


def _after(transducer: Transducer, here: Configuration, symbol: Symbol) -> Iterator[Configuration]:
    state, stack = here
    for code in _outcomes(transducer, state, symbol, ()):
        pushed = tuple(instruction[1] for instruction in code if instruction[0] is Op.PUSH)
        there = code[-1][1], stack[:-1] if symbol.kind is Kind.CLOSE else stack + pushed
        if code[-1][0] in (Op.NEXT_IN_TAG, Op.NEXT_BY_TAG):
            yield from _after(transducer, there, Symbol(Kind.TAG_END))
        else:
            yield there


def _outcomes(
    transducer: Transducer, state: int, symbol: Symbol, answers: tuple[int, ...]
) -> Iterator[Sequence[Instruction]]:
    code = transducer.transition(state, symbol, answers)
    if code[-1][0] not in (Op.BRANCH, Op.PROBE, Op.SWITCH):
        yield code
        return
    for answer in (False, True) if len(answers) < _MOST_ANSWERS else (False,):
        yield from _outcomes(transducer, state, symbol, (*answers, answer))
