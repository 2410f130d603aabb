"""The step `watch`: each file that comes into a folder is a message, acknowledged by moving it.

The folder itself is the queue. Notifications only say when to look at it, so none can be missed, and what
came while nothing was running is found in the same way.
"""

import asyncio
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from time import monotonic, time

import anyio

from reactag import log
from reactag.component.background import background
from reactag.component.declaration import Field
from reactag.component.items import Begin
from reactag.component.options import Context, FilePath, OptionError, Step
from reactag.component.stage import Stage, holding
from reactag.connectors.base.extras import require
from reactag.connectors.base.source import (
    UNSETTLED,
    Acknowledgements,
    Intake,
    MessageSource,
    Serving,
)
from reactag.connectors.base.urls import reason, scheme_of
from reactag.connectors.files.destinations import sync_folder
from reactag.connectors.files.inputs import CHUNK
from reactag.connectors.files.journal import last_and_next, make_folder
from reactag.errors import Error, InputError, SpecError
from reactag.structs import dataclass

if sys.platform != "win32":
    import fcntl

PATIENCE = 5
"""Times `settle`: how long a file that ends too soon may stay unchanged before it counts as truncated."""
_RESCAN = 2.0
_NOT_MESSAGES = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~", ".dtd", ".ent", ".mod")
_UNFINISHED = ("truncated", "the input is empty", "the input ends")


class Watch(Serving):
    """Reads each file that comes into a folder, until it is stopped.

    A file is moved to `done/` in that folder once its output is durable, or to `failed/` if it is refused.
    """

    name = "watch"

    folder: FilePath = Field(
        kw_only=False,
        description="The folder, which is made if need be; or a glob of names in it, such as `spool/*.xml`.",
    )
    settle: float = Field(
        default=1, ge=0, description="Seconds for which a file must be unchanged before it counts as whole."
    )

    def compile(self, context: Context) -> Stage:
        require("watchfiles", "serve", "watching a folder")
        if scheme_of(self.folder):
            raise OptionError("folder", "only a local folder can be watched")
        if any(mark in str(Path(self.folder).parent) for mark in "*?"):
            raise OptionError("folder", "only the last part may be a glob: folders within are not watched")
        if context.dead_letters:
            refuse_if_watched(context.dead_letters, [self], context)
        return _Watcher(self, context)


def refuse_if_watched(output: Path, steps: Sequence[Step], context: Context) -> None:
    for watcher in (_Watcher(step, context) for step in steps if isinstance(step, Watch)):
        if output.parent.resolve() == watcher.folder.resolve() and watcher.wants(output.name):
            hint = "write it elsewhere, or watch only some names, as in `spool/*.xml`"
            raise SpecError(f"{output} is in the watched folder, so it would be read as a message", hint=hint)


class _Watcher(MessageSource):
    acknowledgement = "the file is moved to done/, once every sink has made the output durable"

    def __init__(self, step: Watch, context: Context) -> None:
        super().__init__(step, context)
        path = context.path(step.folder)
        is_glob = any(mark in path.name for mark in "*?[") and not path.is_dir()
        self.folder = path.parent if is_glob else path
        self.pattern = path.name if is_glob else None
        self.settle = step.settle

    def wants(self, name: str) -> bool:
        if name.startswith("."):
            return False
        return fnmatchcase(name, self.pattern) if self.pattern else not name.lower().endswith(_NOT_MESSAGES)

    async def serve(self, intake: Intake) -> None:
        try:
            async with holding(intake.ports, self._claim, os.close):
                leases = await intake.ports.call(self._has_leases)
                log.info("watching", step=self.label)
                intake.backoff.succeed()
                await _Spool(self, intake, leases).run()
        except OSError as error:
            raise Error(f"cannot watch {self.folder}: {reason(error)}") from error

    def _claim(self) -> int:
        for outcome in ("done", "failed"):
            make_folder(self.folder / outcome)
        name = f".lock-{self.pattern.encode().hex()[:200]}" if self.pattern else ".lock"
        descriptor = os.open(self.folder / name, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(descriptor)
            raise Error(f"cannot watch {self.folder}: another pipeline is watching it") from None
        return descriptor

    def _has_leases(self) -> bool:
        """NFS may say of any file that it has a writer, so one is tried that has none."""
        probe = self.folder / f".probe-{os.urandom(4).hex()}"
        probe.touch()
        with probe.open("rb") as file:
            probe.unlink(missing_ok=True)
            return not _has_writer(file.fileno())


_State = tuple[int, int, int]


def _state(status: os.stat_result) -> _State:
    return status.st_mtime_ns, status.st_size, status.st_ino


@dataclass
class _File:
    path: Path
    state: _State
    seen: float
    """When it was first found in this state."""
    due: float
    is_taken: bool = False


class _Spool:
    def __init__(self, watcher: _Watcher, intake: Intake, leases: bool) -> None:
        self._leases = leases
        self._watcher, self._intake, self._ports = watcher, intake, intake.ports
        self._files: dict[str, _File] = {}
        self._admitted: Acknowledgements[_File] = Acknowledgements()
        self._changed = asyncio.Event()
        self._deaf = threading.Event()
        """Ends the thread that waits for notifications, which cancelling does not."""

    async def run(self) -> None:
        try:
            async with background(self._notice_changes, self._notice_stop, self._move_settled):
                while not self._intake.stopping:
                    await self._take_whole_files()
                await self._intake.drained()
        finally:
            last = self._ports.executor.submit(self._move, self._admitted.take())
        await asyncio.wrap_future(last)

    async def _notice_changes(self) -> None:
        from watchfiles import awatch

        changes = awatch(
            self._watcher.folder, watch_filter=None, recursive=False, debounce=100, stop_event=self._deaf
        )
        try:
            async for _ in changes:
                self._changed.set()
        except* (OSError, RuntimeError) as errors:  # one name that is not UTF-8 is enough
            why = str(errors.exceptions[0])
            log.warning("the folder gives no notifications, so it is polled", reason=why)

    async def _notice_stop(self) -> None:
        try:
            await self._intake.service.stopping.wait()
        finally:
            self._changed.set()
            self._deaf.set()

    async def _take_whole_files(self) -> None:
        self._changed.clear()
        self._update(await self._ports.call(self._scan))
        waiting = [file for file in self._files.values() if not file.is_taken]
        now = monotonic()  # once, or a file that fell due during a wait for room would overtake an older one
        ripe = [file for file in waiting if file.due <= now]
        for file in sorted(ripe, key=lambda file: (file.state[0], file.path.name)):
            await self._intake.room()
            if not self._intake.stopping:
                await self._take(file)
        due = min((file.due for file in waiting if not file.is_taken), default=float("inf"))
        with anyio.move_on_after(min(max(due - monotonic(), 0.02), _RESCAN)):
            await self._changed.wait()

    def _scan(self) -> dict[str, _State]:
        found = {}
        with os.scandir(self._watcher.folder) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    if self._watcher.wants(entry.name) and entry.is_file(follow_symlinks=False):
                        found[entry.name] = _state(entry.stat())
        return found

    def _update(self, found: dict[str, _State]) -> None:
        files = {
            name: file for name, file in self._files.items() if file.is_taken or found.get(name) == file.state
        }
        now, wall = monotonic(), time()
        for name in found.keys() - files.keys():
            age = max(wall - found[name][0] / 1e9, 0)
            files[name] = _File(
                self._watcher.folder / name, found[name], now, now + self._watcher.settle - age
            )
        self._files = files

    async def _take(self, file: _File) -> None:
        name, ports = str(file.path), self._ports
        try:
            stream, data = await ports.call(_open_if_whole, file, self._leases)
        except PermissionError as error:
            verdict = self._intake.refuse(
                name, file.path, InputError(f"cannot read it: {reason(error)}", name)
            )
        else:
            if data is None:
                file.due = monotonic() + max(self._watcher.settle / 2, 0.1)
                return
            try:
                ports.put(Begin(name, self._watcher.folder, message=True))
                await ports.send(data)
                while stream and (data := await ports.call(stream.read, CHUNK)):
                    await ports.send(data)
            finally:
                if stream:
                    ports.executor.submit(stream.close)
            verdict = self._intake.end(
                name, file.path, file.state[1], partial(self._may_grow, file, monotonic())
            )
        file.is_taken = True
        self._admitted.add(file, verdict)

    def _may_grow(self, file: _File, read_at: float, error: Error) -> bool:
        """Whether a file that was refused may have been only a part of itself."""
        file.due = file.seen + PATIENCE * self._watcher.settle
        return read_at < file.due and any(words in str(error) for words in _UNFINISHED)

    async def _move_settled(self) -> None:
        while True:
            await self._admitted.due()
            settled = self._admitted.take()
            await self._keep_moving(settled)
            for file, verdict in settled:
                file.is_taken = False
                if verdict is not UNSETTLED:
                    del self._files[file.path.name]
            self._changed.set()

    async def _keep_moving(self, settled: list[tuple[_File, Error | None]]) -> None:
        """To fail the pipeline would have the same files read, and written out, at each restart."""
        while True:
            try:
                with anyio.CancelScope(shield=True):
                    await self._ports.call(self._move, settled)
                self._intake.backoff.succeed()
                return
            except OSError as error:
                fault = Error(f"cannot acknowledge by moving: {error.filename}: {reason(error)}")
                await self._intake.backoff.wait(fault)

    def _move(self, settled: list[tuple[_File, Error | None]]) -> None:
        """A file that has changed since it was read stays, to be read again."""
        folders = set()
        for file, verdict in settled:
            if verdict is not UNSETTLED:
                folder = self._watcher.folder / ("failed" if verdict else "done")
                if folder not in folders:
                    make_folder(folder)
                    folders |= {folder, self._watcher.folder}
                _, target = last_and_next(folder / file.path.name)
                if _is_unchanged(file):
                    file.path.rename(target)
        for folder in folders:
            sync_folder(folder)


def _is_unchanged(file: _File) -> bool:
    try:
        return _state(file.path.lstat()) == file.state
    except FileNotFoundError:
        return False


def _open_if_whole(file: _File, leases: bool) -> tuple[io.FileIO | None, bytes | None]:
    """Its first bytes, with the open file if there are more; or nothing, if it is not ready."""
    try:
        stream = io.FileIO(file.path, opener=lambda path, flags: os.open(path, flags | os.O_NONBLOCK))
    except (FileNotFoundError, BlockingIOError):
        return None, None
    data = None
    try:
        if _state(os.fstat(stream.fileno())) == file.state and not (leases and _has_writer(stream.fileno())):
            data = stream.read(min(file.state[1], CHUNK))
    finally:
        if data is None or len(data) == file.state[1]:
            stream.close()
    return None if stream.closed else stream, data


def _has_writer(descriptor: int) -> bool:
    """Linux refuses a read lease on a file that is open for writing. It tells only the file's owner."""
    if sys.platform == "linux":
        try:
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # SIGIO would end the process
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False
