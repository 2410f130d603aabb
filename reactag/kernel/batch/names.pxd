from libc.stdint cimport uint32_t

cdef enum:
    PAGE_BITS = 12
    PAGE = 4096


cdef struct Entry:
    const char* text    # as written: prefix:local
    uint32_t size
    uint32_t local      # where the local part starts in text
    uint32_t prefix     # equal prefixes have equal numbers; 0 is none
    uint32_t uri        # likewise
    const char* uri_text
    uint32_t uri_size


cdef class Names:
    cdef Entry* pages[PAGE]
    cdef list names
    cdef list spellings
    cdef dict numbers
    cdef dict prefixes
    cdef dict uris
    cdef object lock
    cdef uint32_t count

    cpdef uint32_t intern(self, str uri, str local, str prefix) except? 0


cdef inline const Entry* entry(Names names, uint32_t number) noexcept nogil:
    return &names.pages[number >> PAGE_BITS][number & (PAGE - 1)]
