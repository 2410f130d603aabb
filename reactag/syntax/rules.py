"""Syntax trees for the rules language."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any

from reactag.kernel.batch.naming import XML_NAMESPACE, Name
from reactag.regex import lazy_regex
from reactag.structs import dataclass
from reactag.syntax.parser import Token, Tree, parse
from reactag.syntax.paths import Expression, Literal, Union, as_pattern, parse_moded
from reactag.syntax.source import Source
from reactag.syntax.xmltext import check_characters, qualified, unescaped


@dataclass(frozen=True)
class Text:
    value: str


@dataclass(frozen=True)
class Comment:
    value: str


@dataclass(frozen=True)
class Instruction:
    target: str
    value: str


@dataclass(frozen=True)
class Braces:
    expression: Expression
    mode: str | None = None
    text: str = ""
    """As written, for `explain`."""


@dataclass(frozen=True)
class Attribute:
    name: Name
    value: tuple[Expression, ...]
    """To be joined."""


@dataclass(frozen=True)
class Element:
    name: Name | None
    """None for `<*>`."""
    attributes: tuple[Attribute | Braces, ...] = ()
    content: tuple["Part", ...] = ()
    declarations: tuple[Name, ...] = ()
    local: str | None = None
    """A new local name for `<*>`. Only `rename` can say this."""
    optional: bool = False
    """Whether it is left out when empty. Only `keep` can say this."""


Part = Text | Comment | Instruction | Braces | Element | Attribute
"""Only `rename` can give an attribute that stands alone."""


@dataclass(frozen=True, eq=False)
class Rule:
    source: Source
    pattern: Union
    template: tuple[Part, ...]
    mode: str | None = None
    text: str = ""
    """The pattern as written; empty in a rule that the user did not write."""


_WORDS = {
    "PATTERN": "a rule, as in `PATTERN => TEMPLATE`",
    "_ARROW": "`=>`",
    "_MORE": "`>`",
    "ATTRIBUTE": "an attribute",
    "VALUE": "a value in quotes",
    "CLOSE": "an end tag (a rule goes on over indented lines, and a literal brace is written twice)",
    "WORDS": "more of the template (`{` needs its `}`, a literal brace is written twice, and `<` is `&lt;`)",
}
_DECLARATION = lazy_regex(r"\s*namespace\s+([^\s=]+)\s*=\s*.(.*).", re.DOTALL)
_BAD_DECLARATION = lazy_regex(r"""^namespace[ \t]+(=(?!>)|[\w.-]+[ \t]*=(?!>|\s*["']))""", re.MULTILINE)
_IN_VALUE = lazy_regex(r"""\{(?!\{)(?:"[^"]*"|'[^']*'|[^"'{}])*\}|(?:\{\{|[^{])+""")


def parse_rules(source: Source, namespaces: Mapping[str, str]) -> tuple[Rule, ...]:
    if source.file is None:  # a string in Python may be indented as a whole
        from textwrap import dedent

        source = Source(dedent(source.text))
    source = Source(source.text.removesuffix("\n") + "\n", source.file)
    check_characters(source)
    if found := _BAD_DECLARATION.search(source.text):
        raise source.error(found.start(), 'a prefix is declared as `namespace dc = "..."`, with its quotes')
    tree = parse("rules", source, 0, len(source.text), _WORDS)
    entries = [child for child in tree.children if isinstance(child, Tree)]
    declared = _namespaces(source, [entry.children[0] for entry in entries if entry.data == "namespace"])
    builder = _Builder(source, {"xml": XML_NAMESPACE, **namespaces, **declared})
    try:
        return tuple(builder.rule(*entry.children) for entry in entries if entry.data == "rule")
    except RecursionError:
        raise source.error(0, "a template is nested too deeply") from None


def _namespaces(source: Source, lines: list[Any]) -> dict[str, str]:
    declared: dict[str, str] = {}
    for line in lines:
        prefix, uri = _DECLARATION.findall(line)[0]
        if declared.setdefault(prefix, uri) != uri:
            raise source.error(
                line.start_pos, f"the prefix `{prefix}` is already declared, as {declared[prefix]}"
            )
        _declaration(source, line.start_pos, prefix, uri)
    return declared


def _declaration(source: Source, at: int, prefix: str, uri: str) -> Name:
    if prefix == "xmlns" or (prefix == "xml") != (uri == XML_NAMESPACE) or (prefix and not uri):
        raise source.error(at, f"XML does not allow the prefix `{prefix}` to mean {uri!r}")
    if prefix:
        qualified(source, at, prefix, {})
    return Name(uri, "", prefix)


@dataclass(frozen=True)
class _Builder:
    source: Source
    namespaces: Mapping[str, str]
    """Under "", the default namespace of the template's own elements."""

    def rule(self, pattern: Any, *template: Any) -> Rule:
        expression, mode = parse_moded(self.source, pattern.start_pos, pattern.end_pos, self.namespaces)
        expression = as_pattern(expression, self.source)
        for words in template:
            if _is(words, "WORDS") and "=>" in words:
                hint = "an indented line goes on with the rule before it; as text, write `=&gt;`"
                raise self.source.error(
                    words.start_pos + words.index("=>"), "a rule starts in column 0", hint
                )
        items = [item for item in template if not _is(item, "BREAK")]
        if len(items) == 1 and _is(items[0], "WORDS") and items[0].split() in (["()"], ["(", ")"]):
            return Rule(self.source, expression, (), mode, pattern.strip())
        parts = list(self.content(template))
        if parts and isinstance(parts[0], Text):
            parts[:1] = [Text(parts[0].value.lstrip())] if parts[0].value.strip() else []
        if not parts:
            raise self.source.error(
                pattern.end_pos, "the rule has no template", "`=> ()` drops what it matches"
            )
        return Rule(self.source, expression, tuple(parts), mode, pattern.strip())

    def content(self, items: Iterable[Any]) -> Iterator[Part]:
        for plain, run in groupby(items, _is_plain):
            if not plain:
                yield from map(self.markup, run)
                continue
            tokens = list(run)
            written = "".join("\n" if token.type == "BREAK" else token for token in tokens)
            if written.strip(" \t\n") or "\n" not in written:
                yield Text("".join("\n" if t.type == "BREAK" else self.text(t, t.start_pos) for t in tokens))

    def text(self, written: str, at: int) -> str:
        return unescaped(self.source, at, written)

    def markup(self, item: Any) -> Part:
        if not isinstance(item, Token):
            return self.element(*item.children)
        if item.type == "BRACES":
            return self.braces(item)
        if item.type == "INSTRUCTION":
            return self.instruction(item)
        return Comment(item[4:-3]) if item.type == "COMMENT" else Text(item[9:-3])

    def instruction(self, token: Any) -> Instruction:
        target, *value = re.split(r"\s+", token[2:-2], maxsplit=1)
        if target.lower() == "xml":
            raise self.source.error(token.start_pos, "the XML declaration is for `write` to give, not a rule")
        qualified(self.source, token.start_pos + 2, target, {})
        return Instruction(target, "".join(value))

    def braces(self, token: Any) -> Braces:
        start = token.start_pos + token.index("{") + 1
        expression, mode = parse_moded(self.source, start, token.end_pos - 1, self.namespaces)
        return Braces(expression, mode, " ".join(token.strip()[1:-1].split()))

    def element(self, opening: Any, *items: Any) -> Element:
        in_tag = [item for item in items if getattr(item, "data", None) == "attribute" or _is(item, "SPLICE")]
        content = list(items[len(in_tag) :])
        if content and (closing := content.pop())[2:-1].strip() != opening[1:]:
            message = (
                f"`{closing}` does not close `{opening}>`, on line {self.source.line(opening.start_pos)}"
            )
            raise self.source.error(closing.start_pos, message)
        declarations = [self.declaration(*item.children) for item in in_tag if _declares(item)]
        inner = _Builder(self.source, {**self.namespaces, **{name.prefix: name.uri for name in declarations}})
        if opening == "<*" and declarations:
            raise self.source.error(
                opening.start_pos, "`<*>` has the namespaces of the element that it copies"
            )
        name = None
        if opening != "<*":
            name = qualified(self.source, opening.start_pos + 1, opening[1:], inner.namespaces)
        attributes = inner.attributes(item for item in in_tag if not _declares(item))
        return Element(name, attributes, tuple(inner.content(content)), tuple(declarations))

    def declaration(self, name: Any, value: Any) -> Name:
        if "{" in value.replace("{{", ""):
            raise self.source.error(value.start_pos, "a namespace cannot be computed")
        uri = self.text(value[1:-1], value.start_pos + 1)
        return _declaration(self.source, value.start_pos, _written(name).partition(":")[2], uri)

    def attributes(self, items: Iterable[Any]) -> tuple[Attribute | Braces, ...]:
        attributes: list[Attribute | Braces] = []
        for item in items:
            if isinstance(item, Token):
                attributes.append(self.braces(item))
                continue
            token, value = item.children
            at = token.start_pos + token.index(_written(token))
            name = qualified(self.source, at, _written(token), {**self.namespaces, "": ""})
            if any(isinstance(other, Attribute) and other.name[:2] == name[:2] for other in attributes):
                raise self.source.error(at, f"the attribute `{name.written}` is given twice")
            attributes.append(Attribute(name, tuple(self.value(value))))
        return tuple(attributes)

    def value(self, token: Any) -> Iterator[Expression]:
        for piece in _IN_VALUE.finditer(self.source.text, token.start_pos + 1, token.end_pos - 1):
            if piece[0].startswith("{") and not piece[0].startswith("{{"):
                expression, mode = parse_moded(
                    self.source, piece.start() + 1, piece.end() - 1, self.namespaces
                )
                if mode is not None:
                    raise self.source.error(
                        piece.start(), "an attribute's value is text, so it takes no mode"
                    )
                yield expression
            else:
                yield Literal(self.text(re.sub("[\n\t]", " ", piece[0]), piece.start()), piece.start())


def _is(item: object, terminal: str) -> bool:
    return isinstance(item, Token) and item.type == terminal


def _is_plain(item: object) -> bool:
    return isinstance(item, Token) and item.type in ("TEXT", "WORDS", "BREAK")


def _written(attribute: str) -> str:
    return attribute.strip().removesuffix("=").strip()


def _declares(item: Any) -> bool:
    return not isinstance(item, Token) and _written(item.children[0]).partition(":")[0] == "xmlns"
