"""Parses the grammar language into the tree of grammar_tree.py."""

import keyword
import re
from collections.abc import Iterator
from textwrap import dedent
from typing import Any

from lark import Token, UnexpectedToken, v_args
from lark.exceptions import VisitError
from lark.lexer import Lexer
from lark.visitors import Transformer_NonRecursive

from reactag.errors import SpecError
from reactag.kernel.batch.naming import XML_NAMESPACE
from reactag.structs import replace
from reactag.syntax import grammar_python as python
from reactag.syntax import grammar_tree as tree
from reactag.syntax.grammar_tokens import RESERVED, tokens
from reactag.syntax.parser import lalr
from reactag.syntax.source import Source

_WANTED = {
    "_DEFINES": "`::=`",
    "END_TAG": "an end tag",
    "_RIGHT": "`)`",
    "_TAG_END": "`>` or `/>`",
    "STRING": "a URI in quotes",
    "TEXT": "an item",
    "_STATE": "a rule or a declaration",
    "CODE": "Python in braces",
    "XML_NAME": "an attribute's name",
    "NAME": "a name",
    "_EQUALS": "`=`",
}


def parse(source: Source) -> tree.Grammar:
    if source.file is None:  # a string in Python may be indented as a whole
        source = Source(dedent(source.text))
    builder, read = _Builder(source), list(tokens(source))
    try:
        builder.transform(lalr("grammar", _Ready).parse(read))
    except UnexpectedToken as error:
        raise _misplaced(source, read, error) from None
    except VisitError as error:
        raise error.orig_exc from None
    if not builder.rules:
        raise source.error(0, "the grammar has no rule", "a rule is like `list ::= <list> item* </list>`")
    blocks, buffers = tuple(builder.blocks), tuple(builder.buffers)
    return tree.Grammar(source, builder.rules, builder.namespaces, blocks, builder.variables, buffers)


class _Ready(Lexer):
    """Hands Lark the tokens that were cut already."""

    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, read: list[Token]) -> Iterator[Token]:  # type: ignore[override]
        return iter(read)


def _misplaced(source: Source, read: list[Token], error: UnexpectedToken) -> SpecError:
    token = error.token
    before = read if token.type == "$END" else read[: [id(each) for each in read].index(id(token))]
    ended = token.type in ("$END", "_ENTRY")
    opened = []
    for each in before:
        if each.type in ("START_TAG", "_LEFT"):
            opened.append(each)
        elif each.type in ("END_TAG", "_EMPTY_END", "_RIGHT"):
            opened.pop()
    if opened and (ended or token.type in ("END_TAG", "_RIGHT")):
        hint = "the lines of a rule, after its first, must be indented" if token.type == "_ENTRY" else None
        what = "`(`" if opened[-1].type == "_LEFT" else f"{opened[-1]}>"
        return source.error(_at(opened[-1]), f"this {what} is never closed", hint)
    if token.type == "_DEFINES" and before[-1].type in ("NAME", "CALL"):
        return source.error(_at(before[-1]), "a rule must start at the beginning of its line")
    for word in (token, before[-1]):
        if word in RESERVED and (word is token or token.type in ("_EQUALS", "_DEFINES")):
            hint = "a declaration starts at the beginning of its line, and a guard stands in a start tag"
            return source.error(_at(word), f"`{word}` is a reserved word, and cannot stand here", hint)
    if token.type in ("END_TAG", "_RIGHT"):
        return source.error(_at(token), f"this `{token}` closes nothing")
    accepted = error.accepts or error.expected
    wanted = next((words for kind, words in _WANTED.items() if kind in accepted), "the end of the line")
    if ended:
        return source.error(_at(before[-1]) + len(before[-1]), f"{wanted} is missing here")
    return source.error(_at(token), f"expected {wanted}, not `{token.splitlines()[0]}`")


def _at(token: Token) -> int:
    return token.start_pos or 0


@v_args(inline=True)
class _Builder(Transformer_NonRecursive[Token, Any]):
    """Builds the syntax tree, with one method for each rule in grammar.lark."""

    def __init__(self, source: Source) -> None:
        super().__init__(visit_tokens=False)
        self.source = source
        self.rules: dict[str, tree.Rule] = {}
        self.namespaces = {"xml": XML_NAMESPACE}
        self.blocks: list[tree.Code] = []
        self.variables: dict[str, tree.Code] = {}
        self.buffers: list[str] = []

    def rule(self, head: Token, body: tree.Item) -> None:
        name, _, written = str(head).partition("(")
        parameters = self._variables(head, written[:-1])
        if earlier := self.rules.get(name):  # a second definition adds alternatives
            if earlier.parameters != parameters:
                line = self.source.line(earlier.at)
                raise self.source.error(_at(head), f"`{name}` has other parameters on line {line}")
            self.rules[name] = replace(earlier, body=self.choice(earlier.body, body))
        else:
            body = body if body.at >= 0 else replace(body, at=_at(head))
            self.rules[name] = tree.Rule(name, parameters, body, at=_at(head))

    def namespace(self, prefix: Token, uri: Token) -> None:
        if self.namespaces.setdefault(str(prefix), uri[1:-1]) != uri[1:-1]:
            raise self.source.error(_at(prefix), f"the prefix `{prefix}` is declared twice")

    def python(self, code: Token) -> None:
        self.blocks.append(python.statements(self.source, _at(code) + 1, code[1:-1]))

    def state(self, name: Token, code: Token) -> None:
        self.variables[self._fresh(name)] = python.expression(self.source, _at(code), str(code))

    def buffer(self, name: Token) -> None:
        self.buffers.append(self._fresh(name))

    def choice(self, *given: tree.Item) -> tree.Item:
        flat = [
            each
            for item in given
            for each in (item.alternatives if isinstance(item, tree.Choice) else [item])
        ]
        return flat[0] if len(flat) == 1 else tree.Choice(tuple(flat), at=max(flat[0].at, flat[1].at))

    def sequence(self, *items: tree.Item) -> tree.Item:
        return items[0] if len(items) == 1 else tree.Sequence(items, at=items[0].at if items else -1)

    def binding(self, names: Token, item: tree.Item) -> tree.Item:
        unpacks = names.type == "NAMES"
        return tree.Binding(self._variables(names, names.strip("()")), unpacks, item, at=_at(names))

    def echo(self, word: Token, item: tree.Item) -> tree.Item:
        target = None if word == "omit" else word[5:-1].strip() if word != "copy" else "out"
        return tree.Echo(target, item, at=_at(word))

    def repeat(self, item: tree.Item, sign: Token) -> tree.Item:
        return tree.Repeat(item, str(sign), at=_at(sign))

    def tag(self, start: Token, *rest: Any) -> tree.Element:
        *attributes, code = rest
        guard = python.expression(self.source, _at(code) + 1, code[1:-1]) if code else None
        empty = tree.Sequence((), at=_at(start))
        return tree.Element(start[1:], tuple(attributes), guard, empty, at=_at(start))

    def attribute(self, first: Token, name: Token | None, optional: Token | None) -> tree.Attribute:
        if name:
            self._variables(first, first)
        return tree.Attribute(str(name or first), str(first), bool(optional), at=_at(first))

    def element(self, tag: tree.Element, content: Any = None, end: Token | None = None) -> tree.Item:
        if end and end[2:-1].strip() != tag.tag:
            line = self.source.line(tag.at)
            raise self.source.error(_at(end), f"expected </{tag.tag}>, to close the tag on line {line}")
        return replace(tag, content=content) if end else tag

    def text(self, word: Token) -> tree.Item:
        return tree.Text(at=_at(word))

    def anything(self, word: Token) -> tree.Item:
        return tree.Anything(at=_at(word))

    def call(self, token: Token) -> tree.Item:
        name = str(token).partition("(")[0]
        given = token[len(name) :]
        arguments = python.arguments(self.source, _at(token) + len(name), given) if given else ()
        return tree.Call(name, arguments, at=_at(token))

    def value(self, code: Token) -> tree.Item:
        return python.value(self.source, _at(code) + 1, code[1:-1])

    def effect(self, word: Token, code: Token) -> tree.Item:
        return tree.Effect(python.statements(self.source, _at(code) + 1, code[1:-1]), at=_at(word))

    def _variables(self, token: Token, written: str) -> tuple[str, ...]:
        names = tuple(name for name in re.split(r"\s*,\s*", str(written).strip()) if name)
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name):
                raise self.source.error(_at(token), f"`{name}` cannot be the name of a Python variable")
            if names.count(name) > 1:
                raise self.source.error(_at(token), f"`{name}` is named twice")
        return names

    def _fresh(self, token: Token) -> str:
        (name,) = self._variables(token, token)
        if name in (*self.variables, *self.buffers, "out", "emit", "reject"):
            raise self.source.error(_at(token), f"the name `{name}` is taken already")
        return name
