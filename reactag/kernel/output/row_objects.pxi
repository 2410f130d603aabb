# Rows as Python dicts.

cdef dict readers = {}
"""For each type with no quicker way: the function that makes its value from its canonical text."""


cdef list as_dicts(Rows rows):
    cdef const Event* event = <const Event*>rows.events.data
    cdef const Event* end = <const Event*>(rows.events.data + rows.events.size)
    cdef list dicts = []
    while event < end:
        dicts.append(next_value(rows.layout, &event))
    return dicts


cdef object next_value(Layout layout, const Event** at):
    """Returns the value that starts there, and moves past it. It recurses only as deep as fields nest."""
    cdef const Event* event = at[0]
    cdef uint32_t what = kind_of(event), number = name_of(event)
    at[0] = after(event)
    if what == VALUE:
        return as_object(layout.fields[number].type, payload(event), event.size)
    if what == BEGIN:
        return as_record(layout, number, at)
    if what == NIL:
        return None
    if layout.fields[number].role != ORDINARY:
        return with_entries({}, layout, at)
    cdef list items = []
    while kind_of(at[0]) != END_LIST:
        items.append(next_value(layout, at))
    at[0] = after(at[0])
    return items


cdef inline dict as_record(Layout layout, uint32_t number, const Event** at):
    cdef dict record = (<dict>layout.blanks[number]).copy()  # which spares it from growing
    while kind_of(at[0]) != END:
        number = name_of(at[0])
        if layout.fields[number].role == SPREAD:
            at[0] = after(at[0])
            with_entries(record, layout, at)
        else:
            record[layout.names[number]] = next_value(layout, at)
    at[0] = after(at[0])
    return record


cdef dict with_entries(dict mapping, Layout layout, const Event** at):
    while kind_of(at[0]) == BEGIN:
        at[0] = after(at[0])
        key = next_value(layout, at)
        mapping[key] = next_value(layout, at)
        at[0] = after(at[0])
    at[0] = after(at[0])
    return mapping


cdef inline object as_object(int type, const char* text, size_t size):
    cdef double number
    if type == STR or type == XML:
        return PyUnicode_DecodeUTF8(text, size, NULL)
    if type == INT:
        return as_int(text, size) if size <= 18 else int(text[:size])
    if type == FLOAT:
        number = to_number(text, size)
        return number if number == number else float(text[:size])
    if type == BOOL:
        return text[0] == b"t"
    return (readers.get(type) or load_reader(type))(PyUnicode_DecodeUTF8(text, size, NULL))


cdef inline int64_t as_int(const char* text, size_t size) noexcept:
    cdef size_t at, sign = text[0] == b"-"
    cdef int64_t number = 0
    for at in range(sign, size):
        number = 10 * number + (text[at] - 48)
    return -number if sign else number


cdef object load_reader(int type):
    """These modules are imported on first use, as most runs make no Python objects."""
    from binascii import a2b_base64
    from datetime import date, datetime
    from decimal import Decimal

    readers.update({DECIMAL: Decimal, DATE: date.fromisoformat, DATETIME: datetime.fromisoformat, BASE64: a2b_base64})
    return readers[type]
