from libc.stdint cimport uint64_t


cdef class Parser:
    cdef public size_t pending
    cdef public bint in_markup

    cdef int push(self, const char* data, size_t size, uint64_t offset) except -1 nogil
