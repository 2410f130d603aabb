"""The batches that `split` gives: XML from the kernel, which becomes lxml elements one at a time.

Each element is a tree of its own, made on the thread that asks for it. A loop that drops each element before
it takes the next then reuses the same memory, which is much quicker than filling a list.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from operator import methodcaller
from typing import Any, Self

from lxml import etree

from reactag.errors import InputError
from reactag.steps.shared.trees import parse_element, parser
from reactag.steps.shared.written import WrittenRecords

_SWELLING = 8
"""About how much larger a tree is than its XML."""


class ElementRecords(WrittenRecords):
    terminator = b"\0"
    siblings: tuple[etree._Element, int] | None = None
    """If they were parsed ahead: an element whose children they are, and the position of the first."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"siblings": None}

    @property
    def nbytes(self) -> int:
        return super().nbytes * (1 if self.siblings is None else _SWELLING)

    def values(self) -> Sequence[etree._Element]:
        return _Elements(self)

    def slice(self, start: int, stop: int) -> Self:
        part = super().slice(start, stop)
        part.siblings = self.siblings and (self.siblings[0], self.siblings[1] + start)
        return part


def parsed_ahead(data: bytes, index: bytes) -> ElementRecords:
    """Make a batch, and parse all its matches in one call, which releases the GIL while the user's loop runs.

    Each is then only copied out. A copy must have the `sourceline` that the match has alone, so this is not
    done for matches with line breaks, comments or instructions; nor if one is faulty, as its error must wait.
    """
    batch = ElementRecords(data, index)
    # A search for one byte is many times quicker than one for two, and usually settles it.
    if len(batch) > 1 and not any(mark[-1] in data and mark in data for mark in (b"\n", b"<!", b"<?")):
        with suppress(etree.XMLSyntaxError):
            batch.siblings = etree.fromstring(b"<all>%b</all>" % data.replace(b"\0", b""), parser()), 0
    return batch


class _Elements(Sequence[etree._Element]):
    def __init__(self, batch: ElementRecords) -> None:
        self._batch = batch

    def __len__(self) -> int:
        return len(self._batch)

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        return (
            [self[each] for each in at]
            if isinstance(at, range)
            else next(iter(self._batch.slice(at, at + 1).values()))
        )

    def __iter__(self) -> Iterator[etree._Element]:
        if self._batch.siblings is None:
            return self._parsed()
        parent, first = self._batch.siblings
        return map(methodcaller("__copy__"), islice(parent, first, first + len(self)))

    def _parsed(self) -> Iterator[etree._Element]:
        for at, text in enumerate(self._batch.texts()):
            try:
                element = parse_element(text)
            except InputError as error:
                error.line = self._batch.span(at).start.line
                raise
            yield element
