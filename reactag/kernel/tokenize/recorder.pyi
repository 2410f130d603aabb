from typing import Final

from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.names import Names
from reactag.kernel.batch.naming import Name
from reactag.kernel.tokenize.projection import Projection
from reactag.limits import Limits

class Drop:
    """Flags for the events of an element that nothing wants."""

    TAGS: Final = 1
    """Its OPEN, ATTRIBUTEs and CLOSE. Its children are still asked about. A root's tags are always kept."""
    TEXT: Final = 2
    ASIDES: Final = 4
    """Its comments and instructions."""

class StrayText(InputError):
    """Text outside every element."""

class Recorder:
    line: int
    """Where the next event starts."""
    offset: int
    """Where the last tag, comment or instruction ended."""
    def __init__(
        self,
        limits: Limits,
        *,
        strict: bool = False,
        repair: bool = False,
        cdata: bool = False,
        projection: Projection | None = None,
    ) -> None: ...
    @property
    def limits(self) -> Limits: ...
    @property
    def names(self) -> Names: ...
    @property
    def depth(self) -> int: ...
    @property
    def nbytes(self) -> int:
        """The size of the events that are not yet taken."""
    @property
    def roots(self) -> int: ...
    @property
    def stray_texts(self) -> int:
        """How many texts outside a root `repair` has skipped."""
    @property
    def in_prolog(self) -> bool:
        """Whether a document has begun and its root has not."""
    def begin(self, source: bytes, prompt: bool) -> None:
        """Forgets the last source. With `prompt`, each document ends at its root's end tag."""
    def opened(self) -> list[tuple[Name, list[Name], int, int]]:
        """Returns each open element's name, namespace declarations, line and offset, from the root down."""
    def innermost(self) -> Name | None:
        """The name of the element that was opened last and is still open."""
    def namespaces(self) -> dict[str, str]:
        """The namespace of each prefix that is in scope."""
    def intern(self, uri: str, local: str, prefix: str) -> int: ...
    def renew_names(self) -> None: ...
    def declare(self, root: int = 0, doctype: bytes = b"") -> None:
        """Starts a document, unless one still waits for its root, and records its DOCTYPE if given."""
    def open(self, name: int, declarations: list[int], attributes: list[tuple[int, bytes]]) -> None: ...
    def close(self) -> None: ...
    def text(self, text: bytes, is_cdata: bool = False) -> None: ...
    def aside(self, target: int, text: bytes) -> None:
        """Records an instruction, or a comment if the target is 0."""
    def end(self) -> None:
        """Ends the last document."""
    def end_text(self) -> None:
        """Lets the text so far leave with the next batch."""
    def take(self, held_depth: int | None = None) -> Batch:
        """Returns the finished events, up to the open element that has `held_depth` ancestors."""
    def retract(self, depth: int) -> None:
        """Forgets the open element that has `depth` ancestors, and a root's document with it."""
