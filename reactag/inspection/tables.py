"""Writes a pipeline that puts a whole document into flat tables, linked by `_id` and `_parent`.

A root and each element that repeats is a row of the table that has its name. Every other element gives
columns to the nearest row above it. An element also gets a table if it lies inside itself, or if its columns
would be too many or its paths too long.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

from reactag.inspection.path_tree import PathNode, children_by_step, combined, with_paths
from reactag.inspection.spelling import (
    OWN_NAME,
    Field,
    Steps,
    any_of,
    distinct_names,
    field_lines,
    namespace_lines,
    path,
    step_lines,
    text_field,
    value,
    xml_field,
)
from reactag.structs import dataclass, field, replace

_MOST_STEPS = 10
_MOST_COLUMNS = 500
_LONGEST_PATTERN = 14
_BULKY = 64 << 10
_SOURCE = "_input"

Edge = tuple[str, str]
"""The steps of a parent and its child."""


@dataclass
class _Table:
    step: str
    nodes: list[PathNode] = field(default_factory=list)
    patterns: dict[str, None] = field(default_factory=dict)
    links: dict[Steps, None] = field(default_factory=dict)
    """Each way down to one of its rows, from the element of the row above to the row's parent."""
    nested: bool = False


def linked_tables(
    roots: Sequence[PathNode],
    bindings: set[tuple[str, str]],
    read: Mapping[str, object],
    write: Callable[[str], Mapping[str, object]],
) -> str:
    """Returns the pipeline's text.

    `read` has that step's options, and `write` gives those of the sink for a table's name.
    """
    lines = list(with_paths(roots))
    recursive = _recursive_steps(lines)
    edges = {_edge(line) for line in lines if line[-1].most > 1 or line[-1].step in recursive}
    tables = _tables(lines, edges, recursive)
    while more := {edge for table in tables for edge in _needing_tables(table, edges)}:
        edges |= more
        tables = _tables(lines, edges, recursive)
    body = []
    for name, table in zip(distinct_names([(table.step,) for table in tables]), tables, strict=True):
        name = (
            f"_{name}" if name.lower().startswith("sqlite_") else name
        )  # SQLite keeps such names for itself
        extract = {"extract": " | ".join(table.patterns)} | ({"nested": True} if table.nested else {})
        body += [
            f"  {value(name)}:",
            f"    - flow: {_SOURCE}",
            *step_lines(extract, " " * 4),
            "      fields:",
        ]
        body.append("        _id: generate-id()")
        body += [f"        _parent: {value(f'generate-id({_way_up(table)})')}"] if table.links else []
        body += field_lines(list(_columns(table.nodes, (), edges)), " " * 8)
        body += step_lines(write(name), " " * 4)
    head = (
        f"# {len(tables)} tables. A row's `_parent` is the `_id` of the row for the element that it lies in."
    )
    source = [f"  {_SOURCE}:", *step_lines(read, " " * 4)]
    return "\n".join([head, *namespace_lines(bindings, "\n".join(body)), "flows:", *source, *body])


def _edge(line: Sequence[PathNode]) -> Edge:
    return line[-2].step if line[1:] else "", line[-1].step


def _recursive_steps(lines: Sequence[tuple[PathNode, ...]]) -> set[str]:
    """A name that comes twice on a path may mean two things, as in `Id/Other/Id`, but thrice is recursion."""
    leaves = (line for line in lines if not line[-1].elements)
    thrice = {step for line in leaves for step, n in Counter(each.step for each in line).items() if n > 2}
    return thrice | {line[-1].step for line in lines if line[-1].recurs}


def _tables(lines: Sequence[tuple[PathNode, ...]], edges: set[Edge], recursive: set[str]) -> list[_Table]:
    tables: dict[tuple[str, bool], _Table] = {}
    above: defaultdict[PathNode | None, tuple[tuple[_Table, int], ...]] = defaultdict(tuple)
    for line in lines:
        node, rows = line[-1], above[line[-2] if line[1:] else None]
        if rows and _edge(line) not in edges:
            above[node] = rows
            continue
        table = tables.setdefault((node.step, not rows), _Table(node.step))
        is_exact = len(line) <= _LONGEST_PATTERN and not any(each.step in recursive for each in line)
        table.patterns[path(["", *(each.step for each in line)] if is_exact or not rows else _edge(line))] = (
            None
        )
        table.nodes.append(node)
        if rows:
            table.links[tuple(each.step for each in line[rows[-1][1] - 1 : -1])] = None
        for outer, _ in rows:
            outer.nested |= outer is table or (node.recurs and bool(outer.links))
        table.nested |= node.recurs
        above[node] = (*(row for row in rows if row[0] is not table), (table, len(line)))
    return list(tables.values())


def _way_up(table: _Table) -> str:
    """Returns the path from a row's element to that of the row above."""
    if len(distances := {len(link) for link in table.links}) == 1:
        return "/".join([".."] * distances.pop())
    owners = list(dict.fromkeys(link[0] for link in table.links))
    return f"ancestor::*[{any_of(owners)}][1]" if owners[1:] else f"ancestor::{path(owners)}[1]"


def _needing_tables(table: _Table, edges: set[Edge]) -> Iterator[Edge]:
    """Gives the elements that cannot stay columns of this table, or on the way to it."""
    if len({len(link) for link in table.links}) > 1:  # the row above is then known only by its name
        owners = {link[0] for link in table.links}
        is_vague = any(owner.startswith("*") for owner in owners)
        for link in table.links:
            yield from (edge for edge in pairwise(link) if is_vague or edge[1] in owners)
    columns = [column.steps for column in _columns(table.nodes, (), edges)]
    deep = [(table.step, *steps) for steps in columns if len(steps) > _MOST_STEPS]
    yield from ((steps[_MOST_STEPS - 1], steps[_MOST_STEPS]) for steps in deep)
    widths = Counter(steps[0] for steps in columns if steps[1:])
    if len(columns) > _MOST_COLUMNS:
        yield from ((table.step, step) for step, _ in widths.most_common(1 + len(widths) // 10))


def _columns(nodes: Sequence[PathNode], steps: Steps, edges: set[Edge]) -> Iterator[Field]:
    """Gives the columns for what these elements have, leaving out the children that have tables."""
    node, children = combined(nodes), children_by_step(nodes)
    if node.is_wildcard and not steps:
        yield Field((OWN_NAME,))
    if node.partial or len(steps) > _MOST_STEPS:
        yield xml_field(steps)
    elif node.has_text and _is_bulky(nodes):  # its whole text would have to be held
        yield replace(text_field(node, steps), formula="string-join({}/text()[normalize-space()], ' ')")
    elif node.has_text or not children:
        yield text_field(node, steps)
    for step, group in children.items() if len(steps) <= _MOST_STEPS else ():
        if (node.step, step) not in edges:
            yield from _columns(group, (*steps, step), edges)


def _is_bulky(nodes: Sequence[PathNode]) -> bool:
    """Whether it holds much more than a paragraph's worth of other elements."""
    inside = (each for node in nodes for child in node.elements for each, _ in child.walk())
    return any(node.count for node in nodes) and (
        sum(each.size + 16 * each.count for each in inside) > _BULKY * sum(node.count for node in nodes)
    )
