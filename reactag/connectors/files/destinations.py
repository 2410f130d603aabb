"""Opens what a file's bytes go to. A regular file has a temporary name until it is whole and durable."""

import errno
import io
import os
import re
import stat
import sys
from codecs import getincrementaldecoder
from contextlib import suppress
from pathlib import Path
from typing import Any

from reactag.component import cancellation
from reactag.connectors.files.staged import RemoteStaged, Staged, file_system, temporary_name
from reactag.limits import MIB

_WRITE_BACK = 8 * MIB
_INHERITED = r"/dev/stderr|/(?:dev|proc/self)/fd/(\d+)"


class Destination(io.RawIOBase):
    """A binary file that cannot seek. The calls are `write`..., `finish`, `publish`, then `release`."""

    staged: Staged | None = None
    """Its temporary name and its final one. A stream has neither."""
    _position = 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: Any, /) -> int:
        self._put(data)
        self._position += (size := memoryview(data).nbytes)
        return size

    def _put(self, data: bytes) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """Make it whole and durable."""

    def publish(self) -> None:
        """Give it its name."""
        if self.staged:
            self.staged.publish(undoable=False)
            self.staged.sync()

    def release(self) -> None:
        """Close it, and remove it unless it was published."""
        if self.staged:
            self.staged.discard()


def _write_all(file: io.RawIOBase, data: bytes) -> None:
    rest = memoryview(data).cast("B")
    while rest:
        if (count := file.write(rest)) is None:  # someone made it non-blocking
            import select

            try:
                select.select([], [file], [])
            except io.UnsupportedOperation:  # no: it is a user's own class, which reports no count
                return
        rest = rest[count:]


def local(path: str | Path, token: str | None = None, *, syncs: bool = True) -> Destination:
    """`token` is for the temporary name. Without `syncs`, the caller must make the file durable."""
    path = os.fspath(path) if os.path.isabs(path) else os.path.join(os.getcwd(), path)
    # If the shell has opened a file for such a name, as with `>> log`, that file is not ours to replace.
    if path.startswith(("/dev/", "/proc/")) and (inherited := re.fullmatch(_INHERITED, path)):
        return _Stream(io.FileIO(int(inherited[1] or 2), "w", closefd=False))
    try:
        mode = os.stat(path).st_mode
    except (FileNotFoundError, NotADirectoryError):
        mode = None
    if mode and not stat.S_ISREG(mode):  # a pipe or a device cannot be replaced
        return _Stream(io.FileIO(path, "w"))
    return _File(os.path.realpath(path) if os.path.islink(path) else path, mode, token, syncs)


def standard_output() -> Destination:
    if sys.stdout is None:
        raise BrokenPipeError
    sys.stdout.flush()
    replaced = sys.stdout is not sys.__stdout__  # in a notebook, or redirected within Python
    if replaced:
        return Borrowed(sys.stdout.buffer) if hasattr(sys.stdout, "buffer") else _Text()
    return _Stream(io.FileIO(sys.stdout.fileno(), "w", closefd=False))


class _File(Destination):
    def __init__(self, path: str, mode: int | None, token: str | None, syncs: bool) -> None:
        """`mode` is that of the file that it will replace."""
        self._advised, self._syncs = 0, syncs
        temporary = temporary_name(path, token)
        try:
            self._file = io.FileIO(temporary, "x")
        except FileNotFoundError:
            os.makedirs(os.path.dirname(path), exist_ok=True)
            self._file = io.FileIO(temporary, "x")
        self.staged = Staged(temporary, path)
        if mode:  # a file that was private stays so
            with suppress(OSError):
                os.chmod(temporary, stat.S_IMODE(mode))

    def _put(self, data: bytes) -> None:
        _write_all(self._file, data)
        if self._position - self._advised >= _WRITE_BACK and hasattr(os, "posix_fadvise"):
            # This starts the disk writing now, so that little is left for fsync to wait for.
            os.posix_fadvise(self._file.fileno(), self._advised, 0, os.POSIX_FADV_DONTNEED)
            self._advised = self._position

    def finish(self) -> None:
        if self._syncs:
            os.fsync(self._file.fileno())
        self._file.close()

    def release(self) -> None:
        with suppress(OSError):
            self._file.close()
        super().release()


class _Stream(Destination):
    """A pipe or a device. It has no buffer, so no lock is held if the run ends during a write."""

    def __init__(self, file: io.FileIO) -> None:
        self._file = file

    def _put(self, data: bytes) -> None:
        _write_all(self._file, data)

    def release(self) -> None:
        with suppress(OSError):
            self._file.close()


class Borrowed(Destination):
    """The caller's own binary file, sync or async, which stays open."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def _put(self, data: bytes) -> None:
        if isinstance(self._file, io.RawIOBase):  # it may take only a part
            _write_all(self._file, data)
        elif is_async(self._file) and (run := cancellation.current.get()):
            run.result_of(self._send(data))
        else:
            self._file.write(data)
            if hasattr(self._file, "flush"):
                self._file.flush()

    async def _send(self, data: bytes) -> None:
        if _awaits(self._file.write):
            await self._file.write(data)
        else:
            self._file.write(data)
            await self._file.drain()


def is_async(file: Any) -> bool:
    """Return whether it is like a file of aiofiles or anyio, or like asyncio's `StreamWriter`."""
    if type(file).__module__ == "_io":
        return False
    return _awaits(file.write) or _awaits(getattr(file, "drain", None))


def _awaits(function: object) -> bool:
    from inspect import iscoroutinefunction

    return iscoroutinefunction(function)


class _Text(Destination):
    """A stdout that takes only text, as in a notebook."""

    def __init__(self) -> None:
        self._file, self._decoder = sys.stdout, getincrementaldecoder("utf-8")("replace")

    def _put(self, data: bytes) -> None:
        self._file.write(self._decoder.decode(data))
        self._file.flush()


class Remote(Destination):
    """A file on one of fsspec's file systems."""

    def __init__(self, url: str, token: str | None = None) -> None:
        system, path = file_system(url)
        if system.isdir(path):
            raise IsADirectoryError(errno.EISDIR, "Is a directory")
        staged = RemoteStaged(temporary_name(path, token), path, url=url)
        with suppress(OSError):  # an object store has no folders, and may refuse to make one
            system.makedirs(path.rpartition("/")[0], exist_ok=True)
        self._file = system.open(staged.temporary, "wb")
        self.staged = staged

    def _put(self, data: bytes) -> None:
        self._file.write(data)

    def finish(self) -> None:
        self._file.close()

    def release(self) -> None:
        with suppress(Exception):
            self._file.close()
        super().release()
