"""Clark's normal form (section 4): each choice and repetition becomes a nonterminal of its own.

From it come the first and follow sets, and the table that predicts a production from the next event.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

from reactag.grammars.resolve import equations as eq
from reactag.kernel.batch.naming import NameTest
from reactag.structs import dataclass, field


@dataclass(frozen=True)
class End:
    """The end tag of an element or, with no tag, the end of the document."""

    tag: str | None


Lookahead = NameTest | End | Literal["TEXT", "ANY"]


@dataclass(frozen=True, eq=False)
class Terminal:
    lookahead: Lookahead
    node: eq.Element | eq.Text | eq.Anything | None = None
    content: Production | None = None
    """An element's, which ends in its end tag."""


@dataclass(frozen=True, eq=False)
class Use:
    """A nonterminal, where it stands in a production."""

    nonterminal: Nonterminal
    call: eq.Call | None = None
    echo: eq.Echo | None = None


Symbol = eq.Step | Terminal | Use


@dataclass(eq=False)
class Production:
    symbols: tuple[Symbol, ...]


@dataclass(eq=False)
class Nonterminal:
    name: str
    rule: str
    at: int
    among_effects: bool
    """The content model that it comes from has an effect."""
    productions: list[Production] = field(default_factory=list)
    nullable: bool = False
    first: set[Terminal] = field(default_factory=set)
    follow: set[Lookahead] = field(default_factory=set)
    predict: dict[Lookahead, list[Production]] = field(default_factory=dict)

    def predicted(self, lookaheads: Iterable[Lookahead]) -> list[Production]:
        """Returns the productions that an event with these lookaheads predicts, in the order written."""
        cells = [self.predict[each] for each in lookaheads if each in self.predict]
        if len(cells) == 1:
            return cells[0]
        return sorted({each for cell in cells for each in cell}, key=self.productions.index)


@dataclass(frozen=True)
class NormalForm:
    start: Production
    nonterminals: list[Nonterminal]
    terminals: list[Terminal]


def normalise(rules: Mapping[str, eq.Rule]) -> NormalForm:
    lifter = _Lifter(rules)
    for name, nonterminal in lifter.named.items():
        lifter.fill(nonterminal, rules[name].body)
    start = Production((*lifter.symbols(rules[eq.START].body, _Model(eq.START, False)), Terminal(End(None))))
    form = NormalForm(start, lifter.nonterminals, lifter.terminals)
    _find_first(form.nonterminals)
    _find_follow(form)
    for nonterminal in form.nonterminals:
        for production in nonterminal.productions:
            terminals, nullable = first(production.symbols)
            for lookahead in {each.lookahead for each in terminals} | (
                nonterminal.follow if nullable else set()
            ):
                nonterminal.predict.setdefault(lookahead, []).append(production)
    return form


def first(symbols: Iterable[Symbol]) -> tuple[set[Terminal], bool]:
    """Returns the terminals that the symbols may begin with, and whether they may take no input at all."""
    found: set[Terminal] = set()
    for symbol in symbols:
        if isinstance(symbol, Terminal | Use):
            found |= {symbol} if isinstance(symbol, Terminal) else symbol.nonterminal.first
            if not is_nullable(symbol):
                return found, False
    return found, True


def is_nullable(symbol: Symbol) -> bool:
    if isinstance(symbol, Terminal):
        return isinstance(symbol.node, eq.Text) and symbol.node.may_be_empty
    return not isinstance(symbol, Use) or symbol.nonterminal.nullable


def spelled(lookahead: Lookahead) -> str:
    match lookahead:
        case NameTest(written):
            return f"<{written}>"
        case End(tag):
            return f"</{tag}>" if tag else "the end of the document"
    return lookahead


@dataclass(frozen=True)
class _Model:
    """The content model that is being put into normal form: a rule's body, or an element's content."""

    rule: str
    has_effects: bool


class _Lifter:
    def __init__(self, rules: Mapping[str, eq.Rule]) -> None:
        self.named = {
            name: Nonterminal(name, name, rule.at, _has_effects(rule.body))
            for name, rule in rules.items()
            if name != eq.START
        }
        self.nonterminals: list[Nonterminal] = []
        self.terminals: list[Terminal] = []
        self._counts: dict[str, int] = {}

    def fill(self, nonterminal: Nonterminal, node: eq.Node) -> Nonterminal:
        self.nonterminals.append(nonterminal)
        model = _Model(nonterminal.rule, nonterminal.among_effects)
        for each in node.nodes if isinstance(node, eq.Choice) else [node]:
            nonterminal.productions.append(Production(tuple(self.symbols(each, model))))
        return nonterminal

    def symbols(self, node: eq.Node, model: _Model) -> Iterator[Symbol]:
        match node:
            case eq.Sequence(nodes) | eq.Choice((_,) as nodes):
                for each in nodes:
                    yield from self.symbols(each, model)
            case eq.Choice(_, at):
                yield Use(self.fill(self._new(model, at), node))
            case eq.Echo(_, inner):
                yield Use(self.fill(self._new(model, 0), inner), echo=node)
            case eq.Repeat():
                yield Use(self._loop(node, model))
            case eq.Call(rule, arguments, results, _, saved):
                framed = results or saved  # else the call leaves nothing behind, and may be a tail call
                yield from [eq.Enter(node)] if framed else [eq.Move(arguments)] if arguments else []
                yield Use(self.named[rule], call=node)
                yield from [eq.Leave(node)] if framed else []
            case eq.Element(test, content=content):
                inside = self.symbols(content, _Model(model.rule, _has_effects(content)))
                yield self._terminal(test, node, Production((*inside, Terminal(End(test.written)))))
            case eq.Text():
                yield self._terminal("TEXT", node)
            case eq.Anything():
                yield self._terminal("ANY", node)
            case _:
                yield node

    def _loop(self, node: eq.Repeat, model: _Model) -> Nonterminal:
        loop = self.fill(self._new(model, node.at), eq.Choice((node.node, eq.Sequence(())), node.at))
        again = loop.productions[0]
        again.symbols += (Use(loop),)
        if not node.at_least_once:
            return loop
        self.nonterminals.append(once := self._new(model, node.at))
        once.productions.append(again)
        return once

    def _new(self, model: _Model, at: int) -> Nonterminal:
        number = self._counts[model.rule] = self._counts.get(model.rule, 0) + 1
        return Nonterminal(f"{model.rule}#{number}", model.rule, at, model.has_effects)

    def _terminal(
        self,
        lookahead: Lookahead,
        node: eq.Element | eq.Text | eq.Anything,
        content: Production | None = None,
    ) -> Terminal:
        self.terminals.append(Terminal(lookahead, node, content))
        return self.terminals[-1]


def _has_effects(node: eq.Node) -> bool:
    if isinstance(node, eq.Element):
        return False
    return isinstance(node, eq.Effect) or any(map(_has_effects, eq.parts(node)))


def _find_first(nonterminals: list[Nonterminal]) -> None:
    changed = True
    while changed:
        changed = False
        for nonterminal in reversed(nonterminals):
            before = len(nonterminal.first), nonterminal.nullable
            for production in nonterminal.productions:
                terminals, nullable = first(production.symbols)
                nonterminal.first |= terminals
                nonterminal.nullable |= nullable
            changed |= before != (len(nonterminal.first), nonterminal.nullable)


def _find_follow(form: NormalForm) -> None:
    heirs: dict[Nonterminal, set[Nonterminal]] = {each: set() for each in form.nonterminals}
    owned = [(each, production) for each in form.nonterminals for production in each.productions]
    contents = [(None, each.content) for each in form.terminals if each.content]
    for owner, production in [(None, form.start), *contents, *owned]:
        for index, symbol in enumerate(production.symbols):
            if isinstance(symbol, Use):
                terminals, nullable = first(production.symbols[index + 1 :])
                symbol.nonterminal.follow |= {each.lookahead for each in terminals}
                if owner and nullable:
                    heirs[owner].add(symbol.nonterminal)
    todo = form.nonterminals[::-1]
    while todo:
        owner = todo.pop()
        for heir in heirs[owner]:
            if not owner.follow <= heir.follow:
                heir.follow |= owner.follow
                todo.append(heir)
