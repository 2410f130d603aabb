"""Bytes to events, with no I/O but the DTDs beside a file: compression, encodings, framing and repair."""

from reactag.reading.options import ReadOptions
from reactag.reading.reader import Reader, parse

__all__ = ["ReadOptions", "Reader", "parse"]
