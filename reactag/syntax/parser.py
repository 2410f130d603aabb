"""Runs the Lark grammars in this folder, and turns their complaints into errors that people can read."""

import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal

from lark import Lark, TextSlice, Token, Tree, UnexpectedCharacters, UnexpectedToken
from lark.lexer import Lexer

from reactag.syntax.source import Source


@cache
def lalr(language: str, lexer: type[Lexer] | Literal["contextual"] = "contextual") -> Lark:
    # Building the tables takes longer than a small run. They are a pickle, so they are kept with the
    # bytecode, which is trusted as much, and not in Lark's own place, which other users can write to.
    grammar = Path(__file__).with_name(f"{language}.lark")
    tables = grammar.parent / "__pycache__" / f"{grammar.name}.{sys.implementation.cache_tag}"
    return Lark(grammar.read_text("utf-8"), parser="lalr", lexer=lexer, cache=str(tables))


def parse(language: str, source: Source, start: int, end: int, words: Mapping[str, str]) -> Tree[Token]:
    """Parses that part of the source. A token's `start_pos` is its offset in the whole.

    `words` names the terminals for error messages; one that it leaves out is not mentioned.
    """
    try:
        return lalr(language).parse(TextSlice(source.text, start, end))
    except UnexpectedToken as error:
        at = end if error.token.type == "$END" else error.token.start_pos
        expected: Any = error.accepts or error.expected
    except UnexpectedCharacters as error:
        at, expected = error.pos_in_stream, error.allowed
    assert at is not None
    rest = source.text[at:end].partition("\n")[0].split()
    found = f"`{rest[0][:20]}`" if rest else "the end of the line" if at < end else "nothing more"
    wanted = list(dict.fromkeys(word for terminal, word in words.items() if terminal in expected))
    raise source.error(
        at, f"expected {either(wanted)}, but found {found}" if wanted else f"unexpected {found}"
    )


def either(choices: list[str], conjunction: str = "or") -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))
