"""Recognises input that is not XML at all, so that its error does not suggest ways of mending XML."""

import re

from reactag.reading.byte_queue import ByteQueue, Waiting
from reactag.reading.decode.encodings import sniff

_HEAD = 4096
_MAGIC = {
    b"PAR1": "Parquet",
    b"ARROW1": "Arrow",
    b"Obj\x01": "Avro",
    b"SQLite format": "an SQLite database",
    b"%PDF-": "PDF",
    b"\xd0\xcf\x11\xe0": "an old Office file",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"GIF8": "an image",
}
_JSON = r"""\s*(?:\{\s*["}]|\[\s*(?:[\[{"\]]|-?[\d.]+\s*[,\]]\s*(?:[-\d]|\Z)))"""


def text_before_markup(queue: ByteQueue) -> Waiting[bytes]:
    """Waits for the start of the input up to and with its first `<`, and returns it without taking it."""
    while len(queue) < _HEAD and b"<" not in queue.peek(_HEAD) and (yield from queue.more()):
        pass
    return b"".join(queue.peek(_HEAD).partition(b"<")[:2])


def hint_for(head: bytes) -> str | None:
    """Returns a hint if an input that starts so is most likely not XML with some text before it."""
    name = next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
    signature = sniff(head[:4])
    text = head[signature.mark :].decode(signature.codec, "ignore")
    if name is None and re.match(_JSON, text):
        name = "JSON"
    if name is None and _is_table(text):
        name = "CSV"
    if name:
        return f"the input looks like {name}, and only XML can be read"
    return (
        "the input has no tags: is it XML?"
        if text.strip() and b"<" not in head and len(head) < _HEAD
        else None
    )


def _is_table(text: str) -> bool:
    """Whether the first lines have equal numbers of one delimiter. The last may be cut short."""
    header, *rows = re.sub(r'"[^"]*"', "", text).splitlines()[:5] or [""]
    return bool(rows) and any(
        0 < rows[0].count(mark) <= header.count(mark)
        and all(row.count(mark) == header.count(mark) for row in rows[:-1])
        for mark in ",;\t|"
    )
