"""Cuts a connection's bytes into messages, each as soon as its last byte comes. It does no I/O.

A message leaves as a document of its own in UTF-8, which declares all the namespaces that were in scope.
An ill-formed one costs only itself, if its end can be found; otherwise the connection is over.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

from reactag import log
from reactag.component.options import Context
from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch
from reactag.kernel.output.xml import Writer
from reactag.reading import Reader, ReadOptions
from reactag.reading.recovery.raw_history import Clipping, RawHistory
from reactag.steps.shared.matches import Match, Matcher, MatchProcessor
from reactag.steps.shared.record_test import RecordTest
from reactag.structs import dataclass, replace

_AT_ONCE = 256
_LOOK_BACK = 128 << 10
"""Bytes before a bad message from which the reader learns what is open there."""


@dataclass(frozen=True)
class Bad:
    reason: InputError
    clipping: Clipping


class Framing:
    def __init__(self, each: str | None, options: ReadOptions, context: Context) -> None:
        self.each, self.options = each, options
        self.context = replace(context, limits=replace(context.limits, held=4 * context.limits.message))
        self.matcher = Matcher.compile(each or "/*", context, passes_rest=False)
        self.is_message = RecordTest.of([each or "/*"], context.namespaces)

    def start(self) -> "Splitter":
        return Splitter(self)


class _Serializer(MatchProcessor):
    def __init__(self, framing: Framing) -> None:
        super().__init__(framing.matcher, framing.context)
        self._writer = Writer(line_ends=False)
        self.reached = 0
        """The offset past the last message, in 32 bits."""

    def each(self, match: Match) -> Iterable[bytes]:
        self.reached = match.span.end.offset
        return (self._writer.write(match.events),)


class Splitter:
    """Splits one connection after another. Call `begin`, then `give` and `take` until `is_over` is set."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._reader = Reader(framing.options, framing.context.limits, framing.is_message)
        self._serializer = _Serializer(framing)

    def begin(self, client: str) -> None:
        self._client, self._count, self.is_over = client, 0, False
        self._history = RawHistory(0)
        self._reader.begin(client, None, live=True, history=self._history)
        self._serializer.reset()
        self._serializer.reached = 0

    def give(self, data: bytes) -> None:
        """Accepts more of the connection's bytes. Empty bytes mean that it has ended."""
        self._messages = self._split(data)

    def take(self) -> list[tuple[str, bytes | Bad]]:
        """Returns some more messages with their names, or none once the bytes given are used up."""
        named = []
        for message in islice(self._messages, _AT_ONCE):
            self._count += 1
            named.append((f"message {self._count} from {self._client}", message))
        return named

    def _split(self, data: bytes) -> Iterator[bytes | Bad]:
        try:
            for batch in self._reader.feed(data) if data else self._last_batches():
                yield from self._cut(batch)
            if data:
                self._trim()
            else:
                self._end()
        except InputError as error:
            yield from self._rejected()
            start = self._reached()
            yield Bad(
                error, Clipping(self._client, start, self._history.read(start, self._history.end) or data)
            )
            self._end()

    def _reached(self) -> int:
        return self._history.end - (self._history.end - self._serializer.reached) % (1 << 32)

    def _trim(self) -> None:
        """Drops old bytes from the history. A message that has left has its own copy of them."""
        start = self._reached() - _LOOK_BACK
        if start > self._history.start + _LOOK_BACK:
            rest = self._history.cut(start)
            self._history.restart(start)
            self._history.append(rest)

    def _last_batches(self) -> Iterator[Batch]:
        """Yields the batches at a connection's end. A root left open is no fault, unless a message is too."""
        if self._framing.each and (pause := self._reader.pause()):
            path = [name for name, _ in pause.opened]
            if not any(self._framing.is_message(path[: depth + 1]) for depth in range(len(path))):
                yield pause.batch
                return
        if self._history.end:
            yield from self._reader.finish()

    def _cut(self, batch: Batch) -> Iterator[bytes | Bad]:
        yield from (message for message in self._serializer.feed(batch) if isinstance(message, bytes))
        yield from self._rejected()

    def _rejected(self) -> Iterator[Bad]:
        while self._reader.rejections:
            rejection = self._reader.rejections.popleft()
            clipping = rejection.clipping
            self._serializer.reached = clipping.offset + len(clipping.raw)
            yield Bad(rejection.reason, clipping)

    def _end(self) -> None:
        if not self._count:
            for warning in self._serializer.warnings():
                log.warning(warning, client=self._client)
        self.is_over = True
        self._history.restart(
            self._history.end
        )  # frees its bytes, as this may now wait long to be used again
