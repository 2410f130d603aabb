from libc.stdint cimport uint64_t


cdef class Parser:
    cdef public size_t pending
    cdef public bint in_markup
    cdef bint restarted  # what it is given next does not follow on from what it was given last

    cdef int push(self, const char* data, size_t size, uint64_t offset) except -1 nogil
