"""Refuses choices that the next event cannot settle, showing both places and an input that meets them.

Only a cell of the prediction table with rivals can be at fault. For those, the automata are explored,
shortest input first. Two routes to different places are ambiguous (Brüggemann-Klein and Wood), unless
the first may decline, as by a guard. Two routes to one place are harmless until code lies on them.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import combinations

from reactag.errors import SpecError
from reactag.grammars.automata.automaton import Path, Route, State, routes, settle, steps_of
from reactag.grammars.automata.normal import (
    End,
    Lookahead,
    Nonterminal,
    NormalForm,
    Production,
    Terminal,
    Use,
    is_nullable,
    spelled,
)
from reactag.grammars.resolve import equations as eq
from reactag.grammars.resolve.liveness import closure
from reactag.grammars.resolve.terms import guard_term, reads_state
from reactag.kernel.batch.naming import NameTest
from reactag.structs import dataclass
from reactag.syntax.source import Source

_SHOWN = 8


def refuse_left_recursion(form: NormalForm, source: Source) -> None:
    """Raises an error for left recursion of the kind that recursion.py could not rewrite."""
    done: set[Nonterminal] = set()
    for root in form.nonterminals:
        trail = [(Use(root), _leftmost(root))]
        while trail:
            use = next(trail[-1][1], None)
            owners = [each.nonterminal for each, _ in trail]
            if use is None:
                done.add(trail.pop()[0].nonterminal)
            elif use.nonterminal in owners:
                cycle = [each for each, _ in trail[owners.index(use.nonterminal) + 1 :]] + [use]
                if calls := [each.call for each in cycle if each.call]:
                    path = " calls ".join(f"`{call.rule}`" for call in (calls[-1], *calls))
                    hint = (
                        "a rule may begin with itself only as the very first item of an alternative, "
                        "with no effect or `copy` before it, and needs an alternative that does not"
                    )
                    raise source.error(calls[0].at, f"{path} before any input is read, without end", hint)
            elif use.nonterminal not in done:
                trail.append((use, _leftmost(use.nonterminal)))


def _leftmost(nonterminal: Nonterminal) -> Iterator[Use]:
    for production in nonterminal.productions:
        for symbol in production.symbols:
            if isinstance(symbol, Use):
                yield symbol
            if not is_nullable(symbol):
                break


def refuse_ambiguity(form: NormalForm, source: Source) -> None:
    users: dict[Nonterminal, set[Nonterminal]] = defaultdict(set)
    for owner in form.nonterminals:
        for used in (each for production in owner.productions for each in _used(production)):
            users[used].add(owner)
    suspects = closure(filter(_has_rivals, form.nonterminals), users)
    models = [form.start, *(each.content for each in form.terminals if each.content)]
    try:
        _explore([each for each in models if not suspects.isdisjoint(_used(each))], source, descends=False)
    except SpecError:
        _explore([form.start], source, descends=True)  # meets it again, now with an input from the root on
        raise


def _used(production: Production) -> list[Nonterminal]:
    return [each.nonterminal for each in production.symbols if isinstance(each, Use)]


def _explore(models: list[Production], source: Source, *, descends: bool) -> None:
    todo = deque((State.entering(each), tuple[str, ...]()) for each in models)
    arrived, seen = set[State](), set[State]()
    while todo:
        unsettled, read = todo.popleft()
        for state in settle(unsettled)[1] if unsettled not in arrived else ():
            if state not in seen:
                seen.add(state)
                todo += _Judge(source, state, read).successors(descends=descends)
        arrived.add(unsettled)


def _has_rivals(nonterminal: Nonterminal) -> bool:
    """Returns whether one event may select two productions. A wildcard may take the same event as a tag."""
    contested = any(
        _is_wide(key) or key == "ANY" or len(cell) > 1 for key, cell in nonterminal.predict.items()
    )
    return contested and len(nonterminal.productions) > 1


def _is_wide(key: Lookahead) -> bool:
    """Returns whether this name test may match a name that is written differently."""
    return isinstance(key, NameTest) and ("*" in key.written or key.uri is not None)


@dataclass(frozen=True)
class _Judge:
    source: Source
    state: State
    read: tuple[str, ...]
    """The shortest input that leads to the state."""

    def successors(self, *, descends: bool) -> Iterator[tuple[State, tuple[str, ...]]]:
        keys = sorted({each.lookahead for each in self.state.expected()}, key=spelled)
        wide, has_any = list(filter(_is_wide, keys)), "ANY" in keys
        for key in keys:
            overlapping = (each for each in (keys if key in wide else wide) if _overlap(each, key))
            result = routes(self.state, {key, *overlapping})
            for earlier, later in combinations(result.found, 2):
                if (earlier.after or later.after) and not _may_decline(earlier.terminal, later.terminal):
                    raise self._ambiguous(earlier, later, key)
            for ways in result.detours:
                self._judge_detour(*ways, key)
            fallback = routes(self.state, ["ANY"]).found if isinstance(key, NameTest) and has_any else []
            self._judge_guards(result.found + fallback)
            for route in result.found:
                if descends and route.terminal.content:
                    yield State.entering(route.terminal.content, route.targets), (*self.read, spelled(key))
                if route.after and not isinstance(key, End):
                    yield route.after, (*self.read, _sample(key))

    def _ambiguous(self, earlier: Route, later: Route, key: Lookahead) -> SpecError:
        shared = _shared(earlier.path, later.path)
        one, other = (_place(route, shared) for route in (earlier, later))
        fork = _fork(earlier.path, shared) or _fork(later.path, shared)
        where = f"in `{fork.rule}`, " if fork else ""
        what = spelled(key) if isinstance(key, NameTest | End) else "text" if key == "TEXT" else "a node"
        message = (
            f"{where}{what} could belong to either of two places, and nothing read so far says which\n"
            f"{self._example(key)}\n  one place is on line {self.source.line(one)}:\n{self._pointing(one)}\n"
            f"  and the other on line {self.source.line(other)}:"
        )
        hint = (
            "the choice is made at a start tag, with no looking further ahead. Write `a+` for `a* a`, "
            "put a choice inside a tag that its alternatives share, or give the first a guard: <a if { ... }>"
        )
        return self.source.error(other, message, hint)

    def _judge_detour(self, one: Path, other: Path, key: Lookahead) -> None:
        shared = _shared(one, other)
        differing = one[shared:] + other[shared:]
        if any(isinstance(each, Terminal) for each in differing):
            return  # a TEXT is empty only when nothing else will do
        forks = [each.nonterminal for each in other[max(shared - 1, 0) :] if isinstance(each, Use)]
        fork = next((each for each in forks if len(each.productions) > 1), None)
        code = [step for step in steps_of(differing) if getattr(step, "site", None) and step.site.written]  # type: ignore[union-attr]
        if fork and (code or any(each.among_effects for each in forks)):
            last = next(each for each in reversed(forks) if len(each.productions) > 1)
            second = f"\n  one place is on line {self.source.line(fork.at)}:\n{self._pointing(fork.at)}"
            second += f"\n  and the other on line {self.source.line(last.at)}:"
            message = (
                f"in `{fork.rule}`, there are two ways to read the same input, so it is not clear which code "
                f"should run, or how often (the content model is not strongly one-unambiguous)\n"
                f"{self._example(key)}{second if last.at != fork.at else ''}"
            )
            hint = "write `a*` for `(a*)*` or `(a?)*`, and let only one alternative of a choice be empty"
            raise self.source.error(last.at, message, hint)

    def _judge_guards(self, rivals: list[Route]) -> None:
        """Checks the guards of rival alternatives.

        A guard is tried before its alternative is taken, and so before any effect in that alternative.
        """
        for index, route in enumerate(rivals[:-1]):
            element = route.terminal.node
            if route.after and isinstance(element, eq.Element) and element.guard:
                ahead = undecided(route, rivals[index:])
                effects = [step for step in ahead if isinstance(step, eq.Effect)]
                if effects and reads_state(guard_term(ahead, element.guard)):
                    line = self.source.line(effects[0].site.at)
                    message = (
                        f"this guard reads state, but the effect on line {line} "
                        "comes before it, and may not run until the guard has chosen this alternative"
                    )
                    raise self.source.error(
                        element.guard.site.at, message, "move the effect after the start tag"
                    )

    def _example(self, key: Lookahead) -> str:
        read = self.read if len(self.read) <= _SHOWN else ("...", *self.read[-_SHOWN:])
        coming = spelled(key) if isinstance(key, NameTest | End) else _sample(key)
        return f"  an input that cannot be decided: {''.join(read)}{'' if key == End(None) else coming}"

    def _pointing(self, at: int) -> str:
        return str(self.source.error(at, "")).split("\n", 1)[1]


def undecided(route: Route, rivals: list[Route]) -> tuple[eq.Step, ...]:
    """Returns the route's steps from the point where it parts from any of its rivals."""
    return steps_of(route.path[min(_shared(route.path, each.path) for each in rivals) :])


def _shared(one: Path, other: Path) -> int:
    differences = (index for index, (a, b) in enumerate(zip(one, other, strict=False)) if a is not b)
    return next(differences, min(len(one), len(other)))


def _fork(path: Path, shared: int) -> Nonterminal | None:
    return next((each.nonterminal for each in path[:shared][::-1] if isinstance(each, Use)), None)


def _place(route: Route, shared: int) -> int:
    """Returns the place of the outermost item, past the fork, through which the route takes its event."""
    for each in route.path[shared:]:
        if isinstance(each, Use) and each.call and route.terminal in each.nonterminal.first:
            return each.call.at
    return route.terminal.node.at if route.terminal.node else 0


def _sample(key: Lookahead) -> str:
    if isinstance(key, NameTest):
        return f"<{key.written}>...</{key.written}>"
    return "text" if key == "TEXT" else "<any/>"


def _covers(wide: NameTest, narrow: NameTest) -> tuple[bool, bool]:
    """Returns whether the first name test accepts both the prefix and the local part of the second."""
    (prefix, _, local), (own_prefix, _, own_local) = (each.written.rpartition(":") for each in (wide, narrow))
    same = (
        wide.uri == narrow.uri if wide.uri and narrow.uri else prefix == own_prefix and narrow.written != "*"
    )
    return prefix == "*" or wide.written == "*" or same, local in ("*", own_local)


def _overlap(one: Lookahead, other: Lookahead) -> bool:
    if not (isinstance(one, NameTest) and isinstance(other, NameTest)):
        return False
    return all(a or b for a, b in zip(_covers(one, other), _covers(other, one), strict=True))


def _may_decline(earlier: Terminal, later: Terminal) -> bool:
    """Returns whether some start tag fits the later element, but not the earlier one."""
    one, other = earlier.node, later.node
    if not (isinstance(one, eq.Element) and isinstance(other, eq.Element)):
        return False
    if one is other:
        own = {each.capture.target for each in one.attributes if each.capture}
        return one.guard is not None and not own.issuperset(one.guard.inputs)
    required = [{each.test for each in element.attributes if not each.optional} for element in (one, other)]
    return one.guard is not None or not required[0] <= required[1] or not all(_covers(one.test, other.test))
