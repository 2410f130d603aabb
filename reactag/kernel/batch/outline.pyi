from reactag.kernel.batch.batch import Batch

class Piece:
    """A start tag with its attributes, an end tag, or a run of nodes that are all whole."""

    events: Batch
    kind: int
    """`Kind.OPEN`, `Kind.CLOSE`, or 0 for a run."""
    name: int
    """The number of a start tag's name."""
    depths: dict[int, int]
    """For each name, a bit for each depth that it has. An attribute is one deeper than its element.

    The key is twice the name's number for an element, and one more than that for an attribute.
    """
    children: dict[int, int]
    """How many elements of each name are outermost, under the same keys."""
    texts: int
    """How many texts start in it, outside any element."""
    blanks: int
    """How many of those are white space. It takes one off if it shows that an earlier one was not."""
    others: int
    """How many comments and instructions it has, outside any element."""
    weight: int
    """About how many bytes it takes as a tree of libxml2's."""

class Outliner:
    def __init__(self, window: int) -> None:
        """In each `window` bytes of events, the last outermost start tag is made a piece of its own."""
    def split(self, batch: Batch) -> list[Piece]: ...

def relocated(batch: Batch, line: int, offset: int) -> Batch:
    """Return a copy whose events all have this place."""
