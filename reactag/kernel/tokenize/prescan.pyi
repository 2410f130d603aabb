from typing import Final

from reactag.kernel.batch.batch import Batch
from reactag.kernel.tokenize.recorder import Recorder
from reactag.kernel.tokenize.tokenizer import Tokenizer

class Stop:
    END: Final = 0
    """All is taken, but for last bytes that could be the start of one of the others."""
    DECLARATION: Final = 1
    DOCTYPE: Final = 2
    REFERENCE: Final = 3
    NUL: Final = 4

def with_line_feeds(data: bytes) -> bytes:
    """Returns the bytes with each line's end as XML reads it."""

class Framer:
    offset: int
    """The offset in the source of the next byte."""
    def __init__(self, recorder: Recorder) -> None: ...
    @property
    def in_markup(self) -> bool:
        """Whether the bytes so far end inside markup, a reference or a character."""
    @property
    def pending(self) -> int:
        """How many of the bytes given have yet to become events."""
    def last_line(self) -> int:
        """The line of the last byte given."""
    def restart(self, tokenizer: Tokenizer, offset: int, is_xml_1_1: bool) -> None:
        """Forgets the bytes so far, and goes on at `offset` with this tokenizer."""
    def expect(self, prolog: bytes = b"", root: int = 0, doctype: bytes = b"") -> None:
        """From now on `prolog` starts a document for the same tokenizer, with this DOCTYPE event if any."""
    def feed(self, data: bytes, start: int, end: int) -> tuple[int, int]:
        """Parses `data[start:end]` without the GIL. Returns where it stopped, and the Stop that says why."""
    def substitute(self, size: int, replacement: bytes) -> None:
        """Parses `replacement` in place of the source's next `size` bytes."""
    def settle(self) -> None:
        """Parses the text that is held only because more may follow it."""
    def read_plain(self, tokenizer: Tokenizer, data: bytes, start: int, source: bytes) -> Batch | None:
        """Reads a whole source, or returns None unless it is one document that the scanner takes alone.

        The bytes before `start` are an XML declaration on one line.
        """
