"""Where a file's bytes go. A file is written under a temporary name, made durable, and then renamed."""

import io
import os
import re
import select
import stat
import sys
from codecs import getincrementaldecoder
from contextlib import suppress
from inspect import iscoroutinefunction
from pathlib import Path
from typing import Any

from reactag.component import cancellation as tether
from reactag.limits import MIB

COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst")
_WRITE_BACK = 8 * MIB
_AT_ONCE = 128 << 10


class Destination(io.RawIOBase):
    """A binary file that cannot seek. The calls are `write`..., `finish`, `publish`, then `release`."""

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
        """Makes it whole and durable."""

    def back_up(self) -> None:
        """Keeps what `publish` will replace until `release`, so that `withdraw` can put it back."""

    def publish(self) -> None:
        """Gives it its name."""

    def withdraw(self) -> None:
        """Undoes `publish`, if that was done and can be undone."""

    def release(self) -> None:
        """Closes it, and removes it unless it was published."""


def _temporary_name(name: str) -> str:
    return f".{name[:48]}.{os.urandom(4).hex()}.part"


def _write_all(file: io.RawIOBase, data: bytes) -> None:
    rest = memoryview(data).cast("B")
    while rest:
        if (count := file.write(rest)) is None:  # someone made it non-blocking
            try:
                select.select([], [file], [])
            except io.UnsupportedOperation:  # no: it is a user's own class, which reports no count
                return
        rest = rest[count:]


def local(path: Path) -> Destination:
    # If the shell has opened a file for such a name, as with `>> log`, that file is not ours to replace.
    if inherited := re.fullmatch(r"/dev/stderr|/(?:dev|proc/self)/fd/(\d+)", path.as_posix()):
        return _Stream(io.FileIO(int(inherited[1] or 2), "w", closefd=False))
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        return _Stream(io.FileIO(path, "w"))
    return _File(path.resolve())


def standard_output() -> Destination:
    if sys.stdout is None:
        raise BrokenPipeError
    sys.stdout.flush()
    replaced = sys.stdout is not sys.__stdout__  # in a notebook, or redirected within Python
    if replaced:
        return Borrowed(sys.stdout.buffer) if hasattr(sys.stdout, "buffer") else _Text()
    return _Stream(io.FileIO(sys.stdout.fileno(), "w", closefd=False))


class _File(Destination):
    def __init__(self, path: Path) -> None:
        self._path, self._temporary = path, path.with_name(_temporary_name(path.name))
        self._backup = path.with_name(_temporary_name(path.name))
        self._advised, self._replaces, self._published = 0, True, False
        with suppress(FileExistsError):  # if that is not a folder, opening says so more clearly
            path.parent.mkdir(parents=True)
        self._file = io.FileIO(self._temporary, "x")
        with suppress(OSError):  # a file that was private stays so
            self._temporary.chmod(stat.S_IMODE(path.stat().st_mode))

    def _put(self, data: bytes) -> None:
        _write_all(self._file, data)
        if self._position - self._advised >= _WRITE_BACK and hasattr(os, "posix_fadvise"):
            # This starts the disk writing now, so that little is left for fsync to wait for.
            os.posix_fadvise(self._file.fileno(), self._advised, 0, os.POSIX_FADV_DONTNEED)
            self._advised = self._position

    def finish(self) -> None:
        os.fsync(self._file.fileno())
        self._file.close()

    def back_up(self) -> None:
        self._replaces = self._path.exists()
        with suppress(OSError):  # there is no old file, or the file system has no hard links
            self._backup.hardlink_to(self._path)

    def publish(self) -> None:
        self._temporary.replace(self._path)
        self._published = True
        sync_folder(self._path.parent)

    def withdraw(self) -> None:
        with suppress(OSError):
            if self._published and self._replaces:
                self._backup.replace(self._path)
            elif self._published:
                self._path.unlink()

    def release(self) -> None:
        with suppress(OSError):
            self._file.close()
        for leftover in (self._temporary, self._backup):
            with suppress(OSError):
                leftover.unlink()


def sync_folder(folder: Path) -> None:
    """Makes a new name durable, where the system allows it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class _Stream(Destination):
    """It has no buffer, so nothing waits in one, and no lock is held if the run ends during a write."""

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
        elif _is_async(self._file) and (run := tether.current.get()):
            run.result_of(self._send(data))
        else:
            self._file.write(data)
            if hasattr(self._file, "flush"):
                self._file.flush()

    async def _send(self, data: bytes) -> None:
        if iscoroutinefunction(self._file.write):
            await self._file.write(data)
        else:
            self._file.write(data)
            await self._file.drain()


def _is_async(file: Any) -> bool:
    """As a file of aiofiles or anyio is, or asyncio's `StreamWriter`."""
    return iscoroutinefunction(file.write) or iscoroutinefunction(getattr(file, "drain", None))


class _Text(Destination):
    def __init__(self) -> None:
        self._file, self._decoder = sys.stdout, getincrementaldecoder("utf-8")("replace")

    def _put(self, data: bytes) -> None:
        self._file.write(self._decoder.decode(data))
        self._file.flush()


class Remote(Destination):
    """A file of fsspec's."""

    def __init__(self, url: str) -> None:
        import fsspec

        self._system, self._path = fsspec.url_to_fs(url)
        folder, slash, name = self._path.rpartition("/")
        self._temporary = folder + slash + _temporary_name(name)
        with suppress(OSError):  # an object store has no folders, and may refuse to make one
            self._system.makedirs(folder, exist_ok=True)
        self._file = self._system.open(self._temporary, "wb")

    def _put(self, data: bytes) -> None:
        self._file.write(data)

    def finish(self) -> None:
        self._file.close()

    def publish(self) -> None:
        self._system.mv(self._temporary, self._path)

    def release(self) -> None:
        with suppress(Exception):
            self._file.close()
        with suppress(Exception):
            self._system.rm_file(self._temporary)


class Compressed(Destination):
    """The bytes depend on neither the name, the time, nor how the data was cut into writes."""

    def __init__(self, inner: Destination, suffix: str) -> None:
        self._inner, self._compressor = inner, _compressor(suffix)
        self._waiting = bytearray()

    def _put(self, data: bytes) -> None:
        self._waiting += data
        while len(self._waiting) >= _AT_ONCE:  # what isal makes depends on the pieces that it is given
            self._inner.write(self._compressor.compress(self._waiting[:_AT_ONCE]))
            del self._waiting[:_AT_ONCE]

    def finish(self) -> None:
        self._inner.write(self._compressor.compress(self._waiting) + self._compressor.flush())
        self._waiting.clear()
        self._inner.finish()
        self._compressor = None  # it is large, and a run may keep thousands of files until it publishes

    def back_up(self) -> None:
        self._inner.back_up()

    def publish(self) -> None:
        self._inner.publish()

    def withdraw(self) -> None:
        self._inner.withdraw()

    def release(self) -> None:
        self._inner.release()


def _compressor(suffix: str) -> Any:
    match suffix:
        case ".gz":
            from isal import isal_zlib

            return isal_zlib.compressobj(wbits=16 + isal_zlib.MAX_WBITS)
        case ".bz2":
            import bz2

            return bz2.BZ2Compressor()
        case ".xz":
            import lzma

            return lzma.LZMACompressor(preset=3)  # the default takes 94 MB
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.ZstdCompressor()
