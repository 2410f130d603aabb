"""Reads one file's plain bytes: decides which events leave when, and what becomes of a fault."""

from collections.abc import Iterator

from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch, Gap
from reactag.kernel.batch.naming import Name
from reactag.limits import PastLimit
from reactag.reading.byte_queue import ByteQueue, T, Waiting
from reactag.reading.decode.encodings import is_memoryless, sniff
from reactag.reading.decode.text import RememberedText, Text
from reactag.reading.dtd.sandbox import Sandbox
from reactag.reading.errors import SourceFault
from reactag.reading.parsing.documents import Documents, Progress
from reactag.reading.recovery.recovery import IsRecord, Recovery, record_depth
from reactag.structs import dataclass

_BETWEEN_LANDMARKS = 32 << 10
_LIMITS_OF_THE_SOURCE = ("names", "held", "message", "expansion")


def _ends_the_source(error: InputError) -> bool:
    return isinstance(error, SourceFault) or (
        isinstance(error, PastLimit) and error.limit in _LIMITS_OF_THE_SOURCE
    )


@dataclass(frozen=True)
class Pause:
    batch: Batch
    """The events that the reader had not yet handed on."""
    opened: list[tuple[Name, list[Name]]]
    """Each open element's name and namespace declarations, from the root down."""
    line: int
    offset: int
    state: object | None
    """A value that two pauses share only if later bytes would be read alike, or None if that is unknown."""


class File:
    def __init__(self, documents: Documents, is_message: IsRecord | None, recovery: Recovery | None) -> None:
        """`is_message` is given for a live source, and says which elements `limits.message` bounds."""
        self._documents, self._recorder = documents, documents.recorder
        self._is_message, self._recovery = is_message, recovery
        self._remembered: RememberedText | None = None
        self._marked = 0
        self._is_searching = False

    def read(self, raw: ByteQueue, sandbox: Sandbox, charset: str | None) -> Iterator[Batch | None]:
        """Yields the file's batches. `raw` must already hold the first bytes, which show the encoding."""
        self._begin(raw, sandbox, charset)
        while True:
            try:
                yield from self._parse()
                break
            except InputError as error:
                self._locate(error)
                recovered = yield from self._searching(self._recover(error))
                if batch := self._take():
                    yield batch
                yield Gap(self._recorder.names, None if recovered else error)
                if not recovered:
                    raise
        if batch := self._take():
            yield batch

    def pause(self) -> Pause | None:
        try:
            if self._is_searching or not self._documents.settle():
                return None
        except InputError as error:
            self._locate(error)
            raise
        opened = [(name, declared) for name, declared, *_ in self._recorder.opened()]
        return Pause(self._take(), opened, self._recorder.line, self._documents.framer.offset, self._state())

    def _state(self) -> object | None:
        recorder, recovery = self._recorder, self._recovery
        if recorder.in_prolog or not is_memoryless(self._text.codec):
            return None
        if recovery and record_depth(recorder, recovery.is_record) is not None:
            return None
        # A dead letter quotes the tags around its record, so with recovery their places matter too.
        opened = [each if recovery else each[:2] for each in recorder.opened()]
        return (
            opened,
            self._documents.doctype,
            self._text.codec,
            recorder.roots > 0,
            self._documents.is_xml_1_1,
        )

    def _searching(self, search: Waiting[T]) -> Waiting[T]:
        """Runs a search of recovery's. No pause is possible meanwhile, as the parser lags or has failed."""
        self._is_searching = True
        outcome = yield from search
        self._is_searching = False
        return outcome

    def jump(self, line: int, offset: int) -> None:
        self._mark()
        self._documents.jump(line, offset)
        if self._recovery and self._remembered:
            self._recovery.history.restart(offset)
            self._remembered.offset = offset
            self._mark()

    def _begin(self, raw: ByteQueue, sandbox: Sandbox, charset: str | None) -> None:
        options, notices = self._documents.options, self._documents.notices
        signature = sniff(raw.peek(4))
        offset = 3 if signature.mark == 3 else 0  # so that offsets in UTF-8 are the file's own
        if self._recovery:
            history = self._recovery.history
            history.append(raw.peek(offset))
            offset = history.end
            self._remembered = RememberedText(raw, signature, options, notices, charset, history)
        self._text = self._remembered or Text(raw, signature, options, notices, charset)
        self._documents.begin(self._text, sandbox, self._is_message is not None, offset)
        self._mark()

    def _parse(self) -> Iterator[Batch | None]:
        for progress in self._documents.parse():
            if progress is None:
                yield None
            elif progress is Progress.PROLOG:
                self._mark()
            else:
                if batch := self._take():
                    yield batch
                if self._is_message:
                    self._bound_message(self._is_message)
                if self._recovery and self._remembered:
                    yield from self._searching(self._watch(self._recovery, self._remembered))

    def _take(self) -> Batch:
        if self._recorder.roots > 1 and not self._is_message:
            self._documents.notices.warn("the input has several root elements, each read as a document")
        held_depth = record_depth(self._recorder, self._recovery.is_record) if self._recovery else None
        return self._recorder.take(held_depth)

    def _bound_message(self, is_message: IsRecord) -> None:
        depth = record_depth(self._recorder, is_message)
        start = self._recorder.offset if depth is None else self._recorder.opened()[depth][3]
        is_idle = depth is None and not self._recorder.depth and not self._documents.framer.in_markup
        limits = self._documents.limits
        if self._documents.framer.offset - start > limits.message and not is_idle:
            raise limits.refusal("message", "the message, once unpacked,")

    def _watch(self, recovery: Recovery, text: RememberedText) -> Waiting[None]:
        if self._recorder.offset - self._marked > _BETWEEN_LANDMARKS:
            self._mark()
        limits = self._documents.limits
        yield from recovery.forestall(
            self._recorder, text.fetch, limits.message if self._is_message else limits.held
        )
        if self._recorder.nbytes > limits.held:
            raise limits.refusal("held", "a record, held in case it becomes a dead letter,")

    def _mark(self) -> None:
        if self._recovery:
            self._marked = self._recorder.offset
            self._recovery.mark(self._recorder, self._documents.notices.source, self._documents.doctype)

    def _recover(self, error: InputError) -> Waiting[bool]:
        if (
            not (self._recovery and self._remembered)
            or self._remembered.has_failed
            or _ends_the_source(error)
        ):
            return False
        resumption = yield from self._recovery.set_aside(error, self._recorder, self._remembered.fetch)
        if resumption is None:
            return False
        self._recorder.retract(resumption.depth)
        self._documents.restart(resumption.line, resumption.offset)
        self._remembered.seek(resumption.offset)
        self._mark()
        return True

    def _locate(self, error: InputError) -> None:
        error.source = error.source or self._documents.notices.source
        error.line = error.line or self._recorder.line
        if self._recorder.depth and not error.element:
            error.element = self._recorder.opened()[-1][0].written
