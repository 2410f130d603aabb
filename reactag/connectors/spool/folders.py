"""The folders that `watch` can list, read and move files in: local ones, and fsspec's.

Every call blocks, and runs on the source's thread.
"""

import io
import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path, PurePosixPath
from random import randrange
from time import monotonic
from typing import IO, Any

from reactag import log
from reactag.connectors.base.folders import last_and_next, make_folder, sync_folder
from reactag.connectors.base.state import claim
from reactag.connectors.base.urls import reason
from reactag.connectors.files.staged import move
from reactag.connectors.spool.writers import Writers
from reactag.errors import Retry
from reactag.structs import dataclass, field

RECALL_SECONDS = 3600.0
"""For how long a file that was moved away is still checked for growth, if it may have had a writer."""
_RECALL_EVERY = 1.0
_SILENCE = 60.0


@dataclass(frozen=True)
class Stamp:
    """Equal for two looks at a file only if it has not changed between them."""

    size: int
    version: str
    """Its ETag, or else the time of its last change."""
    modified: float = field(compare=False)
    inode: int = 0
    is_whole: bool = field(default=False, compare=False)
    """Whether it can only appear whole, as an object in S3 does."""

    def __str__(self) -> str:
        return f"{self.size} {self.version}"


class Folder(ABC):
    local: Path | None = None

    def __init__(self, wants: Callable[[str], bool], most_recalled: int) -> None:
        self._wants = wants
        self._doubtful: set[str] = set()
        """The files that were read although they may still have had a writer."""
        self._moved: deque[tuple[str, str, Stamp, float]] = deque(maxlen=most_recalled)
        self._recalled_at = 0.0

    @abstractmethod
    def source(self, name: str) -> str:
        """Return a file's name for errors and dead letters."""

    @abstractmethod
    def open_if_whole(self, name: str, stamp: Stamp) -> IO[bytes] | None:
        """Open a file, unless it has changed, has gone or is still being written."""

    def read(self, file: IO[bytes], size: int) -> bytes:
        return file.read(size)

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _list(self) -> dict[str, Stamp]: ...

    @abstractmethod
    def _stamp(self, name: str) -> Stamp | None:
        """Return None if there is no such file. The name may start with `done/` or `failed/`."""

    @abstractmethod
    def _move(self, name: str, target: str) -> str:
        """Move a file to this name, or to one like it if that is taken. Return the name that it got."""

    def _sync(self) -> None:  # noqa: B027
        """Make the moves so far durable."""

    def scan(self) -> dict[str, Stamp]:
        """Return the files that are messages, by name."""
        if self._moved and monotonic() - self._recalled_at > _RECALL_EVERY:
            self._recall()
        return self._list()

    def put_away(self, files: list[tuple[str, Stamp, str]]) -> None:
        """Move each file into the folder named with it. One that has changed stays, to be read again."""
        for name, stamp, outcome in files:
            if self._stamp(name) == stamp:
                target = self._move(name, f"{outcome}/{name}")
                if name in self._doubtful:
                    self._moved.append((target, name, stamp, monotonic()))
            self._doubtful.discard(name)
        self._sync()

    def _recall(self) -> None:
        """Bring back the files that have grown since they were put away, as they were read only in part."""
        self._recalled_at = monotonic()
        for moved in list(self._moved):
            target, name, stamp, when = moved
            now = self._stamp(target) if monotonic() - when < RECALL_SECONDS else None
            if now and now.size > stamp.size and now.inode == stamp.inode:
                source = self.source(self._move(target, name))
                log.warning("a file grew after it had been read, so it is read again", source=source)
            if not now or now.size != stamp.size:
                self._moved.remove(moved)
        self._sync()


class LocalFolder(Folder):
    local: Path

    def __init__(self, path: Path, wants: Callable[[str], bool], lock: str | None) -> None:
        """With the name of a `lock` file, it claims the folder and prepares to move files."""
        super().__init__(wants, 1000)
        self.local, self._lock = path, None
        self._unsynced: set[Path] = set()
        for folder in (path / "done", path / "failed") if lock else (path,):
            make_folder(folder)
        if lock:
            self._lock = claim(path / lock, f"cannot watch {path}: another pipeline is watching it")
        self._writers = Writers(path)

    def source(self, name: str) -> str:
        return str(self.local / name)

    def open_if_whole(self, name: str, stamp: Stamp) -> IO[bytes] | None:
        try:
            file = io.FileIO(
                self.local / name, opener=lambda path, flags: os.open(path, flags | os.O_NONBLOCK)
            )
        except (FileNotFoundError, BlockingIOError):
            return None
        is_written = _local_stamp(os.fstat(file.fileno())) != stamp or self._writers.have_open(
            name, file.fileno()
        )
        if is_written:
            file.close()
            return None
        if is_written is None and self._lock is not None:
            self._doubtful.add(name)
        return file

    def close(self) -> None:
        self._writers.close()
        if self._lock is not None:
            os.close(self._lock)

    def _list(self) -> dict[str, Stamp]:
        self._writers.catch_up()
        found = {}
        with os.scandir(self.local) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    if self._wants(entry.name) and entry.is_file(follow_symlinks=False):
                        found[entry.name] = _local_stamp(entry.stat())
        return found

    def _stamp(self, name: str) -> Stamp | None:
        try:
            return _local_stamp((self.local / name).lstat())
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _move(self, name: str, target: str) -> str:
        old, wanted = self.local / name, self.local / target
        make_folder(wanted.parent)
        new = old.rename(last_and_next(wanted)[1])
        self._unsynced |= {old.parent, new.parent}
        return str(new.relative_to(self.local))

    def _sync(self) -> None:
        for folder in self._unsynced:
            sync_folder(folder)
        self._unsynced.clear()


def _local_stamp(status: os.stat_result) -> Stamp:
    return Stamp(status.st_size, str(status.st_mtime_ns), status.st_mtime, status.st_ino)


class RemoteFolder(Folder):
    """Any failure is an outage, after which it connects anew."""

    def __init__(self, url: str, wants: Callable[[str], bool], moves: bool) -> None:
        super().__init__(wants, 32)
        self._url, self._shown, self._moves = url, log.redact(url), moves
        self._system: Any = None
        self._path = ""

    def source(self, name: str) -> str:
        return f"{self._shown}/{name}"

    @contextmanager
    def _connected(self, doing: str) -> Iterator[Any]:
        try:
            if self._system is None:
                import fsspec

                self._system, path = fsspec.core.url_to_fs(f"{self._url}/", skip_instance_cache=True)
                self._path = path.rstrip("/")
                with suppress(AttributeError):  # fsspec's SFTP would wait for ever for a silent server
                    self._system.ftp.get_channel().settimeout(_SILENCE)
            self._system.invalidate_cache()
            yield self._system
        except Retry:
            raise
        except Exception as error:  # each file system has exceptions of its own
            self.close()
            raise Retry(f"cannot {doing}: {reason(error)}") from error

    def open_if_whole(self, name: str, stamp: Stamp) -> IO[bytes] | None:
        if self._stamp(name) != stamp:
            return None
        if self._moves and not stamp.is_whole:
            self._doubtful.add(name)
        with self._connected(f"read {name}") as system:
            file: IO[bytes] = system.open(f"{self._path}/{name}", "rb")
            return file

    def read(self, file: IO[bytes], size: int) -> bytes:
        with self._connected("read a file"):
            return file.read(size)

    def close(self) -> None:
        system, self._system = self._system, None
        with suppress(Exception):
            system.client.close()  # fsspec's SFTP leaves its connection open

    def _list(self) -> dict[str, Stamp]:
        with self._connected("list it") as system:
            try:
                entries = system.ls(self._path or "/", detail=True)
            except FileNotFoundError:
                if not self._path.startswith("/"):  # an object store has no empty folders, but has buckets
                    system.info(self._path.partition("/")[0])
                elif self._moves:
                    system.makedirs(self._path, exist_ok=True)
                else:
                    raise
                entries = []
            named = (
                (PurePosixPath(entry["name"]).name, entry) for entry in entries if entry["type"] == "file"
            )
            return {
                name: _remote_stamp(entry)
                for name, entry in named
                if self._wants(name) and entry["name"][-1] != "/"
            }

    def _stamp(self, name: str) -> Stamp | None:
        with self._connected(f"look at {name}") as system, suppress(FileNotFoundError):
            return _remote_stamp(system.info(f"{self._path}/{name}"))
        return None

    def _move(self, name: str, target: str) -> str:
        folder, slash, last = target.rpartition("/")
        stem, dot, suffixes = last.partition(".")
        numbers = (
            randrange(2**power, 2 ** (power + 1)) for power in count(1)
        )  # a name may be used very often
        while self._stamp(target):
            target = f"{folder}{slash}{stem}-{next(numbers)}{dot}{suffixes}"
        with self._connected(f"move {name}") as system:
            if folder and not hasattr(system, "split_path"):  # an object store would try to make the bucket
                system.makedirs(f"{self._path}/{folder}", exist_ok=True)
            move(system, f"{self._path}/{name}", f"{self._path}/{target}")
        return target


def _remote_stamp(entry: dict[str, Any]) -> Stamp:
    """Each file system has its own names for these facts."""
    known = {key.lower().replace("_", ""): value for key, value in entry.items() if value is not None}
    when = next(
        (known[key] for key in ("mtime", "lastmodified", "updated", "modify", "created") if key in known), 0
    )
    modified = (
        when.timestamp() if isinstance(when, datetime) else when if isinstance(when, int | float) else 0
    )
    tag = str(known.get("etag", "")).strip('"')
    return Stamp(known.get("size", 0), tag or str(modified or when), modified, is_whole=bool(tag))
