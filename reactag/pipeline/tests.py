"""A pipeline's `tests:`. Each runs the steps between its sources and its sinks, which are never opened."""

import difflib
import io
import json
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from lxml import etree

from reactag.api.execution import block_on
from reactag.component.declaration import Field
from reactag.component.items import Letter
from reactag.component.option_errors import build, suggestion
from reactag.component.options import Context, Options
from reactag.component.stage import Stage
from reactag.component.user_errors import as_error, is_blamed
from reactag.connectors.write import Write
from reactag.errors import Error, SpecError
from reactag.formats.cells import to_json
from reactag.pipeline.load import assemble
from reactag.pipeline.outline import Entry, Outline, read_outline
from reactag.pipeline.overrides import reading, with_flow
from reactag.runtime.network import Network
from reactag.structs import dataclass

Expected = list[Any] | str


class Trial(Options):
    """One test of a pipeline."""

    name: str = Field(description="What it shows.")
    input: str | dict[str, str] | None = Field(
        default=None, description="XML text; with several sources, one for each, by the name of its flow."
    )
    input_file: str | dict[str, str] | None = Field(default=None, description="Likewise, from a file.")
    expect: Expected | dict[str, Expected] | None = Field(
        default=None, description="Records or XML text; with several sinks, by the names of their flows."
    )
    error: str | None = Field(
        default=None, description="Words that the error, or a dead letter, must contain."
    )

    def check(self) -> None:
        if (self.input is None) == (self.input_file is None):
            raise ValueError("should have either `input` or `input_file`")
        if self.expect is None and self.error is None:
            raise ValueError("should have `expect` or `error`")


@dataclass(frozen=True)
class TestResult:
    name: str
    line: int
    failure: str | None


class _Capture(Write):
    """Stands in for a sink, and writes to memory. XML gets a root, so that any events make a document."""

    def compile(self, context: Context) -> Stage:
        return Write(target=self.target, root="output" if context.kind == "events" else None).compile(context)


def run_trials(file: Path) -> Iterator[TestResult]:
    outline = read_outline(file)
    if outline.document is None or "tests" not in outline.keys:
        return
    for node in outline.document.items(outline.keys["tests"][1], "`tests`"):
        try:
            trial = _trial(outline, node)
            yield TestResult(trial.name, node.start_mark.line + 1, _failure(outline, trial))
        except SpecError as error:
            raise outline.document.place(error, node) from None


def check_trials(outline: Outline) -> None:
    if outline.document and "tests" in outline.keys:
        for node in outline.document.items(outline.keys["tests"][1], "`tests`"):
            try:
                _trial(outline, node)
            except SpecError as error:
                raise outline.document.place(error, node) from None


def _trial(outline: Outline, node: Any) -> Trial:
    assert outline.document
    outline.document.entries(node, "a test")
    trial = build(Trial, outline.document.value(node), "test")
    inputs = _by_flow(trial.input if trial.input is not None else trial.input_file, outline.heads, "input")
    if missing := [flow for flow in outline.heads if flow not in inputs]:
        raise SpecError(f"the test has no input for the flow `{missing[0]}`")
    _by_flow(trial.expect, outline.ends, "expect")
    return trial


def _by_flow(value: Any, flows: list[str], key: str) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, dict):
        if len(flows) > 1:
            raise SpecError(f"`{key}` should be a mapping, with keys among {', '.join(flows)}")
        return {flows[0]: value}
    for name in value:
        if name not in flows:
            hint = "records go in a list" if key == "expect" and len(flows) == 1 else None
            raise SpecError(
                f"`{key}` names `{name}`, which is no such flow",
                hint=hint or suggestion(name, flows, "flows"),
            )
    return value


def _failure(outline: Outline, trial: Trial) -> str | None:
    outputs = {flow: io.BytesIO() for flow in outline.ends}
    plan = assemble(_rewired(outline, trial, outputs)).plan
    letters: list[Letter] = []
    try:
        block_on(lambda: Network(plan, set_aside=letters.append).run())
    except Exception as error:
        if not isinstance(error, Error) and not is_blamed(error):
            raise
        if trial.expect is None and _mentions(as_error(error), trial.error):
            return None
        return f"it failed{f' without saying {trial.error!r}' * bool(trial.error)}: {as_error(error)}"
    if trial.error and not any(_mentions(letter.reason, trial.error) for letter in letters):
        return f"there was no error that says {trial.error!r}"
    differences = (
        _difference(flow, expected, outputs[flow].getvalue(), len(outputs) > 1)
        for flow, expected in _by_flow(trial.expect, outline.ends, "expect").items()
    )
    return "\n".join(filter(None, differences)) or None


def _rewired(outline: Outline, trial: Trial, outputs: dict[str, io.BytesIO]) -> Outline:
    for flow, text in _by_flow(trial.input, outline.heads, "input").items():
        # Text has no encoding, whatever its declaration says.
        outline = reading(outline, flow, {"source": text.encode(), "encoding": "utf-8"})
    for flow, path in _by_flow(trial.input_file, outline.heads, "input_file").items():
        outline = reading(outline, flow, {"source": path})
    for flow, output in outputs.items():
        steps = [entry for entry in outline.flows[flow] if entry.model.gives != "nothing"]
        outline = with_flow(outline, flow, (*steps, Entry(_Capture, given={"target": output})))
    return outline


def _mentions(error: Error, words: str | None) -> bool:
    return words is not None and " ".join(words.lower().split()) in " ".join(str(error).lower().split())


def _difference(flow: str, expected: Expected, output: bytes, named: bool) -> str | None:
    is_xml = output.startswith(b"<")
    if is_xml != isinstance(expected, str):
        return f"`expect` should be {'XML text' if is_xml else 'a list of records'}"
    if isinstance(expected, str):
        body = re.sub(r"^\s*<\?xml\s.*?\?>", "", expected).strip()
        try:
            wanted, got = _xml_lines(f"<output>{body}</output>".encode()), _xml_lines(output)
        except etree.XMLSyntaxError as error:
            return f"the XML cannot be compared: {error}"
    else:
        wanted, got = (
            [_json_line(to_json(each)) for each in expected],
            list(map(_json_line, output.splitlines())),
        )
    label = f" from {flow}" * named
    return (
        "\n".join(difflib.unified_diff(wanted, got, f"expected{label}", f"got{label}", lineterm="")) or None
    )


def _json_line(line: bytes) -> str:
    """Rewrite a record so that the order of its keys and the spelling of its numbers do not count."""

    def spell(value: Any) -> str:
        match value:
            case dict():
                return "{" + ", ".join(f"{spell(key)}: {spell(value[key])}" for key in sorted(value)) + "}"
            case list():
                return "[" + ", ".join(map(spell, value)) + "]"
            case Decimal():
                return re.sub(r"\.0*$|(\.\d*?)0+$", r"\1", f"{value:f}")
        return json.dumps(value, ensure_ascii=False)

    return spell(json.loads(line, parse_float=Decimal))


def _xml_lines(document: bytes) -> list[str]:
    """Return the XML in canonical form, a tag to a line, less the white space that only lays out lines."""
    canonical = etree.tostring(etree.fromstring(document), method="c14n").decode()
    inside = re.sub(r">\s*\n\s*<", "><", canonical).removeprefix("<output>").removesuffix("</output>")
    return re.split(r"(?<=>)(?=<[^/])", inside)
