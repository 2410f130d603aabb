"""Cuts a grammar into tokens. A piece of Python is one token, which ends where its brackets balance."""

import re
from collections.abc import Iterator

from lark import Token

from reactag.regex import lazy_regex
from reactag.syntax.source import Source

RESERVED = ("copy", "omit", "do", "if", "state", "buffer", "python", "namespace")

_NAME = r"[^\W\d][\w.\-\xb7\u0300-\u036f]*"
_XML_NAME = rf"(?:(?:\*|{_NAME}):)?(?:\*|{_NAME})"
_SPACE = lazy_regex(r"(?:\s+|#.*)*")
_OUTSIDE_TAGS = lazy_regex(
    rf"""(?P<END_TAG></{_XML_NAME}\s*>) | (?P<START_TAG><{_XML_NAME}) | (?P<NAME>{_NAME})
    | (?P<NAMES>\(\s*\w+\s*,[\w\s,]*\)(?=\s*=)) | (?P<_DEFINES>::=) | (?P<_EQUALS>=) | (?P<_BAR>\|)
    | (?P<SIGN>[*+?]) | (?P<_LEFT>\() | (?P<_RIGHT>\)) | (?P<STRING>"[^"\n]*"|'[^'\n]*') | (?P<CODE>\{{)""",
    re.VERBOSE,
)
_INSIDE_TAGS = lazy_regex(
    rf"""(?P<_IF>if(?=\s*\{{)) | (?P<XML_NAME>{_XML_NAME}) | (?P<_EQUALS>=) | (?P<OPTIONAL>\?)
    | (?P<_TAG_END>>) | (?P<_EMPTY_END>/>) | (?P<CODE>\{{)""",
    re.VERBOSE,
)
_PYTHON = lazy_regex(
    r"""('''|\"\"\")(?:\\.|[^\\])*?\1 | '(?:\\.|[^\\'\n])*' | "(?:\\.|[^\\"\n])*"
    | \#[^\n]* | [][(){}] | \n(?=\S)""",
    re.VERBOSE | re.DOTALL,
)
_ANYWHERE = {"copy": "COPY", "omit": "OMIT", "do": "DO", "if": "_IF", "TEXT": "TEXT", "ANY": "ANY"}


def tokens(source: Source) -> Iterator[Token]:
    text, at, pattern = source.text, 0, _OUTSIDE_TAGS
    entry: list[str] = []
    while (at := _skip_space(text, at)) < len(text):
        if entry == ["_STATE", "NAME", "_EQUALS"]:
            kind, end = "CODE", _python_end(source, at, bracketed=False)
        else:
            kind, end = _token(source, at, pattern)
        word = kind in ("NAME", "CALL", "_STATE", "_BUFFER", "_PYTHON", "_NAMESPACE")
        if not entry or (word and text[at - 1] == "\n"):
            entry = []
            yield Token("_ENTRY", "", at)
        entry.append(kind)
        yield Token(kind, text[at:end], at)
        if kind in ("START_TAG", "_TAG_END", "_EMPTY_END"):
            pattern = _INSIDE_TAGS if kind == "START_TAG" else _OUTSIDE_TAGS
        at = end


def _skip_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _token(source: Source, at: int, pattern: re.Pattern[str]) -> tuple[str, int]:
    match = pattern.match(source.text, at)
    if match is None or match.lastgroup is None:
        raise source.error(at, f"unexpected `{source.text[at]}`", _hint(source.text, at, pattern))
    kind, word, end = match.lastgroup, match[0], match.end()
    if kind == "CODE":
        return kind, _python_end(source, at)
    if kind != "NAME":
        return kind, end
    if word in _ANYWHERE or word in RESERVED:
        kind = _ANYWHERE.get(word, f"_{word.upper()}")
    if kind in ("NAME", "COPY") and source.text.startswith("(", end):
        return "CALL" if kind == "NAME" else kind, _python_end(source, end)
    return kind, end


def _hint(text: str, at: int, pattern: re.Pattern[str]) -> str | None:
    character = text[at]
    if pattern is _INSIDE_TAGS:
        if character in "\"'":
            return 'to test an attribute\'s value, write a guard: <t kind if { kind == "x" }>'
        return "a start tag is like <t a b? n=name if { condition }>, and ends in > or />"
    if re.search(r"\w +\([^()<>|\n]*\Z", text[:at]):
        return "a call has no space before its `(`, and a group has one"
    if text.startswith("<!", at):
        return "a comment starts with `#`; to use a DTD, see `validate` and `reactag inspect --grammar`"
    return "items follow each other with only space between them" if character in ",;." else None


def _python_end(source: Source, start: int, *, bracketed: bool = True) -> int:
    """Returns the position after the bracket that closes the one at `start`, or else the end of the entry."""
    opened: list[int] = []
    for match in _PYTHON.finditer(source.text, start):
        if match[0] in ("(", "[", "{"):
            opened.append(match.start())
        elif match[0] in (")", "]", "}") and opened:
            opener = source.text[opened[-1]]
            if opener + match[0] not in ("()", "[]", "{}"):
                break
            opened.pop()
            if bracketed and not opened:
                return match.end()
        elif match[0] == "\n" and not opened:
            return match.start()
    if opened:
        raise source.error(opened[-1], f"this `{source.text[opened[-1]]}` is never closed")
    return len(source.text)
