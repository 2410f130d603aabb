from libc.stdint cimport uint32_t

from reactag.kernel.batch.batch cimport Event
from reactag.kernel.batch.buffer cimport Buffer


# A mark that the machine gives for a record has a Signal in its low bits and a field's number above them.
# The events of Rows have one in place of their kind, and a field's number in place of their name.
cpdef enum Signal:
    BEGIN = 1
    END = 2
    VALUE = 3
    NIL = 4
    BEGIN_LIST = 5
    END_LIST = 6
    INNER = 7  # a match inside the record before it


cdef enum:
    STR, INT, FLOAT, DECIMAL, BOOL, DATE, DATETIME, XML, NESTED


cdef struct Field:
    int type
    bint many, required, trim
    bint plain            # it has no format of its own
    uint32_t first, next  # inside it, and after it; 0 if there is none
    const char* key       # as JSON, with the colon
    size_t key_size
    const char* default   # canonical; NULL if there is none
    size_t default_size


cdef class Layout:
    cdef Field* fields
    cdef list specs, keys, kept


cdef class Rows:
    cdef Layout layout
    cdef Buffer events
    cdef Buffer starts    # of each row, as size_t


cdef int write_json(Buffer* out, const Event* event, const Field* field) except -1 nogil
