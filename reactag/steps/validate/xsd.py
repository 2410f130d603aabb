"""Validation against an XML Schema, through lxml, one matching element at a time."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from lxml import etree

from reactag.component.items import Data
from reactag.component.options import Context
from reactag.component.stage import Explanation, Processor, Transform
from reactag.errors import InputError, SpecError
from reactag.kernel.batch.batch import Kind
from reactag.reading.dtd.loader import LXML_LOCK
from reactag.steps.shared.matches import Match, Matcher, MatchProcessor

_ELEMENT = "{http://www.w3.org/2001/XMLSchema}element"
_REMEMBERED = 32


@dataclass
class SchemaCheck(Transform):
    path: Path
    matcher: Matcher
    whole: bool
    context: Context

    @classmethod
    def compile(cls, path: Path, each: str | None, context: Context) -> "SchemaCheck":
        stage = cls(path, Matcher.compile(each or "/*", context, passes_rest=True), each is None, context)
        stage.schema()
        return stage

    def explain(self) -> Explanation:
        if self.whole:
            return replace(self.matcher.explain(), memory="document", state="the whole document")
        return self.matcher.explain()

    def start(self) -> Processor:
        return _Checking(self)

    def schema(self, record: str | None = None) -> etree.XMLSchema:
        """A fresh one, since it keeps the errors of its last use. It can judge `record` elements alone."""
        try:
            document = etree.parse(self.path, etree.XMLParser(no_network=True))
            if record:
                _make_global(document.getroot(), record)
            with LXML_LOCK:
                return etree.XMLSchema(document)
        except (etree.XMLSyntaxError, etree.XMLSchemaParseError, OSError) as error:
            entries = [each for each in getattr(error, "error_log", ()) if each.level_name != "WARNING"]
            message, line = (entries[0].message, entries[0].line or None) if entries else (str(error), None)
            file = entries[0].filename if entries and Path(entries[0].filename).is_file() else str(self.path)
            raise SpecError(f"this is not a usable XML Schema: {message}", file, line) from None


def _make_global(schema: "etree._Element", name: str) -> None:
    """Only a global declaration can judge an element alone, but records are often declared in the root."""
    declared = [each for each in schema.iter(_ELEMENT) if each.get("name") == name]
    if len(declared) == 1 and declared[0].getparent() is not schema:
        form = declared[0].get("form", schema.get("elementFormDefault"))
        if form == "qualified" or schema.get("targetNamespace") is None:
            kept = {key: value for key, value in declared[0].items() if key in ("name", "type", "nillable")}
            own = etree.SubElement(schema, _ELEMENT, kept, declared[0].nsmap)
            constraints = ("unique", "key", "keyref")  # whose names may come only once in a schema
            for part in list(declared[0].iterchildren(etree.Element)):
                own.append(part if etree.QName(part).localname in constraints else deepcopy(part))


class _Checking(MatchProcessor):
    def __init__(self, stage: SchemaCheck) -> None:
        super().__init__(stage.matcher, stage.context)
        self._stage, self._schema = stage, lru_cache(_REMEMBERED)(stage.schema)

    def each(self, match: Match) -> Iterable[Data]:
        element = match.element()
        name = str(element.tag).rpartition("}")[2]
        schema = self._schema(None if self._stage.whole else name)
        if schema.validate(element):
            return [match.events]
        first = schema.error_log[0]
        unknown = first.type == etree.ErrorTypes.SCHEMAV_CVC_ELT_1 and not self._stage.whole
        raise InputError(
            f"it does not fit {self._stage.path.name}: {first.message}",
            line=_line(match, element, first.path),
            element=name,
            hint="`each` must match elements that the schema declares at its top level" if unknown else None,
        )


def _line(match: Match, root: "etree._Element", path: str | None) -> int | None:
    """The input's line for the element at that path. The tree's own lines are those of a rewritten copy."""
    lines = (line for kind, _, _, line, _ in match.events if kind == Kind.OPEN)
    tree, last = root.getroottree(), (path or "").rpartition("/")[2].partition("[")[0].rpartition(":")[2]
    for element, line in zip(root.iter(etree.Element), lines, strict=False):
        if (last == "*" or str(element.tag).endswith(last)) and tree.getpath(element) == path:
            return line or None
    return None
