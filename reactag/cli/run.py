"""`reactag run`."""

from typing import Annotated

from reactag.cli.arguments import Argument, Option
from reactag.cli.reading import Parameters, PipelineFile, by_name
from reactag.cli.running import Cluster, Resume, Workers, run_plan
from reactag.parallel.options import Scaling
from reactag.pipeline.load import load


def command(
    file: PipelineFile,
    inputs: Annotated[
        list[str] | None,
        Argument(metavar="INPUT", help="Files, globs or URLs, in place of what the pipeline reads."),
    ] = None,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="OUT", help="In place of what the pipeline writes.")
    ] = None,
    parameters: Parameters = None,
    evaluator: Annotated[
        str | None, Option(metavar="NAME", help="For grammars: auto, stack, data, demand or zipper.")
    ] = None,
    workers: Workers = None,
    resume: Resume = False,
    cluster: Cluster = None,
    stats: Annotated[bool, Option("--stats", help="Log each step's counts and times at the end.")] = False,
) -> None:
    """Run a pipeline, rules, a grammar or a stylesheet. The defaults are stdin and stdout."""
    scaling = Scaling(workers=workers, resume=resume, cluster=cluster)
    run_plan(load(file, inputs or (), output, evaluator, by_name(parameters)).plan, stats, scaling)
