"""The options of `read`, for the commands that have no pipeline to write them in."""

from pathlib import Path
from typing import Annotated, Any

from reactag.cli.arguments import Option

Encoding = Annotated[str | None, Option(metavar="NAME", help="Overrides what the input says it is in.")]
Repair = Annotated[
    bool, Option("--repair", help="Mend a bare &, HTML entities, illegal characters and text before the XML.")
]
Dtd = Annotated[Path | None, Option(metavar="PATH", help="The DTD to use, whichever the document names.")]


def given(**options: Any) -> dict[str, Any]:
    """Those that were set."""
    return {name: value for name, value in options.items() if value}
