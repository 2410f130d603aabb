"""Writes lines of CSV, from the kernel's rows or from dicts. Null is an empty cell, and the empty text is `""`."""

from libc.stdint cimport uint32_t
from libc.string cimport memchr, memset

from reactag.kernel.batch.batch cimport Event, after, kind_of, name_of, payload
from reactag.kernel.batch.buffer cimport Buffer, append, extend, grow, release
from reactag.kernel.batch.digits cimport is_space, to_number
from reactag.kernel.output.rows cimport (
    BEGIN, BEGIN_LIST, DECIMAL, END, END_LIST, FLOAT, NIL, STR, VALUE, Field, Rows, write_json
)

include "plain_text.pxi"


cdef struct Sheet:
    Buffer out
    Buffer cell       # a value that has to be spelt before it is quoted
    size_t line       # where the open line starts
    char delimiter
    char decimal_mark
    bint escapes
    size_t escaped


cdef class Dialect:
    cdef Sheet blank

    def __cinit__(self, str delimiter, str decimal_mark, bint escapes):
        self.blank.delimiter, self.blank.decimal_mark, self.blank.escapes = ord(delimiter), ord(decimal_mark), escapes

    def of_rows(self, Rows rows not None):
        cdef Sheet sheet = self.blank
        cdef const Event* event = <const Event*>rows.events.data
        cdef const char* end = rows.events.data + rows.events.size
        try:
            with nogil:
                room(&sheet.out, rows.events.size)
                while <const char*>event < end:
                    event = add_row(&sheet, event, end, rows.layout.fields)
            return sheet.out.data[:sheet.out.size] if sheet.out.size else b"", sheet.escaped
        finally:
            release(&sheet.out)
            release(&sheet.cell)

    def of_values(self, rows, list names, spell):
        from decimal import Decimal

        cdef Sheet sheet = self.blank
        cdef dict row
        cdef bytes text
        cdef dict places = {name: place for place, name in enumerate(names)}
        cdef size_t place, done, width = len(names)
        try:
            for row in rows if names else ():
                done = 0
                for place in sorted(map(places.__getitem__, row)) if 8 * <size_t>len(row) < width else range(width):
                    value = row.get(names[place])
                    if value is None:
                        continue
                    memset(extend(&sheet.out, place - done), sheet.delimiter, place - done)
                    done = place + 1
                    text = (<str>(value if type(value) is str else spell(value))).encode()
                    if type(value) is float or type(value) is Decimal:
                        add_number(&sheet, text, len(text))
                    else:
                        add_cell(&sheet, text, len(text), <const char*>text + len(text), type(value) is str)
                memset(extend(&sheet.out, width - done), sheet.delimiter, width - done)
                end_line(&sheet)
            return sheet.out.data[:sheet.out.size] if sheet.out.size else b"", sheet.escaped
        finally:
            release(&sheet.out)
            release(&sheet.cell)


cdef const Event* add_row(Sheet* sheet, const Event* event, const char* end, const Field* fields) except NULL nogil:
    """Return the event after the row."""
    cdef Buffer* json = &sheet.cell
    cdef const Field* field
    cdef size_t depth = 0
    cdef uint32_t what
    event = after(event)
    while name_of(event):
        what, field = kind_of(event), &fields[name_of(event)]
        if depth == 0 and what == VALUE:
            if sheet.decimal_mark != b"." and (field.type == FLOAT or field.type == DECIMAL):
                add_number(sheet, payload(event), event.size)
            else:
                add_cell(sheet, payload(event), event.size, end, field.type == STR)
        elif depth == 0 and what == NIL:
            extend(&sheet.out, 1)[0] = sheet.delimiter
        else:
            write_json(json, event, field)
            depth += (what == BEGIN or what == BEGIN_LIST) - (what == END or what == END_LIST)
            if depth == 0:  # the JSON lies between its key and a comma
                add_cell(sheet, json.data + field.key_size, json.size - field.key_size - 1, json.data + json.size, False)
                json.size = 0
        event = after(event)
    end_line(sheet)
    return after(event)


cdef int add_number(Sheet* sheet, const char* text, size_t size) except -1 nogil:
    cdef char* point
    append(&sheet.cell, text, size)
    if point := <char*>memchr(sheet.cell.data, b".", size):
        point[0] = sheet.decimal_mark
    sheet.cell.size = 0
    return add_cell(sheet, sheet.cell.data, size, sheet.cell.data + size, False)


cdef inline int add_cell(Sheet* sheet, const char* text, size_t size, const char* readable, bint is_text) except -1 nogil:
    """Add a cell and the delimiter after it. Most need no quotes, and are copied as they are checked."""
    cdef char* to = room(&sheet.out, size)
    cdef bint escapes = is_text and sheet.escapes and is_formula(text, size, sheet.decimal_mark)
    cdef size_t plain = copy_plain(to, text, size, readable, sheet.delimiter, 34, 34, 34, False)
    if escapes or plain < size or not size:
        return add_special_cell(sheet, text, size, plain, escapes)
    to[size] = sheet.delimiter
    sheet.out.size += size + 1
    return 0


cdef int add_special_cell(Sheet* sheet, const char* text, size_t size, size_t plain, bint escapes) except -1 nogil:
    cdef bint quoted = size == 0
    cdef const char* quote
    cdef size_t at
    for at in range(plain, size):
        quoted |= (text[at] == sheet.delimiter) | (text[at] == b'"') | (text[at] == b"\n") | (text[at] == b"\r")
        if quoted:
            break
    if quoted:
        extend(&sheet.out, 1)[0] = b'"'
    if escapes:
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
    if sheet.out.size > sheet.line:  # take back the last delimiter, which a row with no cells lacks
        sheet.out.size -= 1
    if sheet.out.size == sheet.line:  # readers skip a blank line, and would lose the record
        append(&sheet.out, b'""', 2)
    extend(&sheet.out, 1)[0] = b"\n"
    sheet.line = sheet.out.size
    return 0


cdef inline int is_formula(const char* text, size_t size, char decimal_mark) except -1 nogil:
    """A spreadsheet reads a signed number as a number, whatever its field's type, so that is no formula."""
    if not size or <unsigned char>text[0] > 64:
        return False
    if text[0] == b"\t" or text[0] == b"\r":
        return True
    while size and is_space(text[0]):
        text, size = text + 1, size - 1
    if size > 1 and (text[0] == b"+" or text[0] == b"-"):
        return not is_number(text + 1, size - 1, decimal_mark)
    return size > 1 and (text[0] == b"=" or text[0] == b"@")


cdef int is_number(const char* text, size_t size, char decimal_mark) except -1 nogil:
    cdef const char* mark = <const char*>memchr(text, decimal_mark, size) if decimal_mark != b"." else NULL
    cdef double number = to_number(text, mark - text if mark else size)
    if mark:
        number += to_number(mark + 1, text + size - mark - 1)
    return number == number
