"""The data that describes a run: the flows as written, and the graph of stages that they compile to.

`planner.plan` builds a `Plan` from `Route`s. The drivers, `explain` and the parallel planner only read it.
"""

from reactag.component.items import Kind
from reactag.component.options import Settings, Step
from reactag.component.stage import RecordType, Stage
from reactag.structs import dataclass, field


@dataclass(frozen=True, eq=False)
class Route:
    """A flow as a plain value. It has `inputs` if its first step takes the output of other flows."""

    steps: tuple[Step, ...]
    inputs: "tuple[Route, ...]" = ()

    @property
    def serves(self) -> bool:
        """Whether one of its sources sends messages until it is stopped."""
        return any(step.serves for step in self.steps) or any(route.serves for route in self.inputs)


@dataclass(frozen=True, eq=False)
class Node:
    """One step, compiled, with the nodes that feed it."""

    step: Step
    stage: Stage
    inputs: "tuple[Node, ...]"
    gives: Kind | None

    @property
    def record_type(self) -> RecordType:
        """What its records are. A stage that passes records on unchanged gives what its inputs give."""
        if self.stage.record_type != "same":
            return self.stage.record_type
        return common_record_type(self.inputs)


def common_record_type(nodes: tuple[Node, ...]) -> RecordType:
    types = {node.record_type for node in nodes}
    return types.pop() if len(types) == 1 else "objects"


@dataclass(frozen=True, eq=False)
class FusedStage:
    """A stage and the steps whose work it does: several if fused, and none if the plan added it."""

    stage: Stage
    nodes: tuple[Node, ...] = ()

    @property
    def label(self) -> str:
        return " + ".join(node.step.label for node in self.nodes)


@dataclass(eq=False)
class Unit:
    """One Kahn process: either one `Process`, or transforms that run back to back."""

    name: str
    parts: list[FusedStage]
    inputs: "list[Unit]" = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    """All that is needed to start a run. Nodes and units are each listed after their inputs."""

    routes: tuple[Route, ...]
    settings: Settings
    nodes: tuple[Node, ...]
    units: tuple[Unit, ...]

    @property
    def serves(self) -> bool:
        """Whether its sources send messages until they are stopped."""
        return any(route.serves for route in self.routes)
