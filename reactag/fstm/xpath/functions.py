"""XPath's functions on strings, numbers and booleans: the machine's own, and the rarer ones in Python."""

import operator
import re
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from reactag.errors import InputError
from reactag.kernel.batch.numerals import text_number
from reactag.kernel.machine.program import Instruction, Op


class Function(NamedTuple):
    takes: str
    """A letter for each argument: s, n or b for a string, number or boolean."""
    gives: str
    code: tuple[Instruction, ...]
    defaults: tuple[str | float | None, ...] = ()
    """For the last arguments. None is the context node."""


def _in_python(function: Callable[..., object], signature: str, *defaults: str | float | None) -> Function:
    takes, gives = signature.split(":")
    return Function(takes, gives, ((Op.CALL, function, signature),), defaults)


def _native(signature: str, *ops: Op, defaults: tuple[float | None, ...] = ()) -> Function:
    takes, gives = signature.split(":")
    return Function(takes, gives, tuple((op,) for op in ops), defaults)


_ALL_THE_REST = sys.float_info.max
"""The length of a substring that is given none."""
_NEGATE = ((Op.NUMBER, -1.0), (Op.MULTIPLY,))


@lru_cache(maxsize=256)
def _translation(old: str, new: str) -> dict[int, str]:
    return {ord(character): new[at : at + 1] for at, character in reversed(list(enumerate(old)))}


def _translate(text: str, old: str, new: str) -> str:
    return text.translate(_translation(old, new))


_FLAGS = {"i": re.IGNORECASE, "m": re.MULTILINE, "s": re.DOTALL, "x": re.VERBOSE, "q": 0}


@lru_cache(maxsize=256)
def regex(pattern: str, flags: str) -> re.Pattern[str]:
    """Python's syntax, with XPath's flags, and its `$`, which does not match before a final line feed."""
    if unknown := set(flags) - set(_FLAGS):
        raise InputError(
            f"`{min(unknown)}` is not a flag of regular expressions", hint="the flags are i, m, s, x and q"
        )
    written = re.escape(pattern) if "q" in flags else pattern
    if "m" not in flags:
        written = re.sub(r"\\.|\[(?:\\.|[^\]])+\]|\$", lambda m: r"\Z" if m[0] == "$" else m[0], written)
    try:
        return re.compile(written, sum(_FLAGS[flag] for flag in set(flags)))
    except re.error as error:
        raise InputError(f"{pattern!r} is not a regular expression: {error.msg}") from None


def _matches(text: str, pattern: str, flags: str) -> bool:
    return regex(pattern, flags).search(text) is not None


def _replace(text: str, pattern: str, replacement: str, flags: str) -> str:
    def expanded(match: re.Match[str]) -> str:
        def piece(found: re.Match[str]) -> str:
            group = found[2]
            return found[1] or (match[int(group)] if int(group) <= match.re.groups else "") or ""

        return replacement if "q" in flags else re.sub(r"\\([\\$])|\$(\d)", piece, replacement)

    return regex(pattern, flags).sub(expanded, text)


def _language(tag: str, wanted: str) -> bool:
    return bool(tag) and f"{tag.lower()}-".startswith(f"{wanted.lower()}-")


def _items(listed: str) -> list[str]:
    """The texts in a LIST register."""
    return listed.split("\0")[:-1]


STRING_JOIN = _in_python(lambda listed, separator: separator.join(_items(listed)), "ss:s")
LANGUAGE = _in_python(_language, "ss:b")
NEGATE = Function("n", "n", _NEGATE)

FUNCTIONS = {
    "string": _native("s:s", defaults=(None,)),
    "number": _native("n:n", defaults=(None,)),
    "boolean": _native("b:b"),
    "not": _native("b:b", Op.NOT),
    "true": Function("", "b", ((Op.NUMBER, 1.0),)),
    "false": Function("", "b", ((Op.NUMBER, 0.0),)),
    "and": _native("bb:b", Op.AND),
    "or": _native("bb:b", Op.OR),
    "+": _native("nn:n", Op.ADD),
    "-": _native("nn:n", Op.SUBTRACT),
    "*": _native("nn:n", Op.MULTIPLY),
    "div": _native("nn:n", Op.DIVIDE),
    "mod": _native("nn:n", Op.MODULO),
    "concat": _native("ss:s", Op.CONCAT),
    "contains": _native("ss:b", Op.CONTAINS),
    "starts-with": _native("ss:b", Op.STARTS_WITH),
    "ends-with": _native("ss:b", Op.ENDS_WITH),
    "string-length": _native("s:n", Op.LENGTH, defaults=(None,)),
    "normalize-space": _native("s:s", Op.NORMALIZE_SPACE, defaults=(None,)),
    "substring": _native("snn:s", Op.SUBSTRING, defaults=(_ALL_THE_REST,)),
    "substring-before": _native("ss:s", Op.BEFORE),
    "substring-after": _native("ss:s", Op.AFTER),
    "floor": _native("n:n", Op.FLOOR),
    "ceiling": Function("n", "n", (*_NEGATE, (Op.FLOOR,), *_NEGATE)),
    "round": _native("n:n", Op.ROUND),
    "translate": _in_python(_translate, "sss:s"),
    "upper-case": _in_python(str.upper, "s:s"),
    "lower-case": _in_python(str.lower, "s:s"),
    "matches": _in_python(_matches, "sss:b", ""),
    "replace": _in_python(_replace, "ssss:s", ""),
}

# `a > b` is `b < a`, so there are only these.
SAME_TEXT = {"=": _native("ss:b", Op.SAME_TEXT), "!=": _native("ss:b", Op.SAME_TEXT, Op.NOT)}
COMPARISONS = {
    "=": _native("nn:b", Op.EQUAL),
    "!=": _native("nn:b", Op.EQUAL, Op.NOT),
    "<": _native("nn:b", Op.LESS),
    "<=": _native("nn:b", Op.AT_MOST),
}
_OPERATORS = {"=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}


def any_pair(comparison: str, types: str) -> Function:
    """Compares where either side is a LIST, written `l` in `types`: true if any two values compare so."""
    holds, numeric = _OPERATORS[comparison], "n" in types or comparison not in SAME_TEXT

    def values(value: str | float, letter: str) -> set[str | float]:
        each = _items(str(value)) if letter == "l" else [value]
        return {text_number(item) if numeric and isinstance(item, str) else item for item in each}

    def compare(left: str | float, right: str | float) -> bool:
        lefts, rights = values(left, types[0]), values(right, types[1])
        if comparison == "=" and not numeric:
            return not lefts.isdisjoint(rights)
        return any(holds(a, b) for a in lefts for b in rights)

    return _in_python(compare, types.replace("l", "s") + ":b")
