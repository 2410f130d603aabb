"""The step `grammar`."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from reactag.component.declaration import Field
from reactag.component.items import Data, Values
from reactag.component.options import Context, FilePath, Step
from reactag.component.stage import Explanation, Processor, Stage, Transform
from reactag.errors import SpecError
from reactag.kernel.batch.batch import Batch
from reactag.steps.shared.per_document import SettingAside, held_by_document
from reactag.structs import dataclass

if TYPE_CHECKING:
    from reactag.attribution.evaluators.run import Evaluation, EvaluatorName
    from reactag.grammars.compiler import Compiled


class Grammar(Step):
    """Checks each document against a grammar, and gives the events, records or value that it computes."""

    name = "grammar"
    takes = "events"
    gives = "either"

    file: FilePath | None = Field(default=None, kw_only=False, description="A `.grammar` file.")
    text: str | None = Field(default=None, description="The grammar itself, in place of a file.")
    evaluator: Literal["auto", "stack", "data", "demand", "zipper"] = Field(
        default="auto", description="How values are computed. `auto` takes the cheapest way that is right."
    )

    def compile(self, context: Context) -> Stage:
        from reactag.attribution.evaluators.run import choose
        from reactag.grammars.compiler import compile_grammar

        source = context.source(self.file, self.text)
        folder = str((Path(source.file).parent if source.file else context.folder).absolute())
        if "import" in source.text and folder not in sys.path:  # as a script may import its neighbours
            sys.path.insert(0, folder)
        try:
            grammar = compile_grammar(source, context.namespaces)
        except SpecError as error:
            if source.file is None and re.search(r"\bline \d", error.message):  # a pipeline has other lines
                error.hint = "\n".join(filter(None, [error.hint, "(line 1 is the first line of `text`)"]))
            raise
        stage = _Recognising(grammar, self.evaluator, choose(grammar, self.evaluator), context)
        stage.gives = "events" if grammar.gives == "events" else "records"
        return stage


@dataclass
class _Recognising(Transform):
    runs_user_code = True

    grammar: "Compiled"
    wanted: "EvaluatorName"
    chosen: tuple[str, str]
    context: Context

    def explain(self) -> Explanation:
        from reactag.attribution.evaluators.streaming import deferring_rules
        from reactag.grammars.memory import Hold, holds, prediction_table

        held, (evaluator, why) = holds(self.grammar), self.chosen
        if evaluator == "zipper":
            held = [Hold("the tree of all that it has recognised", None)]
        elif evaluator == "demand":
            held.append(Hold("each value that nothing has asked for yet", None))
        details: dict[str, Any] = {"evaluator": evaluator, "why": why}
        if self.wanted == "auto" and evaluator == "data":
            deferring = deferring_rules(self.grammar)
            details["data_driven_rules"] = deferring
            details["stack_rules"] = [name for name in self.grammar.rules if name and name not in deferring]
        explanation = Explanation(
            memory="document" if any(each.until is None for each in held) else "element" if held else "depth",
            holds="; ".join(map(str, held)) or "nothing",
            state="its place in the grammar",
            details=details
            | {"prediction": "".join(f"\n      {row}" for row in prediction_table(self.grammar))},
        )
        return held_by_document(explanation) if self.context.sets_aside else explanation

    def start(self) -> Processor:
        from reactag.attribution.evaluators.run import Evaluation

        processor = _Evaluating(Evaluation(self.grammar, self.wanted, self.context.limits))
        return SettingAside(processor, self.context.limits) if self.context.sets_aside else processor


class _Evaluating(Processor):
    def __init__(self, evaluation: "Evaluation") -> None:
        self._evaluation = evaluation

    def feed(self, batch: Batch) -> Iterator[Data]:
        for output in self._evaluation.feed(batch):
            if output:
                yield Values(output) if isinstance(output, list) else output

    def reset(self) -> None:
        self._evaluation.reset()

    @property
    def held(self) -> int:
        return self._evaluation.held

    @property
    def peak_held(self) -> int:
        return self._evaluation.peak_held
