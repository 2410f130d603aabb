"""`reactag explain`."""

import json
from typing import Annotated

from reactag.cli import show
from reactag.cli.arguments import BadParameter, Option
from reactag.cli.reading import Parameters, PipelineFile, by_name
from reactag.parallel.plan.splittable import judge
from reactag.pipeline.load import load
from reactag.runtime.explain import as_mermaid, as_text, describe


def command(
    file: PipelineFile,
    as_json: Annotated[bool, Option("--json", help="For programs.")] = False,
    mermaid: Annotated[bool, Option("--mermaid", help="Draw the network and each step's states.")] = False,
    parameters: Parameters = None,
    evaluator: Annotated[str | None, Option(metavar="NAME", help="As for `run`.")] = None,
) -> None:
    """Say what each step holds in memory and until when, what is fused, and what can be split."""
    if as_json and mermaid:
        raise BadParameter("give --json or --mermaid, not both")
    pipeline = load(file, evaluator=evaluator, parameters=by_name(parameters))
    plan, verdict = pipeline.plan, judge(pipeline.plan)
    if as_json:
        told = describe(plan, pipeline.flows) | {"split": verdict.describe()}
        show(json.dumps(told, indent=2, ensure_ascii=False), "utf-8")
    else:
        show(as_mermaid(plan) if mermaid else f"{as_text(plan, pipeline.flows)}\nThe flow {verdict}")
