"""Finds out whether some process still has a file open for writing. Only Linux can tell.

Linux refuses a read lease on such a file, but answers only the file's owner and those with CAP_LEASE. For
other users' files, inotify shows which have been written to and not closed since the watch began.
"""

import os
import signal
import struct
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic

if sys.platform != "win32":
    import fcntl

LONGEST_PAUSE = 600.0
"""Seconds for which inotify is believed, since `truncate` and `utime` look like writes that never end."""
_MODIFY, _CLOSE_WRITE, _MOVED_FROM, _MOVED_TO, _DELETE, _OVERFLOW = 0x2, 0x8, 0x40, 0x80, 0x200, 0x4000
_EVENT = struct.Struct("iIII")


class Writers:
    """The writers of the files in one folder."""

    def __init__(self, folder: Path) -> None:
        self._has_leases = _has_leases(folder)
        self._events = _inotify(folder)
        self._written: dict[str, float | None] = {}
        """When each file was last written to, or None if it has been closed since."""
        self._moving: tuple[int, float | None] = (0, None)

    def have_open(self, name: str, descriptor: int) -> bool | None:
        """Return whether this file has a writer, or None if there is no telling."""
        if self._has_leases and (answer := _lease_is_refused(descriptor)) is not None:
            return answer
        self.catch_up()
        if name not in self._written:
            return None
        if (written := self._written[name]) is None:
            return False
        return True if monotonic() - written < LONGEST_PAUSE else None

    def catch_up(self) -> None:
        """Read the events so far. Call it now and then, since the kernel keeps only so many."""
        with suppress(BlockingIOError):
            while self._events is not None:
                data, at = os.read(self._events, 1 << 16), 0
                while at < len(data):
                    _, mask, cookie, length = _EVENT.unpack_from(data, at)
                    at += _EVENT.size + length
                    self._note(mask, cookie, os.fsdecode(data[at - length : at].rstrip(b"\0")))

    def _note(self, mask: int, cookie: int, name: str) -> None:
        if mask & _OVERFLOW:
            self._written.clear()
        elif mask & (_MODIFY | _CLOSE_WRITE):
            self._written[name] = monotonic() if mask & _MODIFY else None
        elif mask & _MOVED_TO:  # a file that is moved in from elsewhere is taken to be whole
            self._written[name] = self._moving[1] if self._moving[0] == cookie else None
        else:
            self._moving = cookie, self._written.pop(name, None)

    def close(self) -> None:
        if self._events is not None:
            os.close(self._events)


def _inotify(folder: Path) -> int | None:
    """Return a descriptor that gives the folder's events. watchfiles does not report the closing of files."""
    if sys.platform == "linux":
        import ctypes

        libc = ctypes.CDLL(None)
        descriptor: int = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        if descriptor >= 0:
            mask = _MODIFY | _CLOSE_WRITE | _MOVED_FROM | _MOVED_TO | _DELETE
            if libc.inotify_add_watch(descriptor, os.fsencode(folder), mask) >= 0:
                return descriptor
            os.close(descriptor)
    return None


def _has_leases(folder: Path) -> bool:
    """NFS may say of any file that it has a writer, so try one that has none."""
    probe = folder / f".probe-{os.urandom(4).hex()}"
    try:
        probe.touch()
        with probe.open("rb") as file:
            probe.unlink(missing_ok=True)
            return _lease_is_refused(file.fileno()) is False
    except OSError:  # with `state`, the folder may be read-only
        return False


def _lease_is_refused(descriptor: int) -> bool | None:
    if sys.platform == "linux":
        try:
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # SIGIO would end the process
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
            return False
        except OSError as error:
            return True if isinstance(error, BlockingIOError) else None
    return None
