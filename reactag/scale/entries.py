"""The framing of the files that a resumable run keeps: a line of JSON, then raw bytes, and so on again."""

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
        sums = [[len(payload), crc32(payload)] for payload in payloads]
        yield json.dumps({"kind": kind, **head, "payloads": sums}, default=str).encode() + b"\n"
        yield from payloads


def read_entries(file: IO[bytes]) -> Iterator[Entry]:
    """Raises ValueError if the file is damaged."""
    while line := file.readline():
        head = json.loads(line)
        sums = head.pop("payloads")
        payloads = [file.read(size) for size, _ in sums]
        if sums != [[len(payload), crc32(payload)] for payload in payloads]:
            raise ValueError("a file is damaged")
        yield Entry(head.pop("kind"), head, payloads)
