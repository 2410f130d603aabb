"""Judges whether a plan can be split, from its steps alone. The sequential reader checks the rest."""

from collections.abc import Iterator

from reactag.component.stage import Transform
from reactag.connectors.base.parsing import Parse
from reactag.connectors.read import Read
from reactag.runtime.graph import Node, Plan
from reactag.structs import dataclass


@dataclass(frozen=True)
class Splittability:
    front: tuple[Node, ...]
    """The steps that workers run: `read`, and the transforms that follow it. The rest come after the join."""
    obstacle: str | None = None
    """Why no source can be cut, if none can."""
    by_file: bool = False
    """Whether each file can be a split of its own."""
    at: tuple[str, ...] = ()
    """The elements that stay whole. With none, any element's end may be a cut."""

    def __str__(self) -> str:
        if self.obstacle:
            return f"{'can be split only by file' if self.by_file else 'cannot be split'}: {self.obstacle}"
        return f"can be split {'at ' + ', '.join(self.at) if self.at else 'between elements'}"

    def describe(self) -> dict[str, object]:
        within = self.obstacle is None
        return {"within_files": within, "by_file": self.by_file, "at": self.at, "obstacle": self.obstacle}


def judge(plan: Plan) -> Splittability:
    """Return which steps workers can run, and where their input may be cut."""
    front: list[Node] = []
    for node in plan.nodes:
        follows = len(node.inputs) == 1 and node.inputs[0] in front
        if isinstance(node.step, Read) or (follows and isinstance(node.stage, Transform)):
            front.append(node)
    if obstacle := next(_obstacles(plan, front), None):
        return Splittability((), obstacle)
    if state := next(filter(None, map(_state, front)), None):
        return Splittability(tuple(front), state, by_file=True)
    names = (name for node in front for name in node.stage.explain().splits_at)
    return Splittability(tuple(front), by_file=True, at=tuple(dict.fromkeys(names)))


def _obstacles(plan: Plan, front: list[Node]) -> Iterator[str]:
    sources = [node for node in plan.nodes if not node.inputs]
    for node in plan.nodes:
        # What a transform of events keeps, it keeps for one document.
        per_document = node in front and node.step.takes in ("events", "nothing")
        if not per_document and (state := _state(node)):
            yield state
        if node in sources and node not in front:
            yield f"its source is `{node.step.name}`, not `read`"
        if node not in front and node.gives and plan.settings.dead_letters:
            yield f"`{node.step.label}` runs after the join, where its dead letters would have no place"
    if len(sources) > 1:
        yield "it has more than one `read`"


def _state(node: Node) -> str | None:
    """Return what the step keeps from one record to the next, in words, or None."""
    parser = getattr(node.stage, "parser", None)
    if isinstance(parser, Parse) and "/*" in parser.patterns:
        return "with `dead_letters` and no step that names the records, each document is kept whole"
    state = node.stage.explain().state
    return state and f"`{node.step.label}` keeps {state}"
