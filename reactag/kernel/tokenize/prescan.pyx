"""Hands UTF-8 to a parser, and stops at what the parser must not see.

That is: the prolog of a further document, a NUL, and a reference that needs mending. None counts inside
a comment, CDATA section or instruction. As `<` cannot stand in an attribute value, those three can be
found without following tags, by searching for a few rare bytes; so clean input pays next to nothing.

A carriage return with no line feed after it is handed on as a line feed. XML reads it so, but libxml2 would
not count it as a line.
"""

cimport cython
from libc.stdint cimport uint32_t
from libc.string cimport memchr, memcmp, strlen

from reactag.kernel.batch.buffer cimport Buffer, append, release
from reactag.kernel.tokenize.recorder cimport Recorder

import re

from reactag.errors import InputError


cpdef enum Stop:
    END = 0          # all is taken but what could be the start of one of the others
    DECLARATION = 1
    DOCTYPE = 2
    REFERENCE = 3
    NUL = 4


cdef enum Match:
    NO, YES, TOO_SHORT


cdef enum:
    SLICE = 32 << 10  # the parser copies what it is given; this much stays in the nearest cache


cdef class Parser:
    """Reads the content of an element that never ends, and reports it to a Recorder."""

    cdef int push(self, const char* data, size_t size, uint64_t offset) except -1 nogil:
        with gil:
            self.feed(data[:size], offset)
        return 0


cdef inline const char* find(const char* at, const char* end, char byte) noexcept nogil:
    at = <const char*>memchr(at, byte, end - at)
    return at if at else end


cdef inline Match starts(const char* at, const char* end, const char* word) noexcept nogil:
    cdef size_t size = strlen(word), there = end - at
    if memcmp(at, word, min(size, there)):
        return NO
    return YES if there >= size else TOO_SHORT


cdef inline bint is_lone_return(const char* at, const char* end) noexcept nogil:
    return at[0] == b"\r" and (at + 1 == end or at[1] != b"\n")


cdef bint has_lone_return(const char* at, size_t size, const char* end) noexcept nogil:
    cdef size_t index
    cdef unsigned char found = 0
    if memchr(at, c"\r", size) == NULL:
        return False
    for index in range(size - 1):  # with no branch, so that the compiler takes many bytes at once
        found |= (at[index] == b"\r") & (at[index + 1] != b"\n")
    return found or is_lone_return(at + size - 1, end)


cpdef bytes with_line_feeds(bytes data):
    return re.sub(rb"\r\n?", b"\n", data) if b"\r" in data else data


cdef bint is_sound_reference(const char* at, const char* end) noexcept nogil:
    """Whether a whole reference is here, to a predefined entity or a legal character."""
    cdef uint32_t code = 0, base = 10
    if starts(at, end, b"&#") != YES:
        return (starts(at, end, b"&amp;") == YES or starts(at, end, b"&lt;") == YES
                or starts(at, end, b"&gt;") == YES or starts(at, end, b"&quot;") == YES
                or starts(at, end, b"&apos;") == YES)
    at += 2
    if at < end and at[0] == b"x":
        at, base = at + 1, 16
    while at < end and code <= 0x10FFFF:
        if c"0" <= at[0] <= c"9":
            code = code * base + (at[0] - c"0")
        elif base == 16 and c"a" <= (at[0] | 32) <= c"f":
            code = code * base + ((at[0] | 32) - c"a" + 10)
        else:
            return at[0] == b";" and (
                code in (9, 10, 13) or 32 <= code < 0xD800 or 0xE000 <= code < 0xFFFE or code >= 0x10000
            )
        at += 1
    return False


@cython.final
cdef class Framer:
    cdef Recorder recorder
    cdef bint strict, repair
    cdef const char* closer  # what ends the comment, CDATA section or instruction that is open
    cdef Buffer prolog, doctype, copy
    cdef uint32_t root, prolog_lines, doctype_line
    cdef const char* given   # how far the parser has been given the data at hand
    cdef Stop stop
    cdef readonly Parser parser
    cdef public uint64_t offset

    def __cinit__(self, Recorder recorder not None):
        self.recorder, self.strict, self.repair = recorder, recorder.strict, recorder.repair

    def __dealloc__(self):
        release(&self.prolog)
        release(&self.doctype)
        release(&self.copy)

    def restart(self, Parser parser not None, uint64_t offset):
        self.parser, self.offset, self.closer = parser, offset, NULL
        parser.restarted = True

    def expect(self, bytes prolog not None=b"", uint32_t root=0, bytes doctype not None=b""):
        self.root, self.prolog.size, self.doctype.size = root, 0, 0
        append(&self.prolog, <const char*>prolog, len(prolog))
        append(&self.doctype, <const char*>doctype, len(doctype))
        prolog = with_line_feeds(prolog)
        self.prolog_lines = prolog.count(b"\n")
        self.doctype_line = prolog.partition(b"<!DOCTYPE")[0].count(b"\n")

    @property
    def in_markup(self):
        return self.closer != NULL or self.parser.in_markup

    def feed(self, bytes data not None, size_t start, size_t end):
        cdef const char* first = data
        if self.parser is None or not start <= end <= <size_t>len(data):
            raise ValueError("there is no parser, or the range is not in the data")
        self.given = first + start
        with nogil:
            self.give(self.scan(first + start, first + end))
        return self.given - first, self.stop

    def substitute(self, size_t size, bytes replacement not None):
        if replacement:
            replacement = with_line_feeds(replacement)
            self.parser.push(replacement, len(replacement), self.offset)
        self.offset += size

    def settle(self):
        self.flush()

    cdef int flush(self) except -1 nogil:
        if self.parser.pending:  # a parser keeps a text until it sees the markup that follows
            self.parser.push(b"<![CDATA[]]>", 12, self.offset)
        return 0

    cdef int give(self, const char* end) except -1 nogil:
        cdef size_t size
        while self.given < end:
            size = end - self.given
            if self.parser.pending < SLICE:
                size = min(size, <size_t>SLICE)
            self.given += size
            self.offset += size
            self.parser.push(self.without_lone_returns(self.given - size, size, end), size, self.offset - size)
        return 0

    cdef const char* without_lone_returns(self, const char* at, size_t size, const char* end) except NULL nogil:
        cdef size_t index
        if not has_lone_return(at, size, end):
            return at
        self.copy.size = 0
        append(&self.copy, at, size)
        for index in range(size):
            if is_lone_return(at + index, end):
                self.copy.data[index] = b"\n"
        return self.copy.data

    cdef const char* scan(self, const char* at, const char* end) except NULL nogil:
        """Returns where to stop, and leaves the reason in `stop`."""
        cdef char sign = b"&" if self.strict or self.repair else b"#"
        cdef const char* nul = find(at, end, 0)
        cdef const char* bang = NULL
        cdef const char* query = NULL
        cdef const char* reference = NULL
        cdef const char* mark
        cdef const char* after
        while True:
            self.stop = END if nul == end else NUL
            if self.closer:
                at = self.skip_section(at, nul, nul == end)
                if self.closer:
                    return at
            if bang < at:
                bang = find(at, nul, b"!")
            if query < at:
                query = find(at, nul, b"?")
            if reference < at:
                reference = find(at, nul, sign)
            mark = min(bang, query, reference)
            if mark == nul:
                return nul if nul < end else self.whole(at, end)
            if mark[0] == b"&":
                after = self.reference(mark, end)
            elif mark > at and (mark - 1)[0] == (c"&" if mark == reference else c"<"):
                mark -= 1
                after = self.reference(mark, end) if mark[0] == b"&" else self.markup(mark, end)
            else:
                after = mark + 1
            if after == mark:
                return mark
            at = after

    cdef const char* whole(self, const char* at, const char* end) noexcept nogil:
        """The end, less any last bytes whose meaning depends on the next."""
        if end > at and (end - 1)[0] in b"<&\r":
            return end - 1
        if end > at and (end - 1)[0] == b"]":
            return end - 2 if end - 1 > at and (end - 2)[0] == b"]" else end - 1
        return end

    cdef const char* skip_section(self, const char* at, const char* end, bint may_go_on) noexcept nogil:
        cdef Py_ssize_t lead = strlen(self.closer) - 1
        cdef const char* close = find(at, end, b">")
        while close < end:
            if close - at >= lead and memcmp(close - lead, self.closer, lead) == 0:
                self.closer = NULL
                return close + 1
            close = find(close + 1, end, b">")
        if may_go_on and end > at and (end - 1)[0] == b"\r":
            return end - 1
        while may_go_on and end > at and close - end < lead and (end - 1)[0] == self.closer[0]:
            end -= 1
        return end

    cdef const char* reference(self, const char* at, const char* end) except NULL nogil:
        """Like `markup`, returns where to go on from, or `at` to stop there."""
        if self.strict:
            self.need_root(at)
            return at + 1
        if is_sound_reference(at, end):
            return at + 2
        self.stop = REFERENCE
        return at

    cdef const char* markup(self, const char* at, const char* end) except NULL nogil:
        cdef Match match
        self.stop = END
        if at[1] == b"?":
            match = starts(at, end, b"<?xml")
            if match == TOO_SHORT or (match == YES and at + 5 == end):
                return at
            if match == YES and at[5] in b" \t\r\n":
                self.stop = DECLARATION
                return self.repeat_prolog(at, end)
            self.closer = b"?>"
            return at + 2
        if starts(at, end, b"<!--") == YES:
            self.closer = b"-->"
            return at + 4
        if starts(at, end, b"<![CDATA[") == YES:
            if self.strict:
                self.need_root(at)
            self.closer = b"]]>"
            return at + 9
        if starts(at, end, b"<!DOCTYPE") == YES:
            self.stop = DOCTYPE
            return self.repeat_prolog(at, end)
        if (starts(at, end, b"<!--") == TOO_SHORT or starts(at, end, b"<![CDATA[") == TOO_SHORT
                or starts(at, end, b"<!DOCTYPE") == TOO_SHORT):
            return at
        return at + 2

    cdef const char* repeat_prolog(self, const char* at, const char* end) except NULL nogil:
        """Passes over a prolog that is the same as the last, which keeps a run of small documents fast."""
        cdef size_t size = self.prolog.size
        if size == 0 or <size_t>(end - at) < size or memcmp(at, self.prolog.data, size):
            return at
        self.give(at)
        if self.recorder.state.opened.size or self.parser.in_markup:
            return at
        self.flush()
        self.recorder.prolog(0, NULL, 0)
        self.recorder.state.line += self.doctype_line
        self.recorder.prolog(self.root, self.doctype.data, self.doctype.size)
        self.recorder.state.line += self.prolog_lines - self.doctype_line
        self.given += size
        self.offset += size
        self.recorder.state.offset = self.offset
        return self.given

    cdef int need_root(self, const char* at) except -1 nogil:
        self.give(at)
        if self.recorder.state.opened.size == 0 and not self.parser.in_markup:
            self.flush()
            with gil:
                raise InputError("a reference or CDATA section stands outside the root element")
        return 0
