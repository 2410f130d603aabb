"""Copies bytes that are a finished file already, such as the result of a whole stylesheet."""

from reactag.formats.base import Chunk, Format


class Verbatim(Format):
    takes = ("bytes",)
    media_type = "application/xml"
    joins, streams = False, True

    def encode(self, batch: bytes) -> Chunk:
        return Chunk(batch)
