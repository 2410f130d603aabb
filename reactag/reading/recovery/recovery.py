"""Lets reading go on past an ill-formed record, at the cost of that record alone.

The events of an open record are held back. At a fault they are dropped, the record's end is found on the
history, and a new parser starts there. A record that lacks only its end tag shows no fault until its parent
ends, so one that grows large has its end looked for in advance.
"""

import re
from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeAlias

from reactag.errors import InputError
from reactag.kernel.batch.naming import Name
from reactag.kernel.tokenize.prescan import with_line_feeds
from reactag.kernel.tokenize.recorder import Recorder
from reactag.kernel.tokenize.tags import Markup, markup
from reactag.reading.byte_queue import PIECE, Waiting
from reactag.reading.recovery.raw_history import Clipping, Landmark, RawHistory
from reactag.reading.recovery.record_end import Search, siblings_before
from reactag.structs import dataclass, replace

IsRecord: TypeAlias = Callable[[Sequence[Name]], bool]
"""Whether the last of these elements, listed from the root down, is a record."""

_LARGE = 4 << 20


@dataclass(frozen=True)
class Rejection:
    reason: InputError
    line: int
    clipping: Clipping


@dataclass(frozen=True)
class _Record:
    path: list[Name]
    line: int
    start: int


@dataclass(frozen=True)
class Resumption:
    depth: int
    line: int
    offset: int


def record_depth(recorder: Recorder, is_record: IsRecord) -> int | None:
    """Returns how many ancestors the outermost open record has, or None if no record is open."""
    path = [name for name, *_ in recorder.opened()]
    return next((depth for depth in range(len(path)) if is_record(path[: depth + 1])), None)


def is_root(path: Sequence[Name]) -> bool:
    return len(path) == 1


def _no_end_tag(record: _Record) -> InputError:
    name = record.path[-1].written
    return InputError(f"<{name}> has no end tag", line=record.line, element=name)


class Recovery:
    """Sets aside the ill-formed records of one source, and adds them to `rejections`."""

    def __init__(self, history: RawHistory, is_record: IsRecord, rejections: deque[Rejection]) -> None:
        self.history, self.is_record, self.rejections = history, is_record, rejections
        self._tags: dict[int, bytes] = {}
        self._endless: set[int] = set()
        self._sound: int | None = None

    def mark(self, recorder: Recorder, source: str, doctype: bytes) -> None:
        """Tells the history what is open now."""
        self._tags = {at: self._tags.get(at) or self._tag_at(at) for *_, at in recorder.opened()}
        self.history.mark(Landmark(recorder.offset, source, doctype, tuple(self._tags.values())))

    def forestall(self, recorder: Recorder, fetch: Callable[[], Waiting[bool]], reach: int) -> Waiting[None]:
        """Raises if the open record will never be closed."""
        record = self._open_record(recorder)
        if record is None or record.start == self._sound:
            return
        if record.start not in self._endless and recorder.offset - record.start > _LARGE:
            search = self._search(record, fetch, record.start + min(reach, self.history.capacity // 2))
            if (yield from search.run(record.start, False)) is None or not search.unclosed:
                self._sound = record.start
            else:
                self._endless |= {record.start, *search.unclosed[:-1]}
        if record.start in self._endless:
            raise _no_end_tag(record)

    def set_aside(
        self, error: InputError, recorder: Recorder, fetch: Callable[[], Waiting[bool]]
    ) -> Waiting[Resumption | None]:
        """Rejects the record that has the fault, and returns where to go on. None if no record has it."""
        record = self._open_record(recorder) or self._unopened_record(recorder)
        if record is None:
            return None
        search = self._search(record, fetch, 0)
        end = yield from self._end_of(record, search, recorder)
        if end is None:
            return None
        clipping = self.history.clip_range(record.start, end)
        last_line = record.line + with_line_feeds(clipping.raw).count(b"\n")
        if search.unclosed and (recorder.offset > end or (error.line or 0) > last_line):
            error = replace(_no_end_tag(record), source=error.source)  # the fault that showed lies beyond it
        raw = clipping.raw.rstrip(b" \t\r\n")
        self.rejections.append(Rejection(error, record.line, replace(clipping, raw=raw)))
        return Resumption(len(record.path) - 1, last_line, end)

    def _end_of(self, record: _Record, search: Search, recorder: Recorder) -> Waiting[int | None]:
        """Finds the record's end. A record inside it counts as its child only if that end comes soon."""
        is_endless = record.start in self._endless
        for reach in (PIECE, self.history.capacity // 2):
            search.limit = recorder.offset + reach
            if (end := (yield from search.run(record.start, is_endless))) is not None:
                self._endless.update(search.unclosed[1:-1])  # the last may only be long
                return end
        return None

    def _search(self, record: _Record, fetch: Callable[[], Waiting[bool]], limit: int) -> Search:
        *ancestors, own = record.path
        name = own.written.encode()
        siblings = {
            sibling
            for sibling in siblings_before(self.history, record.start, name)
            if self.is_record(
                [*ancestors, own._replace(local=sibling.decode(errors="replace").split(":")[-1])]
            )
        }
        parent = ancestors[-1].written.encode() if ancestors else None
        return Search(self.history, fetch, name, parent, siblings | {name}, limit)

    def _open_record(self, recorder: Recorder) -> _Record | None:
        depth = record_depth(recorder, self.is_record)
        if depth is None:
            return None
        opened = recorder.opened()[: depth + 1]
        name, _, line, offset = opened[-1]
        start, tag = self.history.tag_start(offset), b"<" + name.written.encode()
        if start is None or self.history.read(start, start + len(tag)) != tag:  # it came out of an entity
            return None
        return _Record([name for name, *_ in opened], line, start)

    def _unopened_record(self, recorder: Recorder) -> _Record | None:
        """Returns the record whose own start tag has the fault, if there is one."""
        ahead = self.history.read(recorder.offset, recorder.offset + 4096)
        kind, at, end, name = next(markup(ahead), (Markup.OTHER, 0, 0, b""))
        # The offset of a start tag lies before its `>`.
        gap = ahead[:at].removeprefix(b"/>" if ahead.startswith(b"/") else b">")
        if kind not in (Markup.START, Markup.EMPTY) or not name or gap.strip(b" \t\r\n"):
            return None
        prefix, _, local = name.decode(errors="replace").rpartition(":")
        rest = ahead[at:end].decode(errors="replace")
        opened = recorder.opened()
        scope = recorder.namespaces() | dict(re.findall(r"""\sxmlns:?([^\s=]*)\s*=\s*["']([^"']*)""", rest))
        path = [*(name for name, *_ in opened), Name(scope.get(prefix, ""), local, prefix)]
        return _Record(path, recorder.line, recorder.offset + at) if self.is_record(path) else None

    def _tag_at(self, offset: int) -> bytes:
        start = self.history.tag_start(offset)
        return b"" if start is None else self.history.read(start, offset + 1)
