"""The Framer gives UTF-8 to a Tokenizer, and stops at what the Tokenizer must not see.

That is the prolog of a further document, a NUL, and a reference that needs mending. The scanner stops at all
of them by itself, so the Framer looks only at the short stretches that the scanner leaves. None of them counts
inside a comment, CDATA section or instruction. As `<` cannot stand in an attribute value, those three can be
found without following tags.

A carriage return with no line feed after it is handed on as a line feed. XML reads it so, but libxml2 would
not count it as a line.
"""

cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memchr, memcmp, strlen

from reactag.kernel.batch.buffer cimport Buffer, append, release
from reactag.kernel.tokenize.recorder cimport Recorder
from reactag.kernel.tokenize.tags cimport NO, TOO_SHORT, YES, Match, Section, find, past, section_at, starts
from reactag.kernel.tokenize.tokenizer cimport Tokenizer, size_of_reference

from reactag.errors import InputError


cdef enum Reason:
    AT_END, AT_DECLARATION, AT_DOCTYPE, AT_REFERENCE, AT_NUL


class Stop:
    END, DECLARATION, DOCTYPE, REFERENCE, NUL = range(5)


cdef enum:
    STRETCH = 256       # the least that is looked at, if it has no `>`, before the scanner is tried again
    KEEPS_GIL = 8 << 10  # so few bytes are scanned in less time than it takes to get the GIL back


cpdef bytes with_line_feeds(bytes data):
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


@cython.final
cdef class Framer:
    cdef Recorder recorder
    cdef Tokenizer tokenizer
    cdef bint strict, repair
    cdef const char* closer  # what ends the comment, CDATA section or instruction that is open
    cdef Buffer prolog, doctype, copy
    cdef uint32_t root, prolog_lines, doctype_line, declaration_size
    cdef const char* given   # how far the tokenizer has been given the data at hand
    cdef Reason stop
    cdef public uint64_t offset

    def __cinit__(self, Recorder recorder not None):
        self.recorder, self.strict, self.repair = recorder, recorder.strict, recorder.repair

    def __dealloc__(self):
        release(&self.prolog)
        release(&self.doctype)
        release(&self.copy)

    def restart(self, Tokenizer tokenizer not None, uint64_t offset, bint is_xml_1_1):
        self.tokenizer, self.offset, self.closer = tokenizer, offset, NULL
        tokenizer.restart(offset)
        tokenizer.scanner.allows_control_references = is_xml_1_1

    def expect(self, bytes prolog not None=b"", uint32_t root=0, bytes doctype not None=b""):
        self.root, self.prolog.size, self.doctype.size = root, 0, 0
        append(&self.prolog, <const char*>prolog, len(prolog))
        append(&self.doctype, <const char*>doctype, len(doctype))
        self.declaration_size = prolog.index(b">") + 1 if prolog.startswith(b"<?") else 0
        prolog = with_line_feeds(prolog)
        self.prolog_lines = prolog.count(b"\n")
        self.doctype_line = prolog.partition(b"<!DOCTYPE")[0].count(b"\n")

    @property
    def in_markup(self):
        return self.closer != NULL or self.tokenizer.is_in_markup()

    @property
    def pending(self):
        return self.tokenizer.held.size

    def last_line(self):
        cdef Buffer* held = &self.tokenizer.held
        return self.recorder.state.line + (held.data[:held.size].count(b"\n") if held.size else 0)

    def feed(self, bytes data not None, size_t start, size_t end):
        cdef const char* first = data
        if self.tokenizer is None or not start <= end <= <size_t>len(data):
            raise ValueError("there is no tokenizer, or the range is not in the data")
        self.given = first + start
        if end - start < KEEPS_GIL:
            self.advance(first + end)
        else:
            with nogil:
                self.advance(first + end)
        return self.given - first, self.stop

    def substitute(self, size_t size, bytes replacement not None):
        if <size_t>len(replacement) != size:
            self.tokenizer.work(True)  # the offsets of held bytes are counted back from the last one given
        if replacement:
            replacement = with_line_feeds(replacement)
            self.tokenizer.push(replacement, len(replacement), self.offset)
        self.offset += size

    def settle(self):
        self.tokenizer.work(True)

    def read_plain(self, Tokenizer tokenizer not None, bytes data not None, size_t start, bytes source not None):
        cdef const char* first = data
        cdef size_t taken, size = len(data) - min(start, <size_t>len(data))
        self.recorder.begin(source, False)
        tokenizer.restart(0)
        tokenizer.scanner.allows_control_references = tokenizer.scanner.allows_undeclared_prefixes = False
        if start:
            self.recorder.prolog(0, NULL, 0)
            self.recorder.state.offset = start
        if size < KEEPS_GIL:
            taken = tokenizer.scan(first + start, size, start)
        else:
            with nogil:
                taken = tokenizer.scan(first + start, size, start)
        if taken < size or self.recorder.state.opened.size or self.recorder.roots != 1:
            return None
        return self.recorder.take() if self.recorder.end_document() else None

    cdef int advance(self, const char* end) except -1 nogil:
        """Goes on until `end` or a stop, whose reason it leaves in `stop`."""
        cdef size_t size
        cdef const char* limit
        while True:
            if self.closer == NULL:
                size = self.tokenizer.scan(self.given, end - self.given, self.offset)
                self.given += size
                self.offset += size
            if self.repeat_prolog(end):
                continue
            limit = self.given + min(<size_t>(end - self.given), max(<size_t>STRETCH, self.tokenizer.held.size))
            if not self.tokenizer.scans:
                limit = end
            elif self.tokenizer.held.size < STRETCH:
                limit = min(find(self.given, limit, b">") + 1, limit)
            self.give(self.look(self.given, limit))
            if self.stop in (AT_DECLARATION, AT_DOCTYPE) and self.repeat_prolog(end):
                continue
            if self.stop != AT_END or limit == end:
                return 0

    cdef int give(self, const char* end) except -1 nogil:
        cdef const char* start = self.given
        cdef size_t size = end - start
        if size:
            self.given = end
            self.offset += size
            self.tokenizer.push(self.without_lone_returns(start, size), size, self.offset - size)
        return 0

    cdef const char* without_lone_returns(self, const char* at, size_t size) except NULL nogil:
        cdef size_t index
        if memchr(at, c"\r", size) == NULL:
            return at
        self.copy.size = 0
        append(&self.copy, at, size)
        for index in range(size):
            if at[index] == b"\r" and (index + 1 == size or at[index + 1] != b"\n"):
                self.copy.data[index] = b"\n"
        return self.copy.data

    cdef const char* look(self, const char* at, const char* end) except NULL nogil:
        """Returns how far the bytes may be given, and leaves the reason in `stop`."""
        cdef const char* nul = find(at, end, 0)
        cdef const char* tag = NULL
        cdef const char* reference = NULL
        cdef const char* mark
        while True:
            self.stop = AT_END if nul == end else AT_NUL
            if self.closer:
                at = self.skip_section(at, nul, nul == end)
                if self.closer:
                    return at
            if tag < at:
                tag = find(at, nul, b"<")
            if reference < at:
                reference = find(at, nul, b"&")
            mark = min(tag, reference)
            if mark == nul or mark + 1 == end:
                return nul if nul < end else self.whole(at, end)
            at = self.markup(mark, end) if mark == tag else self.reference(mark, end)
            if at == mark:
                return mark

    cdef const char* whole(self, const char* at, const char* end) noexcept nogil:
        """The end, less any last bytes whose meaning depends on the next."""
        if end > at and (end - 1)[0] in b"<&\r":
            return end - 1
        if end > at and (end - 1)[0] == b"]":
            return end - 2 if end - 1 > at and (end - 2)[0] == b"]" else end - 1
        return end

    cdef const char* skip_section(self, const char* at, const char* end, bint may_go_on) noexcept nogil:
        cdef const char* after = past(at, end, self.closer)
        cdef const char* least = end - min(end - at, <Py_ssize_t>strlen(self.closer) - 1)
        if after:
            self.closer = NULL
            return after
        if may_go_on and end > at and (end - 1)[0] == b"\r":
            return end - 1
        while may_go_on and end > least and (end - 1)[0] == self.closer[0]:
            end -= 1
        return end

    cdef const char* reference(self, const char* at, const char* end) except NULL nogil:
        """Like `markup`, returns where to go on from, or `at` to stop there."""
        if self.strict:
            self.need_root(at)
        elif (self.repair or at[1] == b"#") and not size_of_reference(
            at, end, self.tokenizer.scanner.allows_control_references
        ):
            self.stop = AT_REFERENCE
            return at
        return at + 1

    cdef const char* markup(self, const char* at, const char* end) except NULL nogil:
        if at[1] not in b"!?":
            return at + 1
        cdef Match declaration = starts(at, end, b"<?xml"), doctype = starts(at, end, b"<!DOCTYPE")
        cdef Section section = section_at(at, end)
        self.stop = AT_END
        if TOO_SHORT in (declaration, doctype, section.match) or (declaration == YES and at + 5 == end):
            return at
        if doctype == YES or (declaration == YES and at[5] in b" \t\r\n"):
            self.stop = AT_DOCTYPE if doctype == YES else AT_DECLARATION
            return at
        if section.match == NO:
            return at + 2
        if self.strict and at[2] == b"[" and at[1] == b"!":
            self.need_root(at)
        self.closer = section.closer
        return at + section.opener_size

    cdef bint repeat_prolog(self, const char* end) except -1 nogil:
        """Passes over a prolog that is the same as the last, which keeps a run of small documents fast."""
        cdef size_t size = self.prolog.size
        if size == 0 or <size_t>(end - self.given) < size or memcmp(self.given, self.prolog.data, size):
            return False
        if self.closer or self.recorder.state.opened.size or self.tokenizer.is_in_markup():
            return False
        self.tokenizer.work(True)
        self.recorder.prolog(0, NULL, 0)
        self.recorder.state.line += self.doctype_line
        if self.declaration_size:
            self.recorder.state.offset = self.offset + self.declaration_size
        self.recorder.prolog(self.root, self.doctype.data, self.doctype.size)
        self.recorder.state.line += self.prolog_lines - self.doctype_line
        self.given += size
        self.offset += size
        self.recorder.state.offset = self.offset
        self.tokenizer.restart(self.offset)
        return True

    cdef int need_root(self, const char* at) except -1 nogil:
        self.give(at)
        if self.recorder.state.opened.size == 0 and not self.tokenizer.is_in_markup():
            self.tokenizer.work(True)
            with gil:
                raise InputError("a reference or CDATA section stands outside the root element")
        return 0
