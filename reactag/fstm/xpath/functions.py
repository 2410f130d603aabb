"""The functions that a path may call on strings, numbers, booleans and lists of strings.

To add one, add a line to `FUNCTIONS`. The machine and the tree evaluator both work from that table. Each
function is written in Python, and the common ones also name the instructions that do the same in the kernel.
The few that look at nodes, and not just at their texts, are listed in calls.py.
"""

import math
import operator
import re
import sys
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from reactag.errors import InputError
from reactag.kernel.batch.numerals import number_text, text_number
from reactag.kernel.machine.program import Instruction, Op
from reactag.structs import dataclass


@dataclass(frozen=True)
class Function:
    python: Callable[..., Any]
    signature: str
    """A letter for each argument, a colon, and one for the result. s, n and b are a string, a number and a
    boolean. l is a list of strings, such as the texts of a path. m passes the message's envelope."""
    native: tuple[Op | Instruction, ...] | None = None
    """The instructions that do the same, if there are any."""
    defaults: tuple[str | float | None, ...] = ()
    """Values for the last arguments, if a call leaves them out. None is the context node."""
    needs_items: bool = False
    """Whether it has no value for an empty list. That is NaN as a number, and null as a field."""

    @property
    def takes(self) -> str:
        return self.signature[:-2].replace("m", "")

    @property
    def gives(self) -> str:
        return self.signature[-1]

    @property
    def code(self) -> tuple[Instruction, ...]:
        if self.native is None:
            return ((Op.CALL, self.python, self.signature),)
        return tuple((each,) if isinstance(each, Op) else each for each in self.native)

    def as_list(self) -> "Function":
        """Return the variant of a function that `needs_items` which gives a list of one text, or none."""
        return Function(lambda texts: [number_text(self.python(texts))] if texts else [], "l:l")


# Strings

_ALL_THE_REST = sys.float_info.max
"""The length of a substring that is given none."""


def _substring(text: str, start: float, length: float) -> str:
    first = _round(start)
    end = math.inf if length == _ALL_THE_REST else first + _round(length)
    if not first < end:
        return ""
    return text[int(min(max(first, 1), len(text) + 1)) - 1 : int(min(max(end, 1), len(text) + 1)) - 1]


def _before(text: str, part: str) -> str:
    return text[: max(text.find(part), 0)]


def _after(text: str, part: str) -> str:
    return text.partition(part)[2] if part else text


def _normalize_space(text: str) -> str:
    return re.sub("[ \t\r\n]+", " ", text).strip(" ")


@lru_cache(maxsize=256)
def _translation(old: str, new: str) -> dict[int, str]:
    return {ord(character): new[at : at + 1] for at, character in reversed(list(enumerate(old)))}


def _translate(text: str, old: str, new: str) -> str:
    return text.translate(_translation(old, new))


def _encode_for_uri(text: str) -> str:
    from urllib.parse import quote

    return quote(text, safe="")


def _language(tag: str, wanted: str) -> bool:
    return bool(tag) and f"{tag.lower()}-".startswith(f"{wanted.lower()}-")


def _message(envelope: Any, name: str) -> list[str]:
    """Return a part of the envelope, if it has that. Characters that XML forbids are replaced."""
    value = None if envelope is None else envelope.value(name)
    return [] if value is None else [re.sub("[\0-\b\v\f\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", value)]


# Regular expressions

_FLAGS = {"i": re.IGNORECASE, "m": re.MULTILINE, "s": re.DOTALL, "x": re.VERBOSE, "q": 0}


@lru_cache(maxsize=256)
def regex(pattern: str, flags: str) -> re.Pattern[str]:
    """Compile Python's syntax with XPath's flags, and its `$`, which matches only at the very end."""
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


def separator(pattern: str, flags: str) -> re.Pattern[str]:
    if (compiled := regex(pattern, flags)).match(""):
        raise InputError(f"{pattern!r} matches an empty text, so it cannot separate tokens")
    return compiled


def _tokenize(text: str, pattern: str, flags: str) -> list[str]:
    compiled = separator(pattern, flags)
    return compiled.split(text)[:: compiled.groups + 1] if text else []


# Numbers


def _whole(rounding: Callable[[float], int], number: float) -> float:
    return math.copysign(rounding(number), number) if math.isfinite(number) else number


def _round(number: float) -> float:
    """Round as XPath does: halves go up, and a zero keeps its sign."""
    return _whole(lambda each: math.floor(each) + (each - math.floor(each) >= 0.5), number)


def _divide(dividend: float, divisor: float) -> float:
    return dividend / divisor if divisor else dividend * math.copysign(math.inf, divisor)


def _modulo(dividend: float, divisor: float) -> float:
    return math.fmod(dividend, divisor) if divisor and not math.isinf(dividend) else math.nan


def _sum(texts: list[str]) -> float:
    """Add from left to right, as the machine does. Python's own `sum` makes up for rounding."""
    total = 0.0
    for text in texts:
        total += text_number(text)
    return total


def _average(texts: list[str]) -> float:
    return _divide(_sum(texts), len(texts))


def _extreme(choose: Callable[[list[float]], float], texts: list[str]) -> float:
    numbers = list(map(text_number, texts))
    return choose(numbers) if numbers and not any(map(math.isnan, numbers)) else math.nan


def _same(value: object) -> object:
    return value


_MINUS = ((Op.NUMBER, -1.0), Op.MULTIPLY)
NEGATE = Function(operator.neg, "n:n", _MINUS)
LANGUAGE = Function(_language, "ss:b")

FUNCTIONS = {
    "string": Function(_same, "s:s", (), (None,)),
    "number": Function(_same, "n:n", (), (None,)),
    "boolean": Function(_same, "b:b", ()),
    "not": Function(operator.not_, "b:b", (Op.NOT,)),
    "true": Function(lambda: True, ":b", ((Op.NUMBER, 1.0),)),
    "false": Function(lambda: False, ":b", ((Op.NUMBER, 0.0),)),
    "and": Function(operator.and_, "bb:b", (Op.AND,)),
    "or": Function(operator.or_, "bb:b", (Op.OR,)),
    "+": Function(operator.add, "nn:n", (Op.ADD,)),
    "-": Function(operator.sub, "nn:n", (Op.SUBTRACT,)),
    "*": Function(operator.mul, "nn:n", (Op.MULTIPLY,)),
    "div": Function(_divide, "nn:n", (Op.DIVIDE,)),
    "mod": Function(_modulo, "nn:n", (Op.MODULO,)),
    "floor": Function(partial(_whole, math.floor), "n:n", (Op.FLOOR,)),
    "ceiling": Function(partial(_whole, math.ceil), "n:n", (*_MINUS, Op.FLOOR, *_MINUS)),
    "round": Function(_round, "n:n", (Op.ROUND,)),
    "abs": Function(abs, "n:n"),
    "sum": Function(_sum, "l:n"),
    "min": Function(partial(_extreme, min), "l:n", needs_items=True),
    "max": Function(partial(_extreme, max), "l:n", needs_items=True),
    "avg": Function(_average, "l:n", needs_items=True),
    "concat": Function(operator.add, "ss:s", (Op.CONCAT,)),
    "contains": Function(operator.contains, "ss:b", (Op.CONTAINS,)),
    "starts-with": Function(str.startswith, "ss:b", (Op.STARTS_WITH,)),
    "ends-with": Function(str.endswith, "ss:b", (Op.ENDS_WITH,)),
    "string-length": Function(lambda text: float(len(text)), "s:n", (Op.LENGTH,), (None,)),
    "normalize-space": Function(_normalize_space, "s:s", (Op.NORMALIZE_SPACE,), (None,)),
    "substring": Function(_substring, "snn:s", (Op.SUBSTRING,), (_ALL_THE_REST,)),
    "substring-before": Function(_before, "ss:s", (Op.BEFORE,)),
    "substring-after": Function(_after, "ss:s", (Op.AFTER,)),
    "translate": Function(_translate, "sss:s"),
    "upper-case": Function(str.upper, "s:s"),
    "lower-case": Function(str.lower, "s:s"),
    "encode-for-uri": Function(_encode_for_uri, "s:s"),
    "matches": Function(_matches, "sss:b", defaults=("",)),
    "replace": Function(_replace, "ssss:s", defaults=("",)),
    "tokenize": Function(_tokenize, "sss:l", defaults=("",)),
    "string-join": Function(lambda texts, between: between.join(texts), "ls:s", defaults=("",)),
    "distinct-values": Function(lambda texts: list(dict.fromkeys(texts)), "l:l"),
    "message": Function(_message, "ms:l"),
}

_END = (Op.STRING, "\0")
CONVERSIONS = {
    "sn": Function(text_number, "s:n", (Op.TO_NUMBER,)),
    "sb": Function(bool, "s:b", (Op.LENGTH, Op.TRUTH)),
    "sl": Function(lambda text: [text], "s:l", (_END, Op.CONCAT)),
    "ns": Function(number_text, "n:s", (Op.TO_STRING,)),
    "nb": Function(lambda number: number < 0 or number > 0, "n:b", (Op.TRUTH,)),
    "bs": Function(lambda truth: "true" if truth else "false", "b:s", (Op.TO_WORD,)),
    "bn": Function(float, "b:n", ()),
    "ls": Function(lambda texts: texts[0] if texts else "", "l:s", (_END, Op.BEFORE)),
    "lb": Function(bool, "l:b", (Op.LENGTH, Op.TRUTH)),
}


def conversions(given: str, wanted: str) -> list[Function]:
    """Return the functions that make a value of one type into one of another, in order."""
    if given == wanted:
        return []
    direct = CONVERSIONS.get(given + wanted)
    return [direct] if direct else [CONVERSIONS[f"{given}s"], CONVERSIONS[f"s{wanted}"]]


# `a > b` is `b < a`, so there are only these.
SAME_TEXT = {
    "=": Function(operator.eq, "ss:b", (Op.SAME_TEXT,)),
    "!=": Function(operator.ne, "ss:b", (Op.SAME_TEXT, Op.NOT)),
}
COMPARISONS = {
    "=": Function(operator.eq, "nn:b", (Op.EQUAL,)),
    "!=": Function(operator.ne, "nn:b", (Op.EQUAL, Op.NOT)),
    "<": Function(operator.lt, "nn:b", (Op.LESS,)),
    "<=": Function(operator.le, "nn:b", (Op.AT_MOST,)),
}


def any_pair(comparison: str, types: str) -> Function:
    """Return the comparison where a side is a list. It holds if it does of any two values."""
    holds, numeric = COMPARISONS[comparison].python, "n" in types or comparison not in SAME_TEXT

    def values(value: Any, letter: str) -> set[str | float]:
        each = value if letter == "l" else [value]
        return {text_number(item) if numeric and isinstance(item, str) else item for item in each}

    def compare(left: Any, right: Any) -> bool:
        lefts, rights = values(left, types[0]), values(right, types[1])
        if comparison == "=" and not numeric:
            return not lefts.isdisjoint(rights)
        return any(holds(a, b) for a in lefts for b in rights)

    return Function(compare, f"{types}:b")
