"""Loads a pipeline, rules, grammar or stylesheet as a plan, or reports all its errors, each at its line."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from reactag.component.option_errors import as_one, build, each_of
from reactag.component.options import Context, Settings, Step
from reactag.component.registry import STEPS
from reactag.connectors.write import Write
from reactag.errors import SpecError
from reactag.pipeline.outline import Entry, Outline, read_outline
from reactag.pipeline.overrides import with_inputs, with_option, with_output
from reactag.runtime.graph import Plan, Route
from reactag.runtime.planner import plan
from reactag.structs import dataclass


@dataclass(frozen=True)
class Pipeline:
    plan: Plan
    flows: Mapping[int, str]
    """The flow that each step was written in, by the step's `id`. Implied stdin and stdout are left out."""


def load(
    file: Path,
    inputs: Sequence[str] = (),
    output: str | None = None,
    evaluator: str | None = None,
    parameters: Mapping[str, str] | None = None,
) -> Pipeline:
    outline = with_output(with_inputs(read_outline(file), inputs), output)
    if evaluator:
        outline = with_option(outline, "evaluator", evaluator, "--evaluator is for a `grammar` step")
    if parameters:
        outline = with_option(outline, "parameters", parameters, "--param is for an `xslt` or `sql` step")
    return assemble(outline)


def assemble(outline: Outline) -> Pipeline:
    return _Assembly(outline).finish()


class _Assembly:
    def __init__(self, outline: Outline) -> None:
        self._outline = outline
        self._errors = list(outline.faults)
        self._entries: dict[int, Entry] = {}
        self._settings = self._read_settings()
        self._steps = {flow: self._read_steps(entries) for flow, entries in outline.flows.items()}
        self._route = cache(self._make_route)

    def finish(self) -> Pipeline:
        if not self._errors:
            try:
                planned = plan(list(map(self._route, self._outline.ends)), self._settings, place=self._place)
            except SpecError as error:
                self._errors += each_of(error)
            else:
                steps = ((id(step), flow) for flow, steps in self._steps.items() for step in steps)
                return Pipeline(planned, {key: flow for key, flow in steps if not self._entries[key].implied})
        self._survey()
        distinct = {str(error): error for error in self._errors}.values()
        raise as_one(sorted(distinct, key=lambda error: (error.file or "", error.line or 0)))

    def _survey(self) -> None:
        """Planning stops at the first error, so look for more in the steps that can be compiled alone."""
        for steps in self._steps.values():
            for step in steps:
                if step.takes in ("either", "flows"):
                    continue
                try:
                    kind = step.takes if step.takes in ("events", "records") else None
                    step.compile(Context(**vars(self._settings), kind=kind))
                except SpecError as error:
                    self._errors += each_of(self._place(step, error))

    def _make_route(self, flow: str) -> Route:
        route = Route(())
        for step in self._steps[flow]:
            named = tuple(map(self._route, self._outline.named_by(self._entries[id(step)])))
            if step.continues_flow:
                route = named[0]
            elif named:
                route = Route((step,), (route, *named) if route.steps else named)
            else:
                route = Route((*route.steps, step), route.inputs)
        return route

    def _read_settings(self) -> Settings:
        outline = self._outline
        settings = Settings(folder=outline.file.parent)
        nodes = {
            key: node
            for key, (_, node) in outline.keys.items()
            if key in ("namespaces", "limits", "dead_letters")
        }
        if not (nodes and outline.document and outline.document.root):
            return settings
        from reactag.component.settings import PipelineOptions

        try:
            values = {key: outline.document.value(node) for key, node in nodes.items()}
            return build(PipelineOptions, values, "pipeline").over(settings)
        except SpecError as error:
            self._errors += each_of(outline.document.place(error, outline.document.root))
            return settings

    def _read_steps(self, entries: tuple[Entry, ...]) -> list[Step]:
        steps = []
        for entry in entries:
            try:
                step = _build(entry.model, self._values(entry))
            except SpecError as error:
                self._errors += each_of(self._locate(entry, error))
                continue
            steps.append(step.retargeted() if isinstance(step, Write) and entry.given else step)
            self._entries[id(steps[-1])] = entry
        return steps

    def _values(self, entry: Entry) -> dict[str, Any]:
        document, model = self._outline.document, entry.model
        if document is None or entry.node is None:
            return dict(entry.given)
        nodes = {key: node for key, (_, node) in document.entries(entry.node, "").items()}
        if model.name not in nodes:  # it stands in for another source or sink
            nodes = {key: node for key, node in nodes.items() if key in model.model_fields}
        elif (
            model.argument() in nodes
            and model.argument() != model.name
            and _may_be_named(model)
            and not document.value(nodes[model.name])
        ):
            del nodes[model.name]
        elif model.argument() in nodes and model.argument() != model.name:
            message = f"`{model.name}` has no option `{model.argument()}`"
            raise document.error(
                nodes[model.argument()], message, f"put its value straight after `{model.name}:`"
            )
        else:
            nodes[model.argument()] = nodes.pop(model.name)
        values = {
            key: document.value(node, variables=key != model.verbatim, spelling=key in model.model_fields)
            for key, node in nodes.items()
            if key not in entry.given or isinstance(entry.given[key], Mapping)
        }
        if values.get(model.argument(), "") is None:
            del values[model.argument()]
        for key, given in entry.given.items():  # a mapping on the command line adds to the one in the file
            adds = isinstance(given, Mapping) and isinstance(values.get(key), Mapping)
            values[key] = {**values[key], **given} if adds else given
        return values

    def _place(self, step: Step, error: SpecError) -> SpecError:
        return self._locate(self._entries[id(step)], error)

    def _locate(self, entry: Entry, error: SpecError) -> SpecError:
        if self._outline.document and entry.node and not _is_about(error, entry.given):
            return self._outline.document.place(error, entry.node, (entry.model.argument(), entry.model.name))
        for each in each_of(error):
            each.file = each.file or str(self._outline.file)
        return error


def _may_be_named(model: type[Step]) -> bool:
    """Return whether the main argument may be given as an option, as in `reply:` with `format:` beside it."""
    return not model.model_fields[model.argument()].is_required()


def _is_about(error: SpecError, given: Mapping[str, Any]) -> bool:
    """Return whether the fault is in what the command line gave."""
    return any(option in given for option in getattr(error, "option", ())[:1])


def _build(model: type[Step], values: dict[str, Any]) -> Step:
    """Make a step from its values, with hints for the usual slips in laying out YAML."""
    try:
        return build(model, values, model.name, model.argument())
    except SpecError as error:
        argument = values.get(model.argument())
        if isinstance(argument, dict) and argument.keys() & model.model_fields:
            hint = f"put each option on a line of its own, straight under the word `{model.name}`"
            raise SpecError(f"the options of `{model.name}` go beside it, not inside it", hint=hint) from None
        for each in each_of(error):
            option: tuple[str, ...] = getattr(each, "option", ())
            if len(option) == 1 and option[0] in STEPS.built_in.keys() - model.model_fields:
                each.hint = f"to make `{option[0]}` a step of its own, start its line with `- `"
        raise
