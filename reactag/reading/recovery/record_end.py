"""Finds where an ill-formed record ends. It looks at the bytes, as a parser cannot go past the fault.

It ends with the end tag that balances its start tag. If that does not come before its parent's end, the
next document or a given limit, it ends where the next record starts. A prolog starts the next document
unless the record's end tag is the next tag that matters: it was then pasted into the record.
"""

import re
from collections.abc import Callable, Iterator

from reactag.kernel.tokenize.tags import Markup, markup
from reactag.reading.byte_queue import PIECE, Waiting
from reactag.reading.recovery.raw_history import RawHistory
from reactag.structs import dataclass, field

_CLOSERS = {b"<!--": b"--", b"<![CDATA[": b"]]>", b"<?": b"?>"}
_SMALL = 4096


@dataclass
class Search:
    """A search for the end of one record called `name`, from its start tag on."""

    history: RawHistory
    fetch: Callable[[], Waiting[bool]]
    """Adds to the history, or returns False at the end of the input."""
    name: bytes
    parent: bytes | None
    siblings: set[bytes]
    """The names of records that may follow it, its own included."""
    limit: int

    unclosed: list[int] = field(default_factory=list)
    """The offsets of the start tags called `name` that are still open. It is empty once the record ends."""
    next_record: int | None = None

    def run(self, start: int, is_endless: bool) -> Waiting[int | None]:
        """Returns the record's end, or None if none shows. `is_endless` says that it has no end tag."""
        self.unclosed, self.next_record = [start], None
        parents, prolog = 0, None
        for found in self._tags(start):
            if found is None:
                yield None
                continue
            kind, at, end, name = found
            is_end, is_empty = kind == Markup.END, kind == Markup.EMPTY
            if at == start:
                if not is_empty:
                    continue
                self.unclosed.clear()
                return end
            if kind == Markup.PROLOG:
                prolog = prolog or at
                continue
            if prolog and not (is_end and name == self.name):
                break
            if name == self.parent != self.name and not is_empty:
                parents += -1 if is_end else 1
            if parents < 0:
                return self.next_record or at
            if not is_end and name in self.siblings and self.next_record is None:
                self.next_record = at
                if is_endless:
                    break
            if name == self.name and is_end:
                self.unclosed.pop()
                if not self.unclosed:
                    return end
            elif name == self.name and not is_empty:
                self.unclosed.append(at)
        return self.next_record or prolog

    def _tags(self, at: int) -> Iterator[tuple[int, int, int, bytes] | None]:
        """Yields the Markup, start, end and name of each prolog and of each tag that matters."""
        names = b" ".join(self.siblings | {self.parent or self.name})
        size, ended = _SMALL, False
        while at < self.limit:
            block = self.history.read(at, at + size)
            is_last = ended and at + len(block) == self.history.end
            resume, is_past_section = at + len(block), False
            for kind, start, end, name in markup(block, names=names, is_last=is_last):
                if at + start >= self.limit:
                    return
                if kind == Markup.SECTION and (is_last or len(block) - start > len(b"<?xml ")):
                    opener = next(each for each in _CLOSERS if block.startswith(each, start))
                    resume = yield from self._past_section(at + start + len(opener), _CLOSERS[opener])
                    is_past_section = True
                    break
                if end is None:
                    resume = at + start
                elif kind not in (Markup.SECTION, Markup.OTHER):
                    yield kind, at + start, at + end, name
            if is_past_section:
                size = _SMALL // 2
            elif is_last:
                return
            elif at + len(block) == self.history.end:
                ended = not (yield from self.fetch())
            at, size = resume, 2 * size if resume == at else min(2 * size, PIECE)

    def _past_section(self, start: int, closer: bytes) -> Waiting[int]:
        """Returns where a comment, CDATA section or instruction ends, or `start` if it is never closed."""
        at, size = start, _SMALL
        while at < self.limit:
            block = self.history.read(at, at + size)
            found = block.find(closer)
            if found >= 0 and closer != b"--":
                return at + found + len(closer) if at + found < self.limit else start
            if 0 <= found < len(block) - 2:
                return at + found + 3 if block[found + 2] == ord(">") and at + found < self.limit else start
            if at + len(block) == self.history.end and not (yield from self.fetch()):
                break
            at, size = at + max(len(block) - 2, 0), PIECE
        return start


def siblings_before(history: RawHistory, start: int, name: bytes) -> set[bytes]:
    """Returns the names that have lately followed an element called `name`."""
    following = rb"</%s\s*>\s*<([^\s/<>!?]+)" % re.escape(name)
    return set(re.findall(following, history.read(start - (32 << 10), start)))
