"""The `xslt` step, which runs an XSLT 1.0 stylesheet on each document or on each match."""

from typing import TYPE_CHECKING, Self

from reactag import log
from reactag.component.declaration import Field
from reactag.component.options import Context, FilePath, OptionError, Step
from reactag.component.stage import Stage

if TYPE_CHECKING:
    from reactag.stylesheets.sheet import Sheet


class Xslt(Step):
    """Runs an XSLT 1.0 stylesheet with EXSLT, and gives what libxslt gives.

    It holds as little of the document as the sheet allows. The sheet can read the files in its own folder and
    below, and nothing else. When the step comes just before `write`, `xsl:output` decides the bytes.
    """

    name = "xslt"
    takes = "events"
    gives = "events"
    may_give_bytes = True

    file: FilePath | None = Field(default=None, kw_only=False, description="The stylesheet.")
    text: str | None = Field(default=None, description="The stylesheet itself, in place of a file.")
    each: str | None = Field(
        default=None,
        description="Replaces each outermost match by what the sheet makes of it, and copies the rest. The "
        "sheet sees the match as a document of its own, and can read no file.",
    )
    parameters: dict[str, str] = Field(
        default={}, description="Values for the sheet's global parameters. Each is passed as a string."
    )

    def compile(self, context: Context) -> Stage:
        sheet = self._sheet(context)
        self._check_parameters(sheet)
        if self.each is not None:
            from reactag.steps.transform.xslt_matches import EachMatch

            return EachMatch(sheet, self.parameters, self.each, context)
        from reactag.steps.transform.xslt_documents import whole_documents

        return whole_documents(sheet, self.parameters, context)

    def portable(self, context: Context) -> Self:
        """Carry the sheet as text, unless it needs the files beside it."""
        from lxml import etree

        sheet = self._sheet(context)
        if self.file is None or (
            self.each is None and (len(sheet.modules) > 1 or sheet.mentions("document("))
        ):
            return self
        text = etree.tostring(etree.fromstring(sheet.data, sheet.folder.parser()), encoding="unicode")
        return self.model_copy(update={"file": None, "text": text})

    def _sheet(self, context: Context) -> "Sheet":
        from reactag.stylesheets.sheet import Sheet

        path = None if self.file is None else context.path(self.file)
        if path is not None and self.text is None and path.is_file():
            return Sheet.read(path, alone=self.each is not None)
        return Sheet.of_text(context.source(self.file, self.text).text)

    def _check_parameters(self, sheet: "Sheet") -> None:
        declared = [each.get("name", "") for each in sheet.find("param")]
        for name in self.parameters:
            if name in ("_input", "profile_run"):  # lxml takes these for itself
                raise OptionError(("parameters", name), f"a parameter cannot be named `{name}`")
            if name not in declared and not sheet.mentions(f"${name}"):
                log.warning(
                    f"the stylesheet has no parameter `{name}`", parameters=", ".join(declared) or "none"
                )
