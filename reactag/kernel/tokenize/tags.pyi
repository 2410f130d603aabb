from collections.abc import Iterator
from typing import Final

class Markup:
    START: Final = 0
    EMPTY: Final = 1
    END: Final = 2
    SECTION: Final = 3
    """A comment, CDATA section or instruction."""
    PROLOG: Final = 4
    """The first bytes of an XML declaration or a DOCTYPE."""
    OTHER: Final = 5

def markup(
    data: bytes, *, names: bytes | None = None, is_last: bool = True
) -> Iterator[tuple[int, int, int | None, bytes]]:
    """Yields the Markup, start, end and name of each piece of markup. One with no end is the last.

    With `names`, which spaces separate, tags that have other names are left out. If `is_last`, no bytes
    follow these, so a tag that is cut short ends with them.
    """

def guess(data: bytes, start: int, end: int, names: bytes, lookahead: int) -> tuple[int, bytes] | None:
    """Guesses where a record ends: past the first of the shallowest elements to end in `data[start:end]`.

    It returns that place and the element's name, and may be wrong, as it cannot know the context.

    Of those, one whose name is among `names`, which spaces part, is preferred. The search ends early once
    nothing shallower has ended within `lookahead` bytes of such a one.
    """
