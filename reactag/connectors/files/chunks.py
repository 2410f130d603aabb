"""Reads in chunks the inputs that never keep their reader waiting: regular files, and bytes in memory."""

import io
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from reactag.connectors.base.urls import reason
from reactag.errors import InputError
from reactag.reading.byte_queue import PIECE

CHUNK = 1 << 20
"""How much to ask for where each read is costly, as on a pipe or a remote file."""
BYTES = (bytes, bytearray, memoryview)


def pieces(*buffers: bytes | bytearray | memoryview) -> Generator[bytes]:
    for data in buffers:
        for start in range(0, len(data), PIECE):
            yield bytes(data[start : start + PIECE])


def regular_file(path: Path) -> Generator[bytes]:
    with reading(str(path)), io.FileIO(path) as file:
        yield from open_file(file)


def open_file(file: Any) -> Generator[bytes]:
    """Read a file from where it stands, and leave it open. The parser takes each piece with no copy."""
    while chunk := file.read(PIECE):
        yield chunk


def as_bytes(chunk: object) -> bytes:
    if isinstance(chunk, BYTES):
        return bytes(chunk)
    hint = "open a file in binary mode, encode text, and give paths as a list"
    raise InputError(f"`read` takes bytes, but was given {type(chunk).__name__}", hint=hint)


@contextmanager
def reading(name: str, errors: type[Exception] = OSError) -> Iterator[None]:
    """Turn these errors into an `InputError` that names the input."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(f"cannot read it: {reason(error)}", name) from error
