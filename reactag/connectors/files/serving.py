"""Files for a flow that serves. Lines are appended to one file; every other format is rolled.

A rolled file has the output of one group of messages, and the time in its name. It appears whole, and
never replaces another.
"""

import errno
import glob
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from reactag.component.options import OptionError
from reactag.component.receipts import MessageOutput
from reactag.component.stage import Ports
from reactag.component.user_errors import as_error
from reactag.connectors.base.backoff import Unavailable
from reactag.connectors.base.durable import BlockingStore, DurableSink
from reactag.connectors.base.urls import reason
from reactag.connectors.files import destinations
from reactag.connectors.files.journal import Journal, last_and_next, make_folder
from reactag.connectors.files.sink import ClosedPipe, FileSink, name_of
from reactag.connectors.files.watch import refuse_if_watched
from reactag.errors import Error, InputError
from reactag.formats.base import Format
from reactag.formats.lines import Lines, lines_of
from reactag.kernel.output.xml import Writer
from reactag.log import redact

ROLL = 1.0
"""Seconds. It is short because senders wait for it."""


def durable_files(sink: FileSink) -> DurableSink:
    step, context, target = sink.step, sink.context, sink.target
    made = partial(DurableSink, step.label, context, destination=sink.destination)
    path = None if target is None or target == "-" or sink.remote else context.path(target)
    is_stream = not (path or sink.remote) or step.is_stream or bool(path and path.is_fifo())
    stands_alone = "{name}" in (target or "") or (context.kind == "events" and not step.root)
    has_lines = lines_of(sink.format) is not None
    is_appended = has_lines and not (stands_alone or step.compression or sink.remote)
    if step.roll is not None and (is_stream or is_appended or stands_alone):
        raise OptionError("roll", "`roll` means nothing for output that is written as each message comes")
    if path and not is_stream:
        refuse_if_watched(path, context.upstream, context)
    if is_stream:
        if not has_lines and context.kind == "records":
            raise OptionError("target", "a stream that never ends can take only XML, JSON Lines, CSV or TSV")
        return made(partial(_Stream, sink), "when it has been written to the stream")
    if is_appended and path:
        return made(partial(_Appended, sink, path), "when it has been appended and synced")
    if stands_alone:
        return made(partial(_Rolled, sink, False), "when the message's own file has been synced and named")
    roll = ROLL if step.roll is None else step.roll
    return made(partial(_Rolled, sink, True), f"when its file is rolled, within {roll:g} s", roll)


def rendered(format: Format, batches: list[Any]) -> bytes:
    """One whole file, compressed if its name says so."""
    buffer, suffix = io.BytesIO(), format.step.compression
    file: destinations.Destination = destinations.Borrowed(buffer)
    file = destinations.Compressed(file, suffix) if suffix else file
    encoder = format.open(file)
    try:
        for batch in batches:
            encoder.write(batch)
        encoder.finish()
    except (ValueError, TypeError, ArithmeticError) as error:  # it would come again with the same records
        raise as_error(error) from None
    finally:
        encoder.release()
    file.finish()
    return buffer.getvalue()


def has_content(parcel: MessageOutput, kind: str | None) -> bool:
    """Not if the steps have left nothing of a document but its boundaries."""
    if kind == "records":
        return True
    writer = Writer()
    return any((writer.write(batch), writer.roots)[1] for batch in parcel.batches)


@contextmanager
def _writing(sink: FileSink, is_named: bool = False) -> Iterator[None]:
    """`is_named` if the message has given the file its name."""
    name = redact(sink.target or "the file")
    try:
        yield
    except BrokenPipeError:
        raise ClosedPipe(f"cannot write {name}: its reader has gone") from None
    except Exception as error:  # each remote file system has exceptions of its own
        if isinstance(error, Error) or not (isinstance(error, OSError) or sink.remote):
            raise
        if is_named and getattr(error, "errno", None) == errno.ENAMETOOLONG:
            raise InputError(f"its name is too long for {name}") from None
        raise (Unavailable if sink.remote else Error)(f"cannot write {name}: {reason(error)}") from error


class _Appended(BlockingStore[bytes]):
    def __init__(self, sink: FileSink, path: Path, ports: Ports) -> None:
        super().__init__(ports)
        self._path, self._lines = path, lines_of(sink.format) or Lines()
        self._journal = Journal(path, quoted=self._lines.quoted)

    def encode(self, parcel: MessageOutput) -> bytes:
        return self._lines.encode(parcel.batches)

    def connect(self) -> None:
        self._journal.open(self._lines.header)
        self._lines.resume(self._path)

    def write(self, group: list[bytes]) -> None:
        self._journal.append(group, self._lines.header)

    def disconnect(self) -> None:
        self._journal.close()


class _Stream(BlockingStore[bytes]):
    def __init__(self, sink: FileSink, ports: Ports) -> None:
        super().__init__(ports)
        self._sink = sink
        self._lines = lines_of(sink.format)
        self._file: destinations.Destination | None = None

    def encode(self, parcel: MessageOutput) -> bytes:
        if self._lines:
            return self._lines.encode(parcel.batches)
        return rendered(self._sink.format, parcel.batches) if has_content(parcel, "events") else b""

    def write(self, group: list[bytes]) -> None:
        with _writing(self._sink):
            if self._file is None:
                self._file = self._sink.create(self._sink.target)
                group = [self._lines.header if self._lines else b"", *group]
            self._file.write(b"".join(group))

    def disconnect(self) -> None:
        if self._file is not None:
            self._file.release()
            self._file = None


class _Rolled(BlockingStore[tuple[MessageOutput, bytes | None] | None]):
    def __init__(self, sink: FileSink, groups: bool, ports: Ports) -> None:
        super().__init__(ports)
        self._sink, self.groups = sink, groups
        self._pattern = _with_name(sink.target or "")
        self._last = datetime.min.replace(tzinfo=UTC)

    def encode(self, parcel: MessageOutput) -> tuple[MessageOutput, bytes | None] | None:
        """With its file, if it has one to itself."""
        if not has_content(parcel, self._sink.context.kind):
            return None
        return parcel, None if self.groups else rendered(self._sink.format, parcel.batches)

    def connect(self) -> None:
        if not self._sink.remote:
            with _writing(self._sink):
                make_folder(self._sink.context.path(self._pattern.partition("{name}")[0] + "_").parent)
                self._sweep()

    def _sweep(self) -> None:
        """Removes the unfinished files that a crash left."""
        path = self._sink.context.path(self._pattern)
        folder = glob.escape(str(path.parent)).replace("{name}", "*")
        start = glob.escape(path.name.partition("{name}")[0][:48])
        for leftover in glob.glob(os.path.join(folder, f".{start}*.{'[0-9a-f]' * 8}.part")):
            os.unlink(leftover)

    def write(self, group: list[tuple[MessageOutput, bytes | None] | None]) -> None:
        parcels, files = zip(*filter(None, group), strict=True)
        data = files[0] or rendered(self._sink.format, [batch for each in parcels for batch in each.batches])
        origin = parcels[0].origin
        is_named = origin.folder is not None and self._pattern == self._sink.target
        target = self._pattern.replace("{name}", name_of(origin.source) if is_named else self._stamp())
        with _writing(self._sink, is_named):
            file = destinations.Remote(target) if self._sink.remote else self._local(target, data)
            if file is None:
                return
            try:
                file.write(data)
                file.finish()
                file.publish()
            finally:
                file.release()

    def _local(self, target: str, data: bytes) -> destinations.Destination | None:
        """None for a message that has come again, and finds its own file there."""
        wanted = self._sink.context.path(target)
        make_folder(wanted.parent)
        last, path = last_and_next(wanted)
        if last and last.stat().st_size == len(data) and last.read_bytes() == data:
            destinations.sync_folder(last.parent)  # the crash may have come before this
            return None
        return destinations.local(path)

    def _stamp(self) -> str:
        """Names sort in the order in which they were written."""
        self._last = max(datetime.now(UTC), self._last + timedelta(microseconds=1))
        return self._last.strftime("%Y%m%dT%H%M%S%fZ")


def _with_name(target: str) -> str:
    if "{name}" in target:
        return target
    folder, slash, name = target.rpartition("/")
    stem, dot, suffixes = name.partition(".")
    return f"{folder}{slash}{stem}-{{name}}{dot}{suffixes}"
