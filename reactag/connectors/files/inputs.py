"""Finds the inputs that `read` names, and says how the bytes of each are fetched."""

import io
import os
import stat
import sys
from collections.abc import AsyncGenerator, Callable, Generator, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from reactag.component.items import Begin
from reactag.component.stage import Ports
from reactag.connectors.base.urls import scheme_of
from reactag.connectors.files.chunks import BYTES, open_file, pieces, regular_file
from reactag.connectors.files.chunks import reading as reading
from reactag.errors import InputError
from reactag.log import redact
from reactag.structs import dataclass


@dataclass(frozen=True)
class Input:
    """One file, download or stream. It has `blocks` if reading it never waits, and otherwise `stream`."""

    boundary: Begin
    stream: Callable[[Ports], AsyncGenerator[bytes]] | None = None
    size: int = 0
    """0 if it is not known."""
    path: Path | None = None
    """For a regular local file, which can be read again or in part."""
    remote: Any = None
    """Likewise for a file of fsspec's: its `OpenFile`."""
    blocks: Callable[[], Generator[bytes]] | None = None
    url: str | None = None
    """For a download, which has neither: `read` fetches it, as its headers say how to decode it."""


def find(places: Iterable[str], folder: Path) -> list[Input]:
    """Return the inputs in the order given, and each glob's in the order of their names. It blocks."""
    found: list[Input] = []
    for place in places:
        with reading(redact(place)):
            match scheme_of(place):
                case None if place == "-":
                    found.append(_stdin())
                case None:
                    found += map(_local, _paths(place, folder))
                case "http" | "https":
                    found.append(Input(Begin(redact(place)), url=place))
                case _:
                    found += _remote(place)
    return found


def of_object(source: Any) -> Input:
    """Return the input for bytes, a binary file, or an iterable of bytes."""
    if isinstance(source, BYTES):
        return Input(Begin("<bytes>"), size=len(source), blocks=partial(pieces, source))
    if type(source) in (list, tuple) and all(isinstance(chunk, BYTES) for chunk in source):
        return Input(Begin("<stream>"), size=sum(map(len, source)), blocks=partial(pieces, *source))
    if not hasattr(source, "read"):
        return Input(Begin("<stream>"), partial(_streams().iterable, source))
    name = getattr(source, "name", None)
    is_named = isinstance(name, str) and not name.startswith("<")
    boundary = Begin(redact(str(name)), Path(str(name)).parent) if is_named else Begin("<stream>")
    if (size := _bytes_at_hand(source)) is not None:
        return Input(boundary, size=size, blocks=partial(open_file, source))
    return Input(boundary, partial(_streams().file_object, source))


def would_read(place: str, folder: Path, file: Path) -> bool:
    """Return whether `place` names that file, under any spelling. Nothing is opened."""
    try:
        return file.is_file() and not scheme_of(place) and any(map(file.samefile, _paths(place, folder)))
    except (OSError, InputError):  # it is reported when the run begins
        return False


def _streams() -> ModuleType:
    """That module imports asyncio, which a run on local files does without."""
    from reactag.connectors.files import streams

    return streams


def _stdin() -> Input:
    with suppress(AttributeError, OSError, ValueError):  # it may be closed, or replaced by a Python object
        file = io.FileIO(sys.stdin.fileno(), closefd=False)
        if (size := _bytes_at_hand(file)) is not None:
            return Input(Begin("<stdin>"), size=size, blocks=partial(open_file, file))
    return Input(Begin("<stdin>"), _streams().stdin)


def _bytes_at_hand(file: Any) -> int | None:
    """Return the size of an open file that can be read to its end with no wait, and None for any other."""
    with suppress(OSError, ValueError):
        if type(file) is io.BytesIO:
            return file.getbuffer().nbytes
        if type(file.raw if type(file) is io.BufferedReader else file) is not io.FileIO:
            return None
        status = os.fstat(file.fileno())
        if stat.S_ISREG(status.st_mode):
            return status.st_size
        if stat.S_ISFIFO(status.st_mode) and _has_no_writer(file):
            return 0
    return None


def _has_no_writer(pipe: Any) -> bool:
    """If so, all that will ever come is in the pipe's small buffer already."""
    import select

    if sys.platform != "linux":  # elsewhere, `poll` is missing or says less
        return False
    poll = select.poll()
    poll.register(pipe, select.POLLHUP)
    return any(events & select.POLLHUP for _, events in poll.poll(0))


def _paths(place: str, folder: Path) -> list[Path]:
    pattern = os.path.expanduser(place)
    if (folder / pattern).exists() or not _is_glob(pattern):
        return [folder / pattern]
    import glob

    matches = (folder / match for match in sorted(glob.glob(pattern, root_dir=folder, recursive=True)))
    if files := [path for path in matches if not path.is_dir()]:
        return files
    raise InputError("no file matches", str(folder / pattern))


def _is_glob(path: str) -> bool:
    return any(character in path for character in "*?[")


def _local(path: Path) -> Input:
    status, boundary = path.stat(), Begin(str(path), path.parent)
    if stat.S_ISDIR(status.st_mode):
        raise InputError("it is a folder", str(path), hint=f"name its files with a glob: '{path / '*.xml'}'")
    if stat.S_ISREG(status.st_mode):
        return Input(boundary, size=status.st_size, path=path, blocks=partial(regular_file, path))
    return Input(boundary, partial(_streams().special_file, path), status.st_size)


def _remote(url: str) -> list[Input]:
    import fsspec

    with reading(redact(url), Exception):  # each file system has exceptions of its own
        system, path = fsspec.url_to_fs(url)
        paths = [path]
        if _is_glob(path) and not system.isfile(path):  # `open_files` would expand only `*`
            matches = system.glob(path, detail=True)
            paths = sorted(match for match, status in matches.items() if status["type"] != "directory")
        files = [fsspec.core.OpenFile(system, each, "rb") for each in paths]
    if not files:
        raise InputError("no file matches", redact(url))
    names = [redact(file.full_name) for file in files]
    return [
        Input(Begin(name), partial(_streams().remote_file, file, name), remote=file)
        for file, name in zip(files, names, strict=True)
    ]
