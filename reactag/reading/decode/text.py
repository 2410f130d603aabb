"""Converts one file's bytes to UTF-8 from whichever encoding is in force. UTF-8 passes untouched."""

from reactag.errors import InputError
from reactag.reading.byte_queue import PIECE, ByteQueue, Pieces, Waiting
from reactag.reading.decode.encodings import (
    UTF8,
    Signature,
    declared_codec,
    is_label_for,
    is_wide,
    recoded,
    told_codec,
)
from reactag.reading.options import ReadOptions
from reactag.reading.recovery.raw_history import RawHistory
from reactag.reading.warnings import Warnings


class Text:
    """A file's text. Read it from `queue`, which `declare` and `seek` may replace."""

    def __init__(
        self,
        raw: ByteQueue,
        signature: Signature,
        options: ReadOptions,
        notices: Warnings,
        charset: str | None,
    ) -> None:
        """The transport's `charset` ranks below a byte-order mark and above a declaration (RFC 7303)."""
        self._raw, self._signature, self._options, self._notices = raw, signature, options, notices
        raw.at += signature.mark
        self._charset = self._heed(charset) if charset and not options.encoding else None
        self._use(
            told_codec(options.encoding, signature) if options.encoding else self._charset or signature.codec
        )

    def _heed(self, charset: str) -> str | None:
        """Returns the codec for the transport's charset, unless the first bytes have more to say."""
        try:
            codec, agrees = declared_codec(charset, self._signature)
        except InputError:
            self._notices.warn("the transport's charset is not known, and is ignored", charset=charset)
            return None
        if not agrees:
            self._notices.warn(
                "the transport's charset is not that of the bytes", charset=charset, read_as=codec
            )
        return codec if agrees and not self._signature.mark else None

    def declare(self, label: str | None, line: int, offset: int) -> None:
        """Heeds an XML declaration that has just been taken from the queue, and ends at `offset`."""
        if self._charset and label and not is_label_for(label, self._charset):
            what = "the transport's charset is not the declared encoding, and overrides it"
            self._notices.warn(what, read_as=self._charset, declared=label)
        if self._options.encoding or self._charset:
            return
        codec, agrees = declared_codec(label, self._signature)
        if not agrees:
            both = f"{label}, not {codec}"
            self._notices.tolerate("the declared encoding is not that of the bytes", line, both)
        if not is_wide(codec):  # a byte-order mark speaks only for its own document
            self._signature = Signature(self._signature.codec)
        if codec != self.codec:
            self._change(codec, offset)

    def _change(self, codec: str, offset: int) -> None:
        self._use(codec)

    def _use(self, codec: str) -> None:
        self.codec = codec
        if codec == UTF8 and not self._options.repair:
            self.queue = self._raw
        else:
            self.queue = ByteQueue(recoded(self._raw, codec, self._notices if self._options.repair else None))


class RememberedText(Text):
    """Text that passes through a RawHistory, so that recovery can read ahead and the parser can go back."""

    def __init__(
        self,
        raw: ByteQueue,
        signature: Signature,
        options: ReadOptions,
        notices: Warnings,
        charset: str | None,
        history: RawHistory,
    ) -> None:
        self._history = history
        self.has_failed = False
        super().__init__(raw, signature, options, notices, charset)

    def fetch(self) -> Waiting[bool]:
        """Adds to the history, or returns False at the end."""
        try:
            if not (yield from self._fresh.need(1)):
                return False
        except InputError:
            self.has_failed = True
            raise
        self._history.append(self._fresh.take(PIECE))
        return True

    def seek(self, offset: int) -> None:
        self.queue, self.offset = ByteQueue(self._played()), offset

    def _played(self) -> Pieces:
        size = 1024  # the next fault may be near, and all that was parsed past it is parsed again
        while self.offset < self._history.end or (yield from self.fetch()):
            piece = self._history.read(self.offset, self.offset + size)
            self.offset, size = self.offset + len(piece), min(2 * size, PIECE)
            yield piece

    def _change(self, codec: str, offset: int) -> None:
        self._raw.put_back(self._history.cut(offset))  # only bytes that were not recoded can have been taken
        self._use(codec)

    def _use(self, codec: str) -> None:
        super()._use(codec)
        self._fresh = self.queue
        self.seek(self._history.end)
