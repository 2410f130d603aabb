# The common spellings of typed values, made canonical without the GIL. Each returns false for any other
# spelling, which Python then reads or refuses.

cdef size_t count_digits(const char* text, size_t size) noexcept nogil:
    cdef size_t count = 0
    while count < size and is_digit(text[count]):
        count += 1
    return count


cdef int canonical_number(Buffer* out, int type, const char* text, size_t size) except -1 nogil:
    cdef size_t sign = text[0] == b"-"
    cdef size_t whole = count_digits(text + sign, size - sign), point = sign + whole
    if whole == 0 or size > 40 or (text[sign] == b"0" and (whole > 1 or (sign and point == size))):
        return False
    if point < size and (type == INT or text[point] != b"." or point + 1 == size):
        return False
    if point < size and count_digits(text + point + 1, size - point - 1) != size - point - 1:
        return False
    if type == FLOAT:  # up to 15 digits are their own shortest form, if no exponent is called for
        while size > point + 2 and text[size - 1] == b"0":
            size -= 1
        if size - sign > 15 or (size - sign > 5 and memcmp(text + sign, b"0.000", 5) == 0):
            return False
    append(out, text, size)
    if type == FLOAT and point == size:
        append(out, b".0", 2)
    return True


cdef int canonical_truth(Buffer* out, const char* text, size_t size) except -1 nogil:
    if (size == 1 and text[0] == b"1") or (size == 4 and memcmp(text, b"true", 4) == 0):
        append(out, b"true", 4)
    elif (size == 1 and text[0] == b"0") or (size == 5 and memcmp(text, b"false", 5) == 0):
        append(out, b"false", 5)
    else:
        return False
    return True


cdef inline int two_digits(const char* text, int least, int most) noexcept nogil:
    """Their value if they are in that range, or else -1."""
    cdef int value = 10 * (text[0] - 48) + text[1] - 48
    return value if count_digits(text, 2) == 2 and least <= value <= most else -1


cdef bint is_date(const char* text) noexcept nogil:
    """The 29th of February is left to Python."""
    cdef int month = two_digits(text + 5, 1, 12)
    cdef int days = 28 if month == 2 else 30 + (month + month // 8) % 2
    return (
        two_digits(text, 1, 99) > 0 and count_digits(text, 4) == 4 and text[4] == text[7] == b"-"
        and month > 0 and two_digits(text + 8, 1, days) > 0
    )


cdef int canonical_time(Buffer* out, int type, const char* text, size_t size) except -1 nogil:
    cdef bint in_utc = text[size - 1] == b"Z"
    cdef size_t fraction = size - in_utc - 20 if size - in_utc > 20 else 0
    cdef char micro[7]
    if type == DATE:
        return size == 10 and is_date(text) and append(out, text, size) == 0
    if size - in_utc < 19 or size - in_utc == 20 or fraction > 6 or not is_date(text):
        return False
    if text[10] != b"T" or text[13] != b":" or text[16] != b":" or two_digits(text + 11, 0, 23) < 0:
        return False
    if two_digits(text + 14, 0, 59) < 0 or two_digits(text + 17, 0, 59) < 0:
        return False
    if fraction and (text[19] != b"." or count_digits(text + 20, fraction) != fraction):
        return False
    append(out, text, 19)
    memcpy(micro, b".000000", 7)
    memcpy(micro + 1, text + 20, fraction)
    if memcmp(micro, b".000000", 7):
        append(out, micro, 7)
    if in_utc:
        append(out, b"+00:00", 6)
    return True
