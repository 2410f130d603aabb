"""The Reader: raw bytes in, batches of events out, for one source after another."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch
from reactag.kernel.tokenize.projection import Projection
from reactag.limits import Limits
from reactag.reading.byte_queue import PIECE, ByteQueue, Pieces
from reactag.reading.decode.unpacking import contents, refuse_other_packing
from reactag.reading.dtd.sandbox import Sandbox
from reactag.reading.options import ReadOptions
from reactag.reading.other_formats import hint_for, text_before_markup
from reactag.reading.parsing.documents import Documents
from reactag.reading.parsing.member import File, Pause
from reactag.reading.recovery.raw_history import RawHistory
from reactag.reading.recovery.recovery import IsRecord, Recovery, Rejection, is_root
from reactag.reading.warnings import Warnings
from reactag.structs import replace

_DEFAULT_OPTIONS, _DEFAULT_LIMITS = ReadOptions(), Limits()


def _refuse() -> None:
    raise RuntimeError("the reader has no source: call `begin`")


_NO_SOURCE: Iterator[None] = iter(_refuse, 0)


class Reader:
    """Turns a source's bytes into batches. Call `begin`, then `feed` and `finish`, and exhaust each iterator.

    One thread at a time may use a Reader. The events do not depend on how the bytes are cut. Those before
    a fault are yielded before its InputError is raised, and after that only a new source can be read.
    """

    def __init__(
        self,
        options: ReadOptions = _DEFAULT_OPTIONS,
        limits: Limits = _DEFAULT_LIMITS,
        is_record: IsRecord = is_root,
        projection: Projection | None = None,
    ) -> None:
        self.rejections: deque[Rejection] = deque()
        """The ill-formed records of a source with a history. Each is followed by a Gap."""
        self._options, self._limits, self._is_record = options, limits, is_record
        self.notices = Warnings(options.strict)
        self._documents = Documents(options, limits, self.notices, projection)
        self._fed: deque[bytes | InputError | None] = deque()
        self._batches: Iterator[Batch | None] = _NO_SOURCE
        self._file: File | None = None

    def begin(
        self,
        source: str,
        folder: Path | None,
        *,
        message: bool = False,
        live: bool = False,
        history: RawHistory | None = None,
        charset: str | None = None,
    ) -> None:
        """Starts a source, and abandons any other. With no `folder`, no file that it names is opened.

        A `message` may unpack to no more than `limits.message`. A `live` source is a connection: that limit
        applies to each record, each document ends with its root's end tag, and there need be no document.
        With a `history`, a record is held until it ends, and one that is ill-formed goes to `rejections`.
        `charset` is the encoding that the transport gives, as HTTP does in Content-Type.
        """
        self.notices.begin(source)
        self._fed.clear()
        self._file = None
        recovery = Recovery(history, self._is_record, self.rejections) if history else None
        batches = self._read(source, Sandbox(folder, self._options.dtd), message, live, recovery, charset)
        self._batches = chain(batches, _NO_SOURCE)

    def read_whole(self, data: bytes, source: str = "<input>", folder: Path | None = None) -> Iterable[Batch]:
        """Does `begin`, `feed` and `finish` for a whole source, and far more cheaply if it is small."""
        self._batches, self._file = _NO_SOURCE, None
        if len(data) <= PIECE and (batch := self._documents.read_plain(data, source)):
            return (batch,)
        self.begin(source, folder)
        return self._whole(data)

    def _whole(self, data: bytes) -> Iterator[Batch]:
        yield from self.feed(data)
        yield from self.finish()

    def feed(self, data: bytes) -> Iterator[Batch]:
        """Yields the events that `data` completes, in batches of bounded size that are parsed on demand."""
        self._fed.append(bytes(data))
        return iter(self._batches.__next__, None)

    def finish(self) -> Iterator[Batch]:
        self._fed.append(None)
        return iter(self._batches.__next__, None)

    def abort(self, error: InputError) -> Iterator[Batch]:
        """Does as `finish` for a source that has failed, and raises `error` with the place reached."""
        self._fed.append(error)
        return iter(self._batches.__next__, None)

    def pause(self) -> Pause | None:
        """Returns the waiting text and the open elements between two feeds, or None inside markup."""
        return self._file.pause() if self._file else None

    def jump(self, line: int, offset: int) -> None:
        """Says, after a `pause`, that the next byte fed is at this line and offset of the source."""
        assert self._file
        self._file.jump(line, offset)

    def _arrivals(self) -> Pieces:
        while not self._fed or self._fed[0] is not None:
            if isinstance(arrival := self._fed.popleft() if self._fed else None, InputError):
                raise arrival
            yield arrival

    def _read(
        self,
        source: str,
        sandbox: Sandbox,
        message: bool,
        live: bool,
        recovery: Recovery | None,
        charset: str | None,
    ) -> Iterator[Batch | None]:
        size, head = 0, b""

        def bounded(queue: ByteQueue) -> Pieces:
            nonlocal size
            while (yield from queue.need(1)):
                size += len(queue)
                if size > self._limits.message:
                    raise self._limits.refusal("message", "the message, once unpacked,")
                yield queue.take(len(queue))

        try:
            for content in contents(ByteQueue(self._arrivals()), source, self.notices, sandbox.folder):
                if content is None:
                    yield None
                    continue
                self.notices.source, queue = content
                head = b""
                queue = ByteQueue(bounded(queue)) if message else queue
                if (yield from queue.need(2)) and (queue.peek(1) != b"<" or queue.peek(2) == b"<\0"):
                    yield from queue.need(4)
                    if not live:  # a connection that sends no XML is told so at once
                        yield from refuse_other_packing(queue)
                        head = yield from text_before_markup(queue)
                self._file = File(self._documents, self._is_record if live else None, recovery)
                member = self.notices.source
                yield from self._file.read(
                    queue, sandbox.for_member(source, member), charset if member == source else None
                )
        except InputError as error:
            error.source = error.source or source
            if head and not self._documents.recorder.roots:
                error.hint = hint_for(head) or error.hint
            raise
        self.notices.source = source
        self.notices.end()
        yield None


def parse(
    data: bytes | str,
    options: ReadOptions = _DEFAULT_OPTIONS,
    limits: Limits = _DEFAULT_LIMITS,
    *,
    source: str = "<input>",
    folder: Path | None = None,
) -> list[Batch]:
    """Returns the batches of a whole, small input. A string is already decoded, whatever it declares."""
    if isinstance(data, str):
        data, options = data.encode(errors="surrogatepass"), replace(options, encoding="utf-8")
    return list(Reader(options, limits).read_whole(bytes(data), source, folder))
