"""Chooses the element that a person would take as a document's record, from the shape of its paths alone.

The candidates are the outermost elements that repeat. The best is the one that makes up most of the document,
with a bonus for being frequent. Two things overrule that: a few containers give way to the list that fills
them, and a document that wraps one rich element has that element as its only record.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from math import log2

from reactag.errors import SpecError
from reactag.inspection.path_tree import PathNode, children_by_step, merged, with_paths
from reactag.inspection.spelling import path
from reactag.structs import dataclass, field, replace
from reactag.syntax.paths import Path, parse_pattern
from reactag.syntax.source import Source

Line = tuple[PathNode, ...]
"""An element's node, after those of its ancestors."""

_DEEPEST = 40
_FEW = 5
_ASSUMED_REPEATS = 5
"""How often an element is taken to repeat when only a schema says that it does."""


@dataclass(frozen=True)
class Choice:
    pattern: str
    nodes: Sequence[PathNode]
    nested: bool = False
    """The records lie inside each other."""
    others: Sequence[tuple[str, int]] = field(default=())
    """The path and count of each candidate that was not taken, the likeliest first."""


def choose(roots: Sequence[PathNode]) -> Choice:
    weights = _Weights(roots)
    ranked = sorted(_kinds([(root,) for root in roots], weights), key=weights.score, reverse=True)
    if not ranked:
        return _choice([_unwrapped((root,)) for root in roots], [])
    best = ranked[0]
    while inner := _filling(best, weights):
        best = inner
    whole = _unwrapped(best[0][:1])
    if _is_one_record(whole, best, weights):
        best = [whole]
    return _choice(best, [each for each in ranked if each is not best])


def matching(pattern: str, roots: Sequence[PathNode]) -> Choice:
    """Returns the user's own choice. Its predicates are kept, but are not applied to the counts."""
    tests = [re.compile(_as_regex(each)) for each in parse_pattern(Source(pattern), {}).paths]
    found = [line for line in with_paths(roots) if any(test.search(_written(line)) for test in tests)]
    if not found:
        raise SpecError(f"--record `{pattern}` matches no element", hint="`reactag inspect` lists the paths")
    matches = {line[-1] for line in found}
    outermost = [line[-1] for line in found if matches.isdisjoint(line[:-1])]
    if any(_recurs(node) for node in outermost):
        return Choice(pattern, [line[-1] for line in found if not line[-1].recurs], nested=True)
    return Choice(pattern, outermost)


def _as_regex(pattern: Path) -> str:
    def of(written: str) -> str:
        prefix, _, local = written.rpartition(":")
        start = "([^/:]+:)?" if prefix == "*" or written == "*" else re.escape(prefix + ":" * bool(prefix))
        return f"/{start}{'[^/]+' if local == '*' else re.escape(local)}"

    steps = (
        "(/[^/]+)*" if step.axis == "descendant-or-self" else of(step.name.written if step.name else "*")
        for step in pattern.steps
    )
    return "^" * pattern.absolute + "".join(steps) + "$"


def _written(line: Line) -> str:
    return "".join(f"/{node.step}" for node in line)


def _pattern(lines: Sequence[Line]) -> str:
    return " | ".join(path(["", *(node.step for node in line)]) for line in lines)


def _choice(lines: Sequence[Line], others: Sequence[Sequence[Line]]) -> Choice:
    listed = [(_pattern(each[:1]), _count(each)) for each in others]
    *above, node = lines[0]
    if len(lines) == 1 and above and (_recurs(node) or above[-1].step == node.step):
        top = next(each for each in lines[0] if each.step == node.step)
        same = [each for each, _ in top.walk() if each.step == node.step and not each.recurs]
        if any(_recurs(child) for child in top.elements if child.step == node.step) or any(
            each.recurs for each in node.elements
        ):
            return replace(_in_hierarchy(same), others=listed)
    return Choice(_pattern(lines), [line[-1] for line in lines], others=listed)


def _in_hierarchy(levels: Sequence[PathNode]) -> Choice:
    """The records are the hierarchy's own elements, unless those are only folders for something richer."""
    step = levels[0].step
    lists = [group for name, group in children_by_step(levels).items() if name != step]
    items = max(lists, key=lambda group: sum(node.count for node in group), default=[])
    if sum(node.count for node in items) >= 3 * sum(node.count for node in levels) > 0 and items[0].elements:
        return Choice(path([items[0].step]), items)
    return Choice(path([step]), levels, nested=True)


def _recurs(node: PathNode) -> bool:
    return any(child.step == node.step for child in node.elements)


def _is_prose(node: PathNode) -> bool:
    """Whether it is a bare text, or text mixed with elements."""
    return node.has_text and bool(node.elements or not node.children)


def _count(lines: Sequence[Line]) -> int:
    return sum(line[-1].count for line in lines)


def _width(node: PathNode) -> int:
    """Returns about how many columns it would give."""
    return sum(each.has_text or not each.children for each, _ in node.walk())


class _Weights:
    """Tells what share of the input each element makes up: half by its nodes, and half by its text."""

    def __init__(self, roots: Sequence[PathNode]) -> None:
        self.counts = {root: root.count or 1 for root in roots}
        nodes = [node for root in roots for node, _ in root.walk()]
        has_sample = any(root.count for root in roots)
        for node in nodes:
            assumed = 0 if has_sample else self.counts[node]
            for child in node.children:
                self.counts[child] = child.count or assumed * (_ASSUMED_REPEATS if child.most > 1 else 1)
        count = sum(self.counts.values())
        size = sum(node.size for node in nodes if node.samples) or 1
        self._shares: dict[PathNode, float] = {}
        for node in reversed(nodes):
            own = self.counts[node] / count + (node.size / size if node.samples else 0)
            self._shares[node] = own / (1 + has_sample) + sum(self._shares[child] for child in node.children)
        self.width = cache(_width)

    def share(self, lines: Sequence[Line]) -> float:
        return sum(self._shares[line[-1]] for line in lines)

    def count(self, lines: Sequence[Line]) -> int:
        return sum(self.counts[line[-1]] for line in lines)

    def score(self, lines: Sequence[Line]) -> float:
        return self.share(lines) * log2(1 + self.count(lines)) ** 2 * (0.2 if _is_prose(lines[0][-1]) else 1)


def _kinds(starts: Sequence[Line], weights: _Weights) -> Iterator[list[Line]]:
    """Gives the outermost elements that repeat below the starts, with those of one kind together."""
    found: list[Line] = []
    waiting = list(starts)
    for line in waiting:
        for child in line[-1].elements:
            if weights.counts[child] and not (child.is_wildcard and child.partial) and len(line) < _DEEPEST:
                (found if child.most > 1 else waiting).append((*line, child))
    found.sort(key=lambda line: -weights.share([line]))
    singles = set(waiting[len(starts) :])
    left = dict.fromkeys([*found, *waiting[len(starts) :]])
    for first in found[:50]:
        if first in left:
            kind = [line for line in left if line is first or _alike(first, line, line in singles)]
            yield kind
            left = {line: None for line in left if line not in kind}


def _alike(first: Line, other: Line, is_single: bool) -> bool:
    """Whether they belong in one table, as a book and an article do, or the items of two regions."""
    ours, theirs = (_frequencies(line[-1]) for line in (first, other))
    shared = ours.keys() & theirs.keys()
    likeness = (
        2
        * sum(min(ours[step], theirs[step]) for step in shared)
        / (sum(ours.values()) + sum(theirs.values()) or 1)
    )
    if first[:-1] != other[:-1]:
        return first[-1].step == other[-1].step and len(first) == len(other) and likeness >= 0.5
    if sum(not step.startswith("@") for step in shared) < 2:
        return False
    # Beside fields of the parent's own, something similar is more likely to be one of those, such as a logo.
    if any(each.has_text and not each.elements and each.most == 1 for each in first[-2].elements):
        return not is_single and likeness >= 0.7
    return likeness >= 0.4


def _frequencies(node: PathNode) -> dict[str, float]:
    return {child.step: min(child.count / node.count, 1) if node.count else 1 for child in node.children}


def _filling(lines: Sequence[Line], weights: _Weights) -> list[Line] | None:
    """Returns the list inside these elements, if they are only a few containers for it."""
    if weights.count(lines) > 2 * _FEW or _recurs(lines[0][-1]):
        return None
    inner = max(_kinds(lines, weights), key=weights.share, default=None)
    if inner is None or weights.count(inner) < 2 * weights.count(lines):
        return None
    width = weights.width(merged([line[-1] for line in inner]))
    own = max(weights.width(line[-1]) for line in lines) - width
    fills = weights.share(inner) >= 0.6 * weights.share(lines)
    is_richer = width >= max(8, own) and weights.count(lines) <= _FEW
    return inner if fills and (is_richer or (own <= 0 and width >= 3)) else None


def _unwrapped(line: Line) -> Line:
    """Goes down for as long as an element only wraps one other."""
    while len(line) < _DEEPEST:
        inner = [child for child in line[-1].elements if child.elements or child.most > 1]
        if len(inner) != 1 or inner[0].most > 1 or len(line[-1].elements) > 2 or len(inner[0].elements) < 2:
            return line
        line = (*line, inner[0])
    return line


def _is_one_record(whole: Line, best: Sequence[Line], weights: _Weights) -> bool:
    """Whether the element that a document wraps, or each of many documents, is richer than its best list."""
    if not all(whole[-1] in line for line in best) or (len(whole) == 1 and whole[0].count <= 1):
        return False
    width = max(weights.width(line[-1]) for line in best)
    own, share = weights.width(whole[-1]) - width, weights.share(best) / weights.share([whole])
    is_article = whole[0].count > 1 and _is_prose(best[0][-1])
    return is_article or own >= 10 * width or (own >= 3 * width and share < 0.8)
