"""How far above its context node an expression may reach, told from its text.

A level counts elements down from the context node, which is at 0. Where a step may end at several levels,
as `.//a` does, the highest of them is taken. So a result never claims too little.
"""

from collections.abc import Iterator

from reactag.fstm.xpath.analysis import UP, gives_attributes, goes_up, parts_of, paths_in
from reactag.fstm.xpath.calls import has_texts
from reactag.syntax.paths import Call, Expression, Path, Union

ANYWHERE = -1_000_000
_ELSEWHERE = 1_000_000
"""The level of what is not in the input at all: a string, or a node of `parse-xml()`."""
_MOVES = {"child": 1, "descendant": 1, "attribute": 1, "namespace": 1, "parent": -1}
_TAG_AXES = (*UP, "self", "attribute")


def stays_inside(expression: Expression, level: int = 0) -> bool:
    """Return whether it reads nothing outside the element that is `level` above the context node."""
    return all(highest >= -level for _, _, highest in _walks(expression, 0))


def level_in_record(nodes: Union, level: int) -> int:
    """Return how far below the record the nodes are at least, or 0 if that is not known."""
    if any(map(goes_up, nodes.paths)) or may_be_made_up(nodes):
        return 0
    return max(landing(nodes, level, across=1), 0)


def landing(nodes: Expression, start: int = 0, across: int = ANYWHERE) -> int:
    """Return the highest level of the nodes that it selects. `following` and `preceding` lead to `across`."""
    match nodes:
        case Union(paths):
            return min(_levels(path, start, across)[-1] for path in paths)
        case Call("if", (_, *branches)):
            return min(landing(branch, start, across) for branch in branches)
        case Call("current"):
            return ANYWHERE
    return _ELSEWHERE


def may_be_made_up(nodes: Expression) -> bool:
    """Return whether it may select strings, namespaces or parsed nodes, which have no events in the input."""
    match nodes:
        case Union(paths):
            steps = (step for path in paths for step in path.steps)
            return any(step.axis == "namespace" or (step.of and may_be_made_up(step.of)) for step in steps)
        case Call("if", (_, *branches)):
            return any(map(may_be_made_up, branches))
    return not isinstance(nodes, Call) or nodes.name != "current"


def is_texts(nodes: Union) -> bool:
    """Return whether it selects strings, as `tokenize(a)[2]` does."""
    return all(
        len(path.steps) == 1 and path.steps[0].of and has_texts(path.steps[0].of) for path in nodes.paths
    )


def leaves(path: Path, level: int) -> bool:
    """Return whether the path's first steps go out of a record that is `level` above the context node."""
    for step in path.steps:
        if step.axis == "parent":
            level -= 1
        elif step.axis != "self":
            is_sideways = step.axis.startswith(("following", "preceding"))
            return path.absolute or level < 0 or step.axis in UP or (is_sideways and level == 0)
    return path.absolute or level < 0


def reads_only_tags(expression: Expression) -> bool:
    """Return whether it needs only the names and attributes of the context node and its ancestors."""
    steps = [step for path in paths_in(expression) for step in path.steps]
    predicates = (Call("boolean", (each,)) for step in steps for each in step.predicates)
    return (
        all(step.axis in _TAG_AXES for step in steps)
        and all(map(gives_attributes, paths_in(expression, texts_only=True)))
        and all(map(reads_only_tags, predicates))
    )


def looks_back(nodes: Union, level: int, is_root: bool) -> bool:
    """Return whether a predicate goes up to content that may be in the record, and so may be still to come.

    `is_root` says that the record is the root, so that absolute paths lead into it as well.
    """
    walks = list(_walks(nodes, 0))
    is_exact = not any(step.axis.startswith("descendant") for path, _, _ in walks for step in path.steps)
    for path, start, highest in walks:
        if path.absolute:
            if is_root and level == 0:
                return True
        elif (
            path not in nodes.paths
            and goes_up(path)
            and not reads_only_tags(Call("count", (Union((path,)),)))
        ):
            first = next(step.axis for step in path.steps if step.axis != "self")
            may_stay = not is_exact or highest + level >= 0 or highest <= ANYWHERE // 2
            if start + level > 0 and first != "preceding-sibling" and may_stay:
                return True
    return False


def _levels(path: Path, start: int, across: int = ANYWHERE) -> list[int]:
    """Return the level at the start of the path, and after each step."""
    levels = [ANYWHERE if path.absolute and start < _ELSEWHERE // 2 else start]
    for step in path.steps:
        if step.of is not None:
            levels.append(landing(step.of, start, across))
        elif step.axis in ("ancestor", "ancestor-or-self", "following", "preceding"):
            level = ANYWHERE if step.axis in UP else across
            levels.append(level if levels[-1] < _ELSEWHERE // 2 else levels[-1])
        else:
            levels.append(levels[-1] + _MOVES.get(step.axis, 0))
    return levels


def _walks(expression: Expression, start: int) -> Iterator[tuple[Path, int, int]]:
    """Yield each path in it, even in predicates, with its starting level and the highest that it reads."""
    if not isinstance(expression, Union):
        if expression == Call("current"):
            yield Path(()), start, ANYWHERE
        for part in parts_of(expression):
            yield from _walks(part, start)
        return
    for path in expression.paths:
        levels = _levels(path, start)
        steps = list(zip(path.steps, levels[1:], strict=True))
        yield (
            path,
            start,
            min(levels[0], *(level - step.axis.endswith("sibling") for step, level in steps), start),
        )
        for step, level in steps:
            yield from _walks(step.of, start) if step.of else ()
            for predicate in step.predicates:
                yield from _walks(predicate, level)
