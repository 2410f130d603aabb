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
    """Some element declares a namespace."""

def sections(batch: Batch) -> Iterator[Section]: ...
def cut_at_declarations(batch: Batch) -> Iterator[tuple[Batch, Name | None, list[Name]]]:
    """Pieces that each end with a start tag, with its name and the namespaces it declares; then the rest."""
