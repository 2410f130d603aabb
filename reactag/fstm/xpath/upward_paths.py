"""Takes apart the paths that go up, and refuses those that one pass cannot follow."""

from collections.abc import Iterator
from typing import NamedTuple

from reactag.errors import SpecError
from reactag.fstm.xpath.analysis import ASIDE, DOWN, ROOT, UP, ordinal, written
from reactag.fstm.xpath.ir import Reach
from reactag.structs import replace
from reactag.syntax.paths import XSLT, Call, Literal, Path, Step, Union, is_positional, shortened, where
from reactag.syntax.source import Source

_HIGHEST_POSITION = 100
"""`ancestor::a[n]` is n ascents, one inside another."""


class Legs(NamedTuple):
    """A path's steps on the spot, then up, then down."""

    before: tuple[Step, ...]
    up: tuple[Step, ...]
    down: tuple[Step, ...]
    is_sideways: bool = False
    """Whether `down` starts with a `preceding-sibling` step from the node itself."""


def ways(path: Path, source: Source) -> Iterator[Path]:
    """Yield the path, or for `ancestor-or-self` its two ways: by the node itself and by its ancestors."""
    path = shortened(path)
    if path.absolute or not path.steps or path.steps[0].axis != "ancestor-or-self":
        yield path
        return
    step, *rest = path.steps
    conditions = tuple(each for each in step.predicates if not is_positional(each))
    itself, above = replace(step, axis="self", predicates=conditions), replace(step, axis="ancestor")
    yield replace(path, steps=(itself, *rest))
    if conditions == step.predicates:
        yield replace(path, steps=(above, *rest))
    elif step.predicates == (*conditions, Literal(1.0)):
        (otherwise,) = where(Call("not", (Union((Path((itself,)),)),))).paths
        yield replace(path, steps=(*otherwise.steps, above, *rest))
    else:
        raise source.error(step.at, "the only position on `ancestor-or-self` is a final `[1]`", XSLT)


def legs(path: Path, source: Source) -> Legs:
    steps = (ROOT, *path.steps) if path.absolute else path.steps
    start = next(at for at, step in enumerate(steps) if step.axis != "self")
    if steps[start].axis == "preceding-sibling":  # its nodes are among those that the parent keeps
        return Legs(steps[:start], (Step("parent", "node", at=steps[start].at),), steps[start:], True)
    end = next((at for at in range(start + 1, len(steps)) if steps[at].axis not in UP), len(steps))
    for step in path.steps if path.absolute else steps[end:]:
        if step.axis in UP:
            hint = f"put the condition in a predicate, as in `a[b]` for `a/b/..`; or {XSLT}"
            raise source.error(
                step.at, "outside a record, a path may go up and then down, but not down and then up", hint
            )
    return Legs(steps[:start], steps[start:end], steps[end:])


def first_ascent(
    up: tuple[Step, ...], down: Union, source: Source, is_keyed: bool
) -> tuple[Reach, Step, tuple[Step, ...]]:
    """Return which ancestors the first step reaches, the test that they pass, and the steps after it."""
    step, further = up[0], up[1:]
    if step.axis not in ("root", "parent", "ancestor"):
        raise unsupported(step, source)
    if step.axis != "ancestor":
        return Reach.PARENT if step.axis == "parent" else Reach.OUTERMOST, step, further
    conditions = tuple(each for each in step.predicates if not is_positional(each))
    test = replace(step, predicates=conditions)
    match step.predicates[len(conditions) :]:
        case () if all(map(_is_any_descendant, down.paths)):
            return Reach.OUTERMOST, test, further  # it has all that the others have
        case () if further or is_keyed or any(map(_descends, down.paths)):
            raise source.error(step.at, "say which ancestor the path goes on from, as in `ancestor::a[1]`")
        case ():
            return Reach.ALL, test, ()
        case (Call("last", ()),):
            return Reach.OUTERMOST, test, further
        case (position,) if (place := ordinal(position)) and place <= _HIGHEST_POSITION:
            the_rest = replace(step, predicates=(*conditions, Literal(place - 1.0)))
            return Reach.NEAREST, test, further if place == 1 else (the_rest, *further)
    raise source.error(step.at, "the only positions on `ancestor` are a final `[n]` or `[last()]`", XSLT)


def unsupported(step: Step, source: Source) -> SpecError:
    if step.axis in ASIDE:
        hint = "match an element that holds both nodes"
        if step.axis == "preceding-sibling":
            hint = f"`preceding-sibling::name[1]` reaches the nearest one; for others, {hint}"
        message = f"the `{step.axis}` axis is not supported where it leaves the record"
        return source.error(step.at, message, f"{hint}; {XSLT}")
    if step.of is not None:
        message = f"`{written(Path((step,)))}` works only on nodes inside the record"
        return source.error(step.at, message, "`string(a/b)` is the text of the first node of any path")
    if step.axis in UP:
        return source.error(
            step.at, f"outside a record, `{step.axis}` can only be the first step of a path", XSLT
        )
    return source.error(
        step.at, f"`{step.axis}` is not an axis", f"the axes are {', '.join(DOWN + UP + ASIDE)}"
    )


def _is_any_descendant(path: Path) -> bool:
    first = path.steps[0] if path.steps else ROOT
    return first.axis == "descendant" and not any(map(is_positional, first.predicates))


def _descends(path: Path) -> bool:
    return any(step.axis.startswith("descendant") for step in path.steps)
