"""Compiles flows into a plan of the processes that will run them, and raises every fault that needs no input.

Flows are compiled into nodes, one for each step, and a prefix made of the same step objects is compiled
once. Then neighbours are fused into parts, and the parts that can run in one call form a unit.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import zip_longest

from reactag.component.items import Kind
from reactag.component.options import Context, Settings, Step
from reactag.component.stage import Process, Stage, Transform
from reactag.errors import SpecError
from reactag.runtime.graph import FusedStage, Node, Plan, Route, Unit, common_record_type
from reactag.steps.records.copies import Copy
from reactag.structs import replace

Placer = Callable[[Step, SpecError], SpecError]
"""A function that gives an error the place where its step was written."""


def plan(
    routes: Sequence[Route], settings: Settings, *, fuse: bool = True, place: Placer | None = None
) -> Plan:
    compiled: dict[tuple[int, tuple[Node, ...], bool], Node] = {}
    serves = any(route.serves for route in routes)

    def node_of(route: Route) -> Node:
        inputs = tuple(map(node_of, route.inputs))
        for step, following in zip_longest(route.steps, route.steps[1:]):
            written = step.may_give_bytes and following is not None and following.takes_bytes
            if (key := (id(step), inputs, written)) not in compiled:
                try:
                    node = _compile(step, inputs, settings, serves, written)
                    _check_clashes(node, list(compiled.values()), settings)
                except SpecError as error:
                    raise (place(step, error) if place else error) from error.__cause__
                compiled[key] = node
            inputs = (compiled[key],)
        return inputs[0]

    ends = [node_of(route) for route in routes]
    nodes = tuple(compiled.values())
    if serves:
        from reactag.runtime import serving

        for node, fault in serving.faults(nodes):
            raise place(node.step, fault) if place else fault
    for node in nodes:
        if isinstance(node.stage, Process) and node.stage.parser:
            if settings.dead_letters and (node.step.streams_records or not serves):
                patterns = _patterns(node, nodes)
                node.stage.parser = node.stage.parser.setting_aside(patterns, settings.namespaces)
            if any(other.stage.wants_cdata and _leads_to(node, other) for other in nodes):
                node.stage.parser = node.stage.parser.marking_cdata()
            readers = [reader for reader in nodes if node in reader.inputs]
            if len(readers) == 1 and node not in ends:
                node.stage.parser = node.stage.parser.projecting(readers[0].stage.projection)
    return Plan(tuple(routes), settings, nodes, units_of(nodes, fuse))


def _compile(step: Step, inputs: tuple[Node, ...], settings: Settings, serves: bool, written: bool) -> Node:
    _check_fit(step, inputs)
    kind = inputs[0].gives if inputs else None
    columns = {node.stage.columns for node in inputs}
    upstream = _line(inputs[0]) if len(inputs) == 1 else ()
    context = Context(
        **vars(settings),
        kind=kind,
        columns=columns.pop() if len(columns) == 1 else None,
        input_columns=tuple(node.stage.columns for node in inputs),
        record_type=common_record_type(inputs),
        upstream=upstream,
        written=written,
        serves=serves,
        streams_records=any(each.streams_records for each in upstream),
    )
    stage = _pure_stage(step, replace(context, upstream=())) if step.is_pure else step.compile(context)
    gives: dict[str, Kind | None] = {"events": "events", "records": "records", "same": kind}
    return Node(step, stage, inputs, stage.gives or gives.get(step.gives))


def _pure_stage(step: Step, context: Context) -> Stage:
    """A service runs the same steps on each request, and compiling them takes longer than a message does."""
    known = step.compiled_stages
    if stage := next((stage for earlier, stage in known if earlier == context), None):
        return stage
    known[:] = [(context, stage := step.compile(context)), *known[:3]]
    return stage


def _patterns(node: Node, nodes: tuple[Node, ...]) -> list[str]:
    """Return the first record pattern on each branch below a node. A branch with none takes documents."""
    if pattern := node.stage.record_pattern:
        return [pattern]
    readers = [reader for reader in nodes if node in reader.inputs]
    return list(dict.fromkeys(pattern for reader in readers for pattern in _patterns(reader, nodes))) or [
        "/*"
    ]


def _leads_to(source: Node, node: Node) -> bool:
    return node is source or any(_leads_to(source, before) for before in node.inputs)


def _line(node: Node) -> tuple[Step, ...]:
    """Return the steps that lead to a node, from the source or the nearest join."""
    return (*(_line(node.inputs[0]) if len(node.inputs) == 1 else ()), node.step)


def _check_fit(step: Step, inputs: tuple[Node, ...]) -> None:
    if step.takes == "nothing":
        if inputs:
            hint = "to read several sources in turn, use `concat`"
            raise SpecError(f"`{step.name}` is a source, so it must come first", hint=hint)
        return
    if not inputs:
        raise SpecError(f"`{step.name}` has no input", hint="start the flow with a source, such as `read`")
    for before in inputs:
        if before.gives is None:
            hint = "to write and go on too, let two flows share the steps before it"
            raise SpecError(f"`{step.name}` cannot follow `{before.step.name}`, which is a sink", hint=hint)
        if step.takes in ("events", "records") and step.takes != before.gives:
            raise misfit(step.name, step.takes, before.step.name)
    if len({before.gives for before in inputs}) > 1:
        raise SpecError(f"`{step.name}` cannot join a flow of events with a flow of records")


def misfit(name: str, takes: str, before: str) -> SpecError:
    if takes == "records":
        gives, hint = "events", "make records first, with `extract` or `split`"
    else:
        gives, hint = "records", "put it before the step that makes records"
    return SpecError(f"`{name}` takes {takes}, but `{before}` gives {gives}", hint=hint)


def _check_clashes(node: Node, others: list[Node], settings: Settings) -> None:
    if not isinstance(stage := node.stage, Process):
        return
    earlier = [other.stage for other in others if isinstance(other.stage, Process)]
    if stage.destination and any(other.destination == stage.destination for other in earlier):
        hint = "join the flows with `concat`, or give each its own output"
        raise SpecError(f"two steps write to {stage.destination}", hint=hint)
    if stage.reads_stdin and any(other.reads_stdin for other in earlier):
        hint = "read it in one flow, and let the others go on from that"
        raise SpecError("two steps read stdin, and each would get only a part of it", hint=hint)
    if settings.dead_letters and stage.destination == str(settings.dead_letters.resolve()):
        message = f"{settings.dead_letters} is both an output and the file of `dead_letters`"
        raise SpecError(message, hint="give the dead letters a file of their own")


def units_of(nodes: tuple[Node, ...], fuse: bool = True) -> tuple[Unit, ...]:
    """Group the nodes into the processes that will run them."""
    readers = Counter(before for node in nodes for before in node.inputs)
    lending = _lending(nodes)
    units: list[Unit] = []
    unit_of: dict[Node, Unit] = {}

    def add(name: str, part: FusedStage, inputs: list[Unit]) -> Unit:
        units.append(Unit(name, [part], inputs))
        return units[-1]

    def feeder(node: Node, index: int) -> Unit:
        before = node.inputs[index]
        unit = unit_of[before]
        if prepared := node.stage.before_input(index):
            return add(before.step.label, FusedStage(prepared), [unit])
        if readers[before] > 1 and before.gives == "records" and node in lending:
            return add(before.step.label, FusedStage(Copy()), [unit])
        return unit

    for node in nodes:
        name, stage = node.step.label, node.stage
        inputs = [feeder(node, index) for index in range(len(node.inputs))]
        if isinstance(stage, Process) and stage.parser:
            # The parser has a thread to itself, so that it overlaps with the steps after it.
            unit_of[node] = add(
                name, FusedStage(stage.parser, (node,)), [add(name, FusedStage(stage), inputs)]
            )
        elif fuse and isinstance(stage, Transform) and node.inputs and _extends(node.inputs[0], readers):
            unit_of[node] = inputs[0]
            _append(inputs[0], stage, node)
        else:
            unit_of[node] = add(name, FusedStage(stage, (node,)), inputs)
    return tuple(units)


def _extends(before: Node, readers: Counter[Node]) -> bool:
    """Return whether a transform joins the unit before it. Parsing a message is not worth a thread."""
    return (isinstance(before.stage, Transform) or before.step.serves) and readers[before] == 1


def _append(unit: Unit, stage: Transform, node: Node) -> None:
    last = unit.parts[-1]
    if isinstance(last.stage, Transform) and (fused := last.stage.fuse(stage)):
        unit.parts[-1] = FusedStage(fused, (*last.nodes, node))
    else:
        unit.parts.append(FusedStage(stage, (node,)))
    unit.name += f" | {node.step.label}"


def _lending(nodes: tuple[Node, ...]) -> set[Node]:
    """Return the nodes whose input may reach a user's code, which includes the caller of a flow."""
    read = {before for node in nodes for before in node.inputs}
    lending: set[Node] = set()
    for node in reversed(nodes):
        if node in lending or node.stage.lends_records or (node.gives and node not in read):
            lending.update((node, *node.inputs))
    return lending
