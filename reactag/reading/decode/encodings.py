"""Which encoding bytes are in, and their conversion to the UTF-8 that parsers are given.

A byte that its encoding forbids becomes 0xFF, which UTF-8 forbids too, so the parser stops just there.
"""

import codecs
import re
from contextlib import suppress
from functools import lru_cache

from reactag.errors import InputError
from reactag.reading.byte_queue import PIECE, ByteQueue, Pieces
from reactag.reading.warnings import Warnings
from reactag.structs import dataclass

UTF8 = "utf-8"
_MARKS = (
    (codecs.BOM_UTF8, UTF8),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_PATTERNS = {
    "1000": "utf-32-le",
    "0001": "utf-32-be",
    "101": "utf-16-le",
    "100": "utf-16-le",
    "01": "utf-16-be",
}
_EBCDIC, _EBCDIC_DECLARATION = "cp037", b"Lo\xa7\x94"  # `<?xm` in that encoding
_LABELS = {
    "iso-10646-ucs-2": "utf-16", "ucs-2": "utf-16", "unicode": "utf-16",
    "iso-10646-ucs-4": "utf-32", "ucs-4": "utf-32",
    "windows-31j": "cp932", "windows-874": "cp874", "iso-8859-8-i": "iso-8859-8", "latin-9": "iso-8859-15",
    "gb_2312-80": "gb2312", "windows-936": "gbk", "windows-949": "cp949", "windows-950": "cp950",
}  # fmt: skip
# Files with these labels are written by software that uses the larger set.
_SUPERSETS = {
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "shift_jis": "cp932",
    "euc_kr": "cp949",
    "big5": "cp950",
    "tis-620": "cp874",
    "utf-8-sig": UTF8,
}
_NOT_CHARACTER_SETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "charmap"}
_ILLEGAL = "[\x01-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"
_CONTROLS = bytes({*range(1, 32)} - {*b"\t\n\r"})
_HINT = "name the true encoding with `encoding:`"


def _mark(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    if error.encoding == "gb18030" and error.object[error.start] == 0x80:  # as Windows writes it in GBK
        return "€", error.start + 1
    is_padding = not error.object[error.start : error.end].strip(b"\0")  # half a NUL, at the end of UTF-16
    return "\0" if is_padding else "\udcff", error.end


codecs.register_error("reactag.mark", _mark)


@dataclass(frozen=True)
class Signature:
    """What the first four bytes say."""

    codec: str = UTF8
    mark: int = 0
    """The size of the byte-order mark."""


_PLAIN = Signature()


def sniff(head: bytes) -> Signature:
    if head[:1] == b"<" and head[1:2] != b"\0":
        return _PLAIN
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return Signature(codec, len(mark))
    if head == _EBCDIC_DECLARATION:
        return Signature(_EBCDIC)
    shape = "".join("1" if byte else "0" for byte in head)
    return next((Signature(codec) for start, codec in _PATTERNS.items() if shape.startswith(start)), _PLAIN)


@lru_cache(maxsize=64)
def codec_named(label: str) -> str:
    plain = label.strip().lower().removeprefix("x-")
    try:
        codec = codecs.lookup(_LABELS.get(plain, plain)).name
        if codec in _NOT_CHARACTER_SETS or not "<".encode(codec):
            raise LookupError(codec)
    except (LookupError, ValueError):
        raise InputError(f"the encoding {label!r} is not known", hint=_HINT) from None
    return _SUPERSETS.get(codec, codec)


def told_codec(label: str, signature: Signature) -> str:
    """Returns the codec for `encoding: label`. The first bytes settle a byte order that it leaves open."""
    codec = codec_named(label)
    if codec in ("utf-16", "utf-32"):
        return signature.codec if signature.codec.startswith(codec) else f"{codec}-le"
    return codec


@lru_cache(16)
def declared_codec(label: str | None, signature: Signature) -> tuple[str, bool]:
    """Returns the codec for a document that declares `label`, and whether its bytes agree with that."""
    if label is None:
        return signature.codec, True
    if signature.mark or is_wide(signature.codec):
        try:
            return signature.codec, signature.codec.startswith(codec_named(label))
        except InputError:
            return signature.codec, False
    codec = codec_named(label)
    agrees = "<?xml".encode(codec) == "<?xml".encode(signature.codec)
    return codec if agrees else signature.codec, agrees


def is_label_for(label: str, codec: str) -> bool:
    """Whether a document that is truly in the encoding `label` is read rightly with this codec."""
    try:
        named = codec_named(label)
    except InputError:
        return False
    return named in (codec, codec.removesuffix("-le").removesuffix("-be")) or (named, codec) == (
        "ascii",
        UTF8,
    )


def is_wide(codec: str) -> bool:
    return codec.startswith(("utf-16", "utf-32"))


def is_memoryless(codec: str) -> bool:
    """Whether the byte `>` is always that character, and what follows it is read regardless of the past."""
    return (
        not (is_wide(codec) or codec.startswith(("iso2022", "utf-7", "hz", "johab")))
        and ">".encode(codec) == b">"
    )


def recoded(queue: ByteQueue, codec: str, mending: Warnings | None) -> Pieces:
    """Yields the queue's bytes as UTF-8. With `mending`, U+FFFD replaces each illegal character but NUL.

    A declaration may change the encoding, so none of the bytes after one is taken until they are asked for.
    """
    decoder = codecs.getincrementaldecoder(codec)("reactag.mark")
    closer = b"" if is_wide(codec) else "?>".encode(codec)
    keeps_ascii = codec.startswith(("ascii", "iso8859", "cp125"))  # and has no state
    if mending:
        mending.mended["illegal_characters"] += 0  # so that the warning always lists this count first
    ended = False
    while not ended:
        ended = not (yield from queue.need(1))
        size = PIECE
        if closer and queue.peek(1) == closer[-1:]:
            size = 1
        elif closer and (found := _find(queue.data, closer, queue.at, queue.at + PIECE)) >= 0:
            size = found + len(closer) - queue.at
        data = queue.take(size)
        if not (keeps_ascii and data.isascii() and not (mending and _has_controls(data))):
            text = decoder.decode(data, ended)
            data = _mended(text, mending) if mending else to_utf8(text)
        yield data


def _has_controls(data: bytes) -> bool:
    return any(map(data.__contains__, _CONTROLS))  # thirty quick searches take less time than one slow one


def _mended(text: str, mending: Warnings) -> bytes:
    with suppress(UnicodeEncodeError):
        data = text.encode()
        if not (_has_controls(data) or "\ufffe" in text or "\uffff" in text):
            return data
    text, count = re.subn(_ILLEGAL, "\ufffd", text)
    mending.mended["illegal_characters"] += count
    return text.encode()


def _find(data: bytes, closer: bytes, start: int, end: int) -> int:
    """Does as `data.find`, which is many times slower for two bytes than for one that is rare."""
    for _ in range(100):
        start = data.find(closer[:1], start, end)
        if start < 0 or data.startswith(closer, start, end):
            return start
        start += 1
    return data.find(closer, start, end)


def to_utf8(text: str) -> bytes:
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:  # UTF-7 can spell any lone surrogate
        return text.encode(errors="surrogatepass")
