"""From the machine's marks and texts to Rows: converts values, fills in what is missing, finds the faults."""

from collections import namedtuple

cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from reactag.kernel.batch.batch cimport DOCTYPE, DOCUMENT, END_DOCUMENT, MARK
from reactag.kernel.batch.batch cimport Batch, Event, Place, after, kind_of, name_of, payload, put, seal
from reactag.kernel.batch.buffer cimport Buffer, append, extend, release
from reactag.kernel.batch.digits cimport is_digit, is_space
from reactag.kernel.batch.names cimport Names
from reactag.kernel.output.rows cimport *

from reactag.kernel.output.xml import Writer

include "canonical.pxi"

Fault = namedtuple("Fault", "problem field text line record start end")


cdef struct Level:
    uint32_t field    # of the open record, the one that has been reached; 0 past the last
    size_t count      # how many matches that has had


@cython.final
cdef class RowMaker:
    cdef Layout layout
    cdef Field* fields
    cdef object limits, writer, fault
    cdef Names names
    cdef list made
    cdef Buffer events, starts, levels, pending, text, matched
    cdef size_t row           # where the open row starts
    cdef size_t limit
    cdef bint faulty
    cdef Place place, start
    cdef public uint64_t count
    cdef readonly size_t peak_held

    def __cinit__(self, Layout layout not None, limits):
        self.layout, self.fields, self.limits, self.limit = layout, layout.fields, limits, limits.held
        self.writer = Writer(line_ends=False)
        memset(extend(&self.matched, len(layout.specs)), 0, len(layout.specs))

    def __dealloc__(self):
        release(&self.events)
        release(&self.starts)
        release(&self.levels)
        release(&self.pending)
        release(&self.text)
        release(&self.matched)

    @property
    def held(self):
        return self.events.size + self.pending.size

    def has_matched(self, size_t field):
        return field < self.matched.size and self.matched.data[field] != 0

    def reset(self):
        self.events.size = self.starts.size = self.levels.size = self.pending.size = self.row = 0
        self.faulty = False

    def feed(self, Batch batch not None):
        cdef const Event* event = <const Event*>batch.events.data
        cdef const Event* end = <const Event*>(batch.events.data + batch.events.size)
        cdef const Event* value = event   # the first since the last mark
        cdef uint32_t kind
        self.names, self.made = batch.names, []
        with nogil:
            while event < end:
                kind = kind_of(event)
                if kind == MARK:
                    self.place = event.place
                    self.on_mark(name_of(event) & 7, name_of(event) >> 3, value, event)
                if kind == MARK or kind == DOCUMENT or kind == END_DOCUMENT or kind == DOCTYPE:
                    value = after(event)
                event = after(event)
            append(&self.pending, value, <const char*>end - <const char*>value)
            self.weigh()
        self.flush()
        made, self.made = self.made, None
        return made

    cdef inline int weigh(self) except -1 nogil:
        self.peak_held = max(self.peak_held, self.events.size - self.row + self.pending.size)
        if self.events.size - self.row + self.pending.size > self.limit:
            with gil:
                raise self.limits.refusal("held", "one record")
        return 0

    cdef int flush(self) except -1:
        """Passes on the finished rows, and keeps the open one."""
        cdef Rows rows = Rows.__new__(Rows)
        if self.starts.size:
            rows.layout, rows.events, rows.starts = self.layout, self.events, self.starts
            self.events = self.starts = Buffer(NULL, 0, 0)
            append(&self.events, rows.events.data + self.row, rows.events.size - self.row)
            rows.events.size, self.row = self.row, 0
            self.made.append(rows)
        return 0

    cdef inline int on_mark(self, uint32_t what, uint32_t number, const Event* value, const Event* end) except -1 nogil:
        if what == INNER:
            return 0
        self.matched.data[number] = True
        if number == 0 and what == BEGIN:
            self.count += 1
            self.start, self.faulty, self.levels.size = self.place, False, 0
        elif self.faulty:
            self.pending.size = 0
            return self.end_row() if number == 0 else 0
        if what == END:
            self.reach(0)
            self.levels.size -= sizeof(Level)
            self.add(END, number, NULL, 0)
            return self.end_row() if number == 0 else 0
        if self.pending.size:
            append(&self.pending, value, <const char*>end - <const char*>value)
            value, end = <const Event*>self.pending.data, <const Event*>(self.pending.data + self.pending.size)
            self.pending.size = 0
        if number and self.reach(number) > 1 and not self.fields[number].many:
            return self.fail(b"repeated", number, NULL, 0)
        if what == BEGIN:
            self.add(BEGIN, number, NULL, 0)
            (<Level*>extend(&self.levels, sizeof(Level)))[0] = Level(self.fields[number].first, 0)
            return self.open_field(self.fields[number].first)
        return self.add_null(number) if what == NIL else self.add_value(number, value, end)

    cdef inline int end_row(self) except -1 nogil:
        if self.faulty:
            return self.give_fault()
        self.weigh()
        append(&self.starts, &self.row, sizeof(size_t))
        self.row = self.events.size
        return 0

    cdef int give_fault(self) except -1 with gil:
        self.events.size = self.row
        self.flush()
        start, end = (self.start.line, self.start.offset), (self.place.line, self.place.offset)
        self.made.append(Fault(*self.fault, self.count, start, end))
        return 0

    cdef inline int add(self, uint32_t what, uint32_t number, const char* text, size_t size) except -1 nogil:
        return put(&self.events, what | number << 8, text, size, self.place)

    cdef inline int open_field(self, uint32_t number) except -1 nogil:
        return self.add(BEGIN_LIST, number, NULL, 0) if number and self.fields[number].many else 0

    cdef inline Py_ssize_t reach(self, uint32_t number) except -1 nogil:
        """Finishes the fields before that one, and counts a match of it."""
        cdef Level* level = <Level*>(self.levels.data + self.levels.size) - 1
        cdef Field* field
        while level.field != number and level.field:
            field = &self.fields[level.field]
            if field.many:
                self.add(END_LIST, level.field, NULL, 0)
            if level.count == 0 and (field.required or not field.many):
                self.add_null(level.field)
            level[0] = Level(field.next, 0)
            self.open_field(level.field)
        level.count += 1
        return level.count

    cdef int add_null(self, uint32_t number) except -1 nogil:
        cdef Field* field = &self.fields[number]
        if field.default:
            return self.add(VALUE, number, field.default, field.default_size)
        return self.fail(b"missing", number, NULL, 0) if field.required else self.add(NIL, number, NULL, 0)

    cdef inline int add_value(self, uint32_t number, const Event* event, const Event* end) except -1 nogil:
        cdef Field* field = &self.fields[number]
        cdef const char* text
        cdef size_t size
        if field.type == XML:
            return self.add_xml(number, event, end)
        if event < end and after(event) == end:
            text, size = payload(event), event.size
        else:
            self.text.size = 0
            while event < end:
                append(&self.text, payload(event), event.size)
                event = after(event)
            text, size = self.text.data, self.text.size
        if field.trim or field.type != STR:
            while size and is_space(text[size - 1]):
                size -= 1
            while size and is_space(text[0]):
                text, size = text + 1, size - 1
        if field.type == STR:
            return self.add(VALUE, number, text, size)
        return self.add_typed(number, text, size) if size else self.add_null(number)

    cdef int add_typed(self, uint32_t number, const char* text, size_t size) except -1 nogil:
        cdef int type = self.fields[number].type
        cdef size_t start = self.events.size
        cdef bint done = False
        self.add(VALUE, number, NULL, 0)
        if type == BOOL:
            done = canonical_truth(&self.events, text, size)
        elif self.fields[number].plain and (type == DATE or type == DATETIME):
            done = canonical_time(&self.events, type, text, size)
        elif self.fields[number].plain:
            done = canonical_number(&self.events, type, text, size)
        if not done:
            self.convert(number, text, size)
        (<Event*>(self.events.data + start)).size = self.events.size - start - sizeof(Event)
        return 0

    cdef int convert(self, uint32_t number, const char* text, size_t size) except -1 with gil:
        try:
            canonical = self.layout.specs[number].canonical(text[:size].decode()).encode()
        except ValueError:
            return self.fail(b"unconvertible", number, text, size)
        return append(&self.events, <const char*>canonical, len(canonical))

    cdef int add_xml(self, uint32_t number, const Event* event, const Event* end) except -1 with gil:
        self.text.size = 0
        append(&self.text, event, <const char*>end - <const char*>event)
        batch = seal(&self.text, self.text.size, self.names)
        cdef bytes xml = self.writer.write(batch)
        return self.add(VALUE, number, xml, len(xml))

    cdef int fail(self, const char* problem, uint32_t number, const char* text, size_t size) except -1 with gil:
        if not self.faulty:
            self.faulty = True
            self.fault = problem.decode(), number, text[:size].decode() if size else "", self.place.line
        return 0
