"""Keeps a source's latest bytes, as the parser saw them, so that a dead letter can quote its record.

The newest are kept in memory and the older in a temporary file that is written round and round, since a
step far down a flow may fail on a record that was parsed long before. Any thread may read.
"""

from collections import deque
from typing import IO

from reactag.errors import InputError
from reactag.kernel.tokenize.tags import Markup, markup
from reactag.structs import dataclass, replace

_IN_MEMORY = 4 << 20


@dataclass(frozen=True)
class Landmark:
    """The source, DOCTYPE and open elements at one offset between two pieces of markup."""

    offset: int
    source: str
    doctype: bytes
    tags: tuple[bytes, ...]
    """The start tags of the open elements."""


@dataclass(frozen=True)
class Clipping:
    """An element's bytes. `before + raw + after` is a document that has it in its old place."""

    source: str
    offset: int
    raw: bytes
    before: bytes = b""
    after: bytes = b""


class RawHistory:
    def __init__(self, capacity: int) -> None:
        self.capacity = min(max(capacity, 4 * _IN_MEMORY), 1 << 30)
        self.end = 0
        from threading import RLock

        self._lock = RLock()
        self._recent = bytearray()
        self._file: IO[bytes] | None = None
        self._first = 0
        self._landmarks: deque[Landmark] = deque()
        self._last_found: Landmark | None = None

    @property
    def start(self) -> int:
        return max(self._first, self.end - self.capacity)

    def restart(self, offset: int) -> None:
        """Forgets all bytes. The next one appended is at `offset`."""
        with self._lock:
            self._recent.clear()
            self._first = self.end = offset

    def append(self, data: bytes) -> None:
        with self._lock:
            self._recent += data
            self.end += len(data)
            if len(self._recent) > 2 * _IN_MEMORY:
                self._spill(len(self._recent) - _IN_MEMORY)

    def cut(self, offset: int) -> bytes:
        """Removes and returns all from `offset` on."""
        with self._lock:
            rest = self.read(offset, self.end)
            del self._recent[max(len(self._recent) - len(rest), 0) :]
            self.end = offset
            return rest

    def read(self, start: int, end: int) -> bytes:
        """Returns as much of that range as is still kept."""
        with self._lock:
            start, end, split = max(start, self.start), min(end, self.end), self.end - len(self._recent)
            parts = []
            while self._file and start < min(end, split):
                self._file.seek(start % self.capacity)
                parts.append(
                    self._file.read(min(min(end, split) - start, self.capacity - start % self.capacity))
                )
                start += len(parts[-1])
            return b"".join((*parts, self._recent[max(start - split, 0) : max(end - split, 0)]))

    def tag_start(self, offset: int) -> int | None:
        """Returns the offset of the last `<` at or before `offset`."""
        reach = 256
        while True:
            start = max(offset - reach, self.start)
            if (found := self.read(start, offset + 1).rfind(b"<")) >= 0:
                return start + found
            if start == self.start:
                return None
            reach *= 16

    def mark(self, landmark: Landmark) -> None:
        with self._lock:
            while self._landmarks and self._landmarks[-1].offset >= landmark.offset:
                self._landmarks.pop()
            while len(self._landmarks) > 1 and self._landmarks[1].offset <= self.start:
                self._landmarks.popleft()
            self._landmarks.append(landmark)

    def clip(self, opened: int, closed: int) -> Clipping | None:
        """Returns the element whose OPEN and CLOSE have these 32-bit offsets, if its bytes are kept."""
        with self._lock:
            end = self.end - (self.end - closed) % (1 << 32)
            start = self.tag_start(end - (closed - opened) % (1 << 32))
            if start is None or self.read(start, end)[-1:] != b">":
                return None
            return self.clip_range(start, end)

    def clip_range(self, start: int, end: int) -> Clipping:
        with self._lock:
            place = self._landmark_at(start)
            names = [name for tag in reversed(place.tags) for *_, name in markup(tag or b"<>")]
            before, after = place.doctype + b"".join(place.tags), b"".join(b"</%s>" % name for name in names)
            return Clipping(place.source, start, self.read(start, end), before, after)

    def _landmark_at(self, offset: int) -> Landmark:
        """Returns what is open at `offset`, by following the tags from the nearest landmark before it."""
        from bisect import bisect_right

        index = bisect_right(self._landmarks, offset, key=lambda each: each.offset)
        nearest = self._landmarks[max(index - 1, 0)]
        if self._last_found and nearest.offset < self._last_found.offset <= offset:
            nearest = self._last_found
        tags = list(nearest.tags)
        between = self.read(nearest.offset, offset)
        for kind, start, end, _ in markup(between):
            if kind == Markup.END:
                del tags[-1:]
            elif kind == Markup.START:
                tags.append(between[start:end])
        self._last_found = replace(nearest, offset=offset, tags=tuple(tags))
        return self._last_found

    def _spill(self, size: int) -> None:
        import tempfile

        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the history
                from weakref import finalize

                finalize(self, self._file.close)
            while size:
                at = (self.end - len(self._recent)) % self.capacity
                part = min(size, self.capacity - at)
                self._file.seek(at)
                with memoryview(self._recent) as view:
                    self._file.write(view[:part])
                del self._recent[:part]
                size -= part
        except OSError as error:
            message = (
                f"the input cannot be kept for dead letters in {tempfile.gettempdir()} ({error.strerror})"
            )
            raise InputError(message, hint="set TMPDIR, or keep less with `limits: {held: ...}`") from None
