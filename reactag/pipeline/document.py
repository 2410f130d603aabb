"""A YAML file as nodes that know their place, so that any later error can point into it."""

import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from reactag.component.option_errors import as_one, each_of
from reactag.errors import SpecError
from reactag.log import redact
from reactag.pipeline.variables import expand
from reactag.regex import lazy_regex
from reactag.syntax.source import Source

_SECRET_WORD = "(?i:token|password|secret|authorization)"
_SECRET = lazy_regex(rf"({_SECRET_WORD}\w*['\"]?\s*[:=]\s*)\S.*")
_TAG = "tag:yaml.org,2002:"
_MOST_NODES = 1_000_000
_SLIPS = {
    r"character '\\t'": "indent with spaces, not tabs",
    "sequence entries are not allowed": 'put quotes round a dash: "-"',
    "unknown escape|escape sequence": "between double quotes a backslash is an escape: use single quotes",
    r"block end>, but found '(\?|-|<block)": "line each option up under the name of its step",
    "cannot start any token|alias|mapping values|found '<scalar>'": (
        "put quotes round a value that starts with @, *, { or a quote, or has a colon and a space in it"
    ),
    "parsing a flow": "inside {...} or [...], put quotes round a value with a bracket, brace or comma in it",
}
"""A hint at the usual cause of each of the YAML parser's complaints."""


class Document:
    def __init__(self, source: Source) -> None:
        self.source = source
        self._yaml = YAML(typ="safe", pure=True)
        self._visits = 0
        try:
            self.root: Node | None = self._yaml.compose(source.text)
        except (YAMLError, RecursionError) as error:
            raise self._malformed(error) from None

    def error(self, node: Node, message: str, hint: str | None = None) -> SpecError:
        return self._error_at(node.start_mark.index, message, hint)

    def _error_at(self, offset: int, message: str, hint: str | None = None) -> SpecError:
        error = self.source.error(offset, redact(message), hint)
        if not hint and "\xa0" in (error.text or ""):
            error.hint = "this line has a no-break space, which YAML does not take for a space"
        if _may_name_a_secret(message, hint or ""):
            error.text = re.sub(rf"^(.{{{error.column}}}[^:]*:\s*).*", r"\1***", error.text or "")
        error.text = _SECRET.sub(r"\1***", redact(error.text or ""))
        return error

    def _malformed(self, error: Exception) -> SpecError:
        if not isinstance(error, MarkedYAMLError):
            message = f"this is not YAML: {getattr(error, 'reason', 'it is nested too deeply')}"
            return self._error_at(getattr(error, "position", 0), message)
        offset = error.problem_mark.index
        if "another document" in str(error.problem):
            return self._error_at(offset, "a file has one pipeline, but another starts here", "use `flows`")
        clue = f"{error.context} {error.problem}"
        hint = next((hint for words, hint in _SLIPS.items() if re.search(words, clue)), None)
        return self._error_at(offset, f"this is not YAML: {error.problem}", hint)

    def entries(self, node: Node, what: str) -> dict[str, tuple[Node, Node]]:
        """Return a mapping's keys, each with its own node and its value's. `what` names it in an error."""
        if not isinstance(node, MappingNode):
            raise self.error(node, f"{what} should be a mapping")
        merged: dict[str, tuple[Node, Node]] = {}
        own: dict[str, tuple[Node, Node]] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode) or (key.tag == _TAG + "null" and not key.value):
                raise self.error(key, "a key should be text", "put quotes round it")
            if key.tag == _TAG + "merge":
                for other in value.value if isinstance(value, SequenceNode) else [value]:
                    self._visit(other)
                    merged = self.entries(other, "what `<<` merges") | merged
            elif key.value in own:
                raise self.error(key, f"`{key.value}` is given twice", "a new step starts with `- `")
            else:
                own[key.value] = key, value
        return own | {name: entry for name, entry in merged.items() if name not in own}

    def items(self, node: Node, what: str) -> list[Node]:
        if not isinstance(node, SequenceNode) or not node.value:
            raise self.error(node, f"{what} should be a list, with one or more lines that start with `- `")
        return list(node.value)

    def value(self, node: Node, *, variables: bool = True, spelling: bool = False) -> Any:
        """Return a node's value. With `spelling`, `007` and `1.10` stay text, for the option to judge."""
        try:
            return self._value(node, variables, spelling)
        except RecursionError:
            raise self.error(node, "this value contains itself") from None

    def _visit(self, node: Node) -> None:
        self._visits += 1
        if self._visits > _MOST_NODES:
            raise self.error(node, f"aliases make this file more than {_MOST_NODES:,} values")

    def _value(self, node: Node, variables: bool, spelling: bool) -> Any:
        self._visit(node)
        if isinstance(node, MappingNode):
            entries = self.entries(node, "").items()
            return {key: self._value(value, variables, spelling) for key, (_, value) in entries}
        if isinstance(node, SequenceNode):
            return [self._value(item, variables, spelling) for item in node.value]
        kind = str(node.tag).removeprefix(_TAG)
        if kind in ("str", "timestamp", "value", "merge"):  # YAML 1.2 has only the first of these
            return self._expand(node) if variables else node.value
        try:
            value = self._yaml.constructor.construct_object(node)
        except (YAMLError, ValueError, KeyError):
            raise self.error(node, f"this is not a value of the type {kind}", "put quotes round it") from None
        is_respelt = re.fullmatch(r"[-+]?[\d.]+", node.value) and str(value) != node.value
        return node.value if spelling and is_respelt else value

    def _expand(self, node: Node) -> str:
        try:
            return expand(node.value)
        except SpecError as error:
            raise self.error(node, error.message, error.hint) from None

    def place(self, error: SpecError, node: Node, argument: tuple[str, str] | None = None) -> SpecError:
        """Give a place within `node` to an error that has no file.

        `argument` is a step's main argument and the step's name, which is that argument's key here.
        """
        return as_one([each if each.file else self._place(each, node, argument) for each in each_of(error)])

    def _place(self, error: SpecError, node: Node, argument: tuple[str, str] | None) -> SpecError:
        option: tuple[str | int, ...] = getattr(error, "option", ())
        if option and argument and option[0] == argument[0]:
            option = (argument[1], *option[1:])
        shown = node
        for part in option:
            if isinstance(node, MappingNode) and str(part) in (entries := self.entries(node, "")):
                key, node = entries[str(part)]
                is_scalar = isinstance(node, ScalarNode) and node.value
                shown = node if is_scalar and "has no option" not in error.message else key
            elif isinstance(node, SequenceNode) and isinstance(part, int) and part < len(node.value):
                shown = node = node.value[part]
        if error.text is None:
            return self.error(shown, error.message, error.hint)
        for scalar in _scalars(node):
            if (offset := self._offset(scalar, error)) is not None:
                return self._error_at(offset, error.message, error.hint)
        # The text was escaped, folded or made with a variable: show it as the step saw it.
        near = next((each for each in _scalars(node) if error.text in str(each.value)), shown)
        line = self.source.line(near.start_mark.index)
        return SpecError(error.message, self.source.file, line, error.column, redact(error.text), error.hint)

    def _offset(self, scalar: Node, error: SpecError) -> int | None:
        """Return the error's offset in the file, if its line is in this scalar and is written there as is."""
        number, text = (error.line or 1) - 1, error.text or ""
        if scalar.value.split("\n")[number : number + 1] != [text]:
            return None
        start, end = scalar.start_mark.index, scalar.end_mark.index
        if getattr(scalar, "style", None) == "|":
            for _ in range(number + 1):
                start = self.source.text.find("\n", start) + 1 or end
            line = self.source.text[start:end].partition("\n")[0]
            found = start + len(line) - len(text)
        else:
            found = self.source.text.find(text, start, end)
        return found + (error.column or 1) - 1 if found >= 0 else None


def _may_name_a_secret(message: str, hint: str) -> bool:
    """Return whether the error is of an unknown option that is a secret's, misspelt or under another name."""
    _, is_unknown, option = message.partition("has no option")
    names = option + hint * hint.startswith("did you mean")
    return bool(is_unknown and re.search(f"{_SECRET_WORD}|(?i:pass|pwd|auth|bearer|cred|key)", names))


def _scalars(node: Node) -> Iterator[Node]:
    """Yield the scalars in a node. Values come before their keys, as a field is often named like its path."""
    if isinstance(node, MappingNode):
        for key, value in node.value:
            yield from _scalars(value)
            yield key
    elif isinstance(node, SequenceNode):
        for item in node.value:
            yield from _scalars(item)
    else:
        yield node
