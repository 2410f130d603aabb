"""Checks the calls in an expression, fills in the arguments that were left out, and tells their types."""

from reactag.errors import InputError, SpecError
from reactag.fstm.xpath.functions import (
    COMPARISONS,
    FUNCTIONS,
    LANGUAGE,
    NEGATE,
    SAME_TEXT,
    Function,
    any_pair,
    regex,
    separator,
)
from reactag.kernel.batch.naming import XML_NAMESPACE, NameTest
from reactag.syntax.paths import (
    SELF,
    XSLT,
    Call,
    Expression,
    Literal,
    Path,
    Step,
    Union,
    is_number,
    starting_from,
)
from reactag.syntax.source import Source

ON_NODES = {
    "position": (0, 0, "n"),
    "last": (0, 0, "n"),
    "count": (1, 1, "n"),
    "exists": (1, 1, "b"),
    "empty": (1, 1, "b"),
    "name": (0, 1, "s"),
    "local-name": (0, 1, "s"),
    "namespace-uri": (0, 1, "s"),
    "generate-id": (0, 1, "s"),
    "base-uri": (0, 1, "s"),
    "current": (0, 0, "l"),
    "parse-xml": (1, 1, "l"),
}
"""The functions that need more of a node than its text: their fewest and most arguments, and their type."""
MIRRORED = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}

_LANG = Step("attribute", "name", NameTest("xml:lang", XML_NAMESPACE))
_WITH_LANG = Step("ancestor-or-self", "name", None, (Union((Path((_LANG,)),)), Literal(1.0)))

Resolved = tuple[Function, tuple[Expression, ...]]


def type_of(expression: Expression, source: Source) -> str:
    """Return s, n or b; or l for a path or a list. XPath has no variables here, so this is always known."""
    match expression:
        case Union():
            return "l"
        case Literal(value):
            return "s" if isinstance(value, str) else "n"
        case Call("if", (_, chosen, otherwise)):
            types = {type_of(chosen, source), type_of(otherwise, source)}
            if types == {"l", "n"} and not any(map(has_texts, (chosen, otherwise))):
                return "n"  # as in `if (credit) then amount else -amount`
            return types.pop() if len(types) == 1 else "l" if "l" in types else "s"
        case Call(name) if name in MIRRORED:
            return "b"
        case Call(name) if name in ON_NODES:
            check_count(expression, *ON_NODES[name][:2], source)
            return ON_NODES[name][2]
    return resolved(expression, source)[0].gives


def has_texts(expression: Expression) -> bool:
    """Return whether it is a call that gives a list of strings, which are no nodes."""
    function = FUNCTIONS.get(expression.name) if isinstance(expression, Call) else None
    return function is not None and function.gives == "l"


def as_items(expression: Expression) -> Union | None:
    """Return the expression as a path, if it gives any number of nodes or strings rather than one value."""
    if isinstance(expression, Call):
        function = FUNCTIONS.get(expression.name)
        is_list = function is not None and (function.gives == "l" or function.needs_items)
        is_choice = expression.name == "if" and any(map(as_items, expression.arguments[1:]))
        return starting_from(expression) if is_list or is_choice or expression.name == "parse-xml" else None
    return expression if isinstance(expression, Union) else None


def as_condition(predicate: Expression, source: Source) -> Expression:
    """Return a predicate as a boolean expression: a number there is a position."""
    if type_of(predicate, source) != "n":
        return predicate
    if not is_number(predicate):  # the parser would not have known that positions matter
        raise source.error(
            predicate.at, "this gives a number, so write `position() = ...` or another comparison"
        )
    return Call("=", (Call("position"), predicate))


def resolved(call: Call, source: Source) -> Resolved:
    """Return the function that is called, and all of its arguments."""
    match call:
        case Call("-", (_,)):
            return NEGATE, call.arguments
        case Call("concat", (first, second, _, *_)):
            half = len(call.arguments) // 2
            parts = call.arguments[:half], call.arguments[half:]
            first, second = (Call("concat", part, call.at) if part[1:] else part[0] for part in parts)
            return FUNCTIONS["concat"], (first, second)
        case Call("lang"):
            check_count(call, 1, 1, source)
            return LANGUAGE, (Union((Path((_WITH_LANG, _LANG)),)), *call.arguments)
        case Call("tokenize", (_,)):
            return FUNCTIONS["tokenize"], (Call("normalize-space", call.arguments), Literal(" "), Literal(""))
        case Call(name, (left, right)) if name in MIRRORED:
            return _comparison(name, left, right, source)
    if call.name not in FUNCTIONS:
        raise _unknown(call, source)
    function = FUNCTIONS[call.name]
    least = len(function.takes) - len(function.defaults)
    check_count(call, least, len(function.takes), source)
    left_out = function.defaults[len(call.arguments) - least :]
    arguments = (*call.arguments, *(SELF if default is None else Literal(default) for default in left_out))
    _check_literals(call.name, arguments, source)
    return function, arguments


def _comparison(operator: str, left: Expression, right: Expression, source: Source) -> Resolved:
    if operator in (">", ">="):
        operator, left, right = MIRRORED[operator], right, left
    types, is_equality = type_of(left, source) + type_of(right, source), operator in SAME_TEXT
    if "b" in types and (is_equality or "l" in types):
        sides = zip((left, right), types, strict=True)
        truths = (Call("boolean", (side,)) if is_equality or kind == "l" else side for side, kind in sides)
        return COMPARISONS[operator], tuple(truths)
    if "l" in types:
        return any_pair(operator, types), (left, right)
    return (SAME_TEXT if is_equality and "n" not in types else COMPARISONS)[operator], (left, right)


def check_count(call: Call, least: int, most: int, source: Source) -> None:
    if least <= len(call.arguments) <= most:
        return
    count = {"concat": "2 or more", "tokenize": "1 to 3"}.get(call.name)
    count = count or (str(most) if least == most else f"{least} or {most}")
    noun = "argument" if count == "1" else "arguments"
    raise source.error(call.at, f"`{call.name}()` takes {count} {noun}, not {len(call.arguments)}")


def _check_literals(name: str, arguments: tuple[Expression, ...], source: Source) -> None:
    match name, arguments:
        case "matches" | "replace" | "tokenize", (_, Literal(pattern, at), *_, Literal(flags)):
            try:
                (separator if name == "tokenize" else regex)(str(pattern), str(flags))
            except InputError as error:
                raise source.error(at, error.message, error.hint) from None
        case "message", (Literal(part, at),):
            if part not in ("subject", "key", "time") and not str(part).startswith("header:"):
                hint = "it takes 'subject', 'key', 'time' or 'header:NAME'"
                raise source.error(at, f"`message()` does not know {part!r}", hint)


def _unknown(call: Call, source: Source) -> SpecError:
    from difflib import get_close_matches

    if call.name in ("copy", "reverse"):
        message = f"`{call.name}()` gives nodes to write, so it stands only directly in a template's braces"
        return source.error(call.at, message)
    near = get_close_matches(call.name, [*FUNCTIONS, *ON_NODES, "lang"], 1, 0.75)
    hint = f"did you mean `{near[0]}()`? Otherwise, {XSLT}" if near else XSLT
    if call.name in ("id", "key"):
        hint = "to look an element up, name its key, as in `//item[@id = current()/@ref]`"
    return source.error(call.at, f"the function `{call.name}()` is not supported", hint)
