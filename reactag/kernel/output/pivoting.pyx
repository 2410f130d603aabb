"""Brings rows with spread columns to a table without Python objects: finds their columns, and fixes them.

It is for rows whose spread mappings are fields of the row itself, and hold single values of one type.
"""

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memchr, memcmp

from reactag.kernel.batch.batch cimport Event, Place, after, kind_of, name_of, payload, put
from reactag.kernel.batch.buffer cimport Buffer, append, copy_bytes, extend, release
from reactag.kernel.output.rows cimport *

include "key_set.pxi"


def examples(Rows rows not None):
    cdef const Field* fields = rows.layout.fields
    cdef const Event* row = <const Event*>rows.events.data
    cdef const Event* event = row
    cdef const Event* key
    cdef const char* base = rows.events.data
    cdef KeySet seen = KeySet(NULL, 0, 0, 1)
    cdef size_t known = 0
    cdef bint is_new = True
    cdef Rows some = Rows.__new__(Rows)
    some.layout = rows.layout
    try:
        with nogil:
            while <const char*>event < base + rows.events.size:
                if fields[name_of(event)].role == KEY:
                    key, event = event, after(event)
                    add_key(&seen, base, 2 * shape_of(event, fields) + 1, key, hash_of(key))
                    is_new |= is_unusual(event, fields[name_of(event)].type)
                elif fields[name_of(event)].type == DATETIME:  # a column's first time says whether it has a zone
                    add_key(&seen, base, 2 * <uint64_t>event.tag, <const Event*>base, 0)
                elif event.tag == END:
                    if is_new or seen.count > known:
                        append(&some.starts, &some.events.size, sizeof(size_t))
                        append(&some.events, row, <const char*>after(event) - <const char*>row)
                    row, known, is_new = after(event), seen.count, False
                event = after(event)
    finally:
        free(seen.slots)
    return some


cdef inline uint64_t shape_of(const Event* value, const Field* fields) noexcept nogil:
    """Returns a number that is equal for two values only if they call for the same type of column."""
    cdef int type = fields[name_of(value)].type
    if kind_of(value) != VALUE or (type != DECIMAL and type != DATETIME):
        return kind_of(value)
    cdef const char* text = payload(value)
    cdef const char* point = <const char*>memchr(text, b".", value.size)
    cdef uint64_t sign = text[0] == b"-", before_point = point - text if point else 0
    return VALUE | sign << 3 | (text[sign] == b"0") << 4 | before_point << 8 | <uint64_t>value.size << 32


cdef inline bint is_unusual(const Event* value, int type) noexcept nogil:
    """Returns whether its type could depend on its very digits, as for a long integer or an exponent."""
    return (type == INT and value.size > 18) or (type == DECIMAL and memchr(payload(value), b"E", value.size) != NULL)


cdef struct Cell:
    const Event* start    # NULL if the row lacks the column
    const Event* end
    uint32_t number       # of the column's field in the rows that are made


cdef class Pivot:
    cdef Layout layout
    cdef Buffer names, cells
    cdef KeySet columns
    cdef size_t count

    def __cinit__(self, Layout layout not None):
        cdef uint32_t number = layout.fields[0].first
        cdef bytes name
        cdef const Event* key
        self.layout, self.columns.oldest = layout, 1
        while number:
            name = layout.names[number].encode()
            put(&self.names, VALUE, <const char*>name, len(name), Place(0, 0))
            key = <const Event*>(self.names.data + self.names.size - len(name)) - 1
            add_key(&self.columns, self.names.data, 1, key, hash_of(key)).last = self.count
            (<Cell*>extend(&self.cells, sizeof(Cell))).number = number
            number, self.count = layout.fields[number].next, self.count + 1

    def __dealloc__(self):
        free(self.columns.slots)
        release(&self.names)
        release(&self.cells)

    def fix(self, Rows rows not None):
        cdef const Event* event = <const Event*>rows.events.data
        cdef const char* end = rows.events.data + rows.events.size
        cdef Buffer places = Buffer(NULL, 0, 0)
        cdef uint32_t number = rows.layout.fields[0].first
        cdef Rows made
        names = {column.name: place for place, column in enumerate(self.layout.columns)}
        try:
            extend(&places, len(rows.layout.names) * sizeof(size_t))
            while number:
                (<size_t*>places.data)[number] = names.get(rows.layout.names[number], 0)
                number = rows.layout.fields[number].next
            while <const char*>event < end:
                made = Rows.__new__(Rows)
                made.layout = self.layout
                with nogil:
                    while <const char*>event < end and made.events.size < 1 << 20:  # nulls may swell the rows
                        append(&made.starts, &made.events.size, sizeof(size_t))
                        event = self.add_row(&made.events, event, rows.layout.fields, <size_t*>places.data)
                yield made
        finally:
            release(&places)

    cdef const Event* add_row(self, Buffer* out, const Event* row, const Field* fields, const size_t* places) except NULL nogil:
        """Returns the event after the row. `places` has the column of each of the row's declared fields."""
        cdef Cell* cells = <Cell*>self.cells.data
        cdef const Event* event = after(row)
        cdef Cell* cell
        cdef size_t at
        for at in range(self.count):
            cells[at].start = NULL
        while name_of(event):
            if fields[name_of(event)].role == SPREAD:
                event = after(event)
                continue
            if fields[name_of(event)].role == KEY:
                cell, event = &cells[self.column_of(event)], after(event)
            else:
                cell = &cells[places[name_of(event)]]
            cell.start, cell.end = event, after_value(event)
            event = cell.end
        append(out, row, sizeof(Event))
        for at in range(self.count):
            if cells[at].start == NULL:
                put(out, NIL | cells[at].number << 8, NULL, 0, event.place)
            else:
                add_renumbered(out, &cells[at])
        append(out, event, sizeof(Event))
        return after(event)

    cdef inline Py_ssize_t column_of(self, const Event* key) except -1 nogil:
        cdef const Slot* slot = find_key(&self.columns, self.names.data, 1, key, hash_of(key))
        if not slot.scope:
            with gil:
                raise KeyError(payload(key)[:key.size].decode())
        return slot.last


cdef inline const Event* after_value(const Event* event) noexcept nogil:
    cdef uint32_t last = event.tag + (kind_of(event) == BEGIN or kind_of(event) == BEGIN_LIST)  # END or END_LIST
    while event.tag != last:
        event = after(event)
    return after(event)


cdef inline int add_renumbered(Buffer* out, const Cell* cell) except -1 nogil:
    cdef size_t at = out.size
    cdef uint32_t shift = (cell.number - name_of(cell.start)) << 8
    append(out, cell.start, <const char*>cell.end - <const char*>cell.start)
    while shift and at < out.size:
        (<Event*>(out.data + at)).tag += shift
        at += sizeof(Event) + (<Event*>(out.data + at)).size
    return 0
