"""The `split` step: each match as an lxml element."""

from reactag.component.declaration import Field
from reactag.component.options import Context, Step
from reactag.component.stage import Explanation, Processor, Stage, Transform
from reactag.kernel.output.matches import ElementWriter
from reactag.steps.shared.matches import Matcher
from reactag.steps.shared.written import WritingProcessor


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
        self.projection = self.matcher.transformation.projection

    def explain(self) -> Explanation:
        return self.matcher.explain()

    def start(self) -> Processor:
        from reactag.steps.transform.element_records import parsed_ahead

        return WritingProcessor(self.matcher, self.limits, ElementWriter(self.limits), parsed_ahead)
