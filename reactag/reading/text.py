"""One file's bytes as UTF-8, under whichever encoding is in force. UTF-8 itself passes untouched."""

from reactag.reading.encodings import UTF8, Signature, declared_codec, is_wide, recoded, told_codec
from reactag.reading.inlet import Inlet
from reactag.reading.notices import Notices
from reactag.reading.options import ReadOptions


class Text:
    def __init__(self, raw: Inlet, signature: Signature, options: ReadOptions, notices: Notices) -> None:
        self._raw, self._signature, self._options, self._notices = raw, signature, options, notices
        raw.at += signature.mark
        self._use(told_codec(options.encoding, signature) if options.encoding else signature.codec)

    def declare(self, label: str | None, line: int) -> None:
        """Heeds an XML declaration that has just been taken from the inlet."""
        if self._options.encoding:
            return
        codec, agrees = declared_codec(label, self._signature)
        if not agrees:
            self._notices.tolerate(
                "the declared encoding is not that of the bytes", line, f"{label}, not {codec}"
            )
        if not is_wide(codec):  # a byte-order mark speaks only for its own document
            self._signature = Signature(self._signature.codec)
        if codec != self._codec:
            self._use(codec)

    def _use(self, codec: str) -> None:
        self._codec = codec
        if codec == UTF8 and not self._options.repair:
            self.inlet = self._raw
        else:
            self.inlet = Inlet(recoded(self._raw, codec, self._notices if self._options.repair else None))
