"""The folder beside an output, in which a run keeps its work so that another can go on from there.

A file appears in it whole or not at all, and is durable by then.
docs/internals/resume-format.md gives the format.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import IO, Any, cast

from reactag.connectors.base.urls import reason, scheme_of
from reactag.connectors.files import destinations
from reactag.connectors.files.destinations import Destination
from reactag.errors import Error
from reactag.log import redact
from reactag.parallel.plan.splits import Checkpoint, Result
from reactag.parallel.resume import format1 as stored
from reactag.parallel.resume.entries import Entry, framed, read_entries
from reactag.regex import lazy_regex

MANIFEST = "manifest.json"
_NAMES = r"manifest\.json|checkpoint|\d{6,}(\.seam|-[0-9a-f]{12}\.part)"
_OURS = lazy_regex(rf"{_NAMES}|\.({_NAMES})\.[0-9a-f]{{8}}\.part")


class Folder:
    def __init__(self, place: str, steps: stored.Steps) -> None:
        """`place` is an absolute path, or a URL of fsspec's."""
        self.place, self._is_remote = place, scheme_of(place) is not None
        self._steps = steps
        self._seam: Destination | None = None
        self._next = 0
        self._lock: int | None = None

    def __str__(self) -> str:
        return redact(self.place)

    def __reduce__(self) -> tuple[Any, ...]:
        return Folder, (self.place, self._steps)

    @property
    def is_foreign(self) -> bool:
        """Whether another user owns it. Parts may hold pickles, so to load them is to trust their maker."""
        path = Path(self.place)
        return (
            os.name == "posix"
            and not self._is_remote
            and path.exists()
            and path.lstat().st_uid != os.geteuid()
        )

    def lock(self) -> None:
        """Keep other runs out until `close` or the end of the process, if the file system has locks."""
        if self._is_remote or sys.platform == "win32":
            return
        import fcntl

        with suppress(OSError):
            self._lock = os.open(self.place, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise Error(f"cannot resume: another run is at work in {self}") from None

    def has(self, name: str) -> bool:
        if not self._is_remote:
            return Path(self.place, name).exists()
        with self._failing("read"):
            system, path = self._system()
            return bool(system.exists(f"{path}/{name}"))

    def read(self, name: str) -> bytes:
        with self._open(name) as file:
            return file.read()

    def write(self, name: str, pieces: Iterable[bytes]) -> None:
        with self._failing("write"):
            file = self._create(name)
            try:
                for piece in pieces:
                    file.write(piece)
                _publish(file)
            finally:
                file.release()

    def save(self, name: str, result: Result) -> None:
        self.write(name, framed(stored.of_result(result, self._steps)))

    def load(self, name: str) -> Result:
        with self._open(name) as file:
            return stored.to_result(read_entries(file), self._steps)

    def note(self, value: stored.Note) -> None:
        """Add to the seam of the block that is being settled."""
        self._add_to_seam(stored.of_note(value, self._steps))

    def commit(self, number: int, extent: str, checkpoint: Checkpoint | None) -> None:
        """Record that this block is settled. A later run goes on after the last one that has a checkpoint."""
        self._add_to_seam(Entry("settled", {"block": extent}))
        with self._failing("write"):
            _publish(cast(Destination, self._seam))
        self._seam, self._next = None, number + 1
        if checkpoint:
            self.write("checkpoint", framed([stored.of_checkpoint(self._next, checkpoint, self._steps)]))

    def notes(self, number: int, extent: str) -> Iterator[stored.Note]:
        with self._open(f"{number:06}.seam") as file:
            for entry in read_entries(file):
                if entry.kind != "settled":
                    yield stored.to_note(entry, self._steps)
                elif entry.head["block"] == extent:
                    return
            raise ValueError(f"it is not that of the {extent}")

    def load_checkpoint(self) -> tuple[int, Checkpoint | None]:
        """Return the number of blocks that the checkpoint comes after, and the checkpoint."""
        if not self.has("checkpoint"):
            return 0, None
        with self._open("checkpoint") as file:
            (entry,) = read_entries(file)
            self._next, checkpoint = stored.to_checkpoint(entry, self._steps)
        return self._next, checkpoint

    def close(self) -> None:
        if self._seam:
            self._seam.release()
        if self._lock is not None:
            os.close(self._lock)

    def remove(self) -> None:
        """Remove only our own files, and the manifest first, so that what a crash leaves is not trusted."""
        system, path = self._system() if self._is_remote else (None, self.place)
        with suppress(OSError):
            found = system.ls(path, detail=False) if system else os.listdir(path)
            ours = [name for each in found if _OURS.fullmatch(name := each.rpartition("/")[2])]
            for name in sorted(ours, key=lambda name: name != MANIFEST):
                (system.rm_file if system else os.unlink)(f"{path}/{name}")
            (system.rmdir if system else os.rmdir)(path)

    def _add_to_seam(self, entry: Entry) -> None:
        with self._failing("write"):
            self._seam = self._seam or self._create(f"{self._next:06}.seam")
            for piece in framed([entry]):
                self._seam.write(piece)

    def _system(self) -> tuple[Any, str]:
        import fsspec

        system, path = fsspec.url_to_fs(self.place)
        system.invalidate_cache(path)  # other machines write here too
        return system, path

    def _create(self, name: str) -> Destination:
        if self._is_remote:
            return destinations.Remote(f"{self.place}/{name}")
        return destinations.local(Path(self.place, name))

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        with self._failing("read", name):
            if self._is_remote:
                system, path = self._system()
                opened: IO[bytes] = BytesIO(system.cat_file(f"{path}/{name}"))  # in one request
            else:
                opened = Path(self.place, name).open("rb")  # noqa: SIM115 - it is closed just below
            with opened as file:
                yield file

    @contextmanager
    def _failing(self, verb: str, what: str = "the parts") -> Iterator[None]:
        try:
            yield
        except Error:
            raise
        except Exception as error:  # each file system has exceptions of its own
            hint = "; remove the folder to start afresh" * (verb == "read")
            raise Error(f"cannot {verb} {what} in {self}: {reason(error)}{hint}") from error


def _publish(file: Destination) -> None:
    file.finish()
    file.publish()
