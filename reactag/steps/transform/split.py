"""The `split` step."""

from dataclasses import dataclass

from reactag.component.declaration import Field
from reactag.component.options import Context, Step
from reactag.component.stage import Explanation, Processor, Stage, Transform
from reactag.steps.shared.matches import Gathering, Match, Matcher


class Split(Step):
    """Gives each outermost match as an lxml element, which declares all the namespaces in scope."""

    name = "split"
    takes = "events"
    gives = "records"

    pattern: str = Field(kw_only=False, description="The elements to cut out.")

    def compile(self, context: Context) -> Stage:
        return _Splitter(Matcher.compile(self.pattern, context, passes_rest=False), context)


@dataclass
class _Splitter(Transform):
    matcher: Matcher
    context: Context

    record_type = "elements"

    def __post_init__(self) -> None:
        self.record_pattern = self.matcher.text

    def explain(self) -> Explanation:
        return self.matcher.explain()

    def start(self) -> Processor:
        return Gathering(self.matcher, self.context, Match.element)
