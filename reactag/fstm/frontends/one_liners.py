"""`drop`, `keep`, `unwrap` and `rename`, as the rules that they stand for."""

from collections.abc import Iterator, Mapping, Sequence

from reactag.fstm.xpath.analysis import kinds_in, last_steps
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import XML_NAMESPACE
from reactag.syntax.paths import ALL_ATTRIBUTES, CHILDREN, SELF, Call, Path, Step, Union, parse_pattern
from reactag.syntax.rules import Attribute, Braces, Element, Part, Rule, Text
from reactag.syntax.source import Source
from reactag.syntax.xmltext import qualified

_INSIDE = (Braces(CHILDREN),)


def drop(patterns: Sequence[str], namespaces: Mapping[str, str]) -> tuple[Rule, ...]:
    return tuple(
        Rule(source, pattern, (), text=text) for source, pattern, text in _read(patterns, namespaces)
    )


def unwrap(patterns: Sequence[str], namespaces: Mapping[str, str]) -> tuple[Rule, ...]:
    rules = []
    for source, pattern, text in _read(patterns, namespaces):
        if kinds_in(pattern) != {Kind.OPEN}:
            raise source.error(pattern.at, "only an element can be unwrapped")
        rules.append(Rule(source, pattern, _INSIDE, text=text))
    return tuple(rules)


def keep(patterns: Sequence[str], namespaces: Mapping[str, str]) -> tuple[Rule, ...]:
    """Return the rules for `keep`. The root stays even if nothing matches, so the result is a document."""
    rules = []
    for source, pattern, text in _read(patterns, namespaces):
        # An attribute stays in its tag, and the empty text keeps that element from being left out.
        witness = (Text(""),) if Kind.ATTRIBUTE in kinds_in(pattern) else ()
        rules.append(Rule(source, pattern, (Braces(Call("copy", (SELF,))), *witness), text=text))
    element, unwritten = Step("child", "name"), Source("")
    return (
        *rules,
        Rule(unwritten, Union((Path((element,), absolute=True),)), (Element(None, content=_INSIDE),)),
        Rule(unwritten, Union((Path((element,)),)), (Element(None, content=_INSIDE, optional=True),)),
        Rule(unwritten, CHILDREN, ()),
    )


def rename(names: Mapping[str, str], namespaces: Mapping[str, str]) -> tuple[Rule, ...]:
    """Return the rules for `rename`. A name keeps its namespace, unless either side has a prefix."""
    rules = []
    for (source, pattern, text), written in zip(_read(list(names), namespaces), names.values(), strict=True):
        kinds = kinds_in(pattern)
        if kinds not in ({Kind.OPEN}, {Kind.ATTRIBUTE}):
            raise source.error(pattern.at, "a pattern in `rename` matches either elements or attributes")
        bare = written.removeprefix("@") if Kind.ATTRIBUTE in kinds else written
        name = qualified(Source(written), 0, bare, {"xml": XML_NAMESPACE, **namespaces})
        if Kind.ATTRIBUTE in kinds and bare == "xmlns":
            raise Source(written).error(0, "`xmlns` declares a namespace, so no attribute can have that name")
        prefixes = {step.name.written.rpartition(":")[0] for step in last_steps(pattern) if step.name}
        part: Part
        if not name.prefix and prefixes <= {"", "*"}:
            part = Element(None, content=_INSIDE, local=name.local)
        elif Kind.ATTRIBUTE in kinds:
            part = Attribute(name, (SELF,))
        else:
            part = Element(name, (Braces(ALL_ATTRIBUTES),), _INSIDE)
        rules.append(Rule(source, pattern, (part,), text=text))
    return tuple(rules)


def _read(patterns: Sequence[str], namespaces: Mapping[str, str]) -> Iterator[tuple[Source, Union, str]]:
    for text in patterns:
        source = Source(text)
        yield source, parse_pattern(source, namespaces), text
