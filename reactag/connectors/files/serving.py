"""Files for a flow that serves. Lines are appended to one file; every other format is rolled.

A rolled file has the output of one group of messages, and the time in its name. It appears whole, and
never replaces another.
"""

import errno
import filecmp
import glob
from copy import copy
from datetime import UTC, datetime, timedelta
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from reactag.component.items import Begin
from reactag.component.options import Context, OptionError
from reactag.component.receipts import MessageOutput
from reactag.component.sink import Sink, Target
from reactag.component.stage import Explanation
from reactag.connectors.base.folders import last_and_next, make_folder
from reactag.connectors.base.journal import Journal
from reactag.connectors.base.source import refuse_if_watched
from reactag.connectors.files.by_value import by_value
from reactag.connectors.files.destinations import Destination
from reactag.connectors.files.names import Template, name_of
from reactag.connectors.files.sink import FileOptions, FileSink
from reactag.connectors.files.staged import Staged
from reactag.connectors.files.staging import OpenFile, Staging
from reactag.errors import Error, InputError, Retry
from reactag.formats.base import Format, write_all
from reactag.formats.messages import StableColumns, has_content, rendered
from reactag.structs import replace

ROLL = 1.0
"""Seconds. It is short because senders wait for it."""
_MOST_JOURNALS = 64


class ServedFileSink(FileSink):
    def __init__(self, label: str, context: Context, format: Format, options: FileOptions) -> None:
        super().__init__(label, context, format, options)
        target, names = self.target, self.template.names
        path = None if target is None or target == "-" or self.remote else context.path(target)
        is_stream = not (path or self.remote) or self.is_stream or bool(path and path.is_fifo())
        self.stands_alone = "name" in names or not format.joins
        is_appended = format.appendable and not (
            {"name", "part"} & {*names} or options.compression or self.remote
        )
        if options.roll is not None and (is_stream or is_appended or self.stands_alone):
            raise OptionError("roll", "`roll` means nothing for output that is written as each message comes")
        if path and not is_stream:
            refuse_if_watched(path, context.upstream, context)
        self._target: type[_Stream | _Appended | _Rolled] = _Rolled
        if is_stream:
            if not (format.appendable or format.streams):
                raise OptionError(
                    "target", "a stream that never ends can take only XML, JSON Lines, CSV or TSV"
                )
            self._target, self.durable_when = _Stream, "when it has been written to the stream"
        elif is_appended:
            self._target, self.durable_when = _Appended, "when it has been appended and synced"
        elif self.stands_alone:
            self.durable_when = "when the message's own file has been synced and named"
        else:
            self.linger = ROLL if options.roll is None else options.roll
            self.durable_when = f"when its file is rolled, within {self.linger:g} s"

    def explain(self) -> Explanation:
        return Sink.explain(self)

    def start(self, shared: dict[str, Any]) -> Target:
        return self._target(self)

    def written(self, template: Template) -> list[Path]:
        """Return the local files that match the template, in the order of their names."""
        folder = self.location.folder
        return [folder / each for each in sorted(glob.glob(template.glob(), root_dir=folder))]


class _Appended(Target):
    """A chunk is a path and the lines for it."""

    def __init__(self, sink: ServedFileSink) -> None:
        self._sink, self._columns = sink, StableColumns(sink.format)
        self._journals: dict[str, Journal] = {}
        """The one that was used last comes last."""

    def open(self) -> None:
        template = self._sink.template
        if template.fields:
            with self._sink.location.writing(template.folder):
                make_folder(self._sink.location.folder / template.folder)
        else:
            self._journal(template.path).open(self._columns.header())
        for path in self._sink.written(template)[:1]:
            self._columns.resume(path)

    def encode(self, message: MessageOutput) -> list[tuple[str, bytes]]:
        template, batches = self._sink.template, self._columns.fit(message.batches)
        format = self._columns.fix(batches)
        if not template.fields:
            return [(template.path, self._columns.lines(format, batches))]
        divided = (each for batch in batches for each in by_value(template, batch))
        return [(filled.path, self._columns.lines(format, [batch])) for filled, batch in divided]

    def write(self, chunks: list[tuple[str, bytes]]) -> None:
        for path, run in groupby(sorted(chunks, key=itemgetter(0)), itemgetter(0)):
            self._journal(path).append([lines for _, lines in run], self._columns.header())

    def close(self) -> None:
        while self._journals:
            self._journals.popitem()[1].close()

    def _journal(self, path: str) -> Journal:
        journal = self._journals.pop(path, None)
        self._journals[path] = journal or Journal(
            self._sink.location.folder / path, quoted=self._sink.format.quoted
        )
        if len(self._journals) > _MOST_JOURNALS:
            self._journals.pop(next(iter(self._journals))).close()
        return self._journals[path]


class _Stream(Target):
    def __init__(self, sink: ServedFileSink) -> None:
        self._sink, self._columns = sink, StableColumns(sink.format)
        self._file: Destination | None = None

    def encode(self, message: MessageOutput) -> list[bytes]:
        if self._sink.format.appendable:
            batches = self._columns.fit(message.batches)
            return [self._columns.lines(self._columns.fix(batches), batches)]
        return [rendered(self._sink.format, message.batches)] if has_content(message.batches) else []

    def write(self, chunks: list[bytes]) -> None:
        location, path = self._sink.location, self._sink.template.pieces[0]
        with location.writing(path):
            if self._file is None:
                self._file = location.create(path)
                chunks = [self._columns.header(), *chunks]
            self._file.write(b"".join(chunks))

    def close(self) -> None:
        if self._file is not None:
            self._file.release()
            self._file = None


class _Rolled(Target):
    """A chunk is a message's origin and its batches, or its whole file if it has one to itself."""

    def __init__(self, sink: ServedFileSink) -> None:
        self._sink, self.groups = sink, not sink.stands_alone
        self._template = _with_name(sink.template)
        self._columns = StableColumns(sink.format) if sink.format.typed else None
        self._last = datetime.min.replace(tzinfo=UTC)

    def open(self) -> None:
        location = self._sink.location
        if not location.is_remote:
            with location.writing(self._sink.target or ""):
                make_folder(location.folder / self._template.folder)
                location.sweep(self._template)
            if self._columns and (written := self._sink.written(self._template)):
                self._columns.resume(written[-1])

    def encode(self, message: MessageOutput) -> list[tuple[Begin, Any]]:
        if not has_content(message.batches):
            return []
        batches = self._columns.fit(message.batches) if self._columns else message.batches
        if self.groups or self._template.names != ("name",):
            return [(message.origin, batches)]
        return [(message.origin, rendered(self._format(batches), batches))]

    def write(self, chunks: list[tuple[Begin, Any]]) -> None:
        origin, content = chunks[0]
        is_file = origin.folder is not None or bool(origin.envelope and origin.envelope.is_file)
        is_named = is_file and "name" in self._sink.template.names
        template = self._template.fill({"name": name_of(origin.source) if is_named else self._stamp()})
        staging, columns = _NeverReplacing(self._sink.location, template.folder), copy(self._columns)
        try:
            if isinstance(content, bytes):
                (file := staging.create(template.path)).write(content)
                file.finish()
            else:
                batches = [batch for _, batches in chunks for batch in batches]
                batches = self._columns.fit(batches) if self._columns else batches
                write_all(self._sink.writer(staging, template, self._format(batches)), batches)
            staging.prepare()
            staging.commit()
            self._sink.format.report(staging.tally)
            columns = self._columns
        except (ValueError, TypeError, ArithmeticError) as error:  # it would come again with the same records
            raise InputError(f"it cannot be written: {error}") from None
        except Error as error:
            if is_named and getattr(error.__cause__, "errno", None) == errno.ENAMETOOLONG:
                raise InputError(f"its name is too long for {self._sink.target}") from None
            raise Retry(str(error)) if self._sink.remote and type(error) is Error else error from None
        finally:
            self._columns = columns  # only a file that was written fixes the columns
            staging.close()

    def _format(self, batches: list[Any]) -> Format:
        return self._columns.fix(batches) if self._columns else self._sink.format

    def _stamp(self) -> str:
        """Return the time, as a name that sorts after all the earlier ones."""
        self._last = max(datetime.now(UTC), self._last + timedelta(microseconds=1))
        return self._last.strftime("%Y%m%dT%H%M%S%fZ")


class _NeverReplacing(Staging):
    """Numbers a local file whose name is taken, unless a message has come again and finds its own file."""

    def create(self, path: str, *, packs: bool = True) -> OpenFile:
        if not self.location.is_remote:
            with self.location.writing(path):
                make_folder((self.location.folder / path).parent)
        return super().create(path, packs=packs)

    def remove(self, path: str) -> bool:
        return False

    def publish(self, staged: Staged) -> None:
        if not self.location.is_remote:
            last, free = last_and_next(Path(staged.path))
            if last and filecmp.cmp(last, staged.temporary, shallow=False):
                return
            staged = replace(staged, path=str(free))
        staged.publish(undoable=False)


def _with_name(template: Template) -> Template:
    """Put `{name}`, which will stand for the time, before the part's number or else before the suffixes."""
    if "name" in template.names:
        return template
    pieces = list(template.pieces)
    if "part" in template.names:
        at = 2 * pieces[1::2].index("part") + 1
        return Template((*pieces[:at], "name", "-", *pieces[at:]))
    folder, slash, name = pieces.pop().rpartition("/")
    stem, dot, suffixes = name.partition(".")
    return Template((*pieces, f"{folder}{slash}{stem}-", "name", dot + suffixes))
