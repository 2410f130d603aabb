"""Turns a DTD into a grammar that accepts the same elements, for its user to fill in."""

import keyword
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

from reactag.errors import InputError
from reactag.grammars.schema.dtd import Declarations, names_in, read_declarations
from reactag.limits import Limits
from reactag.reading.dtd.sandbox import Sandbox
from reactag.reading.prolog import find_doctype
from reactag.syntax.grammar_tokens import RESERVED

_HEADING = """\
# As it stands, this grammar checks a document's structure and gives `true`.
# Bind what you need (name=item), then add values { ... } or effects do { emit(...) }.
"""


def from_file(path: Path, limits: Limits) -> str:
    """Makes a grammar from a .dtd file. The root is an element that no other contains, or else the first."""
    if not path.is_file():
        raise InputError("there is no such file", str(path))
    return _grammar(read_declarations(None, Sandbox(None, path), limits), None)


def from_doctype(declaration: bytes, sandbox: Sandbox, limits: Limits) -> str:
    """Makes a grammar from the DTD that a DOCTYPE event declares."""
    doctype = find_doctype(declaration, 0)
    return _grammar(read_declarations(doctype, sandbox, limits), doctype.root if doctype else None)


def _grammar(dtd: Declarations, root: str | None) -> str:
    if not dtd.models:
        raise InputError("the DTD declares no elements")
    children = {name: names_in(model) for name, model in dtd.models.items()}
    if root is None:
        contained = {child for name, each in children.items() for child in each if child != name}
        tops = [name for name in children if name not in contained] or [next(iter(children))]
        root = max(tops, key=lambda name: len(_reached(name, children)))
    rules: dict[str, str] = {}
    for element in _reached(root, children):
        rule = element.replace(":", "_")
        while rule in (*RESERVED, "TEXT", "ANY") or rule in rules.values():
            rule += "_"
        rules[element] = rule
    lines = [_rule(dtd, element, rules) + " { True }" * (element == root) for element in rules]
    wrap = textwrap.TextWrapper(100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
    return "\n".join([_HEADING, *map(wrap.fill, lines), ""])


def _reached(root: str, children: dict[str, list[str]]) -> list[str]:
    order, seen = [root], {root}
    for name in order:
        order += [each for each in dict.fromkeys(children.get(name, ())) if each not in seen]
        seen.update(children.get(name, ()))
    return order


def _rule(dtd: Declarations, element: str, rules: dict[str, str]) -> str:
    tag, model = " ".join([element, *_attributes(dtd, element)]), dtd.models.get(element, "ANY")
    if model == "EMPTY":
        return f"{rules[element]} ::= <{tag}/>"
    if model == "ANY":
        content = "(TEXT | ANY)*"
    elif not names_in(model):
        content = "TEXT"
    else:
        content = re.sub(r"[^ ()|,*+?]+", lambda name: rules.get(name[0], "TEXT"), model).replace(" ,", "")
        if content.endswith(")") and ("|" not in content or "," in model.partition(" ")[2][:1]):
            content = content[1:-1]
    return f"{rules[element]} ::= <{tag}> {content} </{element}>"


def _attributes(dtd: Declarations, element: str) -> Iterator[str]:
    for name, attribute in dtd.attributes.get(element, {}).items():
        variable = re.sub(r"\W", "_", name) + "_" * keyword.iskeyword(name)
        if name.partition(":")[0] != "xmlns":
            yield (name if variable == name else f"{variable}={name}") + "?" * (not attribute.required)
