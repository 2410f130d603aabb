"""The parameters that several commands share: a pipeline's file, and the options of `read`."""

from pathlib import Path
from typing import Annotated, Any

from reactag.cli.arguments import Argument, BadParameter, Option

PipelineFile = Annotated[Path, Argument(metavar="FILE", help="A pipeline, .rules, .grammar or .xsl file.")]
Parameters = Annotated[
    list[str] | None, Option("--param", metavar="NAME=VALUE", help="A parameter of a stylesheet or a query.")
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Overrides what the input says it is in.")]
Repair = Annotated[
    bool, Option("--repair", help="Mend a bare &, HTML entities, illegal characters and text before the XML.")
]
Dtd = Annotated[Path | None, Option(metavar="PATH", help="The DTD to use, whichever the document names.")]


def given(**options: Any) -> dict[str, Any]:
    """Return the options that were set."""
    return {name: value for name, value in options.items() if value}


def by_name(parameters: list[str] | None) -> dict[str, str]:
    """Return the values of `--param`."""
    parts = [each.partition("=") for each in parameters or ()]
    if not all(name and equals for name, equals, _ in parts):
        raise BadParameter("--param should be NAME=VALUE")
    return {name: value for name, _, value in parts}
