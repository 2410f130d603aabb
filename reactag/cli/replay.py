"""`reactag replay`."""

from pathlib import Path
from typing import Annotated

from reactag.cli.arguments import Argument, Option
from reactag.cli.running import run_plan
from reactag.connectors.read import Read
from reactag.connectors.replay import Replay
from reactag.connectors.spool.watch import Watch
from reactag.errors import SpecError
from reactag.parallel.options import Scaling
from reactag.pipeline.load import assemble
from reactag.pipeline.outline import Entry, Outline, read_outline
from reactag.pipeline.overrides import with_flow, with_inputs, with_output
from reactag.structs import replace


def command(
    pipeline: Annotated[Path, Argument(metavar="PIPELINE", help="The pipeline that set them aside.")],
    letters: Annotated[Path, Argument(metavar="LETTERS", help="A file of dead letters.")],
    flow: Annotated[
        str | None, Option(metavar="NAME", help="If there are several sources: the flow that they came from.")
    ] = None,
) -> None:
    """Run dead letters through a pipeline's steps again, and add their output to its sinks."""
    outline = with_output(with_inputs(read_outline(pipeline), ()), None)
    if flow is None and len(outline.heads) == 1:
        flow = outline.heads[0]
    if flow not in outline.heads:
        hint = f"give --flow {' or --flow '.join(outline.heads)}"
        raise SpecError("say which flow's source the dead letters came from", str(pipeline), hint=hint)
    source, *rest = outline.flows[flow]
    given = {
        "letters": letters,
        "were_messages": source.model.serves,
        "were_files": issubclass(source.model, Read | Watch),
    }
    outline = with_flow(_fed_by(outline, flow), flow, (Entry(Replay, source.node, given), *rest))
    run_plan(assemble(outline).plan, False, Scaling())


def _fed_by(outline: Outline, head: str) -> Outline:
    """Leave out the flows that other sources feed."""

    def heads_of(flow: str) -> set[str]:
        return {each for used in outline.uses(flow) for each in heads_of(used)} or {flow}

    for flow in outline.flows:
        if head in heads_of(flow) and len(heads_of(flow)) > 1:
            raise outline.error(flow, f"the flow `{flow}` joins several sources, so it cannot replay one")
    return replace(
        outline, flows={name: each for name, each in outline.flows.items() if head in heads_of(name)}
    )
