"""Runs the Lark grammars in this folder, and turns their complaints into errors that people can read."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, TextSlice, Token, Tree, UnexpectedCharacters, UnexpectedToken

from reactag.syntax.source import Source


@cache
def _parser(language: str) -> Lark:
    # No cache on disk: Lark's is a pickle in a folder that other users can write to.
    return Lark(Path(__file__).with_name(f"{language}.lark").read_text("utf-8"), parser="lalr")


def parse(language: str, source: Source, start: int, end: int, words: Mapping[str, str]) -> Tree[Token]:
    """Parses that part of the source. A token's `start_pos` is its offset in the whole.

    `words` names the terminals for error messages; one that it leaves out is not mentioned.
    """
    try:
        return _parser(language).parse(TextSlice(source.text, start, end))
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
