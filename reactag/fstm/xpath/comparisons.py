"""Finds the comparisons that can be decided early, by the first node that settles them."""

from collections.abc import Sequence

from reactag.fstm.xpath.analysis import goes_up, is_self, names_one_attribute, one_attribute
from reactag.fstm.xpath.calls import MIRRORED
from reactag.structs import replace
from reactag.syntax.paths import SELF, Call, Expression, Literal, Path, Step, Union


def is_at_hand(nodes: Union) -> bool:
    """Return whether the path is `.` or `@name`, and so at most one node, which needs no search."""
    return is_self(nodes) or one_attribute(nodes) is not None


def as_path(expression: Expression) -> Union | None:
    """Return a path that selects something exactly if the expression is true, if there is one."""
    match expression:
        case Union() if not is_at_hand(expression) and not _may_be_strings(expression):
            return expression
        case Call(name, (Literal() as value, Union() as nodes)) if name in MIRRORED:
            return as_path(Call(MIRRORED[name], (nodes, value)))
        case Call(name, (Union() as nodes, Literal() as value)) if name in MIRRORED and as_path(nodes):
            return replace(nodes, paths=tuple(_compared(path, name, value) for path in nodes.paths))
        case Call("or", (left, right)):
            first, second = as_path(left), as_path(right)
            if first and second and not any(map(goes_up, first.paths + second.paths)):
                return replace(first, paths=first.paths + second.paths)
    return None


def _may_be_strings(nodes: Union) -> bool:
    return any(step.of for path in nodes.paths for step in path.steps)


def _compared(path: Path, operator: str, value: Literal) -> Path:
    """Rewrite `a/b = 1` as `a/b[. = 1]`, and `a/@b = 1` as `a[@b = 1]`, which the tag alone decides."""
    steps, subject = path.steps, SELF
    if steps and names_one_attribute(steps[-1]):
        steps, subject = steps[:-1], Union((Path(steps[-1:]),))
    test = Step("self", "node", None, (Call(operator, (subject, value)),), path.at)
    return replace(path, steps=(*steps, test))


def fails_when_missing(operator: str, sides: Sequence[Expression]) -> bool:
    """Return whether a missing attribute, read as "", makes the comparison false anyway."""
    if operator == "=":
        return any(isinstance(side, Literal) and side.value != "" for side in sides)
    return operator != "!="


def nodes_that_settle(end: Expression, other: Expression) -> int | None:
    """Return how many more nodes decide a comparison of `end`, if that is `last()` or `last() - k`.

    That is so where it is compared with `position()` or with a constant.
    """
    match end:
        case Call("last", ()):
            short = 0.0
        case Call("-", (Call("last", ()), Literal(float(short)))):
            pass
        case _:
            return None
    match other:
        case Call("position", ()):
            enough = short
        case Literal(float(constant)):
            enough = short + constant
        case _:
            return None
    return int(enough) + 1 if enough < 1e9 else None
