"""Parses the Python inside a grammar, keeping the grammar's own line numbers."""

import ast
import re
import warnings

from reactag.errors import SpecError
from reactag.syntax.grammar_tree import Code, NamedValues, Value
from reactag.syntax.source import Source


def expression(source: Source, at: int, text: str) -> Code:
    if not text.strip():
        raise source.error(at, "a Python expression is missing here")
    try:
        return _code(at, _parse(source, at, "(\n", f"{text}\n)", "eval").body)  # type: ignore[attr-defined]
    except SyntaxError as error:
        raise _refusal(source, at, text, error) from None


def statements(source: Source, at: int, text: str) -> Code:
    """Parses a block of statements.

    Code may start beside its brace, so the first line gets the first indentation that makes sense.
    """
    first, _, rest = text.partition("\n")
    margins = re.findall(r"^[ \t]*(?=[^\s#])", rest, re.MULTILINE)
    column = at - source.text.rfind("\n", 0, at) - 1 + len(first) - len(first.lstrip())
    errors = []
    for margin in (" " * column, min(margins, key=len, default=""), " ", ""):
        head = "if True:\n" if margin else "\n"
        try:
            module = _parse(source, at, head, margin + text.lstrip(" \t"), "exec")
        except SyntaxError as error:
            errors.append(error)
            continue
        match module:
            case ast.Module([ast.If(body=body, orelse=[])]) if margin:
                return _code(at, ast.Module(body, []))
            case ast.Module() if not margin:
                return _code(at, module)
    raise _refusal(source, at, text, min(errors, key=lambda error: isinstance(error, IndentationError)))


def value(source: Source, at: int, text: str) -> Value | NamedValues:
    """Parses the code between braces that give a value, as opposed to an effect."""
    if not re.match(r"(?:\s|#.*\n)*\w+\s*=(?!=)", text):
        try:
            return Value(expression(source, at, text), at=at - 1)
        except SpecError as error:
            error.hint = "braces hold one expression, or `name = expression; ...`; statements go in `do { }`"
            if re.match(r"""\s*(["']).*?\1\s*:""", text):
                error.hint = 'a dictionary needs braces of its own: { {"key": value} }'
            raise
    values: dict[str, Code] = {}
    for statement in statements(source, at, text).statements:
        match statement:
            case ast.Assign([ast.Name(name)], tree) if name not in values:
                values[name] = _code(at, tree)
            case ast.Assign([ast.Name(name)]):
                raise source.error(at, f"these braces give `{name}` twice")
            case _:
                message = f"`{ast.unparse(statement).splitlines()[0]}` is not of the form `name = expression`"
                raise source.error(at, message, "other statements go in `do { }`")
    return NamedValues(tuple(values.items()), at=at - 1)


def arguments(source: Source, at: int, text: str) -> tuple[Code, ...]:
    """Parses the arguments of a call. `text` includes the round brackets."""
    match expression(source, at, f"_{text}").tree:
        case ast.Call(args=given, keywords=[]) if not any(isinstance(tree, ast.Starred) for tree in given):
            return tuple(_code(at, tree) for tree in given)
    raise source.error(at, "a rule's arguments are given one by one, in order, with no names")


def _parse(source: Source, at: int, head: str, text: str, mode: str) -> ast.AST:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.increment_lineno(ast.parse(head + text, mode=mode), source.line(at) - 2)


def _code(at: int, tree: ast.expr | ast.Module) -> Code:
    return Code(ast.unparse(tree), tree, at=at)


def _refusal(source: Source, at: int, text: str, error: SyntaxError) -> SpecError:
    lines = text.split("\n")
    index = min(max((error.lineno or 2) - 2, 0), len(lines) - 1)
    start = sum(len(line) + 1 for line in lines[:index]) + len(lines[index]) - len(lines[index].lstrip())
    reason = re.sub(r" (?:\(detected )?(?:at|on) line \d+\)?", "", error.msg)
    return source.error(at + start, f"this is not valid Python: {reason}")
