"""The step `validate`: a DTD runs on the machine (dtd.py), and an XSD on libxml2's validator (xsd.py)."""

from pathlib import Path

from reactag.component.declaration import Field
from reactag.component.options import Context, FilePath, OptionError, Step
from reactag.component.stage import Stage, Transform
from reactag.grammars.schema.validator import Report, stop
from reactag.steps.validate.dtd import DtdCheck, named_dtd


class Validate(Step):
    """Passes events on unchanged, and fails where they do not fit a DTD or an XML Schema."""

    name = "validate"
    takes = "events"
    gives = "events"

    file: FilePath | None = Field(
        default=None, kw_only=False, description="A DTD or an XSD. By default, each document's own DTD."
    )
    each: str | None = Field(
        default=None, description="The elements to check, one at a time. By default, the whole document."
    )

    def compile(self, context: Context) -> Stage:
        path = context.path(self.file) if self.file else None
        if path and not path.is_file():
            raise OptionError("file", f"there is no file {path}")
        return whole_documents(path, context) if self.each is None else _matches(path, self.each, context)


def whole_documents(path: Path | None, context: Context, report: Report = stop) -> Transform:
    """Returns the check of documents against the schema in that file, or else against their own DTDs."""
    if path and _is_schema(path):
        from reactag.steps.validate.xsd import SchemaCheck, XmlSchema

        return SchemaCheck(XmlSchema(path), context, report)
    return DtdCheck(named_dtd(path, context.limits) if path else None, context, report)


def _matches(path: Path | None, each: str, context: Context) -> Transform:
    from reactag.steps.shared.matches import Matcher
    from reactag.steps.validate.dtd_matches import DtdCheckOfMatches

    matcher = Matcher.compile(each, context, passes_rest=True)
    if path and _is_schema(path):
        from reactag.steps.validate.xsd import SchemaCheckOfMatches, XmlSchema

        return SchemaCheckOfMatches(matcher, context, XmlSchema(path))
    return DtdCheckOfMatches(matcher, context, named_dtd(path, context.limits) if path else None)


def _is_schema(path: Path) -> bool:
    if path.suffix.lower() in (".xsd", ".dtd"):
        return path.suffix.lower() == ".xsd"
    with path.open("rb") as file:
        return b"<!ELEMENT" not in (start := file.read(1 << 16)) and b"/XMLSchema" in start
