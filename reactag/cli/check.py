"""`reactag check`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from reactag.cli import complain, show
from reactag.cli.arguments import Argument, Exit
from reactag.cli.reading import Parameters, by_name
from reactag.component.option_errors import each_of
from reactag.errors import SpecError
from reactag.pipeline.load import load
from reactag.pipeline.outline import read_outline
from reactag.pipeline.tests import check_trials


def command(
    files: Annotated[list[Path], Argument(metavar="FILE", help="Pipelines, .rules, .grammar or .xsl files.")],
    parameters: Parameters = None,
) -> None:
    """Report every error that can be seen without opening input or connections."""
    faulty = False
    for file in files:
        errors: dict[str, SpecError] = {}
        for check in (
            partial(load, parameters=by_name(parameters)),
            lambda file: check_trials(read_outline(file)),
        ):
            try:
                check(file)
            except SpecError as error:
                errors |= {str(each): each for each in each_of(error)}
        for each in errors.values():
            complain(each)
        if not errors:
            show(f"{file}: ok")
        faulty |= bool(errors)
    raise Exit(2 if faulty else 0)
