"""Puts line breaks and indentation between the children of elements that hold no text.

Whether an element has mixed content is known only at its first text or at its end, so events are held until
then. A long element is taken to have none once the window has gone by, and text after that is an error.
"""

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcmp, memmove, memset

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, extend, release
from reactag.kernel.batch.digits cimport is_space
from reactag.kernel.batch.names cimport Entry, Names, entry

from reactag.errors import InputError

cdef enum:
    VERBATIM = 1   # it has text, or xml:space="preserve"
    HAS_CHILD = 2
    CLOSED = 4


cdef struct Opened:
    const Entry* name
    uint64_t number    # among all elements
    uint64_t position
    char flags


cdef class Indenter:
    cdef Buffer held, flags, opened
    cdef size_t held_from, flags_from  # what lies before these has been given out
    cdef uint64_t forgotten            # the elements whose flags have been dropped from the buffer
    cdef uint64_t position             # a measure of the input that does not depend on how its text was cut
    cdef size_t width, level, window
    cdef size_t depth, verbatim        # of the output; and the depth of the element that is left alone, or 0
    cdef Names names

    def __cinit__(self, size_t width, size_t level, size_t window):
        self.width, self.level, self.window = width, level, window

    def __dealloc__(self):
        release(&self.held)
        release(&self.flags)
        release(&self.opened)

    def feed(self, Batch batch not None):
        cdef const Event* event = <const Event*>batch.events.data
        cdef Batch output = Batch.__new__(Batch)
        output.names = self.names = batch.names
        with nogil:
            while <const char*>event < batch.events.data + batch.events.size:
                self.survey(event)
                event = after(event)
            append(&self.held, batch.events.data, batch.events.size)
            self.give(&output.events)
            drop_front(&self.held, &self.held_from)
            self.forgotten += drop_front(&self.flags, &self.flags_from)
        return output

    cdef inline int survey(self, const Event* event) except -1 nogil:
        cdef uint32_t kind = kind_of(event)
        cdef size_t at = 0
        if kind == TEXT:
            while at < event.size and is_space(payload(event)[at]):
                at += 1
            if at < event.size or name_of(event):  # a CDATA section is text, even if blank
                self.check_in_time(event, self.position + at)
                self.mark(VERBATIM)
        elif kind == ATTRIBUTE and is_preserve(entry(self.names, name_of(event)), event):
            self.mark(VERBATIM)
        elif kind == OPEN or kind == COMMENT or kind == INSTRUCTION:
            self.mark(HAS_CHILD)
        elif kind == CLOSE and self.opened.size:
            self.mark(CLOSED)
            self.opened.size -= sizeof(Opened)
        self.position += event.size + (sizeof(Event) if kind != TEXT else 0)
        if kind == OPEN:
            (<Opened*>extend(&self.opened, sizeof(Opened)))[0] = Opened(
                entry(self.names, name_of(event)), self.forgotten + self.flags.size, self.position, 0
            )
            extend(&self.flags, 1)[0] = 0
        return 0

    cdef inline void mark(self, char flag) noexcept nogil:
        cdef Opened* element = <Opened*>(self.opened.data + self.opened.size) - 1
        if self.opened.size:
            element.flags |= flag
            if element.number >= self.forgotten:
                self.flags.data[element.number - self.forgotten] |= flag

    cdef inline int check_in_time(self, const Event* event, uint64_t position) except -1 nogil:
        cdef const Opened* opened = <const Opened*>self.opened.data
        cdef size_t at, count = self.opened.size // sizeof(Opened)
        if not count or position - opened[count - 1].position <= self.window:
            return 0
        for at in range(count):
            if opened[count - 1 - at].flags & VERBATIM:
                return 0
        with gil:
            raise InputError(
                f"it has text after over {self.window >> 20} MiB of elements, which have been indented already",
                line=event.place.line, element=opened[count - 1].name.text[:opened[count - 1].name.size].decode(),
                hint='leave `indent` out, or give this element xml:space="preserve"',
            )

    cdef int give(self, Buffer* out) except -1 nogil:
        cdef const Event* event
        cdef uint32_t kind
        cdef char flags = 0
        while self.held_from < self.held.size:
            event = <const Event*>(self.held.data + self.held_from)
            kind = kind_of(event)
            if kind == OPEN:
                flags = self.flags.data[self.flags_from]
                if not (self.verbatim or flags & (VERBATIM | CLOSED) or self.is_overdue()):
                    return 0
                self.flags_from += 1
            self.depth -= kind == CLOSE
            if not self.verbatim and (
                kind == CLOSE or ((kind == OPEN or kind == COMMENT or kind == INSTRUCTION) and self.depth + self.level)
            ):
                self.break_line(out, event.place)
            if self.verbatim or kind != TEXT or not self.depth:
                append(out, event, sizeof(Event) + event.size)
            self.held_from += sizeof(Event) + event.size
            self.depth += kind == OPEN
            if kind == OPEN and not self.verbatim and (flags & VERBATIM or flags == CLOSED):
                self.verbatim = self.depth
            elif self.verbatim > self.depth:
                self.verbatim = 0
        return 0

    cdef inline bint is_overdue(self) noexcept nogil:
        """Return whether the window has gone by for the next element to give out, which is still open."""
        return self.position - (<const Opened*>self.opened.data)[self.depth].position > self.window

    cdef inline int break_line(self, Buffer* out, Place place) except -1 nogil:
        cdef size_t size = 1 + self.width * (self.depth + self.level)
        cdef Event* event = <Event*>extend(out, sizeof(Event) + size)
        event.tag, event.size, event.place = TEXT, <uint32_t>size, place
        memset(event + 1, 32, size)
        (<char*>(event + 1))[0] = 10
        return 0


cdef inline bint is_preserve(const Entry* name, const Event* attribute) noexcept nogil:
    return (name.size == 9 and memcmp(name.text, b"xml:space", 9) == 0
            and attribute.size == 8 and memcmp(payload(attribute), b"preserve", 8) == 0)


cdef size_t drop_front(Buffer* buffer, size_t* start) noexcept nogil:
    """Drop what lies before `start` once it is the larger half, and return how much that was."""
    cdef size_t dropped = start[0]
    if not dropped or 2 * dropped < buffer.size:
        return 0
    memmove(buffer.data, buffer.data + dropped, buffer.size - dropped)
    buffer.size -= dropped
    start[0] = 0
    return dropped
