"""Appends lines to a file, durably.

It is locked for each append, so several pipelines or processes may share it. If it has been moved or
removed since the last append, as by logrotate, a new one is started. A last line that a crash tore is cut
off first: its message was never acknowledged.
"""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from reactag import log
from reactag.connectors.base.folders import make_folder, sync_folder
from reactag.connectors.base.urls import reason
from reactag.errors import Error
from reactag.limits import MIB

if sys.platform != "win32":
    import fcntl

_sync = getattr(os, "fdatasync", os.fsync)
_TRUNCATED = (
    "the file was truncated by another program. If that was logrotate's copytruncate, lines written between "
    "its copy and its truncation are lost: let it move the file instead"
)


class Journal:
    def __init__(self, path: Path, *, quoted: bool = False) -> None:
        """In a `quoted` file, such as CSV, a line break between quotes ends no line."""
        self._path, self._quoted = path, quoted
        self._descriptor: int | None = None
        self._identity = (0, 0)
        self._sound = 0
        """The size up to which it is known to have whole lines."""

    def open(self, header: bytes = b"") -> None:
        self.append((), header)

    def append(self, lines: Iterable[bytes], header: bytes = b"") -> None:
        """Append all the lines or none. `header` is what the file must start with."""
        try:
            with self._locked() as (descriptor, size):
                if size < self._sound:
                    log.warning(_TRUNCATED, file=str(self._path))
                if size != self._sound:
                    self._sound = size = self._mend(descriptor, size)
                if size and header and os.pread(descriptor, len(header), 0) != header:
                    raise Error(f"cannot append to {self._path}: it has other columns; move it away")
                self._write(descriptor, size, b"".join([b"" if size else header, *lines]))
        except OSError as error:
            self.close()
            raise Error(f"cannot write {self._path}: {reason(error)}") from error

    def close(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = None

    @contextmanager
    def _locked(self) -> Iterator[tuple[int, int]]:
        while True:
            descriptor = self._descriptor = self._create() if self._descriptor is None else self._descriptor
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            with suppress(FileNotFoundError):
                status = os.stat(self._path)
                if (status.st_dev, status.st_ino) == self._identity:
                    break
            self.close()
        try:
            yield descriptor, status.st_size
        finally:
            fcntl.flock(descriptor, fcntl.LOCK_UN)

    def _create(self) -> int:
        make_folder(self._path.parent)
        descriptor = os.open(self._path, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o666)
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            os.close(descriptor)
            raise Error(f"cannot append to {self._path}: it is not a regular file")
        self._identity, self._sound = (status.st_dev, status.st_ino), 0
        sync_folder(self._path.parent)
        return descriptor

    def _write(self, descriptor: int, size: int, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[os.write(descriptor, rest) :]
            if data:
                _sync(descriptor)
        except OSError:  # after a failed sync the pages may never reach the disk, so all is written anew
            os.ftruncate(descriptor, size)
            raise
        self._sound = size + len(data)

    def _mend(self, descriptor: int, size: int) -> int:
        start = self._sound if self._sound < size else 0
        end = (_last_record_end if self._quoted else _last_line_end)(descriptor, start, size)
        if end == size:
            return size
        tail = os.pread(descriptor, size - end, end)
        if not self._quoted and _is_whole_json(tail):
            return size + os.write(descriptor, b"\n")
        if self._quoted and len(tail) > MIB and tail.count(b"\n") > 1000:
            raise Error(f"cannot append to {self._path}: a quote far from its end is never closed")
        log.warning("a torn last line was cut off", file=str(self._path), text=tail[:200].decode("latin-1"))
        os.ftruncate(descriptor, end)
        return end


def _last_line_end(descriptor: int, start: int, end: int) -> int:
    while end > start:
        at = max(end - (64 << 10), start)
        if (found := os.pread(descriptor, end - at, at).rfind(b"\n")) >= 0:
            return at + found + 1
        end = at
    return start


def _last_record_end(descriptor: int, start: int, end: int) -> int:
    """Return the offset past the last line break that has an even number of quotes before it."""
    last, quotes = start, 0
    for at in range(start, end, MIB):
        chunk = os.pread(descriptor, min(MIB, end - at), at)
        before = quotes = quotes + chunk.count(b'"')
        stop = len(chunk)
        while (found := chunk.rfind(b"\n", 0, stop)) >= 0:
            before -= chunk.count(b'"', found, stop)
            if before % 2 == 0:
                last = at + found + 1
                break
            stop = found
    return last


def _is_whole_json(text: bytes) -> bool:
    import orjson

    try:
        return isinstance(orjson.loads(text), dict | list | str)  # a number may have lost digits
    except orjson.JSONDecodeError:
        return False
