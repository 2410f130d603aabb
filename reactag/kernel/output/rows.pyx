"""Rows: checked records as flat bytes, which become Python objects, JSON or columns only when asked.

Every row has every field, in order. A value is its canonical text, which is also its JSON.
"""

from datetime import date, datetime
from decimal import Decimal

cimport cython
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport calloc, free

from reactag.kernel.batch.batch cimport Event, after, kind_of, name_of, payload
from reactag.kernel.batch.buffer cimport append, extend, release
from reactag.kernel.batch.words cimport has_below, has_byte, word_at

import orjson

TYPES = ("str", "int", "float", "decimal", "bool", "date", "datetime", "xml")


def signal(int what, int field):
    return field << 3 | what


@cython.final
cdef class Layout:
    def __cinit__(self, fields):
        self.specs, self.keys, self.kept = [fields], [None], []
        self._flatten(fields)
        self.fields = <Field*>calloc(len(self.specs), sizeof(Field))
        if self.fields == NULL:
            raise MemoryError()
        self.fields[0].type = NESTED
        self._link(0, fields)

    def __dealloc__(self):
        free(self.fields)

    def _flatten(self, fields):
        for spec in fields:
            self.specs.append(spec)
            self.keys.append(spec.name)
            self._flatten(spec.fields or ())

    def _link(self, uint32_t parent, fields):
        """Returns the number after the last of these fields and of those inside them."""
        cdef uint32_t number = parent + 1
        cdef uint32_t* link = &self.fields[parent].first
        cdef Field* field
        cdef bytes text
        for spec in fields:
            link[0], field = number, &self.fields[number]
            field.type = TYPES.index(spec.type) if spec.fields is None else NESTED
            field.many, field.required, field.trim, field.plain = spec.many, spec.required, spec.trim, spec.plain
            text = orjson.dumps(spec.name) + b":"
            field.key, field.key_size = text, len(text)
            self.kept.append(text)
            if spec.default is not None:
                text = spec.default.encode()
                field.default, field.default_size = text, len(text)
                self.kept.append(text)
            link, number = &field.next, self._link(number, spec.fields or ())
        return number


def rows_of(fields, bytes events not None, bytes starts not None):
    cdef Rows rows = Rows.__new__(Rows)
    rows.layout = Layout(fields)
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
        release(&self.events)
        release(&self.starts)

    def __len__(self):
        return self.starts.size // sizeof(size_t)

    def __reduce__(self):
        return rows_of, self.contents()

    def contents(self):
        if not self.starts.size:
            return self.layout.specs[0], b"", b""
        return self.layout.specs[0], self.events.data[:self.events.size], self.starts.data[:self.starts.size]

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
        cdef const Event* event = <const Event*>self.events.data
        cdef const Event* end = <const Event*>(self.events.data + self.events.size)
        cdef list rows = [], outer = [], keys = self.layout.keys
        cdef uint32_t what
        cdef object value, container = rows
        while event < end:
            what = kind_of(event)
            if what == END or what == END_LIST:
                container = outer.pop()
            else:
                if what == VALUE:
                    value = as_object(self.layout.fields[name_of(event)].type, payload(event), event.size)
                else:
                    value = {} if what == BEGIN else [] if what == BEGIN_LIST else None
                if type(container) is list:
                    (<list>container).append(value)
                else:
                    (<dict>container)[keys[name_of(event)]] = value
                if what == BEGIN or what == BEGIN_LIST:
                    outer.append(container)
                    container = value
            event = after(event)
        return rows

    def json_lines(self):
        cdef Buffer out = Buffer(NULL, 0, 0)
        cdef const Event* event = <const Event*>self.events.data
        try:
            with nogil:
                extend(&out, self.events.size)
                out.size = 0
                while <const char*>event < self.events.data + self.events.size:
                    write_json(&out, event, &self.layout.fields[name_of(event)])
                    event = after(event)
            return out.data[:out.size]
        finally:
            release(&out)

    def columns(self):
        cdef size_t number, count = len(self.layout.specs)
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


cdef inline object as_object(int type, const char* text, size_t size):
    if type == STR or type == XML:
        return text[:size].decode()
    if type == INT:
        return int(text[:size])
    if type == FLOAT:
        return float(text[:size])
    if type == BOOL:
        return text[0] == b"t"
    return (Decimal if type == DECIMAL else date.fromisoformat if type == DATE else datetime.fromisoformat)(text[:size].decode())


# JSON. Each value is followed by a comma, which a closing bracket takes back.

cdef int write_json(Buffer* out, const Event* event, const Field* field) except -1 nogil:
    cdef uint32_t what = kind_of(event)
    if what == END or what == END_LIST:
        out.size -= out.data[out.size - 1] == b","
        extend(out, 1)[0] = b"}" if what == END else b"]"
    else:
        if what == BEGIN_LIST or not field.many:
            append(out, field.key, field.key_size)
        if what == BEGIN or what == BEGIN_LIST:
            extend(out, 1)[0] = b"{" if what == BEGIN else b"["
            return 0
        if what == NIL:
            append(out, b"null", 4)
        elif is_number(field.type, payload(event), event.size) or field.type == BOOL:
            append(out, payload(event), event.size)
        else:
            write_string(out, payload(event), event.size)
    extend(out, 1)[0] = b"," if name_of(event) else b"\n"
    return 0


cdef inline bint is_number(int type, const char* text, size_t size) noexcept nogil:
    """JSON has no NaN or Infinity, so those are written as strings."""
    return (type == INT or type == FLOAT or type == DECIMAL) and text[size - 1] <= b"9"


cdef inline size_t next_escape(const char* text, size_t at, size_t size) noexcept nogil:
    """Or the size, if there is none."""
    cdef uint64_t word
    while at + 8 <= size:
        word = word_at(text + at)
        if has_below(word, b" ") | has_byte(word, b'"') | has_byte(word, b"\\"):
            break
        at += 8
    while at < size and <unsigned char>text[at] >= 0x20 and text[at] != b'"' and text[at] != b"\\":
        at += 1
    return at


cdef int write_string(Buffer* out, const char* text, size_t size) except -1 nogil:
    cdef size_t start = 0, at
    cdef unsigned char byte
    extend(out, 1)[0] = b'"'
    while True:
        at = next_escape(text, start, size)
        append(out, text + start, at - start)
        if at == size:
            break
        byte, start = text[at], at + 1
        extend(out, 1)[0] = b"\\"
        if byte >= 0x20:
            extend(out, 1)[0] = byte
        elif byte == b"\n" or byte == b"\t" or byte == b"\r":
            extend(out, 1)[0] = b"n" if byte == b"\n" else b"t" if byte == b"\t" else b"r"
        else:
            append(out, b"u00", 3)
            extend(out, 1)[0] = 48 + byte // 16
            extend(out, 1)[0] = (48 if byte % 16 < 10 else 87) + byte % 16
    extend(out, 1)[0] = b'"'
    return 0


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
    append(&column.texts, text, size)
    add_offset(&column.offsets, column.texts.size)
    while inner:  # a null record still takes a place in each of its columns
        add_to_column(columns, fields, END_LIST if fields[inner].many else NIL, inner, NULL, 0)
        inner = fields[inner].next
    return 0
