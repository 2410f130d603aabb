"""What a grammar holds in memory and until when, and its prediction table, in words for `explain`."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from reactag.grammars.automata.normal import Production, Terminal, Use, spelled
from reactag.grammars.compiler import Compiled
from reactag.grammars.resolve import equations as eq
from reactag.syntax import grammar_tree as tree


class Hold(NamedTuple):
    what: str
    until: tuple[str, ...] | None
    """The elements whose end lets it go; None for the root."""

    def __str__(self) -> str:
        ends = " or ".join(f"</{each}>" for each in self.until or ()) or "the next tag"
        return f"{self.what}, until {'the root ends' if self.until is None else ends}"


Within = tuple[str, ...] | Literal["prolog", "root"]
"""The elements that may be the innermost around a place, unless that place may be nearer the top."""


def holds(grammar: Compiled) -> list[Hold]:
    places = _places(grammar.rules)
    found = [
        hold
        for name, rule in grammar.rules.items()
        for hold in _holds(grammar, name, rule.body, places.get(name, ()))
    ]
    cleared = " ".join(code.text for code in _effects(grammar))
    for name, rule in grammar.rules.items():
        for node, within in _walk(rule.body, places.get(name, ())):
            if isinstance(node, eq.Echo) and node.target not in (None, "out"):
                kept = f"{node.target}.clear()" not in cleared
                until = None if kept else _end(node.node, within, grammar.rules)
                found.append(Hold(f"the buffer `{node.target}`", until))
    return list(dict.fromkeys(found))


def _effects(grammar: Compiled) -> Iterator[tree.Code]:
    yield from grammar.syntax.python
    for rule in grammar.syntax.rules.values():
        yield from (item.code for item in tree.descendants(rule.body) if isinstance(item, tree.Effect))


def _holds(grammar: Compiled, name: str, body: eq.Node, outermost: Within) -> Iterator[Hold]:
    for node, within in _walk(body, outermost):
        nodes = eq.flattened(node) if isinstance(node, eq.Sequence) else []
        for index, each in enumerate(nodes):
            if isinstance(each, eq.Promise):
                last = max(at for at, later in enumerate(nodes) if at == index or _fulfils(later, each.slot))
                label = grammar.labels.get(each.slot)
                what = f"what waits for `{label.name}`" if label else "what waits for a parameter"
                yield Hold(
                    f"{what} in `{name}`",
                    _end(eq.Sequence((*nodes[index : last + 1],)), within, grammar.rules),
                )
        if isinstance(node, eq.Repeat) and any(map(_links, eq.flattened(node.node))):
            line = grammar.syntax.source.line(node.at)
            yield Hold(f"the list on line {line}", _end(node, within, grammar.rules))
        if isinstance(node, eq.Call) and node.saved and _spanned(node, grammar.rules, frozenset()) is None:
            yield Hold(f"the values of each open call of `{name}`", _end(node, within, grammar.rules))


def _links(node: eq.Node) -> bool:
    return isinstance(node, eq.Compute) and node.expression == eq.LINK


def _fulfils(node: eq.Node, slot: eq.Slot) -> bool:
    return any(isinstance(each, eq.Fulfil) and each.slot == slot for each in eq.descendants(node))


def _end(span: eq.Node, within: Within, rules: Mapping[str, eq.Rule]) -> tuple[str, ...] | None:
    if isinstance(within, tuple):
        return within
    elements = _spanned(span, rules, frozenset())
    return None if elements is None or (elements and within == "prolog") else elements[-1:]


def _spanned(node: eq.Node, rules: Mapping[str, eq.Rule], calling: frozenset[str]) -> tuple[str, ...] | None:
    """Returns the siblings that the node may read, or None if there may be any number of them."""
    match node:
        case eq.Element(test):
            return (test.written,)
        case eq.Repeat():
            return None
        case eq.Call(rule):
            return None if rule in calling else _spanned(rules[rule].body, rules, calling | {rule})
    parts = [_spanned(each, rules, calling) for each in eq.parts(node)]
    return None if None in parts else tuple(name for part in parts for name in part or ())


def _walk(node: eq.Node, within: Within) -> Iterator[tuple[eq.Node, Within]]:
    yield node, within
    if isinstance(node, eq.Element):
        within = "root" if within == "prolog" else (node.test.written,)
    for part in eq.flattened(node) if isinstance(node, eq.Sequence) else eq.parts(node):
        yield from _walk(part, within)


def _places(rules: Mapping[str, eq.Rule]) -> dict[str, Within]:
    """Returns, for each rule, the outermost place where it is called."""
    places: dict[str, Within] = {eq.START: "prolog"}
    todo = [eq.START]
    while todo:
        name = todo.pop()
        for node, within in _walk(rules[name].body, places[name]):
            if not isinstance(node, eq.Call):
                continue
            outermost = _outer(places.get(node.rule, ()), within)
            if outermost != places.get(node.rule):
                places[node.rule] = outermost
                todo.append(node.rule)
    return places


def _outer(one: Within, other: Within) -> Within:
    if isinstance(one, tuple) and isinstance(other, tuple):
        return tuple(sorted({*one, *other}))
    return "prolog" if "prolog" in (one, other) else "root"


def prediction_table(grammar: Compiled) -> Iterator[str]:
    """Lists, for each production, the events on which it is chosen (Clark's Figure 5)."""
    for nonterminal in grammar.form.nonterminals:
        for production in nonterminal.productions:
            events = sorted(spelled(key) for key, cell in nonterminal.predict.items() if production in cell)
            yield f"{nonterminal.name} on {', '.join(events)}: {_spelled(production)}"


def _spelled(production: Production) -> str:
    words = []
    for symbol in production.symbols:
        if isinstance(symbol, Use):
            words.append(symbol.nonterminal.name)
        elif isinstance(symbol, Terminal):
            words += [spelled(symbol.lookahead), *([_spelled(symbol.content)] if symbol.content else [])]
    return " ".join(words) or "nothing"
