# XPath's functions on texts in UTF-8. Each leaves its result in its first argument.

cdef struct Value:
    double number
    const char* text
    size_t size
    Buffer own       # room for a text that was computed here; `text` may be any part of it


cdef inline int own(Value* value, const char* text, size_t size) except -1 nogil:
    """Makes a copy of the text the value. If that is in `value.own`, there is room, so it stays put."""
    value.own.size = 0
    memmove(extend(&value.own, size), text, size)
    value.text, value.size = value.own.data, size
    return 0


cdef inline int concatenate(Value* value, const Value* more) except -1 nogil:
    if value.text != value.own.data or value.size != value.own.size:
        own(value, value.text, value.size)
    append(&value.own, more.text, more.size)
    value.text, value.size = value.own.data, value.own.size
    return 0


cdef inline bint starts_character(char byte) noexcept nogil:
    return byte & 0xC0 != 0x80


cdef inline size_t length_of(const Value* value) noexcept nogil:
    cdef size_t at, count = 0
    for at in range(value.size):
        count += starts_character(value.text[at])
    return count


cdef inline bint is_blank(const Value* value) noexcept nogil:
    cdef size_t at = 0
    while at < value.size and is_space(value.text[at]):
        at += 1
    return at == value.size


cdef inline bint stands_at(const Value* value, size_t at, const Value* part) noexcept nogil:
    return memcmp(value.text + at, part.text, part.size) == 0


cdef Py_ssize_t find(const Value* value, const Value* part) noexcept nogil:
    """Where the part first stands, or -1."""
    cdef const char* at = value.text
    cdef const char* end
    if part.size == 0:
        return 0
    if part.size > value.size:
        return -1
    end = value.text + value.size - part.size + 1
    while at < end:
        at = <const char*>memchr(at, part.text[0], end - at)
        if at == NULL:
            break
        if stands_at(value, at - value.text, part):
            return at - value.text
        at += 1
    return -1


cdef inline void keep_before(Value* value, const Value* part) noexcept nogil:
    value.size = max(find(value, part), 0)


cdef inline void keep_after(Value* value, const Value* part) noexcept nogil:
    cdef Py_ssize_t at = find(value, part)
    drop_bytes(value, value.size if at < 0 else <size_t>at + part.size)


cdef inline void drop_bytes(Value* value, size_t count) noexcept nogil:
    value.text, value.size = value.text + count, value.size - count


cdef void substring(Value* value, double start, double length) noexcept nogil:
    """A `length` of DBL_MAX is all the rest. Infinity would reach nothing from a start of minus infinity."""
    cdef double first = rounded(start)
    cdef double end = INFINITY if length == DBL_MAX else first + rounded(length)
    if not first < end:
        value.size = 0
        return
    if end <= value.size:
        value.size = offset_of(value, end)
    drop_bytes(value, offset_of(value, first))


cdef size_t offset_of(const Value* value, double position) noexcept nogil:
    """Where the character at that position starts. The first is at 1."""
    cdef size_t at, seen = 0
    for at in range(value.size):
        seen += starts_character(value.text[at])
        if seen >= position:
            return at
    return value.size


cdef inline double rounded(double number) noexcept nogil:
    """Halves go up, and a zero keeps its sign."""
    cdef double below = floor(number)
    return copysign(below + (number - below >= 0.5), number)


cdef int normalize_space(Value* value) except -1 nogil:
    cdef size_t at, size = 0
    cdef bint gap = False
    own(value, value.text, value.size)
    cdef char* text = value.own.data
    for at in range(value.size):
        if is_space(text[at]):
            gap = size > 0
            continue
        if gap:
            text[size], gap = b" ", False
            size += 1
        text[size] = text[at]
        size += 1
    value.size = size
    return 0


cdef int to_text(Value* value) except -1 nogil:
    cdef char digits[20]
    cdef size_t at = sizeof(digits)
    cdef uint64_t rest
    if not fabs(value.number) < 1e15 or value.number != <double><int64_t>value.number:
        return fraction_to_text(value)
    rest = <uint64_t>fabs(value.number)
    while rest or at == sizeof(digits):
        at -= 1
        digits[at] = ord("0") + rest % 10
        rest //= 10
    if value.number < 0:
        at -= 1
        digits[at] = b"-"
    return own(value, digits + at, sizeof(digits) - at)


cdef int fraction_to_text(Value* value) except -1 with gil:
    text = number_text(value.number).encode()
    return own(value, text, len(text))
