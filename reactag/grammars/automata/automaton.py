"""Content models as deterministic automata that give out steps (Scherzinger and Kemper, section 5).

A state is what remains to be read of one element's content: a stack of positions in productions.
The prediction table leads from it to the terminal that takes the next event, along a `Route`.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from reactag.grammars.automata.normal import Lookahead, Production, Symbol, Terminal, Use, first, is_nullable
from reactag.grammars.resolve import equations as eq
from reactag.structs import dataclass, field, replace

Targets = frozenset[str]
"""Where input is echoed to: `out` and buffers."""


class Position(NamedTuple):
    production: Production
    dot: int
    targets: Targets


Stack = tuple[Position, ...]


@dataclass(frozen=True)
class State:
    stack: Stack
    around: Targets = frozenset()
    """The targets of the element whose content this is."""
    beneath: frozenset[Terminal] = frozenset()
    """If recursion has pushed part of the stack onto the machine's own: what that part may take."""

    @classmethod
    def entering(cls, production: Production, targets: Targets = frozenset()) -> "State":
        return cls((Position(production, 0, targets),), targets)

    def expected(self) -> set[Terminal]:
        rest = (symbol for each in reversed(self.stack) for symbol in each.production.symbols[each.dot :])
        terminals, nullable = first(rest)
        return terminals | self.beneath if nullable else terminals


Path = tuple[Symbol | Production, ...]
"""The steps, nonterminals, chosen productions and empty TEXTs on the way."""


@dataclass(frozen=True)
class Route:
    path: Path
    terminal: Terminal
    targets: Targets
    after: State | None
    """None if the terminal lies beneath this state's stack."""

    @property
    def steps(self) -> tuple[eq.Step, ...]:
        return steps_of(self.path)


@dataclass(frozen=True)
class Routes:
    found: list[Route] = field(default_factory=list)
    """In the order in which they are written."""
    detours: list[tuple[Path, Path]] = field(default_factory=list)
    """Pairs of ways to one position. A content model with none is strongly one-unambiguous."""


def routes(state: State, lookaheads: Collection[Lookahead]) -> Routes:
    result, seen = Routes(), dict[Stack, Path]()
    todo: list[tuple[Stack, Path]] = [(state.stack, ())]
    while todo:
        stack, path = todo.pop()
        if stack in seen:
            result.detours.append((seen[stack], path))
            continue
        seen[stack] = path
        if not stack:
            beneath = sorted(state.beneath, key=lambda each: each.node.at if each.node else 0)
            result.found.extend(
                Route(path, t, frozenset(), None) for t in beneath if t.lookahead in lookaheads
            )
            continue
        symbol, rest = _take(stack)
        if isinstance(symbol, Use):
            for production in reversed(symbol.nonterminal.predicted(lookaheads)):
                todo.append((_enter(rest, symbol, production, stack), (*path, symbol, production)))
        elif isinstance(symbol, Terminal) and symbol.lookahead in lookaheads:
            result.found.append(Route(path, symbol, stack[-1].targets, replace(state, stack=rest)))
        elif is_nullable(symbol):
            todo.append((rest, (*path, symbol)))
    return result


def settle(state: State) -> tuple[tuple[eq.Step, ...], list[State]]:
    """Advances a state as far as it can go without input.

    An effect thus runs as soon as what it follows has been read.

    Gives the steps passed and the state reached, after any states that must be pushed beneath it.
    """
    stack, path = state.stack, list[Symbol]()
    while stack:
        symbol, rest = _take(stack)
        if isinstance(symbol, Use) and len(symbol.nonterminal.productions) == 1:
            stack = _enter(rest, symbol, symbol.nonterminal.productions[0], stack)
        elif isinstance(symbol, Use | Terminal):
            break
        else:
            stack = rest
            path.append(symbol)
    return steps_of(tuple(path)), list(_bounded(replace(state, stack=stack)))


def steps_of(path: Path) -> tuple[eq.Step, ...]:
    steps: list[eq.Step] = []
    for each in path:
        match each:
            case Terminal(node=eq.Text(eq.Capture(target), _, at)):
                steps.append(eq.Compute(target, "''", (), eq.Site(at)))
            case Terminal() | Use() | Production():
                pass
            case _:
                steps.append(each)
    return tuple(steps)


def _take(stack: Stack) -> tuple[Symbol, Stack]:
    production, dot, targets = stack[-1]
    more = [Position(production, dot + 1, targets)] if dot + 1 < len(production.symbols) else []
    return production.symbols[dot], (*stack[:-1], *more)


def _enter(rest: Stack, use: Use, production: Production, caller: Stack) -> Stack:
    targets = caller[-1].targets
    if use.echo:
        targets = targets | {use.echo.target} if use.echo.target else frozenset()
    return (*rest, Position(production, 0, targets)) if production.symbols else rest


def _bounded(state: State) -> Iterator[State]:
    """Cuts a state's stack wherever a production comes again, so that the number of states is finite."""
    start, beneath = 0, state.beneath
    for index, position in enumerate(state.stack):
        if any(each.production is position.production for each in state.stack[start:index]):
            yield (lower := State(state.stack[start:index], state.around, beneath))
            start, beneath = index, frozenset(lower.expected())
    yield State(state.stack[start:], state.around, beneath)
