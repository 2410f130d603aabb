"""The paths of an unknown document as a tree, with counts and samples."""

from collections.abc import Iterator

from reactag.kernel.output.path_counts import PathCounts
from reactag.structs import dataclass, field

MOST_PATHS = 10_000
_SAMPLE_WIDTH = 40
_WIDEST_NAME = 60


@dataclass(eq=False)
class PathNode:
    step: str
    """A name as a path would write it, with `@` for an attribute."""
    count: int
    most: int
    """In one parent."""
    optional: bool = False
    partial: bool = False
    """Some paths within it went uncounted."""
    samples: list[str] = field(default_factory=list)
    """Of its own text. There are none if it never has any."""
    children: "list[PathNode]" = field(default_factory=list)

    @property
    def is_attribute(self) -> bool:
        return self.step.startswith("@")

    @property
    def elements(self) -> "list[PathNode]":
        return [child for child in self.children if not child.is_attribute]

    def walk(self) -> "Iterator[tuple[PathNode, int]]":
        """Itself and all within it, each with its depth. A document can be too deep to recurse on."""
        waiting = [(self, 0)]
        while waiting:
            node, depth = waiting.pop()
            yield node, depth
            waiting += [(child, depth + 1) for child in reversed(node.children)]


def roots_of(census: PathCounts) -> list[PathNode]:
    nodes = [PathNode("", 1, 1)]
    for parent, step, count, parents, most, partial, samples in census.counts():
        nodes.append(PathNode(step, count, most, parents < nodes[parent].count, partial, samples))
        nodes[parent].children.append(nodes[-1])
    for node in nodes:
        node.children.sort(key=lambda child: not child.is_attribute)
    return nodes[0].children


def drawn(census: PathCounts) -> list[str]:
    rows = [("path", "count", "in its parent", "samples")]
    for node, depth in (each for root in roots_of(census) for each in root.walk()):
        marks = ["optional"] * node.optional + [f"repeats (up to {node.most:,})"] * (node.most > 1)
        repeats = ", ".join(marks) if depth else ""
        rows.append(
            ("  " * depth + node.step, f"{node.count:,}", repeats, " | ".join(map(shown, node.samples)))
        )
    name, count, repeat = (min(_WIDEST_NAME, max(len(row[at]) for row in rows)) for at in range(3))
    lines = [f"{row[0]:{name}}  {row[1]:>{count}}  {row[2]:{repeat}}  {row[3]}".rstrip() for row in rows]
    notes = [
        f"namespace {shown(uri, 200)} " + (f"is written {prefix}:" if prefix else "needs no prefix")
        for prefix, uri in sorted(census.bindings)
        if uri and prefix != "xml"
    ]
    if census.uncounted:
        notes.append(
            f"{census.uncounted:,} more elements and attributes lie past the first {MOST_PATHS:,} paths"
        )
    return [*lines, "", *notes] if notes else lines


def shown(text: str, width: int = _SAMPLE_WIDTH) -> str:
    """On one line, and with nothing that a terminal would obey."""
    line = " ".join(text.split())
    line = line if len(line) <= width else line[: width - 1] + "…"
    return "".join(character if character.isprintable() else "\ufffd" for character in line)
