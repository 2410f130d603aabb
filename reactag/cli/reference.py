"""Writes the reference pages and the JSON Schema from the code itself, for `make reference`."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import reactag
from reactag.api.compiled import Compiled, FeedParser
from reactag.cli import COMMANDS, command_named
from reactag.cli.arguments import described, usage
from reactag.component.registry import STEPS
from reactag.pipeline import reference
from reactag.runtime.report import StepReport

_COMMAND = """\
# The command

<!-- Made from the commands' functions by `make reference`. -->

This page lists what `--help` shows. [The guide](../guides/command.md) has examples and the exit statuses.
"""
_PYTHON = """\
# Python API

<!-- Made from the docstrings by `make reference`. -->

These are the names in `reactag`, apart from the functions that make [steps](steps.md), and the objects that
they return. [The guide](../guides/flows.md) has examples.
"""
_OPERATORS = ("__call__", "__or__", "__iter__", "__aiter__", "__arrow_c_stream__")


def files() -> dict[str, str]:
    return reference.files() | {
        "docs/reference/command.md": "\n".join([_COMMAND, *_commands()]),
        "docs/reference/python.md": "\n".join([_PYTHON, *_python()]),
    }


def _commands() -> Iterator[str]:
    for name in COMMANDS:
        command = command_named(name)
        yield from (f"## {name}", "", f"`{usage(name, command)}`", "", inspect.getdoc(command) or "", "")
        yield from _table("Argument", list(described(command)))


def _python() -> Iterator[str]:
    names = sorted(set(dir(reactag)) - STEPS.built_in.keys())
    public = {f"reactag.{name}": getattr(reactag, name) for name in names}
    for title, value in (
        public | {each.__name__: each for each in (Compiled, FeedParser, StepReport)}
    ).items():
        yield from (f"## {title}", "")
        if inspect.isfunction(value):
            yield from (f"`{_signature(value)}`", "")
        yield from (inspect.cleandoc(value.__doc__), "") if value.__doc__ else ()
        if inspect.isclass(value):
            yield from _table("Member", [*_attributes(value), *_methods(value)])


def _attributes(cls: type) -> Iterator[tuple[str, str]]:
    """A class's own fields, each with the docstring under it. A flow's are not public."""
    (definition,) = ast.parse(inspect.getsource(cls)).body
    assert isinstance(definition, ast.ClassDef)
    for statement, following in pairwise([*definition.body, None]) if cls is not reactag.Flow else ():
        if isinstance(statement, ast.AnnAssign):
            meaning = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
            yield f"{ast.unparse(statement.target)}: {ast.unparse(statement.annotation)}", meaning


def _methods(cls: type) -> Iterator[tuple[str, str]]:
    for name, member in vars(cls).items():
        if inspect.isfunction(member) and member.__doc__ and (name in _OPERATORS or not name.startswith("_")):
            yield _signature(member), member.__doc__


def _signature(function: Any) -> str:
    given = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return "async " * inspect.iscoroutinefunction(function) + f"{function.__name__}{inspect.Signature(bare)}"


def _table(heading: str, rows: list[tuple[str, str]]) -> Iterator[str]:
    if rows:
        yield from (f"| {heading} | Meaning |", "|---|---|")
        for term, meaning in rows:
            cells = (f"`{term}`", " ".join(meaning.split()))
            yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
        yield ""


if __name__ == "__main__":
    for path, text in files().items():
        Path(path).write_text(text, encoding="utf-8")
