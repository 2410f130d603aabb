from collections.abc import Iterable
from typing import Any

from reactag.kernel.batch.batch import Batch, Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.batch.naming import Name, NameTest
from reactag.limits import Limits

AXES: list[str]

class OutsideRecord(Exception):
    """An expression needs the content or the siblings of something that is not inside the record."""

class Tree:
    names: Names
    limits: Limits
    envelope: Any
    cache: dict[Any, Any]
    """Lasts as long as the machine that made the tree, and is for one thread at a time as that is."""
    source: str
    root_uri: str
    is_parsed: bool
    """Whether `parse-xml()` made it, so that its nodes are not in the input."""
    def node_at(self, position: float) -> Node:
        """Return the node of the record whose first event has that `Op.POSITION`."""
    def parsed(self, batches: list[Batch], origin: Node) -> Node:
        """Make a tree of another whole document, which was parsed for `origin`, and return its root node."""

class Node:
    """Nodes are hashable, and sort in document order."""

    tree: Tree
    @property
    def name(self) -> Name: ...
    @property
    def position(self) -> int: ...
    @property
    def identity(self) -> str: ...
    @property
    def root(self) -> Node: ...
    def is_below(self, other: Node) -> bool:
        """Return whether it is a descendant of the other, or an attribute of either."""
    def text(self) -> str:
        """Return its string value."""
    def __lt__(self, other: Node) -> bool: ...

class Axis:
    """An axis with a node test. `following` and `preceding` end where the record does."""

    def __init__(
        self, axis: str, kinds: Iterable[Kind], test: NameTest | None, from_root: bool = False
    ) -> None:
        """`from_root` lets it go down from the document to a root that is the record."""
    def nodes(self, start: Node, most: int = 0) -> list[Node]:
        """Return the nodes that pass the test, nearest first. If `most` is not 0, stop at that many."""

def as_document(items: list[Node | str], tree: Tree) -> Batch:
    """Make a document whose root has a child for each item, which holds it. A text becomes an attribute."""

def content_of(batch: Batch) -> bytes:
    """Return the batch's events, without those that start and end a document."""
