from libc.stdint cimport uint64_t
from libc.string cimport memcmp

from reactag.kernel.batch.batch cimport Event, Place, name_of, payload
from reactag.kernel.batch.buffer cimport Buffer
from reactag.kernel.batch.digits cimport is_space
from reactag.kernel.batch.names cimport Entry, Names, entry


cdef class MatchWriter:
    cdef Names names
    cdef object limits
    cdef Buffer out, spans
    cdef Buffer pending   # the events of a match that began in an earlier batch
    cdef size_t limit
    cdef Place start
    cdef uint64_t inner
    cdef public uint64_t count
    cdef readonly bint is_open, has_matched
    cdef readonly size_t peak_held

    cdef int write(self, const Event* event, const Event* end) except -1 nogil
    cdef int meet_names(self) except -1
    cdef int report(self, tally) except -1
    cdef int weigh(self, size_t size) except -1 nogil


cdef inline bint is_nil(const Event* attribute, Names names) noexcept nogil:
    """Returns whether the attribute is xsi:nil, and true."""
    cdef const Entry* name = entry(names, name_of(attribute))
    cdef const char* text = payload(attribute)
    cdef size_t size = attribute.size
    if name.uri_size != 41 or name.size - name.local != 3 or memcmp(name.text + name.local, b"nil", 3):
        return False
    while size and is_space(text[size - 1]):
        size -= 1
    while size and is_space(text[0]):
        text, size = text + 1, size - 1
    return memcmp(name.uri_text, b"http://www.w3.org/2001/XMLSchema-instance", 41) == 0 and (
        (size == 1 and text[0] == b"1") or (size == 4 and memcmp(text, b"true", 4) == 0)
    )
