"""Makes a tree grammar a Program: it is composed with parsing and unparsing, and then disentangled.

This is Nakano and Nishimura's Algorithm 2, run on demand: the machine asks for a transition when the
input first needs it.
"""

from _thread import allocate_lock
from collections.abc import Sequence

from reactag.errors import InputError
from reactag.fstm.core.composition import Composition
from reactag.fstm.core.disentangling import Link, awaited, disentangle
from reactag.fstm.core.emitting import Emitter
from reactag.fstm.core.labels import CONTAINERS, Same
from reactag.fstm.core.peephole import Shortcuts
from reactag.fstm.core.registers import Fresh, Register
from reactag.fstm.core.single_use import SingleUse
from reactag.fstm.core.states import Ordering, Placed, State, cut, numbered, registers_of, seen_from_parent
from reactag.fstm.core.streams import ENDS, Parse, Unparse
from reactag.fstm.core.terms import (
    RESULT,
    Attribute,
    Equations,
    Event,
    Grammar,
    LookAhead,
    Node,
    Question,
    Switch,
    Transformation,
    any_local,
)
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.machine import Machine
from reactag.kernel.machine.program import IDLE, Instruction, Op, Symbol
from reactag.limits import Limits
from reactag.structs import dataclass

_WIDEST = 4_000
_MOST_SHARED = 20_000
"""How many transitions a transducer may have and still be given to a new run."""
_NO_FRAME = 0

_Key = tuple[int, Symbol, tuple[int, ...]]
"""A state, a symbol, and the answers to the questions asked so far."""
_Transition = tuple[list[Instruction], set[object]]
"""Its code, and the rules that it sets off."""


def over_streams(transformation: Grammar, depth: int = 0) -> Grammar:
    """Return the grammar from events to events: it parses, transforms, and then unparses."""
    return Composition(Composition(Parse(depth), SingleUse(transformation)), Unparse())


class Transducer:
    """The states and transitions built so far. All runs of a transformation share it, from any thread."""

    def __init__(self, transformation: Transformation) -> None:
        tests = transformation.tests
        self.tests = tuple(
            dict.fromkeys([*tests, *(any_local(test) for test in tests if ":" in test.written)])
        )
        self.states = [State()]
        self.transitions: dict[_Key, _Transition] = {}
        self._foreseen: dict[_Key, Question | tuple[Equations, set[object]]] = {}
        self._consulted: dict[tuple[int, Kind], frozenset[NameTest]] = {}
        self._probe_states: dict[Attribute, tuple[int, list[Register]]] = {}
        self._numbers = {State(): IDLE}
        self._ordering = Ordering()
        self._shortcuts = Shortcuts(self._unnoted, self._heeded, lambda state: len(self.states[state].slots))
        self._taken: dict[_Key, tuple[Sequence[Instruction], set[object]]] = {}
        self._lock = allocate_lock()
        self._grammar = over_streams(transformation.grammar)
        self._grammar_for = transformation.grammar_for
        self._probes = over_streams(self._grammar_for(None))
        self.start = self._begin(self._grammar, probing=False)[0]

    def transition(self, state: int, symbol: Symbol, answers: tuple[int, ...]) -> Sequence[Instruction]:
        return self.with_matches(state, symbol, answers)[0]

    def with_matches(
        self, state: int, symbol: Symbol, answers: tuple[int, ...]
    ) -> tuple[Sequence[Instruction], set[object]]:
        """Return a transition with its shortcuts, and the rules that it sets off."""
        with self._lock:
            heeded = self._heeded(state, symbol.kind) if symbol.tests else None
            if heeded is not None and heeded.isdisjoint(symbol.tests):
                symbol = Symbol(symbol.kind)
            key = state, symbol, answers
            if key not in self._taken:
                code, matched = self._built(*key)
                self._taken[key] = self._shortcuts.opening(state, symbol, code, bool(answers)), matched
            return self._taken[key]

    def _heeded(self, state: int, kind: Kind) -> frozenset[NameTest] | None:
        """Return the only tests that can make a node's transition differ from that of one that passes none.

        It is None if that transition asks a question, after which other tests may matter.
        """
        self._unnoted(state, Symbol(kind))
        return self._consulted.get((state, kind))

    def _unnoted(self, state: int, symbol: Symbol) -> Sequence[Instruction]:
        """Return a transition that the input may never take; or nothing, if it matches a rule or fails."""
        try:
            code, matched = self._built(state, symbol)
        except InputError:
            return []
        return [] if matched else code

    def _built(self, state: int, symbol: Symbol, answers: tuple[int, ...] = ()) -> _Transition:
        key = state, symbol, answers
        if key not in self.transitions:
            self.transitions[key] = self._build(state, symbol, answers)
        return self.transitions[key]

    def _begin(self, grammar: Grammar, probing: bool) -> tuple[int, list[int | Register]]:
        """Return the state in which a run starts, and what goes in the slots after its result's."""
        chains = disentangle([], grammar.start())
        links = [
            Placed(Link(head, tail), 0) if head == RESULT else Placed(Link(head, tail, ()))
            for head, _, tail in chains
        ]
        state, slots = numbered(self._ordering.sort(links), probing)
        return self._number(state), slots[1:]

    def _number(self, state: State) -> int:
        if not state.links and not state.registers:
            return IDLE
        if len(state.links) + state.registers > _WIDEST:
            hint = "look for rules that select the same descendants from many levels, with positions"
            raise InputError(f"the rules would follow more than {_WIDEST:,} selections at once", hint=hint)
        if state not in self._numbers:
            self._numbers[state] = len(self.states)
            self.states.append(state)
        return self._numbers[state]

    def _build(self, number: int, symbol: Symbol, answers: tuple[int, ...]) -> _Transition:
        state, pushed = self.states[number], self.states[symbol.mark]
        graph, slots = list(state.links), state.slots
        pops = symbol.kind in ENDS and symbol.mark != _NO_FRAME
        if pops:
            graph = [*pushed.links, *map(seen_from_parent, state.links)]
            slots = [*pushed.slots, *(seen_from_parent(link) for link in slots if isinstance(link, Link))]
        probing = state.probing or pushed.probing
        emitter = Emitter(slots, self._probe)
        if (number, symbol, answers) not in self._foreseen:
            self._foresee((number, symbol, answers), self._probes if probing else self._grammar, graph)
        outcome = self._foreseen.pop((number, symbol, answers))
        if isinstance(outcome, Question):
            return _with_waits(_ask(outcome, emitter), symbol.kind), set()
        production, matched = outcome
        if pops:
            emitter.code.append((Op.POP,))
            for register, ticked in pushed.owned:
                emitter.release(register, ticked)
        links = self._ordering.sort(emitter.chains(disentangle(graph, production)))
        if symbol.kind in CONTAINERS:
            target = self._descend(links, emitter, probing)
        else:
            target = self._go_on(links, emitter, probing)
        code = emitter.code
        if not (target == number and _works_in_pieces(code)):
            code = _with_waits(code, symbol.kind)
        return [*code, self._shortcuts.ending(symbol.kind, target)], matched

    def _foresee(self, key: _Key, grammar: Grammar, graph: Sequence[Link]) -> None:
        """Note what comes after these answers, and after each further "no".

        One run of the grammar finds them all, where a run for each question would take quadratic time.
        """
        state, symbol, answers = key
        event = Event(symbol.tests, iter(answers))
        try:
            production = grammar.production(Node(Same(symbol.kind), event), awaited(graph))
        except InputError:
            if not event.unanswered:
                raise
            production = None  # it is an error only if the machine does give those answers
        if not (symbol.tests or answers or event.unanswered):
            self._consulted[state, symbol.kind] = frozenset().union(*event.consulted)
        for question in event.unanswered:
            self._foreseen[state, symbol, answers] = question
            answers += (False,)
        if production is not None:
            self._foreseen[state, symbol, answers] = production, event.matched

    def _probe(self, attribute: Attribute) -> tuple[int, list[Register]]:
        if attribute not in self._probe_states:
            state, slots = self._begin(over_streams(self._grammar_for(attribute)), probing=True)
            self._probe_states[attribute] = state, [each for each in slots if not isinstance(each, int)]
        return self._probe_states[attribute]

    def _go_on(self, links: list[Placed], emitter: Emitter, probing: bool) -> int:
        for register in emitter.fresh:
            emitter.release(register, register.ticked)
        state, slots = numbered(links, probing)
        emitter.arrange(slots)
        return self._number(state)

    def _descend(self, links: list[Placed], emitter: Emitter, probing: bool) -> int:
        pushed, inside = cut(links)
        kept = [register for register in dict.fromkeys(registers_of(links)) if isinstance(register, Fresh)]
        for register in emitter.fresh:
            if register not in kept:
                emitter.release(register, register.ticked)
        frame, saved = numbered(pushed, probing, kept)
        state, passed = numbered(inside, probing)
        emitter.arrange(saved + passed)
        emitter.code.append((Op.PUSH, self._number(frame), len(saved)))
        return self._number(state)


class Transduction:
    """One run of a transformation: its machine, and the rules that have matched in it."""

    def __init__(self, transformation: Transformation, limits: Limits) -> None:
        shared = transformation.transducers[-1:]
        if not shared or len(shared[0].transitions) > _MOST_SHARED:
            shared = transformation.transducers[:] = [Transducer(transformation)]
        self.transducer: Transducer = shared[0]
        self.matched: set[object] = set()
        program = _Noting(self.transducer.start, self.transducer.tests, self.transducer, self.matched)
        self.machine = Machine(
            program, limits, identifies=transformation.identifies, makes_trees=bool(transformation.on_trees)
        )


@dataclass(frozen=True)
class _Noting:
    start: int
    tests: tuple[NameTest, ...]
    transducer: Transducer
    matched: set[object]

    def transition(self, state: int, symbol: Symbol, answers: tuple[int, ...]) -> Sequence[Instruction]:
        """Note the transition's rules as matched, since the machine asks for one only to take it."""
        code, matched = self.transducer.with_matches(state, symbol, answers)
        self.matched.update(matched)
        return code


def _ask(question: Question, emitter: Emitter) -> list[Instruction]:
    match question:
        case LookAhead(attribute):
            return [(Op.PROBE, *emitter.probe(attribute))]
        case Switch(formula, texts):
            return [*emitter.formula(formula), (Op.SWITCH, texts)]
    return [*emitter.formula(question), (Op.BRANCH,)]


def _with_waits(code: list[Instruction], kind: Kind) -> list[Instruction]:
    """Put before the code what waits for the input that it reads."""
    if kind is Kind.TEXT:
        return [(Op.WHOLE,), *code]
    sizes = [each[1] if each[0] is Op.FITS else 0 for each in code if each[0] in (Op.FITS, Op.RECORD)]
    return [(Op.AWAIT, min(sizes)), *code] if sizes else code


def _works_in_pieces(code: Sequence[Instruction]) -> bool:
    """Return whether the code can take a text in pieces, so that a long one need not be held."""
    return all(instruction[0] is Op.COPY for instruction in code) and len(set(code)) == len(code)
