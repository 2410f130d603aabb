"""The step `validate`: a DTD runs on the machine (dtd.py), and an XSD through lxml (xsd.py)."""

from pathlib import Path

from reactag.component.declaration import Field
from reactag.component.options import Context, FilePath, OptionError, Step
from reactag.component.stage import Stage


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
        if path and _is_schema(path):
            from reactag.steps.validate.xsd import SchemaCheck

            return SchemaCheck.compile(path, self.each, context)
        from reactag.steps.validate.dtd import DtdCheck, named_dtd

        dtd = named_dtd(path, context.limits) if path else None
        if self.each is None:
            return DtdCheck(dtd, context)
        from reactag.steps.validate.dtd_matches import DtdCheckOfMatches

        return DtdCheckOfMatches.compile(dtd, self.each, context)


def _is_schema(path: Path) -> bool:
    if path.suffix.lower() in (".xsd", ".dtd"):
        return path.suffix.lower() == ".xsd"
    with path.open("rb") as file:
        return b"<!ELEMENT" not in (start := file.read(1 << 16)) and b"/XMLSchema" in start
