"""The Python in a grammar: which names a piece uses, and what those mean that no rule binds."""

import ast
import builtins
import re
from collections.abc import Iterator, Mapping

from reactag.errors import SpecError
from reactag.grammars.resolve.liveness import closure
from reactag.structs import dataclass
from reactag.syntax import grammar_tree as tree
from reactag.syntax.source import Source

OUTPUTS = frozenset({"emit", "out"})

Use = tuple[str, str | None]
"""A name, and the attribute that is read from it at once, if one is."""

_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)


def assigned(node: ast.AST) -> set[str]:
    """Returns the names that the code binds in its own scope."""
    match node:
        case ast.Name(name, ast.Store() | ast.Del()) | ast.FunctionDef(name) | ast.ClassDef(name):
            return {name}
        case ast.AsyncFunctionDef(name):
            return {name}
        case ast.alias(name, alias):
            return {alias or name.partition(".")[0]}
        case ast.Lambda():
            return set()
        case ast.comprehension(_, source, conditions):
            return {name for part in (source, *conditions) for name in assigned(part)}
    captured = getattr(node, "name", None) or getattr(node, "rest", None)  # by `except` and `case`
    own = {captured} if isinstance(captured, str) else set()
    return own.union(*map(assigned, ast.iter_child_nodes(node)))


def declared_global(node: ast.AST) -> set[str]:
    return {name for each in ast.walk(node) if isinstance(each, ast.Global) for name in each.names}


def free(node: ast.AST, hidden: frozenset[str] = frozenset()) -> Iterator[ast.Name]:
    """Yields each use of a name that no function or comprehension inside the code binds."""
    if isinstance(node, ast.Name):
        if node.id not in hidden and isinstance(node.ctx, ast.Load):
            yield node
    elif isinstance(node, _COMPREHENSIONS):
        yield from free(node.generators[0].iter, hidden)
        inner = hidden.union(*(assigned(each.target) for each in node.generators))
        for part in ast.iter_child_nodes(node):
            for each in node.generators[0].ifs if part is node.generators[0] else [part]:
                yield from free(each, inner)
    elif isinstance(node, (*FUNCTIONS, ast.ClassDef)):
        body: list[ast.AST] = [node.body] if isinstance(node, ast.Lambda) else [*node.body]
        own = set() if isinstance(node, ast.ClassDef) else _parameters(node.args)
        inner = hidden | own.union(*map(assigned, body)) - declared_global(node)
        for part in ast.iter_child_nodes(node):
            yield from free(part, inner if part in body else hidden)
    else:
        for part in ast.iter_child_nodes(node):
            yield from free(part, hidden)


def _parameters(arguments: ast.arguments) -> set[str]:
    return {each.arg for each in ast.iter_child_nodes(arguments) if isinstance(each, ast.arg)}


def uses(code: ast.AST) -> dict[ast.AST, Use]:
    attributes = (node for node in ast.walk(code) if isinstance(node, ast.Attribute))
    read = {node.value: node.attr for node in attributes if isinstance(node.ctx, ast.Load)}
    return {node: (node.id, read.get(node)) for node in free(code)}


def place_of(name: str, code: tree.Code, source: Source) -> int:
    """Returns the place where the code first uses that name."""
    lines = [node.lineno for node in ast.walk(code.tree) if isinstance(node, ast.Name) and node.id == name]
    for match in re.compile(rf"""(?<![\w."']){re.escape(name)}\b""").finditer(source.text, code.at):
        if source.line(match.start()) in lines:
            return match.start()
    return code.at


@dataclass(frozen=True)
class Globals:
    """Tells what a name means when no rule binds it."""

    names: frozenset[str]
    """Python's own, and those that the `python` blocks define."""
    state: frozenset[str]
    """State variables and buffers."""
    reaches: Mapping[str, frozenset[str]]
    """For `emit`, `out` and each function of the `python` blocks: the state and outputs that it touches."""


def survey(grammar: tree.Grammar) -> Globals:
    statements = [each for block in grammar.python for each in block.statements]
    defined = _imported(statements, grammar.source).union(*map(assigned, statements))
    defined = defined.union(*map(declared_global, statements))
    state = frozenset({*grammar.state, *grammar.buffers})
    mentions: dict[str, set[str]] = {}
    for statement in statements:
        for name in assigned(statement):
            mentions.setdefault(name, set()).update(
                {n.id for n in free(statement)}, declared_global(statement)
            )
    reaches = {name: frozenset({name}) for name in OUTPUTS - defined}
    for name in mentions.keys() - state:
        reaches[name] = frozenset(closure(mentions[name], mentions) & (state | OUTPUTS - defined))
    return Globals(frozenset({*dir(builtins), *defined, *OUTPUTS, "reject"}), state, reaches)


def _imported(statements: list[ast.stmt], source: Source) -> set[str]:
    """Runs only the imports of a `python` block.

    They are run this early since one may be missing, and since `import *` hides its names.
    """
    namespace: dict[str, object] = {}
    for statement in statements:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            try:
                exec(compile(ast.Module([statement], []), filename(source), "exec"), namespace)
            except Exception as error:
                if isinstance(error, ImportError) and "sys" in namespace:
                    break  # the block may be about to change sys.path
                raise at_line(source, statement.lineno, f"{type(error).__name__}: {error}") from None
    return set(namespace)


def filename(source: Source) -> str:
    return source.file or "<grammar>"


def at_line(source: Source, line: int, message: str) -> SpecError:
    lines = source.text.split("\n")
    start = sum(len(each) + 1 for each in lines[: line - 1])
    return source.error(start + len(lines[line - 1]) - len(lines[line - 1].lstrip()), message)
