"""Makes Python objects of a batch of events or records, a few at a time so that memory stays flat."""

from collections.abc import Iterator, Sequence
from typing import Any

from reactag.component.items import Item, is_records
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.objects import Decoder

AT_ONCE = 512
"""Records made into Python objects at one time."""
BATCH_BYTES = 256 << 10
"""About how much a batch of Python objects weighs."""


def unpack(item: Item, decoder: Decoder) -> Iterator[Sequence[Any]]:
    """Yield an item's events or records, a few hundred at a time."""
    if isinstance(item, Batch):
        yield from decoder.decode(item)
    elif is_records(item):
        for start in range(0, len(item), AT_ONCE):
            yield item.slice(start, min(start + AT_ONCE, len(item))).values()
