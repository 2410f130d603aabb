# The functions here run once for each event, inside libxml2's callbacks, so they raise nothing: they
# return false and leave the cause in `trouble`.

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from reactag.kernel.batch.batch cimport ATTRIBUTE, CLOSE, OPEN, TEXT, Event, Place
from reactag.kernel.batch.buffer cimport Buffer, copy_bytes, reserve
from reactag.kernel.batch.names cimport Names


cdef enum Trouble:
    NO_TROUBLE, NO_MEMORY, TOO_DEEP, TOO_LONG, TOO_MUCH, STRAY_TEXT, STRAY_END, SECOND_ROOT


cdef enum Stage:
    BETWEEN, PROLOG, ROOTED


cdef struct Opened:
    uint32_t name
    uint32_t line
    uint64_t offset
    uint64_t position      # of its OPEN, among all the bytes of events so far
    size_t declarations    # the size of `scope` before its own


cdef struct Recording:
    Buffer events
    Buffer opened          # of Opened
    Buffer scope           # the namespace declarations of the open elements
    size_t text            # the size of the unfinished TEXT at the end of `events`, header included
    uint64_t taken         # bytes of events that have left in batches
    uint64_t offset        # where the last tag, comment or instruction ended
    uint32_t line          # where the last event ended, and so where the next one starts
    Trouble trouble
    size_t max_opened, max_text, max_held
    void* recorder


cdef class Recorder:
    cdef Recording state
    cdef Stage stage
    cdef readonly object limits
    cdef bint strict, repair, prompt, in_stray_text
    cdef Buffer source, stray
    cdef size_t inherited_names
    cdef uint64_t document_position
    cdef Place root_end
    cdef readonly Names names
    cdef readonly uint64_t roots, stray_texts

    cdef bint start_document(self) noexcept nogil
    cdef bint end_document(self) noexcept nogil
    cdef bint enter(self, uint32_t kind) noexcept nogil
    cdef bint leave(self) noexcept nogil
    cdef bint outer_text(self, const char* text, size_t size) noexcept nogil
    cdef int prolog(self, uint32_t root, const char* doctype, size_t size) except -1 nogil
    cdef int check(self) except -1 nogil
    cpdef uint32_t intern(self, str uri, str local, str prefix) except? 0


cdef inline bint fail(Recording* r, Trouble trouble) noexcept nogil:
    r.trouble = trouble
    return False


cdef inline char* room(Recording* r, Buffer* buffer, size_t size) noexcept nogil:
    if buffer.size + size >= buffer.capacity:
        if buffer.size > r.max_held:
            fail(r, TOO_MUCH)
            return NULL
        if not reserve(buffer, buffer.size + size + 1):
            fail(r, NO_MEMORY)
            return NULL
    buffer.size += size
    return buffer.data + buffer.size - size


cdef inline bint add(Recording* r, uint32_t tag, const void* data, size_t size) noexcept nogil:
    cdef Event* event = <Event*>room(r, &r.events, sizeof(Event) + size)
    if event == NULL:
        return False
    event.tag, event.size, event.place = tag, <uint32_t>size, Place(r.line, <uint32_t>r.offset)
    copy_bytes(<char*>(event + 1), data, size)
    return True


cdef inline bint add_open(Recording* r, uint32_t name, const uint32_t* declared, size_t count) noexcept nogil:
    cdef Opened* element
    cdef char* scope
    if r.opened.size == 0 and not (<Recorder>r.recorder).enter(OPEN):
        return False
    if r.opened.size >= r.max_opened:
        return fail(r, TOO_DEEP)
    element = <Opened*>room(r, &r.opened, sizeof(Opened))
    if element == NULL:
        return False
    element[0] = Opened(name, r.line, r.offset, r.taken + r.events.size, r.scope.size)
    if count:
        scope = room(r, &r.scope, 4 * count)
        if scope == NULL:
            return False
        memcpy(scope, declared, 4 * count)
    r.text = 0
    return add(r, OPEN | name << 8, declared, 4 * count)


cdef inline bint add_attribute(Recording* r, uint32_t name, const char* value, size_t size) noexcept nogil:
    return add(r, ATTRIBUTE | name << 8, value, size) if size <= r.max_text else fail(r, TOO_LONG)


cdef inline bint add_close(Recording* r) noexcept nogil:
    if r.opened.size == 0:
        return fail(r, STRAY_END)
    r.opened.size -= sizeof(Opened)
    r.scope.size = (<Opened*>(r.opened.data + r.opened.size)).declarations
    r.text = 0
    return add(r, CLOSE, NULL, 0) and (r.opened.size != 0 or (<Recorder>r.recorder).leave())


cdef inline bint add_text(Recording* r, const char* text, size_t size) noexcept nogil:
    cdef char* end
    if r.opened.size == 0:
        return (<Recorder>r.recorder).outer_text(text, size)
    if r.text + size > r.max_text + (sizeof(Event) if r.text else 0):
        return fail(r, TOO_LONG)
    if r.text:
        end = room(r, &r.events, size)
        if end == NULL:
            return False
        memcpy(end, text, size)
        (<Event*>(end - r.text)).size += size
        r.text += size
    elif size:
        if not add(r, TEXT, text, size):
            return False
        r.text = sizeof(Event) + size
    return True


cdef inline bint add_aside(Recording* r, uint32_t tag, const char* text, size_t size) noexcept nogil:
    """A comment or an instruction."""
    if size > r.max_text:
        return fail(r, TOO_LONG)
    r.text = 0
    return (r.opened.size != 0 or (<Recorder>r.recorder).enter(tag & 0xFF)) and add(r, tag, text, size)


cdef inline void retract_tag(Recording* r) noexcept nogil:
    """Takes back the last OPEN, whose attributes could not all be recorded."""
    r.opened.size -= sizeof(Opened)
    cdef Opened* element = <Opened*>(r.opened.data + r.opened.size)
    r.events.size, r.scope.size = element.position - r.taken, element.declarations
    if r.opened.size == 0:
        (<Recorder>r.recorder).stage = PROLOG
