"""Turns the content of documents into events: the scanner takes all that it can, and libxml2 the rest.

Where the scanner stops, the Tokenizer holds the bytes until one whole token has come: a tag or other markup,
a reference, or a piece of text. If the scanner still does not take it, libxml2 is given that token alone, and
the scanner goes on after it. What libxml2 is given, and what an error can quote, thus depend only on the bytes
and not on how they were cut.
"""

cimport cython
from libc.string cimport memmove, memset

from reactag.kernel.batch.buffer cimport append, extend, release
from reactag.kernel.tokenize.scanner cimport *
from reactag.kernel.tokenize.tags cimport find, markup_end

import os

cdef list found = []
while scanner_instruction_set(len(found)):
    found.append(scanner_instruction_set(len(found)).decode())

INSTRUCTION_SETS = tuple(found)

cdef uint64_t SEED = int.from_bytes(os.urandom(8))


cdef inline const char* reference_end(const char* at, const char* end) noexcept nogil:
    """Just past the `;` of the reference at `at`, or else at the first byte that it cannot have, or NULL."""
    at += 1
    while at < end and (<unsigned char>at[0] > c" " and at[0] not in b";<>&\"'"):
        at += 1
    if at == end:
        return NULL
    return &at[at[0] == b";"]


cdef inline const char* character_start(const char* start, const char* at) noexcept nogil:
    """Where the character that ends at `at` starts if it is unfinished, and otherwise `at`."""
    cdef int size
    cdef unsigned char byte
    for size in range(1, min(at - start, 3) + 1):
        byte = (at - size)[0]
        if byte >> 6 != 2:
            return at - size if byte >= (0xC2 if size == 1 else 0xE0 if size == 2 else 0xF0) and byte < 0xF5 else at
    return at


cdef inline const char* safe_cut(const char* start, const char* at) noexcept nogil:
    """The last place up to `at` where a text can be cut without parting a character, a line's end or `]]>`."""
    if at > start and at[0] == b"\n" and (at - 1)[0] == b"\r":
        return at - 1
    if at - start >= 2 and at[0] == b">" and (at - 1)[0] == b"]":
        return at - 2 if (at - 2)[0] == b"]" else at
    if at > start and at[0] == b"]" and at[1] == b">" and (at - 1)[0] == b"]":
        return at - 1
    return character_start(start, at)


cdef inline bint has_context(const char* at, const char* end) noexcept nogil:
    """Whether all has come that an error before `at` may quote: CONTEXT bytes, or up to the end of a tag."""
    return end - at >= CONTEXT or find(find(at, end, b"<"), end, b">") < end


@cython.final
cdef class Tokenizer:
    def __cinit__(self, Recorder recorder not None, fallback, instruction_set):
        self.recorder, self.fallback, self.scans = recorder, fallback, instruction_set is not None
        self.scanner = scanner_new(&recorder.state, INSTRUCTION_SETS.index(instruction_set) if self.scans else 0, SEED)
        if self.scanner == NULL:
            raise MemoryError()
        self.scanner.max_ratio = min(max(recorder.limits.expansion, 1), 1 << 30)

    def __dealloc__(self):
        scanner_free(self.scanner)
        release(&self.held)

    def declare_entity(self, bytes name not None, bytes text not None, bint is_external=False):
        scanner_declare_entity(self.scanner, name, len(name), text, len(text), is_external)
        self.recorder.check()

    def declare_attribute(self, bytes element not None, bytes name not None, bint is_token, bytes default):
        cdef const char* value = NULL
        if default is not None:
            value = default
        scanner_declare_attribute(
            self.scanner, element, len(element), name, len(name), is_token, value, len(default or b"")
        )
        self.recorder.check()

    def decline_element(self, bytes element not None):
        scanner_decline_element(self.scanner, element, len(element))
        self.recorder.check()

    def count_loaded(self, uint64_t size):
        self.scanner.origin -= size - self.loaded
        self.loaded = size

    def allow_undeclared_prefixes(self, bint allowed):
        self.scanner.allows_undeclared_prefixes = allowed

    @property
    def words(self):
        return self.scanner.word_count

    cdef void restart(self, uint64_t offset) noexcept nogil:
        """Forgets the bytes so far. What comes next does not follow on from them."""
        self.held.size = self.history_size = 0
        self.search, self.follows = Search(0, 0), False
        self.scanner.expanded, self.scanner.origin = 0, offset - self.loaded

    cdef bint is_in_markup(self) noexcept nogil:
        cdef const char* start = self.held.data
        cdef const char* end = start + self.held.size
        if self.held.size == 0:
            return False
        if find(start, end, b"<") < end or (self.recorder.state.opened.size and character_start(start, end) < end):
            return True
        while start and start < end:
            start = find(start, end, b"&")
            start = reference_end(start, end) if start < end else end
        return start == NULL

    cdef Py_ssize_t scan(self, const char* data, size_t size, uint64_t offset) except -1 nogil:
        """Lets the scanner take what it can, if no bytes are held, and returns how many it took."""
        if self.held.size or not self.scans:
            return 0
        size = scanner_scan(self.scanner, data, size, offset)
        self.remember(data, size)
        self.follows &= size == 0
        self.recorder.check()
        return size

    cdef int push(self, const char* data, size_t size, uint64_t offset) except -1 nogil:
        """Takes all of these bytes, and holds those that make no whole token yet."""
        append(&self.held, data, size)
        self.offset = offset + size
        return self.work(False)

    cdef int work(self, bint is_final) except -1 nogil:
        """Reads the held bytes. If `is_final`, a text is not held for the sake of what may follow it."""
        memset(extend(&self.held, SCANNER_PADDING), 0, SCANNER_PADDING)
        self.held.size -= SCANNER_PADDING
        cdef const char* at = self.held.data
        cdef const char* end = at + self.held.size
        cdef const char* stop
        cdef Search ahead = self.search
        cdef size_t size
        if self.search.size and markup_end(at, end, &ahead) == NULL:
            self.search = ahead  # long markup is searched once, and not scanned again until it is whole
            return 0
        while at < end:
            self.search = Search(0, 0)
            if self.scans:
                size = scanner_scan_padded(self.scanner, at, end - at, self.offset - (end - at))
                self.remember(at, size)
                self.follows &= size == 0
                self.recorder.check()
                at += size
            stop = self.token_end(at, end, is_final) if at < end else NULL
            if stop == NULL:
                break
            with gil:
                if self.ask_libxml2(at, stop, end):
                    at = stop
            self.search = Search(0, 0)
        self.held.size = end - at
        memmove(self.held.data, at, self.held.size)
        return 0

    cdef const char* token_end(self, const char* at, const char* end, bint is_final) noexcept nogil:
        """Where the token at `at` ends, or NULL if it must wait."""
        if at[0] == b"<":
            return markup_end(at, end, &self.search)
        cdef const char* tag = find(at, end, b"<")
        cdef const char* stop = find(at, tag, b"&")
        cdef const char* cut = end - CONTEXT
        cdef size_t size
        while stop < tag:  # a text runs on over references to characters, and any other is a token
            size = size_of_reference(stop, end, False)
            if size == 0:
                break
            cut = stop if stop < cut < stop + size else cut
            stop = find(stop + size, tag, b"&")
        if stop == at:
            stop = reference_end(at, end)
            return stop if stop and (is_final or has_context(stop, end)) else NULL
        if is_final and stop == end and self.recorder.state.opened.size:
            stop = character_start(at, end)
        elif not (is_final or has_context(stop, end)):
            stop = safe_cut(at, cut) if cut > at else at
        return stop if stop > at else NULL

    cdef bint ask_libxml2(self, const char* at, const char* stop, const char* end) except -1:
        """Returns whether libxml2 took the token. If not, the scanner has been told how to."""
        cdef uint64_t offset = self.offset - (end - stop)
        cdef const char* context = stop
        if at[0] != b"<":
            end = min(end, stop + <size_t>CONTEXT)
            context = min(find(find(stop, end, b"<"), end, b">") + 1, end)
        follows, self.follows = self.follows, False
        growth = self.fallback(
            at[:stop - at], offset, self.history[:self.history_size], stop[:context - stop],
            follows, <bint>self.scanner.allows_control_references,
        )
        if growth is None:
            return False
        self.follows = True
        self.remember(at, stop - at)
        if growth:
            scanner_expand(self.scanner, growth, offset)
        self.recorder.check()
        return True

    cdef void remember(self, const char* data, size_t size) noexcept nogil:
        cdef size_t new = min(size, <size_t>CONTEXT), old = min(self.history_size, CONTEXT - new)
        memmove(self.history, self.history + self.history_size - old, old)
        memcpy(self.history + old, data + size - new, new)
        self.history_size = old + new
