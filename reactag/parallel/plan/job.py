"""The steps that workers run: as a plan for threads, and as a picklable job for other processes."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias, cast

from reactag import log
from reactag.component.items import Data
from reactag.component.options import Context, Settings, Step
from reactag.component.stage import Stage, Stateless, Transform
from reactag.connectors.read import Read
from reactag.runtime.graph import Node, Plan, Route
from reactag.runtime.planner import plan, units_of
from reactag.structs import dataclass, replace

Exits: TypeAlias = Sequence[tuple[Node, Transform | None]]
"""For each exit, the node whose output leaves by it, and what encodes that output in the worker."""


class Exit(Step):
    """Where batches leave a worker, for one step that comes after the join."""

    name = "exit"
    takes = "either"
    gives = "nothing"

    number: int = 0

    @property
    def label(self) -> str:
        """It has no label, like all that a plan adds, and so no report."""
        return ""

    def compile(self, context: Context) -> Stage:
        return _Unchanged()


class _ExitForBytes(Exit):
    takes_bytes = True


class _Unchanged(Stateless):
    def feed(self, batch: Data) -> Iterator[Data]:
        yield batch


def plan_of(front: Sequence[Node], exits: Exits, settings: Settings) -> Plan:
    """Return the plan that runs these nodes, each of which comes after its input, and ends in these exits."""
    nodes = [*front]
    for number, (node, encoder) in enumerate(exits):
        nodes.append(Node(Exit.model_construct(number=number), encoder or _Unchanged(), (node,), None))
    return Plan((), settings, tuple(nodes), units_of(tuple(nodes), fuse=True))


@dataclass(frozen=True)
class Job:
    """Stages do not pickle, so each process compiles the steps for itself."""

    routes: tuple[Route, ...]
    """One for each node that has an exit or no reader, from `read` to an `Exit`."""
    numbers: tuple[tuple[int, ...], ...]
    """For each route, the numbers of its nodes."""
    exits: tuple[tuple[int, Transform | None], ...]
    settings: Settings
    marks_cdata: bool

    def plan(self) -> Plan:
        with log.captured():  # whatever compiling has to say, it has said once already
            ends = [node for node in plan(self.routes, self.settings).nodes if isinstance(node.step, Exit)]
        front: dict[int, Node] = {}
        for node, numbers in zip(ends, self.numbers, strict=True):
            for number in reversed(numbers):
                front[number] = node = node.inputs[0]
        if self.marks_cdata:
            source = cast(Any, front[0].stage)
            source.parser = source.parser.marking_cdata()
        exits = [(front[number], encoder) for number, encoder in self.exits]
        return plan_of([front[number] for number in sorted(front)], exits, self.settings)


def job_of(workers_plan: Plan, travels: bool) -> Job:
    """Return a job with this plan. One that `travels` needs no file of the pipeline's but its schemas."""
    nodes, settings = workers_plan.nodes, workers_plan.settings
    front = [node for node in nodes if not isinstance(node.step, Exit)]
    steps = [_for_workers(node.step) for node in front]
    steps = [step.portable(Context(**vars(settings))) for step in steps] if travels else steps
    lines: list[tuple[int, ...]] = []
    for number, node in enumerate(front):
        lines.append((*(lines[front.index(node.inputs[0])] if node.inputs else ()), number))
    exits = tuple((front.index(node.inputs[0]), cast(Transform, node.stage)) for node in nodes[len(front) :])
    ends = {number for number, _ in exits} | {line[-1] for line in lines} - {
        n for line in lines for n in line[:-1]
    }
    numbers = tuple(lines[end] for end in sorted(ends))
    routes = tuple(
        Route(
            (
                *(steps[n] for n in line),
                (_ExitForBytes if front[line[-1]].gives == "bytes" else Exit).model_construct(),
            )
        )
        for line in numbers
    )
    marks_cdata = cast(Any, front[0].stage).parser.options.cdata
    return Job(routes, numbers, exits, replace(settings, folder=settings.folder.absolute()), marks_cdata)


def _for_workers(step: Step) -> Step:
    """Workers are handed their input, so `read` keeps only as much of its source as its label shows."""
    return step.model_copy(update={"source": step.places[:4] or b""}) if isinstance(step, Read) else step
