"""Decides whether a sheet's rules should run on the machine, and writes their result as libxslt would."""

import re
from collections.abc import Iterator, Mapping, Sequence

from reactag.fstm.templates.memory import holds_of, summary
from reactag.fstm.xpath.analysis import may_meet
from reactag.kernel.batch.batch import Batch
from reactag.kernel.output.xml import Writer
from reactag.syntax.paths import SELF, Call, Expression, Union
from reactag.syntax.rules import Attribute, Braces, Element, Part, Rule

_PLAIN = {
    "method": ("xml",),
    "version": ("1.0",),
    "indent": ("no",),
    "omit-xml-declaration": ("yes", "no"),
    "encoding": ("UTF-8", "utf-8"),
    "cdata-section-elements": ("",),
}


def can_write(output: Mapping[str, str]) -> bool:
    """Return whether `xsl:output` asks for no more than plain XML."""
    return all(value in _PLAIN.get(key, ()) or key == "media-type" for key, value in output.items())


def holds_little(rules: Sequence[Rule]) -> bool:
    """Return whether the machine is likely to hold no more than one record.

    It holds all that a template writes after its first use of the content, until that use has ended. So a
    template that writes a header and then loops over records would hold the records, where batches would not.
    """
    if summary(holds_of(rules))[0] == "document":
        return False
    for rule in rules:
        uses = [each for each in _braces(rule.template) if _reads_children(each.expression)]
        if any(_leads_to_fields(each, rules) for each in uses[1:]):
            return False
    return True


def _leads_to_fields(loop: Braces, rules: Sequence[Rule]) -> bool:
    """Return whether these braces apply rules that pick fields out of their nodes, as from records."""
    nodes = loop.expression
    if not isinstance(nodes, Union) or loop.text == "{}":
        return False
    reached = (rule for rule in rules if rule.mode == loop.mode and may_meet(nodes, rule.pattern))
    uses = (each for rule in reached for each in _braces(rule.template) if _reads_children(each.expression))
    return any(each.text not in ("", ".") and "node()" not in each.text for each in uses)


def _braces(parts: Sequence[Part]) -> Iterator[Braces]:
    for part in parts:
        if isinstance(part, Element):
            yield from _braces(part.attributes + part.content)
        elif isinstance(part, Attribute):
            yield from (Braces(each, text="{}") for each in part.value)
        elif isinstance(part, Braces):
            yield part


def _reads_children(expression: Expression) -> bool:
    if isinstance(expression, Union):
        return expression == SELF or any(
            path.steps[:1] and path.steps[0].axis not in ("attribute", "parent") for path in expression.paths
        )
    return isinstance(expression, Call) and any(map(_reads_children, expression.arguments))


class Serializer:
    """Writes one result after another. A result with no node gets no declaration and no line break."""

    def __init__(self, output: Mapping[str, str]) -> None:
        encoding = f' encoding="{output["encoding"]}"' if "encoding" in output else ""
        omits = output.get("omit-xml-declaration") == "yes"
        self._declaration = b"" if omits else f'<?xml version="1.0"{encoding}?>\n'.encode()
        self._breaks_lines = output.get("indent") != "no"
        self.reset()

    def reset(self) -> None:
        self._writer = Writer(doctype=False, line_ends=False, minimal=True, comment_ends=self._breaks_lines)
        self._is_empty = True

    def write(self, events: Batch) -> bytes:
        data = self._writer.write(events)
        if data and self._is_empty:
            self._is_empty = False
            return self._declaration + data
        return data

    def end(self) -> bytes:
        ending = b"\n" if self._breaks_lines and not self._is_empty else b""
        self.reset()
        return ending

    @staticmethod
    def is_html(start: bytes) -> bool | None:
        """Return whether libxslt may take a result that starts like this for HTML, or None if undecided."""
        first = re.match(rb"(?si)(?:\s|&#13;|<!--.*?-->|<\?.*?\?>)*+(?:(<html(?![^\s/>]))|(.))?", start)
        assert first is not None
        return True if first[1] else False if first[2] else None

    def snapshot(self) -> object:
        return self._is_empty, self._writer.snapshot()
