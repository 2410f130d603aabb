from enum import IntEnum

from reactag.kernel.tokenize.recorder import Recorder

class Stop(IntEnum):
    END = 0
    DECLARATION = 1
    DOCTYPE = 2
    REFERENCE = 3
    NUL = 4

def with_line_feeds(data: bytes) -> bytes:
    """With each line's end as XML reads it."""

class Parser:
    pending: int
    """How many of the bytes given have yet to become events."""
    in_markup: bool
    """Whether those are the start of markup or of a reference."""
    def pending_lines(self) -> int:
        """How many lines the last byte given lies below the end of the last event."""
    def feed(self, data: bytes, offset: int) -> None:
        """Parses UTF-8 that starts at `offset` in the source."""

class Framer:
    offset: int
    """Of the next byte, in the source."""
    def __init__(self, recorder: Recorder) -> None: ...
    @property
    def parser(self) -> Parser: ...
    @property
    def in_markup(self) -> bool:
        """Whether the bytes so far end inside a tag, comment, CDATA section or instruction."""
    def restart(self, parser: Parser, offset: int) -> None: ...
    def expect(self, prolog: bytes = b"", root: int = 0, doctype: bytes = b"") -> None:
        """From now on `prolog` starts a document for the same parser, with this DOCTYPE event if any."""
    def feed(self, data: bytes, start: int, end: int) -> tuple[int, int]:
        """Parses `data[start:end]` without the GIL. Returns where it stopped, and the Stop that says why."""
    def substitute(self, size: int, replacement: bytes) -> None:
        """Parses `replacement` in place of the source's next `size` bytes."""
    def settle(self) -> None:
        """Makes the parser report the text that it keeps. Not for use in markup."""
