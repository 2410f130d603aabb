from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from reactag.kernel.batch.buffer cimport Buffer, copy_bytes, extend
from reactag.kernel.batch.names cimport Names


cpdef enum Kind:
    DOCUMENT = 1      # payload: the source's name
    END_DOCUMENT = 2
    DOCTYPE = 3       # name: the root's, as written; payload: the whole declaration
    OPEN = 4          # payload: a 32-bit name number for each namespace declaration
    ATTRIBUTE = 5     # payload: the value
    CLOSE = 6         # has no name
    TEXT = 7
    COMMENT = 8
    INSTRUCTION = 9   # name: the target
    MARK = 10         # a Program's signal to whatever reads its output; name: any number
    TAG_END = 11      # never in a batch: what the machine tells a state that waits for the last attribute


cdef enum:
    INHERITED = 0x40000000  # set on a declaration that is only needed if it is not in scope already


cdef packed struct Place:
    uint32_t line
    uint32_t offset   # the low 32 bits of a position in the source's bytes


cdef packed struct Event:
    uint32_t tag      # kind | name << 8
    uint32_t size     # of the payload, which follows at once
    Place place


cdef inline uint32_t kind_of(const Event* event) noexcept nogil:
    return event.tag & 0xFF


cdef inline uint32_t name_of(const Event* event) noexcept nogil:
    return event.tag >> 8


cdef inline const char* payload(const Event* event) noexcept nogil:
    return <const char*>(event + 1)


cdef inline const Event* after(const Event* event) noexcept nogil:
    return <const Event*>(payload(event) + event.size)


cdef inline uint32_t declaration(const Event* event, size_t index) noexcept nogil:
    cdef uint32_t number
    memcpy(&number, payload(event) + 4 * index, 4)
    return number


cdef inline int put(Buffer* buffer, uint32_t tag, const void* data, size_t size, Place place) except -1 nogil:
    cdef Event* event = <Event*>extend(buffer, sizeof(Event) + size)
    event.tag, event.size, event.place = tag, <uint32_t>size, place
    copy_bytes(<char*>(event + 1), data, size)
    return 0


cdef class Batch:
    cdef Buffer events
    cdef readonly Names names
    cdef uint64_t reached  # the whole offset of a place at or after all of these events, or 0 if unknown


cdef Buffer spare() noexcept
cdef void recycle(Buffer* buffer) noexcept
cdef Batch seal(Buffer* events, size_t size, Names names)


cdef class Builder:
    cdef Buffer events
    cdef readonly Names names
