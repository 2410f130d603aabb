"""Creates the files of one run or group of messages, and publishes all of them or none.

However many there are, only those being written are open, and the list of the others is kept on disk.
"""

import itertools
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from reactag.component.cancellation import checkpoint
from reactag.connectors.base.urls import reason
from reactag.connectors.files import destinations
from reactag.connectors.files.destinations import Destination
from reactag.connectors.files.names import Template, part_name
from reactag.connectors.files.staged import (
    TOKEN,
    RemoteStaged,
    Staged,
    file_system,
    new_token,
    temporary_name,
)
from reactag.errors import Error
from reactag.formats.base import Format
from reactag.formats.in_order import InOrder
from reactag.formats.spool import Backlog
from reactag.log import redact
from reactag.structs import dataclass, replace

_SYNCED_ONE_BY_ONE = 64
"""After so many files, one sync of their file system is far quicker than one for each."""
_REQUESTS = 16


class ClosedPipe(Error, BrokenPipeError):
    """Whoever was reading the output has gone, as `head` does."""


@dataclass(frozen=True)
class Location:
    """How a target's paths become files."""

    folder: Path
    """Where a relative path starts."""
    is_remote: bool = False
    compression: str | None = None
    borrowed: Any = None
    """The caller's own open file, which takes the place of any path."""

    def create(
        self, path: str, token: str | None = None, *, syncs: bool = True, packs: bool = True
    ) -> Destination:
        if self.borrowed is not None:
            return destinations.Borrowed(self.borrowed)
        if path in ("-", "/dev/stdout"):
            return destinations.standard_output()
        if self.is_remote:
            plain: Destination = destinations.Remote(path, token)
        else:
            plain = destinations.local(os.path.join(self.folder, path), token, syncs=syncs)
        if not (self.compression and packs):
            return plain
        from reactag.connectors.files.compressing import Compressed

        return Compressed(plain, self.compression)

    def place(self, path: str) -> Staged:
        """Return the names that a file at this path would have. It creates nothing."""
        if self.is_remote:
            place = file_system(path)[1]
            return RemoteStaged(temporary_name(place), place, url=path)
        return Staged(temporary_name(place := os.path.join(self.folder.absolute(), path)), place)

    def has(self, path: str) -> bool:
        if self.is_remote:
            system, place = file_system(path)
            return bool(system.isfile(place))
        return (self.folder / path).is_file()

    def sweep(self, template: Template) -> None:
        """Remove the temporary files that a killed run has left on the local disk."""
        import glob

        folder, name = os.path.split(template.glob())
        for suffix in () if self.is_remote else ("part", "old"):
            start = name.partition("*")[0][:48]
            for leftover in glob.glob(
                os.path.join(folder, f".{start}*.{TOKEN}.{suffix}"), root_dir=self.folder
            ):
                (self.folder / leftover).unlink(missing_ok=True)

    def explain(self, error: Exception, path: str) -> Exception:
        """Return the error to raise in place of one from the file system."""
        name = "stdout" if path == "-" else redact(path or "the file")
        if isinstance(error, BrokenPipeError):
            return ClosedPipe(f"cannot write {name}: its reader has gone")
        if isinstance(error, Error) or not (isinstance(error, OSError) or self.is_remote):
            return error  # each remote file system has exceptions of its own
        explained = Error(f"cannot write {name}: {reason(error)}")
        explained.__cause__ = error
        return explained

    @contextmanager
    def writing(self, path: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            explained = self.explain(error, path)
            raise explained from explained.__cause__


class Staging:
    def __init__(self, location: Location, folder: str) -> None:
        """All paths start with `folder`. A folder below it is removed if nothing is published there."""
        self.location, self._folder = location, folder
        self.tally = 0
        """The sum of the files' tallies."""
        self._token, self._unsynced = new_token(), dict[int, str]()
        self._open: dict[Destination, str] = {}
        self._finished = Backlog("the list of the files written", in_memory=1000)
        self._undoable = False
        self._tried = 0
        """How many of the finished files a commit has begun to publish."""

    def create(self, path: str, *, packs: bool = True) -> "OpenFile":
        """Without `packs` it is not compressed."""
        syncs = len(self._finished) < _SYNCED_ONE_BY_ONE or sys.platform != "linux"
        with self.location.writing(path):
            try:
                file = self.location.create(path, self._token, syncs=syncs, packs=packs)
            except FileExistsError:
                hint = "two values may differ only in case, which this file system ignores"
                raise Error(
                    f"cannot write {redact(path)}: this run has written it already\nhint: {hint}"
                ) from None
            self._open[file] = path
            if file.staged and not (syncs or self.location.is_remote):
                self._unsynced[os.stat(file.staged.temporary).st_dev] = os.path.dirname(file.staged.path)
        return OpenFile(self, file, path)

    def finish(self, file: Destination, path: str) -> None:
        with self.location.writing(path):
            file.finish()
        if file.staged:
            self._finished.append((path, file.staged))
        else:
            file.release()
        del self._open[file]

    def adopt(self, staged: Staged, path: str) -> None:
        """Take over a file that a worker has finished, to be published at this path."""
        self._finished.append((path, replace(staged, path=self.location.place(path).path)))
        self.tally += staged.tally

    def remove(self, path: str) -> bool:
        """Have the file at this path removed at the commit. Return whether there is one."""
        with self.location.writing(path):
            if found := self.location.has(path):
                self._finished.append((path, replace(self.location.place(path), removes=True)))
        return found

    def remove_parts(self, template: Template, first: int) -> None:
        """Have the parts from this number on removed, as they would be read as a part of this output."""
        for number in itertools.count(first):
            if not self.remove(template.fill(part_name(number)).path):
                return

    def prepare(self) -> None:
        for folder in self._unsynced.values():
            with self.location.writing(folder):
                _sync_file_system(folder)

    def commit(self) -> None:
        self._undoable = len(self._finished) > 1 or not self.location.is_remote
        self._for_each(self._publish_at, len(self._finished))
        if not (self._unsynced or self.location.is_remote):
            for staged in {os.path.dirname(staged.path): staged for _, staged in self._finished}.values():
                staged.sync()
        self.prepare()

    def _publish_at(self, path: str, staged: Staged) -> None:
        self._tried += 1
        with self.location.writing(path):
            self.publish(staged)

    def _for_each(self, act: Callable[[str, Staged], None], count: int) -> None:
        """Act on the first finished files. An object store is slow, so it is asked about many at once.

        The first file and the last keep their turn, as they may be the marker that says all is there.
        """
        is_slow = self.location.is_remote and count > 2
        requests = None
        try:
            for number, (path, staged) in enumerate(itertools.islice(self._finished, count), 1):
                if is_slow and requests is None:
                    requests = InOrder[None](lambda _: None, _REQUESTS * file_system(path)[0].async_impl)
                elif requests and number < count:
                    requests.add(partial(act, path, staged))
                    continue
                elif requests:
                    requests.finish()
                act(path, staged)
        finally:
            if requests:
                requests.release()

    def publish(self, staged: Staged) -> None:
        if not self.location.is_remote and os.path.dirname(staged.path) != os.path.dirname(staged.temporary):
            os.makedirs(os.path.dirname(staged.path), exist_ok=True)
        staged.publish(undoable=self._undoable)

    def abort(self) -> None:
        if self._undoable:
            with suppress(Exception):
                self._for_each(lambda _, staged: staged.withdraw(), self._tried)
        self._undoable = False

    def close(self) -> None:
        for file, path in self._open.items():
            file.release()
            self._remove_empty_folders(path)
        with suppress(Exception):
            self._for_each(self._discard, len(self._finished))
        self._open.clear()
        self._finished.clear()

    def _discard(self, path: str, staged: Staged) -> None:
        staged.discard()
        self._remove_empty_folders(path)

    def _remove_empty_folders(self, path: str) -> None:
        with suppress(OSError):
            while not self.location.is_remote and path.find("/", len(self._folder)) >= 0:
                os.rmdir(self.location.folder / (path := path.rpartition("/")[0]))


class OpenFile:
    """A file that is being written. Its errors name it."""

    def __init__(self, staging: Staging, file: Destination, path: str) -> None:
        self._staging, self._file, self._path = staging, file, path

    def write(self, data: bytes, /) -> None:
        try:
            self._file.write(data)
        except Exception as error:
            explained = self._staging.location.explain(error, self._path)
            raise explained from explained.__cause__

    def finish(self, tally: int = 0) -> None:
        checkpoint()
        self._staging.finish(self._file, self._path)
        self._staging.tally += tally


class OneFile:
    """A `Writer` that puts all that it is given in one file."""

    def __init__(self, file: OpenFile, format: Format, before: int = 0) -> None:
        """`before` records have gone to other files."""
        self._file, self._assembler = file, format.assemble(file)
        self._assembler.before = before

    def write(self, batch: Any, /) -> None:
        self._assembler.write(batch)

    def finish(self) -> None:
        self._assembler.finish()
        self._file.finish(self._assembler.tally)

    def release(self) -> None:
        self._assembler.release()


def _sync_file_system(folder: str) -> None:
    import ctypes

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    finally:
        os.close(descriptor)
