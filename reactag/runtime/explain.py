"""Says what a plan will do: as plain data, as text for people, and as Mermaid diagrams."""

from collections.abc import Iterator, Mapping
from typing import Any

from reactag.runtime.graph import Node, Plan


def describe(plan: Plan, flows: Mapping[int, str]) -> dict[str, Any]:
    """Return the plan as plain data. `flows` maps the `id` of each step to describe to its flow's name."""
    return {"steps": [_describe(node, plan, flows) for node in plan.nodes if id(node.step) in flows]}


def _describe(node: Node, plan: Plan, flows: Mapping[int, str]) -> dict[str, Any]:
    told = node.stage.explain()
    unit, part = next((unit, part) for unit in plan.units for part in unit.parts if node in part.nodes)
    beside = [other for each in unit.parts if each is not part for other in each.nodes]
    return {
        "step": node.step.name,
        "label": node.step.label,
        "flow": flows[id(node.step)],
        "gives": node.gives,
        "memory": told.memory,
        "holds": told.holds,
        "splittable": told.state is None,
        "state": told.state,
        "splits_at": list(told.splits_at),
        "spans_messages": told.spans_messages,
        "fused_with": [other.step.label for other in part.nodes if other is not node],
        "runs_with": [other.step.label for other in beside],
        **told.details,
    }


def as_text(plan: Plan, flows: Mapping[int, str]) -> str:
    nodes = [node for node in plan.nodes if id(node.step) in flows]
    several = len(set(flows.values())) > 1
    lines = []
    for number, node in enumerate(nodes, 1):
        step = _describe(node, plan, flows)
        lines.append(f"{number}. {step['label']}" + f"  (flow {step['flow']})" * several)
        lines += (f"   {line}" for line in _sentences(step, node))
    return "\n".join(lines)


def _sentences(step: dict[str, Any], node: Node) -> Iterator[str]:
    yield f"holds {step['holds']}"
    for key, value in node.stage.explain().details.items():
        words = ", ".join(map(str, value)) if isinstance(value, list | tuple) else value
        yield f"{key.replace('_', ' ')}: {words}"
    if step["state"]:
        yield f"cannot be split: it keeps {step['state']}"
    elif step["splits_at"]:
        yield f"can be split at {', '.join(step['splits_at'])}"
    elif node.inputs and node.gives:
        yield "can be split"
    if step["fused_with"]:
        yield f"fused into one machine with {', '.join(step['fused_with'])}"
    if step["runs_with"]:
        yield f"runs in one call with {', '.join(step['runs_with'])}"


def as_mermaid(plan: Plan) -> str:
    """Return Markdown with one diagram of the network, and one for each machine that can draw its states."""
    parts = [part for unit in plan.units for part in unit.parts if part.nodes]
    blocks = [f"```mermaid\n{_network(plan)}\n```"]
    for part in parts:
        if diagram := part.stage.diagram():
            blocks.append(f"`{part.label}`\n\n```mermaid\n{diagram.strip()}\n```")
    return "\n\n".join(blocks)


def _network(plan: Plan) -> str:
    lines = ["flowchart LR"]
    boxes: dict[Node, str] = {}
    for number, unit in enumerate(plan.units):
        parts = [part for part in unit.parts if part.nodes]
        drawn = []
        for part in parts:
            box = f"step{plan.nodes.index(part.nodes[0]) + 1}"
            boxes |= dict.fromkeys(part.nodes, box)
            drawn.append(f'{box}["{_escaped(part.label)}"]')
        if len(parts) > 1:
            drawn = [f'subgraph call{number}["one call"]', *(f"    {line}" for line in drawn), "end"]
        lines += (f"    {line}" for line in drawn)
    for node in plan.nodes:
        edges = (before for before in node.inputs if boxes[before] != boxes[node])
        lines += (f"    {boxes[before]} -->|{before.gives}| {boxes[node]}" for before in edges)
    return "\n".join(lines)


def _escaped(label: str) -> str:
    return "".join(f"#{ord(each)};" if each in '"#<>&`\n' else each for each in label)
