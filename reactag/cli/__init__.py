"""The command. Each subcommand is a module with a function `command`, imported only when it is named.

Exit status: 0 done; 1 bad input or a failed run; 2 bad usage or specification; 3 done, with dead letters.
"""

import atexit
import gc
import os
import sys
from importlib import import_module

import reactag.cli.arguments as arguments
from reactag.component.option_errors import suggestion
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
    "replay",
)
INTERRUPTED = 130
"""The status after Ctrl-C: 128 and the signal's number, as shells have it."""

_SUMMARY = "A streaming XML engine: declare the transformation, and run it in one pass at parser speed."
_HELP = ("-h, --help", "Show this help.")


def main() -> None:
    # Imports and records make many objects and few cycles, and collecting at exit only delays the exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # pyarrow's own keeps 30 MB that were freed
    try:
        sys.exit(_dispatch(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception as error:
        if not isinstance(error, Error) and not is_blamed(error):
            raise  # a bug of ours, for which the traceback is the report
        complain(as_error(error))
        sys.exit(2 if isinstance(error, SpecError) else 1)


def _dispatch(words: list[str]) -> int:
    name, *rest = words[words[:1] == ["--"] :] or [""]
    if name not in COMMANDS:
        return _without_command(name)
    command = command_named(name)
    try:
        command(**arguments.parse(command, rest))
    except arguments.HelpWanted:
        rows = list(arguments.described(command))
        sections = {
            "Arguments": [row for row in rows if not row[0].startswith("-")],
            "Options": [*(row for row in rows if row[0].startswith("-")), _HELP],
        }
        show(arguments.help_page(arguments.usage(name, command), command.__doc__, sections))
    except arguments.BadParameter as error:
        complain(SpecError(str(error), hint=error.hint))
        print(f"usage: {arguments.usage(name, command)}\nTry `reactag {name} --help`.", file=sys.stderr)
        return 2
    return 0


def command_named(name: str) -> arguments.Command:
    command: arguments.Command = import_module(f"reactag.cli.{name}").command
    return command


def _without_command(word: str) -> int:
    if word == "--version":
        from importlib.metadata import version

        show(f"reactag {version('reactag')}")
    elif word in ("", "--help", "-h"):
        commands = [(name, (command_named(name).__doc__ or "").partition("\n")[0]) for name in COMMANDS]
        sections = {"Commands": commands, "Options": [("--version", "Show the version."), _HELP]}
        show(arguments.help_page("reactag COMMAND [ARGUMENTS]...", _SUMMARY, sections))
    else:
        raise SpecError(f"there is no command `{word}`", hint=suggestion(word, COMMANDS, "commands"))
    return 0 if word else 2


def show(text: str, encoding: str | None = None) -> None:
    """Print a line. What will be saved and read as a file needs an `encoding`, whatever the locale."""
    if sys.stdout is None:  # the process was started with it closed
        return
    try:
        sys.stdout.flush()
        sys.stdout.buffer.write(f"{text}\n".encode(encoding or sys.stdout.encoding or "utf-8", "replace"))
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try again as it exits
        if isinstance(error, BrokenPipeError):  # the reader has had enough, as `head` has
            sys.exit(1)
        raise Error(f"cannot write stdout: {error.strerror}") from None


def complain(error: Error) -> None:
    for each in getattr(error, "errors", [error]):  # a specification may have several
        print(f"error: {each}", file=sys.stderr)
