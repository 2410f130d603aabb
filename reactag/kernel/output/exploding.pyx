"""Makes a row of each item of a list, with the item's fields in the list's place."""

cimport cython
from libc.stdint cimport uint32_t

from reactag.kernel.batch.batch cimport Event, Place, after, kind_of, name_of, put
from reactag.kernel.batch.buffer cimport Buffer, append, extend
from reactag.kernel.output.rows cimport BEGIN, BEGIN_LIST, END, END_LIST, NESTED, NIL, Field, Layout, Rows

cdef enum:
    BATCH = 1 << 19  # the other fields are repeated for each item, so one row may make many batches


@cython.final
cdef class Exploder:
    cdef Layout layout, flat
    cdef uint32_t number
    cdef uint32_t shift  # of the later fields' numbers: 1 if the items are records, as those lose their own

    def __cinit__(self, Layout layout not None, uint32_t number, Layout flat not None):
        self.layout, self.number, self.flat = layout, number, flat
        self.shift = layout.fields[number].type == NESTED

    def explode(self, Rows rows not None):
        cdef Cursor cursor = Cursor(<const Event*>rows.events.data, NULL, NULL, NULL, NULL)
        cdef const Event* end = <const Event*>(rows.events.data + rows.events.size)
        cdef Rows made
        while cursor.row < end:
            made = Rows.__new__(Rows)
            made.layout = self.flat
            extend(&made.events, min(<size_t>BATCH, 2 * rows.events.size) * 9 // 8)
            made.events.size = 0
            with nogil:
                while cursor.row < end and made.events.size < BATCH:
                    append(&made.starts, &made.events.size, sizeof(size_t))
                    self.add_row(&made.events, &cursor)
            yield made

    cdef inline int add_row(self, Buffer* out, Cursor* cursor) except -1 nogil:
        if cursor.item == NULL:
            cursor.list = find(cursor.row, BEGIN_LIST, self.number)
            cursor.item = after(cursor.list)
            cursor.list_end = find(cursor.item, END_LIST, self.number)
            cursor.row_end = after(find(cursor.list_end, END, 0))
        cdef const Event* item = cursor.item
        append(out, cursor.row, <const char*>cursor.list - <const char*>cursor.row)
        if kind_of(item) == BEGIN:
            item = find(item, END, self.number)
            self.add_later(out, after(cursor.item), item)
        elif kind_of(item) == NIL or item == cursor.list_end:
            self.add_nulls(out, item.place)
        else:
            append(out, item, sizeof(Event) + item.size)
        self.add_later(out, after(cursor.list_end), cursor.row_end)
        cursor.item = after(item)
        if cursor.item >= cursor.list_end:
            cursor.row, cursor.item = cursor.row_end, NULL
        return 0

    cdef inline int add_later(self, Buffer* out, const Event* start, const Event* end) except -1 nogil:
        """Copies the events of fields that are numbered after the list."""
        cdef size_t at = out.size
        cdef Event* event
        append(out, start, <const char*>end - <const char*>start)
        while self.shift and at < out.size:
            event = <Event*>(out.data + at)
            event.tag -= (name_of(event) != 0) << 8
            at += sizeof(Event) + event.size
        return 0

    cdef int add_nulls(self, Buffer* out, Place place) except -1 nogil:
        cdef const Field* fields = self.layout.fields
        cdef uint32_t inner = fields[self.number].first
        if not inner:
            return put(out, NIL | self.number << 8, NULL, 0, place)
        while inner:
            put(out, (BEGIN_LIST if fields[inner].many else NIL) | (inner - 1) << 8, NULL, 0, place)
            if fields[inner].many:
                put(out, END_LIST | (inner - 1) << 8, NULL, 0, place)
            inner = fields[inner].next
        return 0


cdef struct Cursor:
    const Event* row
    const Event* list
    const Event* item     # the next to make a row of; NULL until the row's list has been found
    const Event* list_end
    const Event* row_end


cdef inline const Event* find(const Event* event, uint32_t what, uint32_t number) noexcept nogil:
    while event.tag != what | number << 8:
        event = after(event)
    return event
