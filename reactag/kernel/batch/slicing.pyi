from collections.abc import Iterator

from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.naming import Name

class Section:
    events: Batch
    start: tuple[int, int] | None
    """The line and offset of its DOCUMENT, if it has that event."""
    end: tuple[int, int] | None
    doctype: bytes | None
    has_element: bool
    declares: bool
    """Whether any element in it declares a namespace."""

def sections(batch: Batch) -> Iterator[Section]: ...
def cut_at_declarations(batch: Batch) -> Iterator[tuple[Batch, Name | None, list[Name]]]:
    """Cuts after each start tag that declares namespaces. Yields each piece, that tag's name, and those."""
