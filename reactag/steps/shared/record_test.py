"""Tells a parser which elements are the flow's records, so that it can set an ill-formed one aside.

The parser has only the names of the open elements to go by, so predicates count as true.
"""

from collections.abc import Mapping, Sequence

from reactag.kernel.batch.naming import Name
from reactag.structs import dataclass
from reactag.syntax.paths import Path, Step, parse_pattern
from reactag.syntax.source import Source


@dataclass(frozen=True)
class RecordTest:
    paths: tuple[Path, ...]

    @classmethod
    def of(cls, patterns: Sequence[str], namespaces: Mapping[str, str]) -> "RecordTest":
        return cls(tuple(path for each in patterns for path in parse_pattern(Source(each), namespaces).paths))

    def __call__(self, names: Sequence[Name]) -> bool:
        """Return whether the last of these elements, listed from the root down, is a record."""
        return any(len(names) in _depths(path, names) for path in self.paths)


def _depths(path: Path, names: Sequence[Name]) -> set[int]:
    """Return the depths of the elements that the path reaches. A text or attribute counts as its element."""
    depths = {0} if path.absolute else set(range(len(names)))
    for step in path.steps:
        if step.axis == "attribute" or step.kind not in ("name", "node"):
            break
        if step.axis.startswith("descendant") and depths:
            depths = set(range(min(depths) + (step.axis == "descendant"), len(names) + 1))
        elif step.axis == "child":
            depths = {depth + 1 for depth in depths if depth < len(names)}
        depths = {depth for depth in depths if _fits(step, names, depth, path)}
    return depths


def _fits(step: Step, names: Sequence[Name], depth: int, path: Path) -> bool:
    if step.kind == "node":
        return True
    if step.name is None or step.name.written == "*":
        # `*[...]` picks by its predicate, and taking the root for a record would hold the whole document.
        return depth > (bool(step.predicates) and not (path.absolute and step is path.steps[0]))
    return depth > 0 and step.name.matches(names[depth - 1], names[0].uri)
