"""The steps that workers run, as a picklable value. Stages do not pickle, so each process compiles them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from reactag import log
from reactag.component.items import Data
from reactag.component.options import Context, Settings, Step
from reactag.component.sink import Sink
from reactag.component.stage import Stage, Stateless, Transform
from reactag.connectors.read import Read
from reactag.runtime.planner import Node, Plan, Route, plan


class Exit(Step):
    """Where batches leave a worker, for one step that comes after the join."""

    name = "exit"
    takes = "either"
    gives = "nothing"

    number: int
    encoding: Transform

    @property
    def label(self) -> str:
        """It has none, like all that a plan adds, and so no report."""
        return ""

    def compile(self, context: Context) -> Stage:
        return self.encoding


class _Unchanged(Stateless):
    def feed(self, batch: Data) -> Iterator[Data]:
        yield batch


@dataclass(frozen=True)
class Job:
    routes: tuple[Route, ...]
    settings: Settings

    def plan(self) -> Plan:
        with log.captured():  # whatever compiling has to say, it has said once already
            return plan(self.routes, self.settings)


def exits_of(whole: Plan, front: tuple[Node, ...]) -> list[Node]:
    """The steps that come straight after the join."""
    return [node for node in whole.nodes if node not in front and node.inputs[0] in front]


def job_of(whole: Plan, front: tuple[Node, ...], travels: bool = False) -> Job:
    """One that `travels` needs no file of the pipeline's folder but its schemas."""
    lines: dict[Node, tuple[Step, ...]] = {}
    for node in front:
        before = lines[node.inputs[0]] if node.inputs else ()
        step = _for_workers(node.step)
        lines[node] = (*before, _packed(step, Context(**vars(whole.settings))) if travels else step)
    routes = [Route(line) for line in lines.values()]
    for number, node in enumerate(exits_of(whole, front)):
        encoding = node.stage.ahead() if isinstance(node.stage, Sink) else None
        leaving = Exit.model_construct(number=number, encoding=encoding or _Unchanged())
        routes.append(Route((*lines[node.inputs[0]], leaving)))
    return Job(tuple(routes), replace(whole.settings, folder=whole.settings.folder.absolute()))


def _for_workers(step: Step) -> Step:
    """They are handed their input, so `read` keeps only as much of its source as its label shows."""
    return step.model_copy(update={"source": step.places[:4] or b""}) if isinstance(step, Read) else step


def _packed(step: Step, context: Context) -> Step:
    """With its specification as text, and its function as code. A schema may include others, so it stays."""
    file, function = getattr(step, "file", None), getattr(step, "function", None)
    if isinstance(file, str | Path) and "text" in type(step).model_fields:
        text = _stylesheet(context.path(file)) if step.name == "xslt" else context.source(file, None).text
        return step.model_copy(update={"file": None, "text": text})
    if isinstance(function, str):
        named = partial(context.function(function))
        vars(named)["__name__"] = function  # the step keeps its label, which a dead letter gives
        return step.model_copy(update={"function": named})
    return step


def _stylesheet(path: Path) -> str:
    from lxml import etree

    return etree.tostring(etree.fromstring(path.read_bytes()), encoding="unicode")
