"""Finds siblings that are of one kind although their names differ, as the facts in an XBRL report are."""

from collections import Counter
from collections.abc import Sequence

from reactag.inspection.path_tree import PathNode, merged
from reactag.inspection.spelling import path
from reactag.structs import replace

_SOME_NAMES = 6
_MANY_NAMES = 50
_TOO_MANY_COLUMNS = 500


def join_families(roots: Sequence[PathNode]) -> None:
    """Puts one wildcard node in the place of each family in these trees."""
    for root in roots:
        for node in [node for node, _ in root.walk()]:
            step, members = _family(node, is_single=node.count == root.count)
            if members:
                family = replace(merged(members), step=step, most=sum(each.most for each in members))
                node.children = [*(child for child in node.children if child not in members), family]


def _family(parent: PathNode, is_single: bool) -> tuple[str, list[PathNode]]:
    """A family is marked by an attribute or child that all of its members have, and no other sibling.

    The fields of a record may also share an attribute, so a parent that repeats has a family only if its
    children's names are too many to be fields.
    """
    siblings = parent.elements
    if len(siblings) >= _TOO_MANY_COLUMNS and not any(each.elements for each in siblings):
        return "*", siblings
    found: dict[str, tuple[int, list[PathNode]]] = {}
    for mark, _ in Counter(child.step for each in siblings for child in each.children).most_common(3):
        marks = {each: child for each in siblings for child in each.children if child.step == mark}
        repeats = any(each.most > 1 for each in marks)
        least = (_SOME_NAMES if repeats else _MANY_NAMES) if is_single else _TOO_MANY_COLUMNS
        shapes = Counter(frozenset(child.step for child in each.elements) for each in marks)
        purity = len(marks) - 5 * (len(marks) - max(shapes.values()))
        if len(marks) >= least and purity > 0 and not any(child.optional for child in marks.values()):
            found[f"*[{path([mark])}]"] = purity, list(marks)
    best = max(found, key=lambda step: found[step][0], default="")
    return best, found[best][1] if best else []
