"""Reads the inputs that need the event loop: pipes, remote files, and Python's files and iterables.

Reads are large, yet what a quiet stream has sent is passed on at once.
"""

import inspect
import io
import os
import stat
import sys
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress
from pathlib import Path
from typing import Any

import anyio

from reactag.component.stage import Ports, holding
from reactag.component.user_errors import blame
from reactag.connectors.files.chunks import CHUNK, as_bytes, pieces, reading
from reactag.reading.byte_queue import PIECE
from reactag.steps.python.batching import each

Chunks = AsyncGenerator[bytes]


async def remote_file(file: Any, name: str, ports: Ports) -> Chunks:
    """Read an `OpenFile` of fsspec's."""
    with reading(name, Exception):
        async with holding(ports, file.__enter__, lambda _: file.close()) as stream:
            while chunk := await ports.call(stream.read, CHUNK):
                yield chunk


async def special_file(path: Path, ports: Ports) -> Chunks:
    """Read a named pipe or a device."""
    with reading(str(path)):
        async with (
            holding(ports, lambda: io.FileIO(path), io.FileIO.close) as file,
            aclosing(_raw(file, ports)) as chunks,
        ):
            async for chunk in chunks:
                yield chunk


def stdin(ports: Ports) -> Chunks:
    try:
        return _raw(io.FileIO(sys.stdin.fileno(), closefd=False), ports)
    except (AttributeError, OSError, ValueError):  # it has been closed, or replaced by a Python object
        return file_object(getattr(sys.stdin, "buffer", io.BytesIO()), ports)


async def _raw(file: io.FileIO, ports: Ports) -> Chunks:
    mode = os.fstat(file.fileno()).st_mode
    if os.name == "posix" and (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or file.isatty()):
        _enlarge_pipe(file)
        while True:  # the loop waits, as a thread that waits on a pipe cannot be cancelled
            await anyio.wait_readable(file)
            if (chunk := file.read(CHUNK)) == b"":
                return
            yield chunk or b""
    while chunk := await ports.call(file.read, CHUNK):
        yield chunk


def _enlarge_pipe(file: io.FileIO) -> None:
    """A pipe holds 64 KiB by default, so a fast writer would wake the event loop for each such piece."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # it is no pipe, or the system allows no more
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, max(PIECE, fcntl.fcntl(file, fcntl.F_GETPIPE_SZ)))


async def file_object(file: Any, ports: Ports) -> Chunks:
    """Read the caller's own file, sync or async, and leave it open."""
    awaits = inspect.iscoroutinefunction(file.read)
    read: Any = file.read if awaits or not isinstance(file, io.BufferedIOBase) else _eager(file)
    while chunk := as_bytes(await (read(CHUNK) if awaits else ports.call(read, CHUNK))):
        yield chunk


def _eager(file: io.BufferedIOBase) -> Callable[[int], bytes]:
    """`read1` does not wait for a whole chunk, but a subclass need not have it."""
    return file.read if type(file).read1 is io.BufferedIOBase.read1 else file.read1


async def iterable(chunks: Any, ports: Ports) -> Chunks:
    try:
        async with aclosing(each(chunks, ports)) as values:
            async for chunk in values:
                for piece in pieces(data := as_bytes(chunk)):
                    yield piece
                if not data:
                    await anyio.lowlevel.checkpoint()
    except Exception as error:
        blame(error, "read")
        raise
