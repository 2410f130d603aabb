from libc.stdint cimport uint32_t, uint64_t

from reactag.kernel.batch.batch cimport Batch, Place
from reactag.kernel.batch.names cimport Names
from reactag.kernel.tokenize.scanner cimport Recording


cdef enum Stage:
    BETWEEN, PROLOG, ROOTED


cdef class Recorder:
    cdef Recording state
    cdef Stage stage
    cdef readonly object limits
    cdef object projection, error
    cdef bint strict, repair, prompt, in_stray_text
    cdef bytes source
    cdef const char* source_text
    cdef size_t source_size, inherited_names
    cdef uint64_t document_position
    cdef Place root_end
    cdef readonly Names names
    cdef readonly uint64_t roots, stray_texts

    cdef bint add(self, uint32_t tag, const void* data, size_t size) noexcept nogil
    cdef bint start_document(self) noexcept nogil
    cdef bint end_document(self) noexcept nogil
    cdef bint enter(self, uint32_t kind) noexcept nogil
    cdef bint leave(self) noexcept nogil
    cdef int prolog(self, uint32_t root, const char* doctype, size_t size) except -1 nogil
    cdef int check(self) except -1 nogil
    cdef bint keep(self, error) noexcept
    cdef uint32_t view_of(self, uint32_t outer, uint32_t name, bint is_attribute) except? 0
    cdef uint64_t position(self, size_t depth) except? 0
    cpdef void begin(self, bytes source, bint prompt)
    cpdef uint32_t intern(self, str uri, str local, str prefix) except? 0
    cpdef Batch take(self, held_depth=*)
