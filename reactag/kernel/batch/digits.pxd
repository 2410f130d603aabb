# Reading numbers as XPath does. Like libxml2 and later versions of XPath, it allows an exponent.

from libc.math cimport NAN


cdef inline bint is_space(char byte) noexcept nogil:
    return byte == b" " or byte == b"\n" or byte == b"\t" or byte == b"\r"


cdef inline bint is_digit(char byte) noexcept nogil:
    return b"0" <= byte <= b"9"


cdef inline double to_number(const char* text, size_t size) except? -1 nogil:
    cdef size_t start = 0, at, digits = 0
    cdef double whole = 0, scale = 1
    cdef bint point = False
    while size and is_space(text[size - 1]):
        size -= 1
    while start < size and is_space(text[start]):
        start += 1
    at = start + (start < size and text[start] == b"-")
    while at < size and (is_digit(text[at]) or (text[at] == b"." and not point)):
        if text[at] == b".":
            point = True
        else:
            whole = 10 * whole + (text[at] - 48)
            scale *= 10 if point else 1
            digits += 1
        at += 1
    if digits == 0:
        return NAN
    if at == size and digits <= 15:  # both are exact, so the quotient is rounded once
        return (-whole if text[start] == b"-" else whole) / scale
    if at < size:
        if text[at] != b"e" and text[at] != b"E":
            return NAN
        at += 1 + (at + 1 < size and (text[at + 1] == b"-" or text[at + 1] == b"+"))
        if at == size:
            return NAN
        while at < size:
            if not is_digit(text[at]):
                return NAN
            at += 1
    with gil:
        return float(text[start:size])
