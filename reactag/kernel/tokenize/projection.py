"""The way in which a flow tells the reader which events it has no use for."""

from typing import Protocol

from reactag.kernel.batch.naming import Name


class Projection(Protocol):
    """Says which events to leave out. It is an automaton over the names on the way down from the document.

    The document's state is 1, and below an element in state 0 everything is kept. States are less than 2**24.
    Answers are remembered, so they must depend on the arguments alone.
    """

    def element(self, state: int, name: Name, /) -> tuple[int, int]:
        """Returns the state and the Drop flags of a child of an element that is in `state`."""

    def attribute(self, state: int, name: Name, /) -> bool:
        """Returns whether to keep this attribute of an element that is in `state`."""
