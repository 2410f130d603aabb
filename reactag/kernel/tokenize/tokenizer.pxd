cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from reactag.kernel.batch.buffer cimport Buffer
from reactag.kernel.tokenize.recorder cimport Recorder
from reactag.kernel.tokenize.scanner cimport LONGEST_REFERENCE, Scanner, read_reference
from reactag.kernel.tokenize.tags cimport Search

cdef enum:
    CONTEXT = 64  # the bytes on either side of a token that an error may quote


cdef inline size_t size_of_reference(const char* at, const char* end, bint allows_controls) noexcept nogil:
    """The size of the reference to a legal character or a predefined entity that is at `at`, or 0."""
    cdef char padded[LONGEST_REFERENCE + 1]
    if end - at < LONGEST_REFERENCE:
        memcpy(padded, at, end - at)
        padded[end - at] = 0
        at = padded
    return read_reference(at, allows_controls).size


@cython.final
cdef class Tokenizer:
    cdef Recorder recorder
    cdef Scanner* scanner
    cdef object fallback
    cdef bint scans, follows
    cdef Buffer held
    cdef Search search
    cdef char history[CONTEXT]
    cdef size_t history_size
    cdef uint64_t offset, loaded

    cdef void restart(self, uint64_t offset) noexcept nogil
    cdef bint is_in_markup(self) noexcept nogil
    cdef Py_ssize_t scan(self, const char* data, size_t size, uint64_t offset) except -1 nogil
    cdef int push(self, const char* data, size_t size, uint64_t offset) except -1 nogil
    cdef int work(self, bint is_final) except -1 nogil
    cdef const char* token_end(self, const char* at, const char* end, bint is_final) noexcept nogil
    cdef bint ask_libxml2(self, const char* at, const char* stop, const char* end) except -1
    cdef void remember(self, const char* data, size_t size) noexcept nogil
