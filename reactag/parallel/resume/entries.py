"""The framing of the files that a resumable run keeps: a line of JSON, raw bytes, a checksum, and again."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple
from zlib import crc32


class Entry(NamedTuple):
    kind: str
    head: dict[str, Any]
    payloads: Sequence[bytes] = ()


def framed(entries: Iterable[Entry]) -> Iterator[bytes]:
    for kind, head, payloads in entries:
        sizes = list(map(len, payloads))
        yield (line := json.dumps({"kind": kind, **head, "payloads": sizes}, default=str).encode() + b"\n")
        yield from payloads
        yield _seal(line, payloads)


def read_entries(file: IO[bytes]) -> Iterator[Entry]:
    """Raises ValueError if the file is damaged."""
    while line := file.readline():
        try:
            head = json.loads(line)
            payloads = list(map(file.read, head.pop("payloads")))
        except (ValueError, LookupError, TypeError, AttributeError):
            raise ValueError("it is damaged") from None
        if file.readline(16) != _seal(line, payloads):
            raise ValueError("it is damaged")
        yield Entry(head.pop("kind"), head, payloads)


def _seal(line: bytes, payloads: Sequence[bytes]) -> bytes:
    """It covers the line too, where one wrong digit would repeat or lose a block."""
    total = crc32(line)
    for payload in payloads:
        total = crc32(payload, total)
    return b"%08x\n" % total
