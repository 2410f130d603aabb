"""`reactag test`."""

from pathlib import Path
from textwrap import indent
from typing import Annotated

from reactag.cli import show
from reactag.cli.arguments import Argument, Exit
from reactag.errors import SpecError
from reactag.pipeline.tests import run_trials


def command(
    files: Annotated[list[Path], Argument(metavar="FILE", help="Pipelines with `tests:`.")],
) -> None:
    """Run pipelines' tests, without their sources and sinks."""
    passed = failed = 0
    for file in files:
        before = passed + failed
        for verdict in run_trials(file):
            show(f"{'FAIL' if verdict.failure else 'ok  '} {file}:{verdict.line}: {verdict.name}")
            if verdict.failure:
                show(indent(verdict.failure, "     "))
            passed += not verdict.failure
            failed += bool(verdict.failure)
        if passed + failed == before:
            show(f"none {file}: it has no tests")
    if not passed + failed:
        raise SpecError("there are no tests to run", hint="list some under `tests:`")
    show(f"{passed} passed, {failed} failed")
    raise Exit(1 if failed else 0)
