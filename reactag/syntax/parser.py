"""Parses paths and rules by the tables that Lark builds from their grammars, and words the syntax errors.

The trees are those that Lark's own LALR parser and contextual lexer give, and a test compares the two.
"""

import re
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reactag.structs import dataclass
from reactag.syntax.source import Source
from reactag.syntax.tables import Tables, Terminal, tables_of

if TYPE_CHECKING:
    from lark import Lark
    from lark.lexer import Lexer

_END = "$END"
_compiled = cache(re.compile)


class Token(str):
    """The text of one terminal, with its offsets in the whole source."""

    type: str
    start_pos: int
    end_pos: int


@dataclass
class Tree:
    data: str
    """The name of its rule, or the alias of the alternative that matched."""
    children: list[Any]

    def scan_values(self, is_wanted: Callable[[Token], bool]) -> Iterator[Token]:
        """Yield the tokens in it that are wanted, from left to right."""
        for child in self.children:
            if isinstance(child, Tree):
                yield from child.scan_values(is_wanted)
            elif is_wanted(child):
                yield child


def parse(language: str, source: Source, start: int, end: int, words: Mapping[str, str]) -> Tree:
    """Parse that part of the source.

    `words` names the terminals for error messages; one that it leaves out is not mentioned.
    """
    states, _, first, last, ignored = tables = tables_of(language)
    stack, values, at = [first], list[Any](), start
    while token := _next_token(states[stack[-1]][0], source.text, at, end):
        if token.type not in ignored:
            if not _shift(tables, stack, token, values):
                break
            values.append(token)
        at = token.end_pos
    if at == end and _shift(tables, stack, _token(_END, "", end), values) and stack[-1] == last:
        tree: Tree = values[0]
        return tree
    expected = (word for name, word in words.items() if _shift(tables, stack[:], _token(name, "", at)))
    wanted = list(dict.fromkeys(expected))
    rest = source.text[at:end].partition("\n")[0].split()
    found = f"`{rest[0][:20]}`" if rest else "the end of the line" if at < end else "nothing more"
    raise source.error(
        at, f"expected {either(wanted)}, but found {found}" if wanted else f"unexpected {found}"
    )


def _next_token(terminals: tuple[Terminal, ...], text: str, at: int, end: int) -> Token | None:
    """Only the terminals that the parser can take here are tried, and each is compiled when it first is."""
    for name, pattern, is_regex in terminals if at < end else ():
        if not is_regex:
            if text.startswith(pattern, at, end):
                return _token(name, pattern, at)
        elif found := _compiled(pattern).match(text, at, end):
            return _token(name, found[0], at)
    return None


def _token(name: str, text: str, at: int) -> Token:
    token = Token(text)
    token.type, token.start_pos, token.end_pos = name, at, at + len(text)
    return token


def _shift(tables: Tables, stack: list[int], token: Token, values: list[Any] | None = None) -> bool:
    """Make the reductions that the token calls for, and shift it. Return False if it cannot come here."""
    states, productions, _, last, _ = tables
    while (action := states[stack[-1]][1].get(token.type)) is not None:
        if action >= 0:
            stack.append(action)
            return True
        rule, name, is_inlined, fates = productions[~action]
        del stack[len(stack) - len(fates) :]
        stack.append(states[stack[-1]][1][rule])
        if values is not None:
            start = len(values) - len(fates)
            children = _children(values[start:], fates)
            values[start:] = [children[0] if is_inlined and len(children) == 1 else Tree(name, children)]
        if token.type == _END and stack[-1] == last:
            return True
    return False


def _children(values: list[Any], fates: tuple[str, ...]) -> list[Any]:
    children: list[Any] = []
    for value, fate in zip(values, fates, strict=True):
        if fate == "keep":
            children.append(value)
        elif fate == "splice" and children:
            children += value.children
        elif fate == "splice":  # a repetition grows its list in place, so that a long one takes linear time
            children = value.children
    return children


@cache
def lalr(language: str, lexer: "type[Lexer]") -> "Lark":
    """Return Lark's own parser, for a language that has a lexer of its own."""
    from lark import Lark

    # The cache is a pickle, so it is kept with the bytecode, which is trusted as much, and not in Lark's
    # own place, which other users can write to.
    grammar = Path(__file__).with_name(f"{language}.lark")
    tables = grammar.parent / "__pycache__" / f"{grammar.name}.{sys.implementation.cache_tag}"
    return Lark(grammar.read_text("utf-8"), parser="lalr", lexer=lexer, cache=str(tables))


def either(choices: list[str], conjunction: str = "or") -> str:
    """Join the choices as a sentence would: "a, b or c"."""
    return f" {conjunction} ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))
