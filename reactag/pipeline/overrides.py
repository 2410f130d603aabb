"""Gives a pipeline the inputs, output and options of the command line, or stdin and stdout."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from reactag.component.registry import STEPS
from reactag.connectors.base.urls import scheme_of
from reactag.errors import SpecError
from reactag.pipeline.outline import Entry, Outline
from reactag.structs import replace


def with_inputs(outline: Outline, inputs: Sequence[str]) -> Outline:
    heads = outline.heads
    if inputs and len(heads) > 1:
        message = f"it has several sources ({', '.join(heads)}), so INPUT cannot replace one"
        raise SpecError(
            message, str(outline.file), hint="name them in the file, with `${VARIABLES}` if need be"
        )
    if inputs:
        return reading(outline, heads[0], {"source": [_from_here(each, outline) for each in inputs]})
    if len(heads) == 1 and outline.flows[heads[0]][0].model.takes != "nothing":
        stdin = Entry(STEPS.load("read"), given={"source": "-"}, implied=True)
        return with_flow(outline, heads[0], (stdin, *outline.flows[heads[0]]))
    return outline


def reading(outline: Outline, flow: str, given: dict[str, Any]) -> Outline:
    """Make the flow start with `read`. That keeps the options which it shares with the flow's own source."""
    first, *rest = outline.flows[flow]
    if first.model.takes == "nothing":
        return with_flow(outline, flow, (Entry(STEPS.load("read"), first.node, given), *rest))
    return with_flow(outline, flow, (Entry(STEPS.load("read"), given=given), first, *rest))


def with_output(outline: Outline, output: str | None) -> Outline:
    if output == "":
        raise SpecError("-o is empty", hint="give a path or URL, or `-` for stdout")
    ends = outline.ends
    unused = [flow for flow in ends if outline.flows[flow][-1].model.gives != "nothing"]
    if len(ends) > 1:
        hint = (
            "end it with `write`, go on from it with `flow`, `zip`, `concat` or `merge`, "
            "or name it under the `tables` of `sql`"
        )
        faults = [outline.error(flow, f"the flow `{flow}` is not used", hint) for flow in unused]
        if output and not faults:
            message = f"it has several sinks ({', '.join(ends)}), so -o cannot replace one"
            raise SpecError(
                message, str(outline.file), hint="name them in the file, with `${VARIABLES}` if need be"
            )
        return replace(outline, faults=(*outline.faults, *faults))
    *rest, last = entries = outline.flows[ends[0]]
    sink = Entry(
        STEPS.load("write"), given={"target": _from_here(output or "-", outline)}, implied=not output
    )
    if unused:
        return with_flow(outline, ends[0], (*entries, sink))
    return with_flow(outline, ends[0], (*rest, replace(sink, node=last.node))) if output else outline


def with_option(outline: Outline, option: str, value: object, refusal: str) -> Outline:
    """Give the option to every step that has it. If none has, raise an error with the words of `refusal`."""

    def changed(entry: Entry) -> Entry:
        has_it = option in entry.model.model_fields
        return replace(entry, given={**entry.given, option: value}) if has_it else entry

    flows = {name: tuple(map(changed, entries)) for name, entries in outline.flows.items()}
    if flows == outline.flows:
        raise SpecError(f"{refusal}, and there is none", str(outline.file))
    return replace(outline, flows=flows)


def with_flow(outline: Outline, flow: str, entries: tuple[Entry, ...]) -> Outline:
    return replace(outline, flows={**outline.flows, flow: entries})


def _from_here(place: str, outline: Outline) -> str:
    """Paths on the command line start at the working folder, not at the pipeline's."""
    if place == "-" or outline.file.parent == Path():
        return place
    if scheme_of(place) == "sqlite":
        url, slashes, path = place.partition(":///")
        return url + slashes + os.path.join(os.getcwd(), path) if path else place
    return place if scheme_of(place) else os.path.join(os.getcwd(), os.path.expanduser(place))
