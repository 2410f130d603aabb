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
    INNER = 7  # a match inside the open record


cdef enum:
    STR, INT, FLOAT, DECIMAL, BOOL, DATE, DATETIME, XML, NESTED, BASE64


# A mapping is stored as a list of records with two fields, the key and the value.
cdef enum Role:
    ORDINARY
    KEY
    MAPPING
    SPREAD  # a mapping whose entries stand among the fields around it


cdef struct Field:
    int type
    Role role
    bint many
    uint32_t first, next  # the fields inside it and after it; 0 if there is none
    const char* key       # its name as JSON, with the colon; empty for the key and value of a mapping
    size_t key_size


cdef class Layout:
    cdef Field* fields
    cdef readonly tuple columns
    cdef list names, json_names, blanks


cdef class Rows:
    cdef Layout layout
    cdef Buffer events
    cdef Buffer starts    # of each row, as size_t


cdef int write_json(Buffer* out, const Event* event, const Field* field) except -1 nogil


cdef inline int sextet(char digit) noexcept nogil:
    """Returns the value of a base64 digit, or -1 if it is not one."""
    if b"A" <= digit <= b"Z":
        return digit - 65
    if b"a" <= digit <= b"z":
        return digit - 71
    return digit + 4 if b"0" <= digit <= b"9" else 62 if digit == b"+" else 63 if digit == b"/" else -1
