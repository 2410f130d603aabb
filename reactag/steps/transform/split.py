"""The `split` step: the kernel writes each match as XML, which becomes an lxml element on demand."""

from typing import TYPE_CHECKING

from reactag.component.declaration import Field
from reactag.component.options import Context, Step
from reactag.component.stage import Explanation, Processor, Stage, Transform
from reactag.errors import InputError
from reactag.kernel.output.matches import ElementWriter
from reactag.steps.shared.matches import Matcher
from reactag.steps.shared.trees import parse_elements
from reactag.steps.shared.written import WritingProcessor, WrittenRecords

if TYPE_CHECKING:
    from lxml.etree import _Element


class Split(Step):
    """Gives each outermost match as an lxml element, which declares all the namespaces in scope."""

    name = "split"
    takes = "events"
    gives = "records"
    is_pure = True

    pattern: str = Field(kw_only=False, description="The elements to cut out.")

    def compile(self, context: Context) -> Stage:
        return _Splitter(self.pattern, context)


class _Splitter(Transform):
    is_brief = is_native = True
    record_type = "elements"

    def __init__(self, pattern: str, context: Context) -> None:
        self.record_pattern, self.limits = pattern, context.limits
        self.matcher = Matcher.compile(pattern, context, passes_rest=False)

    def explain(self) -> Explanation:
        return self.matcher.explain()

    def start(self) -> Processor:
        return WritingProcessor(self.matcher, self.limits, ElementWriter(self.limits), ElementRecords)


class ElementRecords(WrittenRecords):
    """Elements as XML. They are parsed on the thread that uses them, as lxml's trees belong to one thread."""

    terminator = b"\0"

    def values(self) -> "list[_Element]":
        try:
            return parse_elements(self.texts())
        except InputError as error:
            error.line, error.record = self.span((error.record or 1) - 1).start.line, None
            raise
