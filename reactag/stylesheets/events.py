"""Turns a stylesheet's result back into events, for the steps that come after it."""

from collections.abc import Iterable, Iterator

from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch, Kind
from reactag.kernel.batch.outline import Outliner, relocated
from reactag.limits import Limits
from reactag.reading.reader import Reader

_WINDOW = 1 << 30


class ResultReader:
    """Reads one result, which may have any number of elements and texts at its top.

    Every event has the place at which the input document starts, as no more is known of where it came from.
    """

    def __init__(self, source: str, place: tuple[int, int], limits: Limits) -> None:
        self._reader, self._outliner = Reader(limits=limits), Outliner(_WINDOW)
        self._place = place
        self._reader.begin(source, None)
        self._depth = 0
        self._wrapper = b"<result>"

    def feed(self, data: bytes) -> Iterator[Batch]:
        data, self._wrapper = self._wrapper + data, b""
        return self._unwrapped(self._reader.feed(data))

    def finish(self) -> Iterator[Batch]:
        yield from self.feed(b"</result>")
        yield from self._unwrapped(self._reader.finish())

    def _unwrapped(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        try:
            for batch in batches:
                for piece in self._outliner.split(batch):
                    self._depth -= piece.kind == Kind.CLOSE
                    if self._depth or not piece.kind:
                        yield relocated(piece.events, *self._place)
                    self._depth += piece.kind == Kind.OPEN
        except InputError as error:
            raise InputError(
                f"the stylesheet's result is not XML: {error.message}", text=error.text
            ) from None
