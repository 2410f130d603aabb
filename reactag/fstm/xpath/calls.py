"""Checks a call of a function, and fills in the arguments that were left out."""

from reactag.errors import InputError, SpecError
from reactag.fstm.xpath.functions import FUNCTIONS, NEGATE, Function, regex
from reactag.syntax.paths import SELF, XSLT, Call, Expression, Literal
from reactag.syntax.source import Source

ON_NODES = {
    "position": (0, 0),
    "last": (0, 0),
    "count": (1, 1),
    "sum": (1, 1),
    "lang": (1, 1),
    "string-join": (1, 2),
    "name": (0, 1),
    "local-name": (0, 1),
    "namespace-uri": (0, 1),
}
"""The functions that read the context or more of a path than its first text, with how many arguments."""


def resolved(call: Call, source: Source) -> tuple[Function, tuple[Expression, ...]]:
    """The function on strings, numbers or booleans that is called, and all its arguments."""
    if call.name not in FUNCTIONS:
        raise _unknown(call, source)
    function = NEGATE if (call.name, len(call.arguments)) == ("-", 1) else FUNCTIONS[call.name]
    least = len(function.takes) - len(function.defaults)
    check_count(call, least, len(function.takes), source)
    left_out = function.defaults[len(call.arguments) - least :]
    arguments = (*call.arguments, *(SELF if default is None else Literal(default) for default in left_out))
    if call.name in ("matches", "replace"):
        _check_regex(arguments[1], arguments[-1], source)
    return function, arguments


def check_count(call: Call, least: int, most: int, source: Source) -> None:
    if least <= len(call.arguments) <= most:
        return
    count = str(most) if least == most else f"{least} or {most}"
    if call.name == "concat":
        count = "2 or more"
    noun = "argument" if count == "1" else "arguments"
    raise source.error(call.at, f"`{call.name}()` takes {count} {noun}, not {len(call.arguments)}")


def _check_regex(pattern: Expression, flags: Expression, source: Source) -> None:
    if isinstance(pattern, Literal) and isinstance(flags, Literal):
        try:
            regex(str(pattern.value), str(flags.value))
        except InputError as error:
            raise source.error(pattern.at, error.message, error.hint) from None


def _unknown(call: Call, source: Source) -> SpecError:
    from difflib import get_close_matches

    if call.name in ("copy", "reverse"):
        message = f"`{call.name}()` gives nodes to write, so it stands only directly in a template's braces"
        return source.error(call.at, message)
    near = get_close_matches(call.name, [*FUNCTIONS, *ON_NODES], 1, 0.75)
    hint = f"did you mean `{near[0]}()`? Otherwise, {XSLT}" if near else XSLT
    return source.error(call.at, f"the function `{call.name}()` is not supported", hint)
