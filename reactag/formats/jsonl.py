"""JSON Lines: one record a line. Decimals are exact numbers, and times with an offset are in UTC.

JSON has no NaN or infinity, so those become strings, and no bytes, so those become base64.
"""

from typing import cast

from reactag.component.items import Records, WritesJson
from reactag.formats.base import Chunk, Format


class JsonLines(Format):
    media_type = "application/x-ndjson"
    appendable = True

    def encode(self, batch: Records) -> Chunk:
        if hasattr(batch, "json_lines"):  # asking `isinstance` of a protocol costs more than a small batch
            return Chunk(cast(WritesJson, batch).json_lines(), len(batch))
        from reactag.formats.cells import to_json

        lines = bytearray()  # not a list: each result of orjson's keeps a buffer many times its size
        for value in batch.values():
            lines += to_json(value)
            lines += b"\n"
        return Chunk(bytes(lines), len(batch))
