"""A grammar's automata as a Program. It validates, echoes, and says which steps to evaluate.

Its output is what kernel/output/action_walker.pyx walks: a mark for each action, which is a run of steps;
before it the texts and attribute values that those steps capture; and echoed events, marked with their
targets. It calls Python only for guards.
"""

from collections.abc import Callable
from typing import Protocol

from reactag.grammars.automata.ambiguity import undecided
from reactag.grammars.automata.automaton import Route, State, Targets, routes, settle
from reactag.grammars.automata.normal import End, Lookahead, NormalForm, Terminal, spelled
from reactag.grammars.automata.script import Script, alternatives
from reactag.grammars.resolve import equations as eq
from reactag.grammars.resolve.terms import Applied, Before, guard_term, reads_state, subterms
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import IDLE, Instruction, Op, Symbol
from reactag.kernel.output.action_walker import Signal
from reactag.structs import dataclass

Steps = tuple[eq.Step, ...]
OUTPUT: Targets = frozenset({"out"})


class Host(Protocol):
    """The evaluator, as the recogniser sees it.

    It numbers each action and guard, and the machine's marks carry those numbers.
    """

    def action(self, steps: Steps) -> int | None:
        """Returns the number of the action that runs these steps, or None if they need nothing done."""

    def targets(self, targets: Targets) -> int: ...

    def guard(self, term: Applied, given: tuple[eq.Slot, ...], *, catch_up: bool) -> Callable[..., bool]:
        """Returns a test of the attribute values for those slots.

        It may need all earlier actions to be taken first.
        """


@dataclass(frozen=True)
class _InText:
    """The recogniser is within a run of text, which comments and instructions do not break."""

    route: Route


@dataclass(frozen=True)
class _InTag:
    """The recogniser is echoing a tag's attributes.

    The steps must wait for the last one, since they may write output.
    """

    steps: Steps
    then: State


@dataclass(frozen=True)
class _Echoing:
    """The recogniser is inside an element that `ANY` matched."""

    targets: Targets


@dataclass(frozen=True)
class _Peeking:
    """The recogniser is looking past white space, to see whether one of these tags comes next."""

    tags: frozenset[Lookahead]


_Mode = State | _InText | _InTag | _Echoing | _Peeking | None


class Recogniser:
    start = 1

    def __init__(self, form: NormalForm, host: Host) -> None:
        self.form, self.host = form, host
        self.tests = tuple(
            {each.lookahead for each in form.terminals if isinstance(each.lookahead, NameTest)}
        )
        self.modes: list[_Mode] = [None, None]
        self._numbers: dict[_Mode, int] = {}
        top = State.entering(form.start)
        roots = routes(top, {each.lookahead for each in top.expected()}).found
        echoed = all("out" in each.targets for each in roots if each.terminal.node)
        self.top = State(top.stack, OUTPUT if echoed else frozenset())  # the prolog goes with the root

    def number(self, mode: _Mode) -> int:
        if self._numbers.setdefault(mode, len(self.modes)) == len(self.modes):
            self.modes.append(mode)
        return self._numbers[mode]

    def transition(self, state: int, symbol: Symbol, answers: tuple[bool, ...]) -> list[Instruction]:
        script = Script(answers)
        return script.run(lambda: _Transition(self, script, symbol).write(state))


class _Transition:
    def __init__(self, program: Recogniser, script: Script, symbol: Symbol) -> None:
        self.program, self.script, self.symbol = program, script, symbol
        self.due: Steps = ()
        """Steps passed, but not yet marked, so that one action may take them all."""

    def write(self, number: int) -> None:
        kind = self.symbol.kind
        match self.program.modes[number]:
            case None if kind == Kind.DOCUMENT:
                self._go(self._arrive(self.program.top))
            case None:
                self._leave()
            case State() as state:
                self._content(state)
            case _InText(route) as mode if kind in (Kind.TEXT, Kind.COMMENT, Kind.INSTRUCTION):
                if kind == Kind.TEXT and _capture(route):
                    self.script.add((Op.PAYLOAD,), (Op.WRITE, 0, Kind.COMMENT, Signal.MORE_TEXT))
                self._echo(route.targets)
                self._go(mode)
            case _InText(route):
                self._after_text(route)
            case _InTag(steps, then) if kind == Kind.TAG_END:
                self.due = steps
                self._go(then)
            case _InTag():
                self.script.add((Op.COPY, 0), (Op.NEXT_IN_TAG, number))
            case _Echoing(targets) as mode:
                self._echo(targets)
                self.script.add(*[(Op.PUSH, number, 0)] if kind == Kind.OPEN else [])
                self._leave() if kind == Kind.CLOSE else self._go(mode)
            case _Peeking(tags):
                self._peek(tags, number)

    def _content(self, state: State) -> None:
        match self.symbol.kind:
            case Kind.OPEN:
                self._open(state)
            case Kind.TEXT:
                self._text(state)
            case Kind.CLOSE | Kind.END_DOCUMENT:
                self._close(state)
            case _:
                self._pass_over(state)

    def _pass_over(self, state: State) -> None:
        self._echo(state.around)
        self._go(state)

    def _open(self, state: State) -> None:
        rivals = routes(state, self.symbol.tests).found + routes(state, ["ANY"]).found
        taken, reasons = 0, []
        for index, route in enumerate(rivals):
            element = route.terminal.node
            if route.after is None:
                return self._return(route.steps[taken:])
            if not isinstance(element, eq.Element):
                self.due += route.steps[taken:]
                return self._skip(route, route.after)
            present = [each for each in element.attributes if self._has(each)]
            if missing := [each for each in element.attributes if not each.optional and each not in present]:
                reasons.append(f"lacks the attribute `{missing[0].test.written}`")
                continue
            if element.guard:
                settled = len(route.steps) - len(undecided(route, rivals[index:]))
                self.due, taken = self.due + route.steps[taken:settled], settled
                if not self._passes(element, element.guard, present, route.steps[taken:]):
                    reasons.append(f"fails the guard {{ {element.guard.text} }}")
                    continue
            self.due += route.steps[taken:]
            return self._enter(route, element, present)
        if reasons:
            return self._fail(f"<{{name}}> {' and '.join(dict.fromkeys(reasons))}")
        return self._refuse("<{name}>", state)

    def _has(self, attribute: eq.Attribute) -> bool:
        unread = attribute.optional and not attribute.capture
        return not unread and self.script.ask((Op.HAS_ATTRIBUTE, (attribute.test,)))

    def _passes(
        self, element: eq.Element, guard: eq.Guard, present: list[eq.Attribute], ahead: Steps
    ) -> bool:
        term = guard_term(ahead, guard, [each.capture for each in element.attributes if each.capture])
        catch_up = reads_state(term) or any(isinstance(each, Before) for each in subterms(term))
        if catch_up:
            self._act()
        given = {each.capture.target: each.test for each in present if each.capture}
        given = {slot: test for slot, test in given.items() if slot in guard.inputs}
        test = self.program.host.guard(term, tuple(given), catch_up=catch_up)
        values = [(Op.ATTRIBUTE, (each,)) for each in given.values()]
        return self.script.ask(*values, (Op.CALL, test, "s" * len(given) + ":b"))

    def _enter(self, route: Route, element: eq.Element, present: list[eq.Attribute]) -> None:
        assert route.terminal.content is not None
        self._echo(route.targets, scoped=route.after is not None and not route.targets <= route.after.around)
        self.script.add((Op.PUSH, self.program.number(route.after), 0))
        for each in element.attributes:
            if each.capture and each in present:
                self.script.add((Op.ATTRIBUTE, (each.test,)), (Op.WRITE, 0, Kind.COMMENT, Signal.VALUE))
            elif each.capture:
                self.script.add((Op.EMIT, 0, Kind.COMMENT, Signal.NO_VALUE, ""))
            self.due += (each.capture,) if each.capture else ()
        state = self._arrive(State.entering(route.terminal.content, route.targets))
        if route.targets and self.due:
            self.script.add((Op.NEXT_IN_TAG, self.program.number(_InTag(self.due, state))))
        else:
            self._go(state)

    def _skip(self, route: Route, after: State) -> None:
        self._echo(route.targets, scoped=not route.targets <= after.around)
        self._act()
        inside = self.program.number(_Echoing(route.targets)) if route.targets else IDLE
        self.script.add((Op.PUSH, self.program.number(after), 0), (Op.NEXT, inside))

    def _text(self, state: State) -> None:
        found = routes(state, ["TEXT"]).found
        if found and found[0].after:
            # In `TEXT | a+`, white space before an <a> is no text: as text, it would shut <a> out.
            shut_out = _tags(state.expected()) - _tags(found[0].after.expected())
            probe = (Op.PROBE, self.program.number(_Peeking(frozenset(shut_out))), ())
            if shut_out and self.script.is_blank() and self.script.ask(ending=probe):
                return self._pass_over(state)
        elif not found:
            if self.script.is_blank():
                return self._pass_over(state)
            found = routes(state, ["ANY"]).found
        if not found:
            return self._refuse("the text {text}", state)
        route = found[0]
        if route.after is None:
            return self._return(route.steps)
        self.due += route.steps
        self._echo(route.targets)
        if _capture(route):
            self.script.add((Op.PAYLOAD,), (Op.WRITE, 0, Kind.COMMENT, Signal.VALUE))
        return self._go(_InText(Route((), route.terminal, route.targets, route.after)))

    def _after_text(self, route: Route) -> None:
        assert route.after is not None
        self.due = (capture,) if (capture := _capture(route)) else ()
        steps, (*pushed, state) = settle(route.after)
        if pushed:  # the top frame changes, and with it what the machine knows of a CLOSE
            self._arrive(route.after)
            self._act()
            self.script.add((Op.AGAIN, self.program.number(state)))
        else:
            self.due += steps
            self._content(state)

    def _peek(self, tags: frozenset[Lookahead], number: int) -> None:
        kind = self.symbol.kind
        if kind == Kind.OPEN and ("ANY" in tags or tags & self.symbol.tests):
            self.script.add((Op.EMIT, 0, Kind.MARK, 0, ""))
        elif kind in (Kind.OPEN, Kind.CLOSE) or (kind == Kind.TEXT and not self.script.is_blank()):
            self.script.add((Op.SEAL, 0))
        self.script.add((Op.NEXT, number))

    def _close(self, state: State) -> None:
        ends = [each.lookahead for each in state.expected() if isinstance(each.lookahead, End)]
        if not ends:
            return self._refuse("</{name}>" if self.symbol.kind == Kind.CLOSE else spelled(End(None)), state)
        route = routes(state, ends).found[0]
        if route.after is None:
            return self._return(route.steps)
        self.due += route.steps
        if self.symbol.kind == Kind.END_DOCUMENT:
            return self._go(state)
        self._echo(state.around)
        return self._leave()

    def _leave(self) -> None:
        self.script.add((Op.POP,))
        outer = self.program.modes[self.symbol.mark]
        self._go(self._arrive(outer) if isinstance(outer, State) else outer)

    def _arrive(self, state: State) -> State:
        steps, (*pushed, state) = settle(state)
        self.due += steps
        self.script.add(*((Op.PUSH, self.program.number(each), 0) for each in pushed))
        return state

    def _return(self, steps: Steps) -> None:
        self.due += steps
        self._act()
        self.script.add((Op.RETURN,))

    def _go(self, mode: _Mode) -> None:
        self._act()
        self.script.add((Op.NEXT, self.program.number(mode)))

    def _act(self) -> None:
        number = self.program.host.action(self.due) if self.due else None
        self.script.add(*[] if number is None else [(Op.EMIT, 0, Kind.MARK, 2 * number, "")])
        self.due = ()

    def _echo(self, targets: Targets, *, scoped: bool = False) -> None:
        if targets:
            self._act()
            if targets != OUTPUT and self.symbol.kind != Kind.ATTRIBUTE:
                self.script.add((Op.EMIT, 0, Kind.MARK, 2 * self.program.host.targets(targets) + 1, ""))
            self.script.add((Op.COPY_SCOPED if scoped else Op.COPY, 0))

    def _refuse(self, what: str, state: State) -> None:
        expected = sorted(state.expected(), key=lambda each: each.node.at if each.node else 0)
        words = {"TEXT": "text", "ANY": "any node"}
        spellings = (words.get(each, each) for each in (spelled(terminal.lookahead) for terminal in expected))
        self._fail(f"found {what}, but expected {alternatives(spellings)}")

    def _fail(self, message: str) -> None:
        self._act()
        self.script.fail(message)


def _capture(route: Route) -> eq.Capture | None:
    return route.terminal.node.capture if isinstance(route.terminal.node, eq.Text) else None


def _tags(terminals: set[Terminal]) -> set[Lookahead]:
    return {each.lookahead for each in terminals if isinstance(each.node, eq.Element | eq.Anything)}
