"""The `xslt` step: libxslt on one record at a time, for what one pass cannot do."""

from collections.abc import Iterator
from dataclasses import dataclass

from reactag.component.declaration import Field
from reactag.component.options import Context, FilePath, Step
from reactag.component.stage import Explanation, Processor, Stage, Transform
from reactag.kernel.batch.batch import Batch
from reactag.steps.shared.matches import Match, Matcher, MatchProcessor
from reactag.steps.transform.stylesheet import Stylesheet


class Xslt(Step):
    """Replaces each outermost match by what an XSLT 1.0 sheet makes of it, and copies the rest.

    The sheet sees the match as a document of its own, and can reach no file and no network.
    """

    name = "xslt"
    takes = "events"
    gives = "events"

    file: FilePath | None = Field(default=None, kw_only=False, description="The stylesheet.")
    text: str | None = Field(default=None, description="The stylesheet itself, in place of a file.")
    each: str = Field(description="The elements to transform. `/*` is the whole document.")

    def compile(self, context: Context) -> Stage:
        sheet: bytes | str
        path = None if self.file is None else context.path(self.file)
        if path is not None and self.text is None and path.is_file():
            sheet, file = path.read_bytes(), str(path)  # bytes, as a sheet names its own encoding
        else:
            sheet, file = context.source(self.file, self.text).text, None
        Stylesheet(sheet, file)  # its faults are reported before any input is read
        return _Styler(sheet, file, Matcher.compile(self.each, context, passes_rest=True), context)


@dataclass
class _Styler(Transform):
    sheet: bytes | str
    file: str | None
    matcher: Matcher
    context: Context

    def explain(self) -> Explanation:
        return self.matcher.explain()

    def start(self) -> Processor:
        return _Styling(self)


class _Styling(MatchProcessor):
    def __init__(self, stage: _Styler) -> None:
        super().__init__(stage.matcher, stage.context)
        self._stylesheet = Stylesheet(stage.sheet, stage.file)

    def each(self, match: Match) -> Iterator[Batch]:
        yield self._stylesheet.apply(match.element(), match.events.names, match.span.start)
