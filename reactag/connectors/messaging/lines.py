"""The formats that can be appended to, as a header and each message's lines."""

from typing import Any

from reactag.connectors.formats import FORMATS, Format
from reactag.connectors.jsonl import json_lines


def name_of(format: Format) -> str:
    home = f"{type(format).__module__}:{type(format).__name__}"
    return next(name for name in FORMATS if FORMATS[name] == home)


def has_lines(format: Format) -> bool:
    return name_of(format) in ("jsonl", "csv", "tsv")


class Lines:
    def __init__(self, format: Format) -> None:
        self.header, self.quoted = b"", False

    def encode(self, batches: list[Any]) -> bytes:
        return b"".join(map(json_lines, batches))
