"""Lines of CSV, from the kernel's rows or from Python's. Null is an empty cell, and the empty text is `""`."""

from libc.stdint cimport uint32_t
from libc.string cimport memchr

from reactag.kernel.batch.batch cimport Event, after, kind_of, name_of, payload
from reactag.kernel.batch.buffer cimport Buffer, append, extend, release
from reactag.kernel.batch.digits cimport is_space, to_number
from reactag.kernel.output.rows cimport BEGIN, BEGIN_LIST, END, END_LIST, NIL, STR, VALUE, Field, Rows, write_json


cdef struct Sheet:
    Buffer out
    size_t line       # where the open line starts
    char delimiter
    bint escapes
    size_t escaped


def of_rows(Rows rows not None, bytes delimiter, bint escapes):
    cdef Sheet sheet = Sheet(Buffer(NULL, 0, 0), 0, delimiter[0], escapes, 0)
    cdef Buffer json = Buffer(NULL, 0, 0)
    cdef const Event* event = <const Event*>rows.events.data
    try:
        with nogil:
            while <const char*>event < rows.events.data + rows.events.size:
                event = add_row(&sheet, &json, event, rows.layout.fields)
        return sheet.out.data[:sheet.out.size] if sheet.out.size else b"", sheet.escaped
    finally:
        release(&sheet.out)
        release(&json)


def of_values(rows, list names, spell, bytes delimiter, bint escapes):
    cdef Sheet sheet = Sheet(Buffer(NULL, 0, 0), 0, delimiter[0], escapes, 0)
    cdef dict row
    cdef bytes text
    try:
        for row in rows if names else ():
            for name in names:
                value = row.get(name)
                if value is None:
                    extend(&sheet.out, 1)[0] = sheet.delimiter
                else:
                    text = (<str>(value if type(value) is str else spell(value))).encode()
                    add_cell(&sheet, text, len(text), type(value) is str)
            end_line(&sheet)
        return sheet.out.data[:sheet.out.size] if sheet.out.size else b"", sheet.escaped
    finally:
        release(&sheet.out)


cdef const Event* add_row(Sheet* sheet, Buffer* json, const Event* event, const Field* fields) except NULL nogil:
    """Returns the event after the row."""
    cdef const Field* field
    cdef size_t depth = 0
    cdef uint32_t what
    event = after(event)
    while name_of(event):
        what, field = kind_of(event), &fields[name_of(event)]
        if depth == 0 and what == VALUE:
            add_cell(sheet, payload(event), event.size, field.type == STR)
        elif depth == 0 and what == NIL:
            extend(&sheet.out, 1)[0] = sheet.delimiter
        else:
            write_json(json, event, field)
            depth += (what == BEGIN or what == BEGIN_LIST) - (what == END or what == END_LIST)
            if depth == 0:  # the JSON lies between its key and a comma
                add_cell(sheet, json.data + field.key_size, json.size - field.key_size - 1, False)
                json.size = 0
        event = after(event)
    end_line(sheet)
    return after(event)


cdef int add_cell(Sheet* sheet, const char* text, size_t size, bint is_text) except -1 nogil:
    """With the delimiter after it."""
    cdef bint quoted = size == 0
    cdef const char* quote
    cdef size_t at
    for at in range(size):
        quoted |= (text[at] == sheet.delimiter) | (text[at] == b'"') | (text[at] == b"\n") | (text[at] == b"\r")
        if quoted:
            break
    if quoted:
        extend(&sheet.out, 1)[0] = b'"'
    if is_text and sheet.escapes and is_formula(text, size):
        extend(&sheet.out, 1)[0] = b"'"
        sheet.escaped += 1
    while quoted and (quote := <const char*>memchr(text, b'"', size)):
        append(&sheet.out, text, quote + 1 - text)
        extend(&sheet.out, 1)[0] = b'"'
        text, size = quote + 1, size - (quote + 1 - text)
    append(&sheet.out, text, size)
    if quoted:
        extend(&sheet.out, 1)[0] = b'"'
    extend(&sheet.out, 1)[0] = sheet.delimiter
    return 0


cdef int end_line(Sheet* sheet) except -1 nogil:
    sheet.out.size -= 1
    if sheet.out.size == sheet.line:  # readers skip a blank line, and would lose the record
        append(&sheet.out, b'""', 2)
    extend(&sheet.out, 1)[0] = b"\n"
    sheet.line = sheet.out.size
    return 0


cdef int is_formula(const char* text, size_t size) except -1 nogil:
    """A signed number is read as a number, whatever its field's type, so it is left as it is."""
    cdef double number
    if size and (text[0] == b"\t" or text[0] == b"\r"):
        return True
    while size and is_space(text[0]):
        text, size = text + 1, size - 1
    if size > 1 and (text[0] == b"+" or text[0] == b"-"):
        number = to_number(text + 1, size - 1)
        return number != number
    return size > 1 and (text[0] == b"=" or text[0] == b"@")
