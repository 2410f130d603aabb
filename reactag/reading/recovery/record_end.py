"""Where a broken record ends, judged from its bytes, as a parser can go no further than the fault.

It ends with the end tag that balances its start tag. If that does not come before its parent's end, the
next document or a given limit, it ends where the next record starts. A prolog starts the next document
unless the record's end tag is the next tag that matters: it was then pasted into the record.
"""

import re
from collections.abc import Callable, Iterator

from reactag.reading.byte_queue import PIECE, Waiting
from reactag.reading.recovery.raw_history import RawHistory
from reactag.structs import dataclass, field

_CLOSERS = {b"!--": b"--", b"![CDATA[": b"]]>", b"?": b"?>"}
_SMALL = 4096


@dataclass
class Search:
    """One search, from the start tag of a record called `name`."""

    tape: RawHistory
    fetch: Callable[[], Waiting[bool]]
    """Adds to the tape, or returns False at the end of the input."""
    name: bytes
    parent: bytes | None
    siblings: set[bytes]
    """The names of records that may follow it, its own included."""
    limit: int

    unclosed: list[int] = field(default_factory=list)
    """Where those of its name start that have not ended. Empty if it has ended itself."""
    next_record: int | None = None

    def run(self, start: int, is_endless: bool) -> Waiting[int | None]:
        """None if nothing shows an end. If `is_endless`, the record is known to have no end tag."""
        self.unclosed, self.next_record = [start], None
        parents, prolog = 0, None
        for found in self._tags(start):
            if found is None:
                yield None
                continue
            at, end, slash, name, is_empty = found
            if at == start:
                if not is_empty:
                    continue
                self.unclosed.clear()
                return end
            if name is None:
                prolog = prolog or at
                continue
            if prolog and not (slash and name == self.name):
                break
            if name == self.parent != self.name and not is_empty:
                parents += -1 if slash else 1
            if parents < 0:
                return self.next_record or at
            if not slash and name in self.siblings and self.next_record is None:
                self.next_record = at
                if is_endless:
                    break
            if name == self.name and slash:
                self.unclosed.pop()
                if not self.unclosed:
                    return end
            elif name == self.name and not is_empty:
                self.unclosed.append(at)
        return self.next_record or prolog

    def _tags(self, at: int) -> Iterator[tuple[int, int, bytes, bytes | None, bool] | None]:
        """The start, end, slash, name and emptiness of each tag that matters. A prolog has no name."""
        names = b"|".join(map(re.escape, sorted(self.siblings | {self.parent or self.name})))
        pattern = re.compile(
            rb"""<(?:(/?)(%s)(?![-\w.:\x80-\xff])(?:[^<>"']++|"[^<"]*+"|'[^<']*+')*+(>|[^<>]*+>?)"""
            rb"|(\?xml\s|!DOCTYPE)|(!--|!\[CDATA\[|\?))" % names
        )
        size, ended = _SMALL, False
        while at < self.limit:
            block = self.tape.read(at, at + size)
            is_last = ended and at + len(block) == self.tape.end
            whole = len(block) if is_last else _whole_part(block)
            resume = at + whole
            for found in pattern.finditer(block, 0, whole):
                if at + found.start() >= self.limit:
                    return
                if found[5]:
                    resume = yield from self._past_section(at + found.end(), _CLOSERS[found[5]])
                    size = _SMALL // 2
                    break
                yield at + found.start(), at + found.end(), found[1], found[2], found[0].endswith(b"/>")
            else:
                if is_last:
                    return
                if at + len(block) == self.tape.end:
                    ended = not (yield from self.fetch())
            at, size = resume, 2 * size if resume == at else min(2 * size, PIECE)

    def _past_section(self, start: int, closer: bytes) -> Waiting[int]:
        """A comment, CDATA section or instruction that is never rightly closed hides nothing."""
        at, size = start, _SMALL
        while at < self.limit:
            block = self.tape.read(at, at + size)
            found = block.find(closer)
            if found >= 0 and closer != b"--":
                return at + found + len(closer) if at + found < self.limit else start
            if 0 <= found < len(block) - 2:
                return at + found + 3 if block[found + 2] == ord(">") and at + found < self.limit else start
            if at + len(block) == self.tape.end and not (yield from self.fetch()):
                break
            at, size = at + max(len(block) - 2, 0), PIECE
        return start


def _whole_part(block: bytes) -> int:
    """The size of the block without a last tag that may be unfinished."""
    last = block.rfind(b"<")
    is_whole = last < 0 or re.match(
        rb"""<(?:[^>"']++|"[^"]*+"|'[^']*+')*+>|<[!?].{8}""", block[last:], re.DOTALL
    )
    return len(block) if is_whole else last


def siblings_before(tape: RawHistory, start: int, name: bytes) -> set[bytes]:
    """The names that have lately followed an element called `name`."""
    following = rb"</%s\s*>\s*<([^\s/<>!?]+)" % re.escape(name)
    return set(re.findall(following, tape.read(start - (32 << 10), start)))
