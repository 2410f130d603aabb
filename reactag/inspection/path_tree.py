"""The paths of an unknown document as a tree, with counts and samples."""

from collections.abc import Iterable, Iterator, Sequence

from reactag.kernel.output.path_counts import PathCounts
from reactag.structs import dataclass, field, replace

MOST_PATHS = 10_000
_DEEPEST_MERGE = 24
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
    size: int = 0
    """The bytes of its own text, in all."""
    uri: str = ""
    children: "list[PathNode]" = field(default_factory=list)
    typing: dict[str, object] | None = None
    """The field options that a schema gives its text. None if no schema says that it has text."""
    recurs: bool = False
    """A schema says that it is like the ancestor of the same name, so its children are not listed again."""

    @property
    def has_text(self) -> bool:
        return bool(self.samples) or self.typing is not None

    @property
    def is_wildcard(self) -> bool:
        """Whether its step selects elements of many names."""
        return self.step.startswith("*")

    @property
    def is_attribute(self) -> bool:
        return self.step.startswith("@")

    @property
    def elements(self) -> "list[PathNode]":
        return [child for child in self.children if not child.is_attribute]

    def walk(self) -> "Iterator[tuple[PathNode, int]]":
        """Yields itself and all within it, each with its depth. A document can be too deep to recurse on."""
        waiting = [(self, 0)]
        while waiting:
            node, depth = waiting.pop()
            yield node, depth
            waiting += [(child, depth + 1) for child in reversed(node.children)]


def roots_of(counts: PathCounts) -> list[PathNode]:
    nodes = [PathNode("", 1, 1)]
    for parent, step, count, parents, most, partial, samples, size, uri in counts.counts():
        nodes.append(PathNode(step, count, most, parents < nodes[parent].count, partial, samples, size, uri))
        nodes[parent].children.append(nodes[-1])
    for node in nodes:
        node.children.sort(key=lambda child: not child.is_attribute)
    return nodes[0].children


def merged(nodes: Sequence[PathNode], depth: int = 0) -> PathNode:
    """Returns one node that has all that any of these has. Where their types differ, it has none."""
    if len(nodes) == 1:
        return nodes[0]
    groups = children_by_step(nodes)
    node = combined(nodes)
    if depth > _DEEPEST_MERGE and groups:
        return replace(node, partial=True)
    return replace(node, children=[merged(group, depth + 1) for group in groups.values()])


def combined(nodes: Sequence[PathNode]) -> PathNode:
    """Returns one node with the counts, samples and type of these, and no children."""
    typings = [node.typing or {} for node in nodes if node.has_text]
    return replace(
        nodes[0],
        count=sum(node.count for node in nodes),
        most=max(node.most for node in nodes),
        partial=any(node.partial for node in nodes),
        samples=[sample for node in nodes for sample in node.samples][:3],
        size=sum(node.size for node in nodes),
        children=[],
        typing=(typings[0] if all(each == typings[0] for each in typings) else {}) if typings else None,
        recurs=any(node.recurs for node in nodes),
    )


def children_by_step(nodes: Iterable[PathNode]) -> dict[str, list[PathNode]]:
    groups: dict[str, list[PathNode]] = {}
    for child in (child for node in nodes for child in node.children):
        groups.setdefault(child.step, []).append(child)
    return groups


def with_paths(roots: Sequence[PathNode]) -> Iterator[tuple[PathNode, ...]]:
    """Gives every element in document order, as the nodes from its root down to itself."""
    waiting: list[tuple[PathNode, ...]] = [(root,) for root in reversed(roots)]
    while waiting:
        yield (line := waiting.pop())
        waiting += [(*line, child) for child in reversed(line[-1].elements)]


def drawn(counts: PathCounts) -> list[str]:
    rows = [("path", "count", "in its parent", "samples")]
    for node, depth in (each for root in roots_of(counts) for each in root.walk()):
        marks = ["optional"] * node.optional + [f"repeats (up to {node.most:,})"] * (node.most > 1)
        repeats = ", ".join(marks) if depth else ""
        rows.append(
            ("  " * depth + node.step, f"{node.count:,}", repeats, " | ".join(map(shown, node.samples)))
        )
    name, count, repeat = (min(_WIDEST_NAME, max(len(row[at]) for row in rows)) for at in range(3))
    lines = [f"{row[0]:{name}}  {row[1]:>{count}}  {row[2]:{repeat}}  {row[3]}".rstrip() for row in rows]
    notes = [
        f"namespace {shown(uri, 200)} " + (f"is written {prefix}:" if prefix else "needs no prefix")
        for prefix, uri in sorted(counts.bindings)
        if uri and prefix != "xml"
    ]
    if counts.uncounted:
        notes.append(
            f"{counts.uncounted:,} more elements and attributes lie past the first {MOST_PATHS:,} paths"
        )
    return [*lines, "", *notes] if notes else lines


def shown(text: str, width: int = _SAMPLE_WIDTH) -> str:
    """Returns the start of a text on one line, with nothing in it that a terminal would obey."""
    line = " ".join(text.split())
    line = line if len(line) <= width else line[: width - 1] + "…"
    return "".join(character if character.isprintable() else "\ufffd" for character in line)
