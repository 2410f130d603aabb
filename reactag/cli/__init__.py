"""The command. Each subcommand is a module with a function `command`, imported only when it is named.

Exit status: 0 done; 1 bad input or a failed run; 2 bad usage or specification; 3 done, with dead letters.
"""

import atexit
import gc
import os
import signal
import sys
from pkgutil import resolve_name
from typing import Annotated

import typer

from reactag.component.user_errors import as_error, is_blamed
from reactag.errors import Error, SpecError

COMMANDS = (
    "run",
    "extract",
    "inspect",
    "validate",
    "check",
    "explain",
    "test",
    "serve",
)


def main() -> None:
    # Imports and records make many objects and few cycles, and collecting at exit only delays the exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # looking for them reads every package's metadata
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # pyarrow's own keeps 30 MB that were freed
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_reactag)
    try:
        for name in [name for name in COMMANDS if name in sys.argv[1:2]] or COMMANDS:
            app.command(name)(resolve_name(f"reactag.cli.{name}:command"))
        app(prog_name="reactag")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except Exception as error:
        if not isinstance(error, Error) and not is_blamed(error):
            raise  # a bug of ours, for which the traceback is the report
        complain(as_error(error))
        sys.exit(2 if isinstance(error, SpecError) else 1)


def show(text: str, encoding: str | None = None) -> None:
    """Prints a line. What will be saved and read as a file needs an `encoding`, whatever the locale."""
    try:
        typer.echo(text.encode(encoding or getattr(sys.stdout, "encoding", None) or "utf-8", "replace"))
    except BrokenPipeError:  # Typer ends quietly
        raise
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try again as it exits
        raise Error(f"cannot write stdout: {error.strerror}") from None


def complain(error: Error) -> None:
    for each in getattr(error, "errors", [error]):  # a specification may have several
        print(f"error: {each}", file=sys.stderr)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("reactag", version("reactag"))
        raise typer.Exit


def _reactag(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A streaming XML engine: declare the transformation, and run it in one pass at parser speed."""
