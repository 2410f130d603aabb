from collections.abc import Iterator

from reactag.kernel.batch import Batch
from reactag.kernel.naming import Name

class Section:
    events: Batch
    start: tuple[int, int] | None
    """The line and offset of its DOCUMENT, if it has that event."""
    end: tuple[int, int] | None
    doctype: bytes | None
    has_element: bool

def sections(batch: Batch) -> Iterator[Section]: ...
def declarations(batch: Batch) -> Iterator[list[Name]]:
    """For each OPEN that has a payload, the namespaces that the input declared there."""
