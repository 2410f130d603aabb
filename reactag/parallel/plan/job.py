"""The steps that workers run, as a picklable value. Stages do not pickle, so each process compiles them."""

from collections.abc import Iterator, Sequence

from reactag import log
from reactag.component.items import Data
from reactag.component.options import Context, Settings, Step
from reactag.component.stage import Stage, Stateless, Transform
from reactag.connectors.read import Read
from reactag.runtime.graph import Node, Plan, Route
from reactag.runtime.planner import plan, units_of
from reactag.structs import dataclass, replace


class Exit(Step):
    """Where batches leave a worker, for one step that comes after the join."""

    name = "exit"
    takes = "either"
    gives = "nothing"

    number: int
    encoder: Transform

    @property
    def label(self) -> str:
        """It has no label, like all that a plan adds, and so no report."""
        return ""

    def compile(self, context: Context) -> Stage:
        return self.encoder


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


Exits = Sequence[tuple[Node, Transform | None]]
"""For each exit, the node whose output leaves by it, and what encodes that output in the worker."""


def job_of(front: Sequence[Node], exits: Exits, settings: Settings, travels: bool = False) -> Job:
    """Return the job of running these nodes. One that `travels` needs no file of the pipeline but schemas."""
    lines: dict[Node, tuple[Step, ...]] = {}
    for node in front:
        before = lines[node.inputs[0]] if node.inputs else ()
        step = _for_workers(node.step)
        lines[node] = (*before, step.portable(Context(**vars(settings))) if travels else step)
    routes = [Route(line) for line in lines.values()]
    routes += [Route((*lines[node], _exit(number, encoder))) for number, (node, encoder) in enumerate(exits)]
    return Job(tuple(routes), replace(settings, folder=settings.folder.absolute()))


def plan_of(front: Sequence[Node], exits: Exits, settings: Settings) -> Plan:
    """Return what the same job's `plan` would, without compiling the steps again."""
    nodes = [*front]
    for number, (node, encoder) in enumerate(exits):
        nodes.append(Node(step := _exit(number, encoder), step.encoder, (node,), None))
    return Plan((), settings, tuple(nodes), units_of(tuple(nodes), fuse=True))


def _exit(number: int, encoder: Transform | None) -> Exit:
    return Exit.model_construct(number=number, encoder=encoder or _Unchanged())


def _for_workers(step: Step) -> Step:
    """Workers are handed their input, so `read` keeps only as much of its source as its label shows."""
    return step.model_copy(update={"source": step.places[:4] or b""}) if isinstance(step, Read) else step
