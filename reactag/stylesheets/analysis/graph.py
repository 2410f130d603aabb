"""A stylesheet as a graph: pieces of code that run on a node, what they read, and which nodes they go on to.

Everything here errs on one side. A place stands for at least the nodes that the real expression selects.
"""

from typing import Literal, NamedTuple, TypeAlias

from reactag.structs import dataclass, field
from reactag.stylesheets.nodetests import Path, Test
from reactag.stylesheets.patterns import Rule
from reactag.stylesheets.sheet import Element

NUMBERED_IDS = "uses a generated id, and those are numbered through the whole document"


class Cause(NamedTuple):
    """An attribute in the sheet, which explains to the user why something is held."""

    element: Element
    attribute: str | None = None


class Obstacle(Exception):
    """The sheet does something that the analysis cannot follow, so it gets the tree."""

    def __init__(self, cause: Cause, why: str) -> None:
        self.cause, self.why = cause, why


class Up(NamedTuple):
    axis: Literal["self", "parent", "ancestor", "ancestor-or-self"]
    test: Test


class Place(NamedTuple):
    """The nodes that are found by going up from some node, and then down."""

    owner: "Visit"
    """It starts at the node that this visit runs on."""
    absolute: bool = False
    """Whether it goes from there to the document first."""
    ups: tuple[Up, ...] = ()
    downs: Path = ()
    exact: bool = True
    """Whether the expression selects all these nodes, and not just some of them."""
    lent: bool = False
    """Whether it has been through a parameter or a function, after which it cannot be a main loop's."""


class Read(NamedTuple):
    """Nodes that some code looks at. They have to be in a batch's tree, wherever they were in the input."""

    absolute: bool
    ups: tuple[Up, ...]
    downs: Path
    need: Literal["existence", "tag", "content"]
    first: bool
    """Whether only the first of them matters."""


Branch: TypeAlias = tuple[tuple[object, int], ...]
"""The choices that lead to some code: each is what chooses, and which of its alternatives was taken."""


class Site(NamedTuple):
    """A call of a function in the sheet's text."""

    cause: Cause
    at: int
    function: str


@dataclass(eq=False)
class Visit:
    """Code that runs with one node as its context: a template, a loop's body, a predicate or a sort key."""

    reads: dict[Read, Cause] = field(default_factory=dict)
    edges: "dict[object, Edge]" = field(default_factory=dict)
    sites: set[Site] = field(default_factory=set)
    """Its calls of `position()` and `last()`."""
    needs_size: bool = False
    """Whether it uses `last()` other than to compare it with `position()`."""
    bare_text: int = 0
    """The kinds of context node for which it may write text outside any element of its own."""


@dataclass(frozen=True, eq=False)
class Target:
    """A template that `xsl:apply-templates` may choose."""

    rule: Rule | None
    """None for a built-in rule."""
    test: Test
    visit: Visit
    predicates: Visit | None = None
    """The code that decides whether the rule matches."""


@dataclass(eq=False)
class Edge:
    """An instruction or a predicate that runs other code, on the nodes of some places."""

    cause: Cause | None
    """None in a built-in rule."""
    targets: list[Target]
    """In the order in which they are tried."""
    kind: Literal["loop", "call", "probe"]
    """A loop gives each node a position, and a call keeps it. A probe is a test, which writes nothing."""
    places: set[Place] = field(default_factory=set)
    in_order: bool = True
    """Whether what the targets write goes straight to the result, in document order."""
    branch: Branch = ()
    is_bare: bool = True
    """Whether it stands outside any element that its visit makes."""
    sees_marks: bool = False
    """Whether it selects all child elements and nothing deeper, and so needs no help to select a mark."""


@dataclass(frozen=True)
class Graph:
    start: Edge
    """It applies the templates to the document."""
    globals: Visit
    modes: tuple[str, ...]
    clocks: frozenset[Site]
    """The calls that read the time, which all batches must agree on."""
    written_ids: tuple[Cause, ...]
    """The instructions that use the text of a generated id. If one ever runs, the tree is needed."""
