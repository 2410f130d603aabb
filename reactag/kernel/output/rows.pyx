"""Rows: checked records as flat bytes, which become Python objects, JSON or columns only when asked.

Every row has every field, in order. A value is stored as its canonical text, which is also its JSON.
"""

cimport cython
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free

from reactag.kernel.batch.batch cimport Event, after, kind_of, name_of, payload, recycle, spare
from reactag.kernel.batch.buffer cimport append, extend, release
from reactag.kernel.batch.digits cimport to_number
from reactag.kernel.output.json_text cimport append_close, append_payload, append_string, room

include "row_objects.pxi"

_TYPES = {
    "str": STR, "int": INT, "float": FLOAT, "decimal": DECIMAL, "bool": BOOL, "date": DATE, "datetime": DATETIME,
    "xml": XML, "inner_xml": XML, "base64": BASE64,
}


def signal(int what, int field):
    return field << 3 | what


@cython.final
cdef class Layout:
    def __cinit__(self, columns):
        self.columns, self.names, self.json_names, self.blanks = tuple(columns), [None], [], [blank(columns)]
        self._flatten(columns)
        self.fields = <Field*>calloc(len(self.names), sizeof(Field))
        if self.fields == NULL:
            raise MemoryError()
        self.fields[0].type = NESTED
        self._link(0, columns)

    def __dealloc__(self):
        free(self.fields)

    def __reduce__(self):
        return Layout, (self.columns,)

    def _flatten(self, columns):
        for column in columns:
            self.names.append(column.name)
            self.blanks.append(column.fields and blank(column.fields))
            self._flatten(column.fields or ())

    def _link(self, uint32_t parent, columns):
        """Returns the number after the last of these fields and of those inside them."""
        cdef uint32_t number = parent + 1
        cdef uint32_t* link = &self.fields[parent].first
        cdef Field* field
        cdef bytes key
        for column in columns:
            link[0], field = number, &self.fields[number]
            field.type, field.many = _TYPES[column.type] if column.fields is None else NESTED, column.many
            if column.is_mapping:
                field.role = SPREAD if column.is_spread else MAPPING
            if self.fields[parent].role == ORDINARY:
                key = json_key(column.name.encode())
                field.key, field.key_size = key, len(key)
                self.json_names.append(key)
            elif number == parent + 1:
                field.role = KEY
            link, number = &field.next, self._link(number, column.fields or ())
        return number


def blank(columns):
    """Returns a dict with the record's keys, or an empty one if they differ from record to record."""
    is_open = any([column.is_spread for column in columns])
    return {} if is_open else dict.fromkeys([column.name for column in columns])


cdef bytes json_key(bytes name):
    cdef Buffer out = Buffer(NULL, 0, 0)
    try:
        append_string(&out, name, len(name), b":", 0)
        return out.data[:out.size]
    finally:
        release(&out)


def rows_of(columns, bytes events not None, bytes starts not None):
    cdef Rows rows = Rows.__new__(Rows)
    rows.layout = Layout(columns)
    append(&rows.events, <const char*>events, len(events))
    append(&rows.starts, <const char*>starts, len(starts))
    return rows


def joined(list batches not None):
    cdef Rows part, rows = Rows.__new__(Rows)
    cdef size_t index, start
    for part in batches:
        rows.layout = part.layout
        for index in range(part.starts.size // sizeof(size_t)):
            start = rows.events.size + start_of(part, index)
            append(&rows.starts, &start, sizeof(size_t))
        append(&rows.events, part.events.data, part.events.size)
    return rows


@cython.final
cdef class Rows:
    def __dealloc__(self):
        recycle(&self.events)
        release(&self.starts)

    def __len__(self):
        return self.starts.size // sizeof(size_t)

    def __reduce__(self):
        return rows_of, self.contents()

    def contents(self):
        return self.layout.columns, as_bytes(&self.events), as_bytes(&self.starts)

    @property
    def layout_columns(self):
        return self.layout.columns

    @property
    def nbytes(self):
        return self.events.size + self.starts.size

    def slice(self, start, stop):
        cdef Rows part = Rows.__new__(Rows)
        cdef size_t at
        start, stop, _ = slice(start, stop).indices(len(self))
        part.layout = self.layout
        for index in range(start, stop):
            at = start_of(self, index) - start_of(self, start)
            append(&part.starts, &at, sizeof(size_t))
        if start < stop:
            append(&part.events, self.events.data + start_of(self, start), start_of(self, stop) - start_of(self, start))
        return part

    def places(self, index):
        index = range(len(self))[index]
        cdef const Event* first = <const Event*>(self.events.data + start_of(self, index))
        cdef const Event* last = <const Event*>(self.events.data + start_of(self, index + 1)) - 1
        return (first.place.line, first.place.offset), (last.place.line, last.place.offset)

    def values(self):
        return as_dicts(self)

    def json_lines(self):
        cdef Buffer out = spare()
        cdef const Event* event = <const Event*>self.events.data
        cdef const char* end = self.events.data + self.events.size
        cdef const Field* fields = self.layout.fields
        try:
            with nogil:
                room(&out, self.events.size)
                while <const char*>event < end:
                    append_json(&out, event, &fields[name_of(event)])
                    event = after(event)
            return as_bytes(&out)
        finally:
            recycle(&out)

    def columns(self):
        cdef size_t number, count = len(self.layout.names)
        cdef Column* columns = <Column*>calloc(count, sizeof(Column))
        cdef const Event* event = <const Event*>self.events.data
        if columns == NULL:
            raise MemoryError()
        try:
            with nogil:
                for number in range(count):
                    add_offset(&columns[number].offsets, 0)
                    add_offset(&columns[number].lists, 0)
                while <const char*>event < self.events.data + self.events.size:
                    add_to_column(columns, self.layout.fields, kind_of(event), name_of(event), payload(event), event.size)
                    event = after(event)
            return [
                (columns[number].count, as_bytes(&columns[number].valid), as_bytes(&columns[number].offsets),
                 as_bytes(&columns[number].texts), as_bytes(&columns[number].lists))
                for number in range(1, count)
            ]
        finally:
            for number in range(count):
                release(&columns[number].valid)
                release(&columns[number].offsets)
                release(&columns[number].texts)
                release(&columns[number].lists)
            free(columns)


cdef inline size_t start_of(Rows rows, size_t index) noexcept:
    return (<size_t*>rows.starts.data)[index] if index * sizeof(size_t) < rows.starts.size else rows.events.size


# JSON

cdef int write_json(Buffer* out, const Event* event, const Field* field) except -1 nogil:
    """Appends one event's share of the JSON. Each value is followed by a comma, and each row by a newline."""
    return append_json(out, event, field)


cdef inline int append_json(Buffer* out, const Event* event, const Field* field) except -1 nogil:
    cdef uint32_t what = kind_of(event)
    if field.role != ORDINARY:
        return append_mapping(out, event, field)
    if what == END or what == END_LIST:
        return append_close(out, b"}" if what == END else b"]", b"," if name_of(event) else b"\n")
    if what == BEGIN_LIST or not field.many:
        append(out, field.key, field.key_size)
    if what == VALUE and is_quoted(field.type, payload(event), event.size):
        append_payload(out, event, b",")
    elif what == VALUE:
        append(out, payload(event), event.size)
        extend(out, 1)[0] = b","
    elif what == NIL:
        append(out, b"null,", 5)
    else:
        extend(out, 1)[0] = b"{" if what == BEGIN else b"["
    return 0


cdef inline int append_mapping(Buffer* out, const Event* event, const Field* field) except -1 nogil:
    if field.role == KEY:
        append_payload(out, event, b":")
    elif field.role == MAPPING and kind_of(event) == BEGIN_LIST:
        append(out, field.key, field.key_size)
        extend(out, 1)[0] = b"{"
    elif field.role == MAPPING and kind_of(event) == END_LIST:
        append_close(out, b"}", b",")
    return 0


cdef inline bint is_quoted(int type, const char* text, size_t size) noexcept nogil:
    """JSON has no NaN or Infinity, so those are written as strings."""
    return text[size - 1] > b"9" if type == FLOAT else type != INT and type != DECIMAL and type != BOOL


# Columns, as Arrow lays out strings and lists.

cdef struct Column:
    size_t count
    Buffer valid, offsets, texts, lists


cdef inline bytes as_bytes(const Buffer* buffer):
    return buffer.data[:buffer.size] if buffer.size else b""


cdef inline int add_offset(Buffer* offsets, size_t offset) except -1 nogil:
    if offset > 0x7FFFFFFF:
        with gil:
            raise OverflowError("one batch has more than 2 GiB in a column")
    (<int32_t*>extend(offsets, 4))[0] = offset
    return 0


cdef int add_to_column(Column* columns, const Field* fields, uint32_t what, uint32_t number, const char* text, size_t size) except -1 nogil:
    cdef Column* column = &columns[number]
    cdef uint32_t inner = fields[number].first if what == NIL else 0
    if what == END_LIST:
        return add_offset(&column.lists, column.count)
    if what == END or what == BEGIN_LIST:
        return 0
    if column.count % 8 == 0:
        extend(&column.valid, 1)[0] = 0
    column.valid.data[column.count // 8] |= (what != NIL) << column.count % 8
    column.count += 1
    if fields[number].type == BASE64:
        append_decoded(&column.texts, text, size)
    else:
        append(&column.texts, text, size)
    add_offset(&column.offsets, column.texts.size)
    while inner:  # a null record still takes a place in each of its columns
        add_to_column(columns, fields, END_LIST if fields[inner].many else NIL, inner, NULL, 0)
        inner = fields[inner].next
    return 0


cdef int append_decoded(Buffer* out, const char* text, size_t size) except -1 nogil:
    """Appends the bytes that canonical base64 stands for."""
    cdef char* to = room(out, size)
    cdef uint32_t bits = 0, pending = 0
    cdef size_t at
    for at in range(size):
        if text[at] != b"=":
            bits, pending = bits << 6 | sextet(text[at]), pending + 6
        if pending >= 8:
            pending -= 8
            to[0] = <char>(bits >> pending)
            to += 1
    out.size = to - out.data
    return 0
