"""The shape of a pipeline: which flows have which steps. No option is looked at yet, so that the command
line and the tests can replace sources and sinks whose own settings need not even be valid here."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reactag.component.option_errors import as_one, suggestion
from reactag.component.options import Step
from reactag.component.registry import STEPS
from reactag.errors import SpecError
from reactag.structs import dataclass, field
from reactag.syntax.source import Source

if TYPE_CHECKING:
    from ruamel.yaml.nodes import Node

    from reactag.pipeline.document import Document

MAIN = "steps"
"""The name of the only flow of a pipeline that has `steps`."""
KEYS = ("steps", "flows", "namespaces", "limits", "dead_letters", "tests")
_ONE_STEP = {"rules": "rules", "grammar": "grammar", "xsl": "xslt", "xslt": "xslt"}
"""The suffixes of the files that are a pipeline of one step, each with that step's name."""


@dataclass(frozen=True)
class Entry:
    """One step, as written in `node` and then overridden by `given`."""

    model: type[Step]
    node: "Node | None" = None
    given: Mapping[str, Any] = field(default_factory=dict)
    implied: bool = False
    """It was added to read stdin or write stdout, because the pipeline names no source or no sink."""


@dataclass(frozen=True)
class Outline:
    file: Path
    flows: Mapping[str, tuple[Entry, ...]]
    document: "Document | None" = None
    keys: "Mapping[str, tuple[Node, Node]]" = field(default_factory=dict)
    faults: tuple[SpecError, ...] = ()
    """The errors for unknown keys and steps, which are left out. They are reported with all other errors."""

    def named_by(self, entry: Entry) -> list[str]:
        """Return the flows whose output this step takes."""
        model, option = entry.model, entry.model.flows_option
        if option is None or self.document is None or entry.node is None:
            return []
        found = self.document.entries(entry.node, "").get(
            model.name if option == model.argument() else option
        )
        names = self.document.value(found[1]) if found else []
        return [str(name) for name in (names if isinstance(names, list) else [names])]

    def uses(self, flow: str) -> list[str]:
        """Return the flows that this one goes on from."""
        return [name for entry in self.flows[flow] for name in self.named_by(entry)]

    @property
    def heads(self) -> list[str]:
        """The flows that start with a source, or need one."""
        return [flow for flow, entries in self.flows.items() if not self.named_by(entries[0])]

    @property
    def ends(self) -> list[str]:
        used = {name for flow in self.flows for name in self.uses(flow)}
        return [flow for flow in self.flows if flow not in used]

    def error(self, flow: str, message: str, hint: str | None = None) -> SpecError:
        """Return an error that points at the name of a flow."""
        if self.document is None or "flows" not in self.keys:
            return SpecError(message, str(self.file), hint=hint)
        return self.document.error(self.document.entries(self.keys["flows"][1], "")[flow][0], message, hint)


def read_outline(file: Path) -> Outline:
    if (suffix := file.suffix[1:].lower()) in _ONE_STEP:
        if not file.is_file():
            Source.read(file)  # raises, with the system's reason
        step = STEPS.load(_ONE_STEP[suffix])
        return Outline(file, {MAIN: (Entry(step, given={step.argument(): file.name}),)})
    if suffix in ("xml", "gz", "bz2", "xz", "zst", "zip"):
        hint = "name the pipeline, .rules, .grammar or .xsl file first, and the input after it"
        raise SpecError("this looks like input, not a pipeline", str(file), hint=hint)
    return _from_yaml(file)


def _from_yaml(file: Path) -> Outline:
    from reactag.pipeline.document import Document

    document = Document(Source.read(file))
    if document.root is None:
        raise SpecError("the pipeline is empty", str(file), hint="list its steps under `steps:`")
    keys = document.entries(document.root, "a pipeline, which has `steps:` or `flows:`,")
    faults = [
        document.error(key, f"a pipeline has no key `{name}`", suggestion(name, KEYS, "keys"))
        for name, (key, _) in keys.items()
        if name not in KEYS
    ]
    if ("steps" in keys) == ("flows" in keys):
        raise as_one(faults or [document.error(document.root, "a pipeline has either `steps` or `flows`")])
    lists = {MAIN: keys["steps"]} if "steps" in keys else document.entries(keys["flows"][1], "`flows`")
    if not lists:
        raise document.error(keys["flows"][0], "`flows` should not be empty")
    flows = {name: tuple(_entries(document, name, node, faults)) for name, (_, node) in lists.items()}
    if not all(flows.values()):
        raise as_one(faults)
    # A key may be left with nothing under it but comments.
    given = {name: entry for name, entry in keys.items() if not str(entry[1].tag).endswith(":null")}
    outline = Outline(file, flows, document, given, tuple(faults))
    _check_graph(outline, document)
    return outline


def _entries(document: "Document", flow: str, steps: "Node", faults: list[SpecError]) -> Iterator[Entry]:
    for index, node in enumerate(document.items(steps, f"`{flow}`")):
        try:
            entry = _bare(node) or Entry(_model_of(document, node), node)
            if index and entry.model.takes == "flows":
                raise document.error(node, f"`{entry.model.name}` starts a flow, so it must come first")
            yield entry
        except SpecError as error:
            faults.append(error)


def _bare(node: "Node") -> Entry | None:
    """Return the step that is only a name, as `- reply` is, if it is a sink that needs no argument."""
    if isinstance(node.value, str) and node.value in STEPS.built_in:
        model: type[Step] = STEPS.load(node.value)
        if model.gives == "nothing" and not model.model_fields[model.argument()].is_required():
            return Entry(model)
    return None


def _model_of(document: "Document", node: "Node") -> type[Step]:
    keys = document.entries(node, "a step, such as `read: in.xml`,")
    name = next((key for names in (STEPS.built_in, STEPS) for key in keys if key in names), None)
    if name is None:
        first = next(iter(keys), "")
        raise document.error(node, f"there is no step `{first}`", suggestion(first, STEPS.names(), "steps"))
    model: type[Step] = STEPS.load(name)
    if model.python_only:
        raise document.error(keys[name][0], f"`{name}` takes Python objects, so it cannot be used in YAML")
    return model


def _check_graph(outline: Outline, document: "Document") -> None:
    sound: set[str] = set()

    def visit(flow: str, path: list[str]) -> None:
        if flow in path:
            cycle = " -> ".join([*path[path.index(flow) :], flow])
            raise outline.error(
                flow, f"these flows form a cycle: {cycle}", "a flow cannot take its own output"
            )
        for used in outline.uses(flow) if flow not in sound else ():
            if used not in outline.flows or "flows" not in outline.keys:
                node = next(each.node for each in outline.flows[flow] if used in outline.named_by(each))
                assert node is not None
                names = [name for name in outline.flows if name != flow]
                raise document.error(
                    node, f"there is no flow `{used}`", suggestion(used, names, "other flows")
                )
            visit(used, [*path, flow])
        sound.add(flow)

    for flow in outline.flows:
        visit(flow, [])
