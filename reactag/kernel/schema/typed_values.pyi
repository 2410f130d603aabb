from typing import Protocol

from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.naming import Name

class Types(Protocol):
    """Numbers the types of a schema. A value has a role from 1 to 3 if it is wanted, and otherwise 0."""

    def child(self, parent: int, name: Name, xsi_type: str | None, /) -> int:
        """Returns the child's type, whose two low bits are the role of its text. The root's parent is 0."""
    def attribute(self, owner: int, name: Name, /) -> int:
        """Returns the role of the attribute's value."""

class TypedValues:
    def __init__(self, types: Types) -> None: ...
    def feed(self, batch: Batch) -> list[tuple[int, int, str, int, bytes]]:
        """Returns each wanted value's position, its element's line and name, its role and its text.

        An entry with the role 0 marks the end of a root.
        """
    def reset(self) -> None: ...

def before(batch: Batch, at: int) -> Batch:
    """Returns the events that come before that position."""
