"""Finds what `read` names, and fetches its bytes: in large reads, yet at once from a quiet stream."""

import asyncio
import glob
import inspect
import io
import os
import stat
import sys
from collections import deque
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import aclosing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import anyio
from aiofiles.threadpool import wrap

from reactag.component.items import Begin
from reactag.component.stage import Ports, holding
from reactag.component.user_errors import blame
from reactag.connectors.base.urls import reason, scheme_of
from reactag.errors import InputError
from reactag.log import redact
from reactag.steps.python.batching import each

CHUNK = 1 << 20
AHEAD = 128
"""The most files that are read in one call."""
BYTES = (bytes, bytearray, memoryview)

Chunks = AsyncGenerator[bytes]


@dataclass(frozen=True)
class Input:
    boundary: Begin
    chunks: Callable[[Ports], Chunks]
    size: int = 0
    """0 if it is not known."""
    path: Path | None = None
    """For a regular local file, which can be read again or in part."""
    remote: Any = None
    """Likewise for a file of fsspec's: its `OpenFile`."""


def find(places: Iterable[str], folder: Path) -> list[Input]:
    """In the order given, and each glob in the order of its names. It blocks."""
    found: list[Input] = []
    for place in places:
        with reading(redact(place)):
            match scheme_of(place):
                case None if place == "-":
                    found.append(Input(Begin("<stdin>"), _stdin))
                case None:
                    found += map(_local, _paths(place, folder))
                case "http" | "https":
                    from reactag.connectors.http.download import download

                    found.append(Input(Begin(redact(place)), partial(download, place)))
                case _:
                    found += _remote(place)
    return found


async def in_turn(found: list[Input], ports: Ports) -> AsyncGenerator[Input]:
    """Small files are read many at a time, as a call to the thread costs more than such a file does."""
    waiting = deque(found)
    while waiting:
        for ready in await ports.call(_read_ahead, waiting):
            yield ready


def _read_ahead(waiting: deque[Input]) -> list[Input]:
    ready: list[Input] = []
    room = CHUNK
    while waiting and (path := waiting[0].path) and waiting[0].size < room and len(ready) < AHEAD:
        try:
            with path.open("rb") as file:
                data = file.read(waiting[0].size + 1)
        except OSError:  # it is reported in its turn
            break
        if len(data) > waiting[0].size:  # it has grown
            break
        room -= len(data)
        ready.append(replace(waiting.popleft(), chunks=partial(_bytes, data)))
    return ready or [waiting.popleft()]


def of_object(source: Any) -> Input:
    if isinstance(source, BYTES):
        return Input(Begin("<bytes>"), partial(_bytes, source), len(source))
    if not hasattr(source, "read"):
        return Input(Begin("<stream>"), partial(_iterable, source))
    name = getattr(source, "name", None)
    if isinstance(name, str) and not name.startswith("<"):
        return Input(Begin(redact(name), Path(name).parent), partial(_file_object, source))
    return Input(Begin("<stream>"), partial(_file_object, source))


@contextmanager
def reading(name: str, errors: type[Exception] = OSError) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(f"cannot read it: {reason(error)}", name) from error


def would_read(place: str, folder: Path, file: Path) -> bool:
    """Whether `place` names that file, under any spelling. Nothing is opened."""
    try:
        return file.is_file() and not scheme_of(place) and any(map(file.samefile, _paths(place, folder)))
    except (OSError, InputError):  # it is reported when the run begins
        return False


def _paths(place: str, folder: Path) -> list[Path]:
    pattern = os.path.expanduser(place)
    if (folder / pattern).exists() or glob.escape(pattern) == pattern:
        return [folder / pattern]
    matches = (folder / match for match in sorted(glob.glob(pattern, root_dir=folder, recursive=True)))
    if files := [path for path in matches if not path.is_dir()]:
        return files
    raise InputError("no file matches", str(folder / pattern))


def _local(path: Path) -> Input:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError("it is a folder", str(path), hint=f"name its files with a glob: '{path / '*.xml'}'")
    regular = path if stat.S_ISREG(status.st_mode) else None
    return Input(Begin(str(path), path.parent), partial(_file, path), status.st_size, regular)


def _remote(url: str) -> list[Input]:
    import fsspec

    with reading(redact(url), Exception):  # each file system has exceptions of its own
        files = fsspec.open_files(url, "rb")
    if not files:
        raise InputError("no file matches", redact(url))
    names = [redact(file.full_name) for file in files]
    return [
        Input(Begin(name), partial(_opened, file, name), remote=file)
        for file, name in zip(files, names, strict=True)
    ]


async def _opened(file: Any, name: str, ports: Ports) -> Chunks:
    with reading(name, Exception):
        async with holding(ports, file.__enter__, lambda _: file.close()) as stream:
            while chunk := await ports.call(stream.read, CHUNK):
                yield chunk


async def _file(path: Path, ports: Ports) -> Chunks:
    with reading(str(path)):
        async with (
            holding(ports, lambda: io.FileIO(path), io.FileIO.close) as file,
            aclosing(_raw(file, ports)) as chunks,
        ):
            async for chunk in chunks:
                yield chunk


def _stdin(ports: Ports) -> Chunks:
    try:
        return _raw(io.FileIO(sys.stdin.fileno(), closefd=False), ports)
    except (AttributeError, OSError, ValueError):  # it has been closed, or replaced by a Python object
        return _file_object(getattr(sys.stdin, "buffer", io.BytesIO()), ports)


async def _raw(file: io.FileIO, ports: Ports) -> Chunks:
    mode = os.fstat(file.fileno()).st_mode
    if os.name == "posix" and (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or file.isatty()):
        while True:  # the loop waits, as a thread that waits on a pipe cannot be cancelled
            await anyio.wait_readable(file)
            if (chunk := file.read(CHUNK)) == b"":
                return
            yield chunk or b""
    reader = wrap(file, loop=asyncio.get_running_loop(), executor=ports.executor)
    while chunk := await reader.read(CHUNK):
        yield chunk


async def _bytes(data: bytes | bytearray | memoryview, ports: Ports) -> Chunks:
    for start in range(0, len(data), CHUNK):
        yield bytes(data[start : start + CHUNK])


async def _file_object(file: Any, ports: Ports) -> Chunks:
    """It stays open: it is the caller's."""
    awaits = inspect.iscoroutinefunction(file.read)
    read: Any = file.read if awaits or not isinstance(file, io.BufferedIOBase) else _eager(file)
    while chunk := _checked(await (read(CHUNK) if awaits else ports.call(read, CHUNK))):
        yield chunk


def _eager(file: io.BufferedIOBase) -> Callable[[int], bytes]:
    """`read1` does not wait for a whole chunk, but a subclass need not have it."""
    return file.read if type(file).read1 is io.BufferedIOBase.read1 else file.read1


async def _iterable(chunks: Any, ports: Ports) -> Chunks:
    try:
        async with aclosing(each(chunks, ports)) as values:
            async for chunk in values:
                data = _checked(chunk)
                for start in range(0, len(data), CHUNK):
                    yield data[start : start + CHUNK]
                if not data:
                    await anyio.lowlevel.checkpoint()
    except Exception as error:
        blame(error, "read")
        raise


def _checked(chunk: object) -> bytes:
    if isinstance(chunk, BYTES):
        return bytes(chunk)
    hint = "open a file in binary mode, encode text, and give paths as a list"
    raise InputError(f"`read` takes bytes, but was given {type(chunk).__name__}", hint=hint)
