"""Reads a command line into the parameters of a command's function, and writes its `--help`.

A command declares each parameter once, as `Annotated[type, Argument(...)]` or `Annotated[type, Option(...)]`.
Options may come anywhere before `--`, as `--name VALUE`, `--name=VALUE`, `-n VALUE` or `-nVALUE`. A value may
start with a dash, as a path expression may, and no option may be abbreviated. argparse refuses the first.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from reactag.component.option_checks import checked
from reactag.component.option_errors import suggestion
from reactag.log import redact
from reactag.structs import dataclass

Command = Callable[..., None]
Exit = SystemExit


class BadParameter(Exception):
    """A fault in the command line. The command shows it with its usage, and ends with status 2."""

    def __init__(self, message: str, param_hint: str | None = None, hint: str | None = None) -> None:
        super().__init__(redact(f"{param_hint}: {message}" if param_hint else message))
        self.hint = hint


class HelpWanted(Exception):
    """The command line has `--help`."""


class Option:
    def __init__(self, *flags: str, metavar: str = "", help: str, min: float | None = None) -> None:
        """By default its one flag is the parameter's name, with dashes."""
        self.flags, self.metavar, self.help, self.min = flags, metavar, help, min


class Argument(Option):
    """A parameter that is given by its position. Only the last may be a list."""


@dataclass(frozen=True)
class Parameter:
    name: str
    declared: Option
    type: Any
    """That of each value, if it is a list."""
    is_list: bool
    is_required: bool
    default: object

    @property
    def flags(self) -> tuple[str, ...]:
        if isinstance(self.declared, Argument):
            return ()
        return self.declared.flags or (f"--{self.name.replace('_', '-')}",)

    @property
    def metavar(self) -> str:
        return "" if self.type is bool else (self.declared.metavar or self.name.upper()).removesuffix("...")

    def convert(self, text: str) -> Any:
        try:
            value = checked(self.type, text) if self.type in (int, float) else self.type(text)
            if self.declared.min is not None and not value >= self.declared.min:
                raise ValueError(f"should be at least {self.declared.min}")
        except ValueError as error:
            raise BadParameter(f"{(*self.flags, self.metavar)[0]} {error}, not `{text}`") from None
        return value


def parameters_of(command: Command) -> list[Parameter]:
    """This reads the function itself, as `inspect` is slow to import."""
    annotations = {name: each for name, each in command.__annotations__.items() if name != "return"}
    defaults = dict(zip(reversed(annotations), reversed(command.__defaults__ or ()), strict=False))
    parameters = []
    for name, annotation in annotations.items():
        kind, declared = get_args(annotation)
        if get_origin(kind) in (Union, UnionType):
            (kind,) = set(get_args(kind)) - {NoneType}
        is_list = get_origin(kind) is list
        kind = get_args(kind)[0] if is_list else kind
        parameters.append(Parameter(name, declared, kind, is_list, name not in defaults, defaults.get(name)))
    return parameters


def parse(command: Command, words: Sequence[str]) -> dict[str, Any]:
    """Return the values of the parameters that the words give."""
    parameters = parameters_of(command)
    given, positional = _split(parameters, words)
    for parameter in (each for each in parameters if not each.flags):
        count = len(positional) if parameter.is_list else 1
        given += ((parameter, word) for word in positional[:count])
        del positional[:count]
    if positional:
        raise BadParameter(f"`{positional[0]}` is one argument too many")
    values: dict[str, Any] = {}
    for parameter, text in given:
        value = parameter.convert(text)
        values[parameter.name] = [*values.get(parameter.name, ()), value] if parameter.is_list else value
    for parameter in parameters:
        if parameter.is_required and parameter.name not in values:
            name = (*parameter.flags, parameter.metavar)[0]
            raise BadParameter(f"{name} is missing", hint=parameter.declared.help)
    return values


def _split(
    parameters: list[Parameter], words: Sequence[str]
) -> tuple[list[tuple[Parameter, str]], list[str]]:
    """Separate the options, each with its text, from the other words."""
    by_flag = {flag: parameter for parameter in parameters for flag in parameter.flags}
    options, others, rest = [], [], deque(words)
    while rest and (word := rest.popleft()) != "--":
        if not word.startswith("-") or word == "-":
            others.append(word)
            continue
        flag, has_value, text = (
            word.partition("=") if word.startswith("--") else (word[:2], word[2:], word[2:])
        )
        if flag in ("--help", "-h"):
            raise HelpWanted
        if flag not in by_flag:
            raise BadParameter(f"there is no option {flag}", hint=suggestion(flag, by_flag, "options"))
        if by_flag[flag].type is bool:
            if has_value:
                raise BadParameter(f"{flag} takes no value")
            text = flag
        elif not has_value:
            if not rest:
                raise BadParameter(f"{flag} needs a value")
            text = rest.popleft()
        options.append((by_flag[flag], text))
    return options, [*others, *rest]


def usage(name: str, command: Command) -> str:
    words = ["reactag", name, "[OPTIONS]"]
    for each in (parameter for parameter in parameters_of(command) if not parameter.flags):
        words.append((each.metavar if each.is_required else f"[{each.metavar}]") + "..." * each.is_list)
    return " ".join(words)


def described(command: Command) -> Iterator[tuple[str, str]]:
    """Yield how each parameter is written, and what it means."""
    for each in parameters_of(command):
        flags = ", ".join(sorted(each.flags, key=len))
        notes = [each.declared.help]
        if each.flags and each.is_list:
            notes.append("May be repeated.")
        if each.default is not None and each.type is not bool:
            notes.append(f"The default is {each.default}" + "." * (each.default != "-"))
        yield f"{flags} {each.metavar}".strip(), " ".join(notes)


def help_page(usage: str, summary: str | None, sections: dict[str, list[tuple[str, str]]]) -> str:
    """Lay the help out for the terminal's width. Each section is a list of terms with their meanings."""
    from shutil import get_terminal_size
    from textwrap import fill

    width = max(60, min(get_terminal_size().columns, 110))
    column = 4 + max(len(term) for rows in sections.values() for term, _ in rows)
    lines = [f"Usage: {usage}", "", fill(" ".join((summary or "").split()), width)]
    for title, rows in sections.items():
        lines += ["", f"{title}:"] if rows else []
        for term, meaning in rows:
            start, indent = f"  {term}".ljust(column), " " * column
            lines.append(
                fill(meaning, width, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False)
            )
    return "\n".join(lines)
