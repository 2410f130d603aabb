"""Tells whether a pair of braces in a template gives nodes or a value, and checks them."""

from collections.abc import Iterator

from reactag.fstm.xpath.analysis import branches_of, gives_attributes, goes_up
from reactag.fstm.xpath.calls import as_items
from reactag.structs import dataclass
from reactag.syntax.paths import Call, Expression, Path, Step, Union, calls
from reactag.syntax.rules import Attribute, Braces, Element, Part, Rule


@dataclass(frozen=True)
class Nodes:
    """Braces that give nodes, not a value."""

    paths: Union
    copied: bool = False
    reverse: bool = False


def nodes_in(braces: Braces, rule: Rule) -> Nodes | None:
    expression, copied, reverse = braces.expression, False, False
    while isinstance(expression, Call) and expression.name in ("copy", "reverse"):
        copied, reverse = copied or expression.name == "copy", reverse != (expression.name == "reverse")
        if len(expression.arguments) != 1 or not _may_be_nodes(expression.arguments[0]):
            raise rule.source.error(expression.at, f"`{expression.name}()` takes one path")
        (expression,) = expression.arguments
    nodes = as_items(expression)
    if braces.mode is not None and (copied or nodes is None):
        message = "no rules are applied here, so there is no use for a mode"
        raise rule.source.error(braces.expression.at, message)
    if nodes is None:
        return None
    if reverse and any(map(goes_up, _chosen_paths(nodes))):
        raise rule.source.error(expression.at, "`reverse()` takes a path that goes down")
    return Nodes(nodes, copied, reverse)


def _may_be_nodes(expression: Expression) -> bool:
    is_nested = isinstance(expression, Call) and expression.name in ("copy", "reverse")
    return is_nested or as_items(expression) is not None


def _chosen_paths(nodes: Union) -> Iterator[Path]:
    """Yield its paths, and in place of an `if`, those of its branches."""
    for path in nodes.paths:
        match path.steps:
            case (Step(of=Call("if") as choice),):
                for branch in branches_of(choice):
                    yield from _chosen_paths(branch) if isinstance(branch, Union) else ()
            case _:
                yield path


def check_ends(nodes: Union, rule: Rule) -> None:
    """Refuse to apply rules to the node itself or upward. Where only the input can tell, the run checks."""
    for path in _chosen_paths(nodes):
        stays = all(step.axis.endswith("self") for step in path.steps)
        if (goes_up(path) or stays) and not gives_attributes(path):
            where = "upward" if goes_up(path) else "to the node itself"
            hint = "`string(...)` gives its text, `copy(...)` copies it, and `{node()}` goes on down"
            raise rule.source.error(path.at, f"applying the rules {where} would never end", hint)


def expressions_in(parts: tuple[Part, ...]) -> Iterator[Expression]:
    for part in parts:
        match part:
            case Braces(expression):
                yield expression
            case Attribute(_, value):
                yield from value
            case Element(_, attributes, content):
                yield from expressions_in(attributes + content)


def is_numbering(rule: Rule) -> bool:
    return any(calls(each, "position") or calls(each, "last") for each in expressions_in(rule.template))
