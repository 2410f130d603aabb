"""A finished file that waits under a hidden name, until it is renamed into place or removed.

A `Staged` holds only names, and finds all else on the file system. So a worker can pass one to another
process, and a run that has written very many can keep them on disk.
"""

import os
from contextlib import suppress
from typing import Any

from reactag.connectors.base.folders import sync_folder
from reactag.structs import dataclass

TOKEN = "[0-9a-f]" * 8
"""A glob for the part of a temporary name that tells one run's files from another's."""
_LONGEST_STEM = 200


def new_token() -> str:
    return os.urandom(4).hex()


def temporary_name(path: str, token: str | None = None) -> str:
    """Return a hidden name beside the path. Under one token, two paths share it only if they are one file."""
    name = os.path.basename(path)
    folder = path[: len(path) - len(name)]
    if len(encoded := os.fsencode(name)) > _LONGEST_STEM:
        from hashlib import sha256

        name = f"{name[:48]}{sha256(encoded).hexdigest()[:32]}"
    return f"{folder}.{name}.{token or new_token()}.part"


@dataclass(frozen=True)
class Staged:
    temporary: str
    path: str
    records: int = 0
    tally: int = 0
    removes: bool = False
    """There is no new file, and publishing removes the old one."""

    def publish(self, *, undoable: bool) -> None:
        """Rename it into place. If `undoable`, the file that it replaces is kept until `discard`."""
        if self.removes:
            with suppress(FileNotFoundError):
                self._move(self.path, self.temporary)
            return
        if undoable and self._exists(self.path):
            self._keep(self.path, self._backup)
        self._move(self.temporary, self.path)

    def sync(self) -> None:
        """Make its new name durable."""
        sync_folder(os.path.dirname(self.path))

    def withdraw(self) -> None:
        """Undo a `publish` that was undoable, whether that succeeded, failed or never began."""
        with suppress(Exception):
            if self.removes:
                self._move(self.temporary, self.path)
            elif self._exists(self._backup):
                self._move(self._backup, self.path)
            elif not self._exists(self.temporary):
                self._remove(self.path)

    def discard(self) -> None:
        """Remove whatever is still under a temporary name."""
        for leftover in (self.temporary, self._backup):
            with suppress(Exception):
                self._remove(leftover)

    @property
    def _backup(self) -> str:
        return self.temporary.removesuffix("part") + "old"

    def _exists(self, path: str) -> bool:
        return os.path.lexists(path)

    def _move(self, source: str, target: str) -> None:
        os.replace(source, target)

    def _keep(self, source: str, target: str) -> None:
        try:
            os.link(source, target)
        except OSError:  # the file system has no hard links
            if not os.path.isdir(source):
                os.replace(source, target)

    def _remove(self, path: str) -> None:
        os.unlink(path)


@dataclass(frozen=True)
class RemoteStaged(Staged):
    url: str = ""
    """Any URL of its file system."""

    def sync(self) -> None:
        """A remote file system does that by itself."""

    def _exists(self, path: str) -> bool:
        return bool(file_system(self.url)[0].exists(path))

    def _move(self, source: str, target: str) -> None:
        move(file_system(self.url)[0], source, target)

    def _keep(self, source: str, target: str) -> None:
        system = file_system(self.url)[0]
        try:
            system.cp_file(source, target)
        except NotImplementedError:
            move(system, source, target)

    def _remove(self, path: str) -> None:
        file_system(self.url)[0].rm_file(path)


def file_system(url: str) -> tuple[Any, str]:
    """Return fsspec's file system for a URL, and the path on it."""
    import fsspec

    system, path = fsspec.url_to_fs(url)
    system.invalidate_cache(path)  # other machines may write there too
    return system, path


def move(system: Any, source: str, target: str) -> None:
    """Move one file of fsspec's to exactly that name.

    Unless a file system has a rename of its own, `mv` is a copy that reads `*`, `?` and `[]` as a glob. Even
    a rename may put the file inside a folder that has the target's name.
    """
    from fsspec import AbstractFileSystem

    if system.isdir(target):
        raise IsADirectoryError(21, "Is a directory")
    if type(system).mv is not AbstractFileSystem.mv and not system.async_impl:
        system.mv(source, target)
    else:
        system.cp_file(source, target)
        system.rm_file(source)
