"""The file that `state:` names, in which `watch` and `poll` remember what they have read.

It has a JSON line for each file or feed that was settled, as docs/guides/daemon.md describes. A later line
for one source replaces an earlier. Every call blocks, so make it on the source's thread.
"""

import os
import sys
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

import orjson

from reactag.connectors.base.folders import make_folder, sync_folder
from reactag.connectors.base.journal import Journal
from reactag.connectors.base.urls import reason
from reactag.errors import Error

if sys.platform != "win32":
    import fcntl

VERSION = 1
_SLACK = 1000
"""The file is written anew when it has this many lines more than twice those that still matter."""


class State:
    def __init__(self, path: Path) -> None:
        """Lock the file against other pipelines, and read it."""
        self._path, self._journal = path, Journal(path)
        self.stamps: dict[str, str] = {}
        """For each source, a text that changes whenever the source does."""
        self._lines = 0
        try:
            make_folder(path.parent)
            self._lock = claim(
                path.with_name(f".{path.name}.lock"), f"another pipeline keeps its state in {path}"
            )
        except OSError as error:
            raise Error(f"cannot write {path}: {reason(error)}") from None
        try:
            self._read()
            self._journal.open()
        except BaseException:
            self.close()
            raise

    def remember(self, stamps: Mapping[str, str]) -> None:
        """Record these durably."""
        self._journal.append(map(_line, stamps.items()))
        self.stamps |= stamps
        self._lines += len(stamps)

    def keep_only(self, sources: Collection[str]) -> None:
        """Forget the other sources, if that would make the file much smaller."""
        if not sources or self._lines <= 2 * len(sources) + _SLACK:  # an empty list may be an unmounted disk
            return
        kept = {source: self.stamps[source] for source in sources if source in self.stamps}
        with suppress(OSError):  # the old file is as good, only longer
            replace_file(self._path, b"".join(map(_line, kept.items())))
            self.stamps, self._lines = kept, len(kept)

    def close(self) -> None:
        self._journal.close()
        os.close(self._lock)

    def _read(self) -> None:
        try:
            with suppress(FileNotFoundError), self._path.open("rb") as file:
                for self._lines, line in enumerate(file, 1):
                    self._take(line.removeprefix(b"\xef\xbb\xbf"))
        except OSError as error:
            raise Error(f"cannot read {self._path}: {reason(error)}") from None

    def _take(self, line: bytes) -> None:
        place = f"{self._path}, line {self._lines}"
        try:
            if line.strip():
                if (entry := orjson.loads(line))["version"] != VERSION:
                    raise Error(
                        f"{place}: this release cannot read version {entry['version']} of a state file"
                    )
                self.stamps[entry["source"]] = entry["stamp"]
        except (ValueError, LookupError, TypeError):
            is_torn = not line.endswith(b"\n") and b'{"version":'.startswith(line[:11].rstrip(b"\0"))
            if not is_torn:
                raise Error(
                    f"{place}: this is not a state file of reactag's; give `state` another path"
                ) from None


def _line(entry: tuple[str, str]) -> bytes:
    fields = {"version": VERSION, "source": entry[0], "stamp": entry[1]}
    return orjson.dumps(fields, option=orjson.OPT_APPEND_NEWLINE)


def claim(path: Path, refusal: str) -> int:
    """Lock this file until the descriptor that is returned is closed. Raise `refusal` if it is locked."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise Error(refusal) from None
    return descriptor


def replace_file(path: Path, data: bytes) -> None:
    """Give a file new content, all at once and durably. It keeps its mode and, if allowed, its owner."""
    path, status = path.resolve(), path.stat()
    with (new := path.with_name(f".{path.name}.new")).open("wb") as file:
        os.fchmod(file.fileno(), status.st_mode & 0o7777)
        with suppress(PermissionError):
            os.fchown(file.fileno(), status.st_uid, status.st_gid)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    new.replace(path)
    sync_folder(path.parent)
