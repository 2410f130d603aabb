"""The one module that a grammar's Python becomes: each piece is a function of the slots that it uses.

An input may be a `Failed`, which is raised only where the code really reads it. Generated names start
with `_rt`, to stay clear of the user's.
"""

import ast
import copy
from collections.abc import Callable, Iterator, Mapping
from types import CodeType

from reactag.grammars.resolve.code import FUNCTIONS, Use, assigned, at_line, filename, uses
from reactag.structs import dataclass, field
from reactag.syntax import grammar_tree as tree
from reactag.syntax.source import Source


@dataclass
class Piece:
    """One piece of code, with its names resolved."""

    code: tree.Code
    inputs: dict[Use, int] = field(default_factory=dict)
    """The slot for each use. A use whose attribute has no slot of its own reads the whole value."""
    state: frozenset[str] = frozenset()
    """The state that it touches directly."""


def module(grammar: tree.Grammar, pieces: list[Piece]) -> CodeType:
    """Defines `_rt_code0`... for the pieces and `_rt_begin` for the state, after the `python` blocks."""
    body = [each for block in grammar.python for each in block.statements]
    fresh: list[ast.stmt] = [
        ast.copy_location(ast.Assign([ast.Name(name, ast.Store())], code.tree), code.tree)  # type: ignore[arg-type]
        for name, code in grammar.state.items()
    ]
    fresh += [_parsed(f"{name}.clear()", 1) for name in grammar.buffers]
    body.append(_function("_rt_begin", [], set(grammar.state), fresh, 1))
    body += (_define(f"_rt_code{index}", piece, grammar.source) for index, piece in enumerate(pieces))
    try:
        return compile(ast.fix_missing_locations(ast.Module(body, [])), filename(grammar.source), "exec")
    except SyntaxError as error:
        raise at_line(grammar.source, error.lineno or 1, f"this is not valid Python: {error.msg}") from None


def _define(name: str, piece: Piece, source: Source) -> ast.stmt:
    code = copy.deepcopy(piece.code.tree)
    line, own, found = source.line(piece.code.at), assigned(code), uses(code)
    parameters = {
        use: f"_rt_{use[0]}_{index}" if use[1] else use[0] for index, use in enumerate(piece.inputs)
    }

    def change(node: ast.AST, parent: ast.AST) -> ast.AST | None:
        use = found.get(node.value if isinstance(node, ast.Attribute) else node)
        if use and isinstance(node, ast.Name):
            use = use[0], None
        if use in parameters and use[0] not in own and (use[1] or isinstance(node, ast.Name)):
            return _parsed(_checked(parameters[use]), node.lineno).value  # type: ignore[attr-defined, no-any-return]
        if isinstance(code, ast.expr) and _may_leak(
            node, parent, found, piece.state - {*parameters.values()}
        ):
            return ast.copy_location(ast.Call(ast.Name("_rt_copy", ast.Load()), [node], []), node)  # type: ignore[list-item]
        return None

    body: list[ast.stmt] = code.body if isinstance(code, ast.Module) else [ast.Return(code)]
    if any(isinstance(node, ast.Yield | ast.YieldFrom) for node in _own_scope(body)):
        raise source.error(piece.code.at, "`yield` has no meaning here", "give a record with `emit(record)`")
    _rewrite(ast.Module(body, []), change)
    checks = [_parsed(_checked(each), line) for each in parameters.values() if each in own]
    return _function(name, list(parameters.values()), own & piece.state, checks + body, line)


def _checked(name: str) -> str:
    return f"({name} if {name}.__class__ is not _rt_Failed else {name}.throw())"


def _may_leak(node: ast.AST, parent: ast.AST, found: Mapping[ast.AST, Use], state: frozenset[str]) -> bool:
    """Returns whether this is state, or an entry of it, that could end up in the value.

    If so, it must be copied.
    """
    if _root(node) not in found or found[_root(node)][0] not in state:
        return False
    match parent:
        case ast.Compare() | ast.FormattedValue() | ast.Call(ast.Name("len")):
            return False
        case ast.Subscript(whole) | ast.Attribute(whole, "get") if whole is node:
            return False
    return True


def _root(node: ast.AST) -> ast.AST:
    match node:
        case ast.Subscript(whole) | ast.Call(ast.Attribute(whole, "get")):
            return _root(whole)
    return node


def _rewrite(node: ast.AST, change: Callable[[ast.AST, ast.AST], ast.AST | None]) -> None:
    """Replaces, in place and from the outside in, each node for which `change` gives another."""

    def visit(child: object) -> object:
        if not isinstance(child, ast.AST):
            return child
        new = change(child, node)
        if not isinstance(new, ast.IfExp):
            _rewrite(child, change)
        return new or child

    for name, value in ast.iter_fields(node):
        if isinstance(value, list):
            value[:] = map(visit, value)
        else:
            setattr(node, name, visit(value))


def _own_scope(nodes: list[ast.stmt]) -> Iterator[ast.AST]:
    todo: list[ast.AST] = [*nodes]
    while todo:
        if not isinstance(node := todo.pop(), FUNCTIONS):
            yield node
            todo += ast.iter_child_nodes(node)


def _function(
    name: str, parameters: list[str], shared: set[str], body: list[ast.stmt], line: int
) -> ast.stmt:
    first = f"global {', '.join(sorted(shared))}" if shared else "pass"
    function = _parsed(f"def {name}({', '.join(parameters)}): {first}", line)
    function.body += body  # type: ignore[attr-defined]
    return function


def _parsed(text: str, line: int) -> ast.stmt:
    return ast.increment_lineno(ast.parse(text).body[0], line - 1)
