"""The step `watch`: each file that comes into a folder is a message, acknowledged by moving or noting it.

The folder itself is the queue. Notifications only say when to look at it, so none can be missed, and what
came while nothing was running is found in the same way.
"""

import asyncio
import threading
from contextlib import AsyncExitStack, suppress
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from time import monotonic, time
from typing import IO, Literal

import anyio

from reactag import log
from reactag.component.background import background
from reactag.component.backoff import Backoff
from reactag.component.declaration import Field
from reactag.component.envelope import Envelope
from reactag.component.items import Begin
from reactag.component.options import Context, FilePath, OptionError
from reactag.component.receipts import Receipt
from reactag.component.stage import Stage, holding
from reactag.connectors.base.extras import require
from reactag.connectors.base.intake import UNSETTLED, Acknowledgements, Intake, Verdict
from reactag.connectors.base.source import MessageSource, Serving
from reactag.connectors.base.state import State
from reactag.connectors.base.urls import reason, require_file_system, scheme_of
from reactag.connectors.spool.folders import Folder, LocalFolder, RemoteFolder, Stamp
from reactag.errors import Error, InputError, Retry, SpecError
from reactag.limits import MIB
from reactag.structs import dataclass

PATIENCE = 5
"""Times `settle`: how long a file that ends too soon may stay unchanged before it counts as truncated."""
_RESCAN = 2.0
_REMOTE_RESCAN = 10.0
_NOT_MESSAGES = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~", ".dtd", ".ent", ".mod")
_UNFINISHED = ("truncated", "the input is empty", "the input ends")


class Watch(Serving):
    """Reads each file that comes into a folder, until it is stopped.

    A file is moved to `done/` in that folder once its output is durable, or to `failed/` if it is refused.
    """

    name = "watch"

    folder: FilePath = Field(
        kw_only=False,
        description="The folder, as a path or fsspec URL; or a glob of names in it, such as `spool/*.xml`.",
    )
    settle: float = Field(
        default=1, ge=0, description="Seconds for which a file must be unchanged before it counts as whole."
    )
    unit: Literal["file", "record"] = Field(
        default="file",
        description="With `record`, a file streams as in `run`, and a bad record is one dead letter.",
    )
    every: float | None = Field(
        default=None, gt=0, description="Seconds between listings. The default is 10 for a URL, and else 2."
    )
    state: FilePath | None = Field(
        default=None, description="A local file in which to remember the files read, in place of moving them."
    )

    @property
    def streams_records(self) -> bool:
        return self.unit == "record"

    def compile(self, context: Context) -> Stage:
        if scheme := scheme_of(self.folder):
            if scheme in ("http", "https"):
                raise OptionError("folder", "a web address is not a folder", "fetch a feed with `poll`")
            require_file_system(scheme)
        else:
            require("watchfiles", "serve", "watching a folder")
        parent = str(self.folder).rpartition("@" if scheme else "\0")[2].rstrip("/").rpartition("/")[0]
        if any(mark in parent for mark in "*?"):
            raise OptionError("folder", "only the last part may be a glob: folders within are not watched")
        if scheme_of(self.state):
            raise OptionError("state", "the state is kept in a local file")
        for own in filter(None, (context.dead_letters, context.path(self.state) if self.state else None)):
            self.check_output(own, context)
        return _Watcher(self, context)

    def check_output(self, path: Path, context: Context) -> None:
        watcher = _Watcher(self, context)
        place = watcher.place
        if isinstance(place, Path) and path.parent.resolve() == place.resolve() and watcher.wants(path.name):
            hint = "write it elsewhere, or watch only some names, as in `spool/*.xml`"
            raise SpecError(f"{path} is in the watched folder, so it would be read as a message", hint=hint)


class _FileEnvelope(Envelope):
    is_file = True


class _Watcher(MessageSource):
    def __init__(self, step: Watch, context: Context) -> None:
        super().__init__(step, context)
        self.step, self.state = step, context.path(step.state) if step.state else None
        self.place: Path | str
        if scheme_of(step.folder):
            parent, _, last = (url := str(step.folder).removesuffix("/")).rpartition("/")
            is_glob = any(mark in last for mark in "*?[") and not parent.endswith(":/")
            self.place, self.may_hang = parent if is_glob else url, True
        else:
            last = (path := context.path(step.folder)).name
            is_glob = any(mark in last for mark in "*?[") and not path.is_dir()
            self.place = path.parent if is_glob else path
        self.pattern = last if is_glob else None
        self.every = step.every or (_RESCAN if isinstance(self.place, Path) else _REMOTE_RESCAN)
        how = f"noted in {step.state}" if step.state else "moved to done/"
        self.acknowledgement = f"the file is {how}, once every sink has made the output durable"

    def wants(self, name: str) -> bool:
        if name.startswith("."):
            return False
        return fnmatchcase(name, self.pattern) if self.pattern else not name.lower().endswith(_NOT_MESSAGES)

    async def serve(self, intake: Intake) -> None:
        try:
            async with AsyncExitStack() as stack:
                enter, state = stack.enter_async_context, None
                if self.state:
                    state = await enter(holding(intake.ports, partial(State, self.state), State.close))
                folder = await enter(holding(intake.ports, self._open, lambda folder: folder.close()))
                log.info("watching", step=self.label)
                await _Spool(self, intake, folder, state).run()
        except OSError as error:
            raise Error(f"cannot watch {log.redact(str(self.place))}: {reason(error)}") from error

    def _open(self) -> Folder:
        if isinstance(self.place, str):
            return RemoteFolder(self.place, self.wants, moves=not self.state)
        lock = f".lock-{self.pattern.encode().hex()[:200]}" if self.pattern else ".lock"
        return LocalFolder(self.place, self.wants, None if self.state else lock)


@dataclass(eq=False)
class _File:
    name: str
    stamp: Stamp
    seen: float
    """When it was first found with this stamp."""
    due: float
    is_taken: bool = False


class _Spool:
    def __init__(self, watcher: _Watcher, intake: Intake, folder: Folder, state: State | None) -> None:
        self._watcher, self._intake, self._ports = watcher, intake, intake.ports
        self._folder, self._state, self._settle = folder, state, watcher.step.settle
        self._files: dict[str, _File] = {}
        self._scanned = 0.0
        self._admitted: Acknowledgements[_File] = Acknowledgements()
        self._changed = asyncio.Event()
        self._deaf = threading.Event()
        """Ends the thread that waits for notifications, which cancelling does not."""

    async def run(self) -> None:
        jobs = (self._notice_changes, self._notice_stop, self._keep_acknowledging, self._keep_counting)
        try:
            async with background(*jobs):
                while not self._intake.stopping:
                    try:
                        await self._take_whole_files()
                    except Retry as error:
                        await self._intake.backoff.wait(error)
                await self._intake.drained()
        finally:
            last = self._ports.executor.submit(self._acknowledge, self._admitted.take())
        await asyncio.wrap_future(last)

    async def _notice_changes(self) -> None:
        if not self._folder.local:
            return
        from watchfiles import awatch

        changes = awatch(
            self._folder.local, watch_filter=None, recursive=False, debounce=100, stop_event=self._deaf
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

    async def _keep_counting(self) -> None:
        """Keep the backlog up to date while the flow has no room, and so no scan is made for its sake."""
        while True:
            await anyio.sleep(self._watcher.every)
            if monotonic() - self._scanned > 1.5 * self._watcher.every:
                with suppress(Retry):
                    await self._scan()

    async def _take_whole_files(self) -> None:
        self._changed.clear()
        await self._scan()
        waiting = [file for file in self._files.values() if not file.is_taken]
        now = monotonic()  # once, or a file that fell due during a wait for room would overtake an older one
        if not self._intake.backoff.failures or not any(file.due <= now for file in waiting):
            self._intake.backoff.succeed()
        for file in sorted((file for file in waiting if file.due <= now), key=_age):
            await self._intake.room()
            if not self._intake.stopping and self._files.get(file.name) is file:
                await self._take(file)
        due = min(
            (file.due for file in waiting if self._files.get(file.name) is file and not file.is_taken),
            default=float("inf"),
        )
        with anyio.move_on_after(min(max(due - monotonic(), 0.02), self._watcher.every)):
            await self._changed.wait()

    async def _scan(self) -> None:
        found = await self._ports.call(self._unread)
        files = {
            name: file for name, file in self._files.items() if file.is_taken or found.get(name) == file.stamp
        }
        now, wall = monotonic(), time()
        for name in found.keys() - files.keys():
            stamp = found[name]  # a remote clock may be wrong, so there the time is counted from now
            age = max(wall - stamp.modified, 0) if self._folder.local else self._settle * stamp.is_whole
            files[name] = _File(name, stamp, now, now + self._settle - age)
        self._files, self._scanned = files, now
        self._intake.backlog = sum(not file.is_taken for file in files.values())

    def _unread(self) -> dict[str, Stamp]:
        found = self._folder.scan()
        if self._state is None:
            return found
        self._state.keep_only(list(map(_key, found)))
        return {
            name: stamp for name, stamp in found.items() if self._state.stamps.get(_key(name)) != str(stamp)
        }

    async def _take(self, file: _File) -> None:
        folder, source = self._folder, self._folder.source(file.name)
        path, verdict = folder.local and folder.local / file.name, None
        file.is_taken = True
        try:
            if opened := await self._ports.call(self._open, file):
                verdict = await self._send(file, path, *opened)
        except PermissionError as error:
            verdict = self._intake.refuse(
                source, path, InputError(f"cannot read it: {reason(error)}", source)
            )
        except Retry as error:  # it may be this file alone, so the others have their turn first
            file.due = monotonic() + self._watcher.every
            await self._intake.backoff.wait(error)
        else:
            if verdict is None:
                file.due = monotonic() + max(self._settle / 2, 0.1)
        file.is_taken = verdict is not None
        if verdict:
            self._admitted.add(file, verdict)
            self._intake.backlog = max((self._intake.backlog or 0) - 1, 0)

    def _open(self, file: _File) -> tuple[IO[bytes], bytes] | None:
        """Return the file and its first bytes, if it is whole."""
        stream = self._folder.open_if_whole(file.name, file.stamp)
        return None if stream is None else (stream, self._read(file, stream, 0))

    def _read(self, file: _File, stream: IO[bytes], offset: int) -> bytes:
        """Read on, up to the size that was listed. Close the file there, and on any failure."""
        data = b""
        try:
            data = self._folder.read(stream, min(file.stamp.size - offset, MIB))
            return data
        finally:
            if not data or offset + len(data) >= file.stamp.size:
                with suppress(Exception):
                    stream.close()

    async def _send(self, file: _File, path: Path | None, stream: IO[bytes], data: bytes) -> Verdict:
        intake, streams, size = self._intake, self._watcher.step.streams_records, 0
        keeps = not (path or streams) and file.stamp.size <= self._watcher.context.limits.message
        pieces, envelope = [], _FileEnvelope(file.name, time=file.stamp.modified or time())
        source, read_at = self._folder.source(file.name), monotonic()
        intake.begin(Begin(source, self._folder.local, True, envelope=envelope, streams=streams))
        try:
            while data:
                pieces += [data] * keeps
                size += len(data)
                await intake.send(data)
                data = (
                    await self._ports.call(self._read, file, stream, size) if size < file.stamp.size else b""
                )
        except Retry as error:
            file.due = monotonic() + self._watcher.every
            intake.backoff.note(error)
            return intake.interrupt(error)
        finally:
            if data:
                self._ports.executor.submit(stream.close)
        intake.backoff.succeed()
        return intake.end(b"".join(pieces) if keeps else path, size, partial(self._may_grow, file, read_at))

    def _may_grow(self, file: _File, read_at: float, receipt: Receipt) -> bool:
        """Return whether a file that was refused may have been only a part of itself."""
        file.due = file.seen + PATIENCE * self._settle
        is_early = read_at < file.due and not file.stamp.is_whole
        return is_early and any(words in str(receipt.error) for words in _UNFINISHED)

    async def _keep_acknowledging(self) -> None:
        backoff = Backoff(self._intake.service, self._admitted, self._watcher.label)
        while True:
            await self._admitted.due()
            settled = self._admitted.take()
            while True:  # to fail would have the same files read, and written out, at each restart
                try:
                    with anyio.CancelScope(shield=True):
                        await self._ports.call(self._acknowledge, settled)
                    break
                except Error as error:
                    await backoff.wait(error)
            backoff.succeed()
            for file, verdict in settled:
                file.is_taken = False
                if verdict is not UNSETTLED:
                    del self._files[file.name]
                if verdict is UNSETTLED or self._folder.local:
                    self._changed.set()

    def _acknowledge(self, settled: list[tuple[_File, Error | None]]) -> None:
        files = [
            (file, "failed" if verdict else "done") for file, verdict in settled if verdict is not UNSETTLED
        ]
        try:
            if self._state is None:
                self._folder.put_away([(file.name, file.stamp, outcome) for file, outcome in files])
            elif files:
                self._state.remember({_key(file.name): str(file.stamp) for file, _ in files})
        except OSError as error:
            raise Error(f"cannot acknowledge by moving: {error.filename}: {reason(error)}") from None


def _age(file: _File) -> tuple[float, str]:
    return file.stamp.modified, file.name


def _key(name: str) -> str:
    """Return a file's name as JSON can hold it."""
    return name.encode(errors="backslashreplace").decode()
