"""Has Lark build the LALR tables of a grammar in this folder, and keeps them as plain data beside it.

Importing Lark and building the tables take far longer than a small run. So `setup.py` runs this file, which
imports nothing of reactag's, and the wheel has the tables. They are built again if their grammar changes.
"""

import marshal
import os
from contextlib import suppress
from functools import cache
from typing import Any, TypeAlias, cast

_FORMAT = 1
_FOLDER = os.path.dirname(os.path.abspath(__file__))

Terminal: TypeAlias = tuple[str, str, bool]
"""Its name, its pattern, and whether that is a regular expression and not a plain text."""
Production: TypeAlias = tuple[str, str, bool, tuple[str, ...]]
"""The rule's name, its tree's name, whether an only child replaces the tree, and for each symbol of its
right side what becomes of it: "keep", "drop" or "splice"."""
State: TypeAlias = tuple[tuple[Terminal, ...], dict[str, int]]
"""The terminals to try, in order, and the action for each symbol: a state to go to, or ~production."""
Tables: TypeAlias = tuple[list[State], list[Production], int, int, tuple[str, ...]]
"""The states, the productions, the first state, the last state, and the terminals that are ignored."""


@cache
def tables_of(language: str) -> Tables:
    with open(os.path.join(_FOLDER, f"{language}.lark"), encoding="utf-8") as file:
        grammar = file.read()
    path = os.path.join(_FOLDER, f"{language}.tables")
    with suppress(OSError, EOFError, ValueError, TypeError), open(path, "rb") as stored:
        key, found = marshal.loads(stored.read())
        if key == (_FORMAT, grammar):
            return cast(Tables, found)
    tables = _build(grammar)
    with suppress(OSError):  # the folder may be read-only
        with open(unfinished := f"{path}.{os.getpid()}", "wb") as new:
            marshal.dump(((_FORMAT, grammar), tables), new)
        os.replace(unfinished, path)
    return tables


def _build(grammar: str) -> Tables:
    from lark import Lark
    from lark.parsers.lalr_analysis import Shift

    lark: Any = Lark(grammar, parser="lalr", lexer="contextual")
    table, lexers = lark.parser.parser._parse_table, lark.parser.lexer.lexers
    terminals = {each.name: _terminal(each) for each in lark.terminals}
    states: list[State] = []
    for number in range(len(table.states)):
        offered = lexers[number].scanner.terminals
        assert not lexers[number].callback, (
            "a plain terminal needs another priority than a pattern that has it"
        )
        actions = {
            str(symbol): target if action is Shift else ~lark.rules.index(target)
            for symbol, (action, target) in table.states[number].items()
        }
        states.append((tuple(terminals[each.name] for each in offered), actions))
    first, last = table.start_states["start"], table.end_states["start"]
    return states, list(map(_production, lark.rules)), first, last, tuple(map(str, lark.ignore_tokens))


def _terminal(terminal: Any) -> Terminal:
    is_regex = terminal.pattern.type == "re" or bool(terminal.pattern.flags)
    return (
        str(terminal.name),
        str(terminal.pattern.to_regexp() if is_regex else terminal.pattern.value),
        is_regex,
    )


def _production(rule: Any) -> Production:
    assert not rule.options.empty_indices, "write (a)? in place of [a]"

    def fate(symbol: Any) -> str:
        if symbol.is_term:
            return "drop" if symbol.filter_out and not rule.options.keep_all_tokens else "keep"
        return "splice" if symbol.name.startswith("_") else "keep"

    name, is_inlined = str(rule.origin.name), bool(rule.options.expand1 and not rule.alias)
    return name, str(rule.alias or name), is_inlined, tuple(map(fate, rule.expansion))


if __name__ == "__main__":
    for name in ("xpath", "rules"):
        tables_of(name)
