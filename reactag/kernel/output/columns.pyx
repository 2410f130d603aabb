"""Makes the buffers of Arrow's columns: texts from Python's values, and typed values from canonical texts.

pyarrow could do both, but only after importing pandas for the one and pyarrow.compute for the other.
"""

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcmp

from reactag.kernel.batch.buffer cimport Buffer, append, release
from reactag.kernel.batch.digits cimport is_digit, to_number
from reactag.kernel.output.rows cimport BOOL, DATE, DATETIME, DECIMAL, FLOAT, INT

_TYPES = {"int": INT, "float": FLOAT, "decimal": DECIMAL, "bool": BOOL, "date": DATE, "datetime": DATETIME}


class Misfit(Exception):
    pass


def pack(list values, spell):
    cdef Buffer texts = Buffer(NULL, 0, 0)
    cdef size_t index, count = len(values)
    cdef bytearray valid = bytearray((count + 7) // 8), offsets = bytearray(4 * count + 4)
    cdef bytes text
    try:
        for index in range(count):
            value = values[index]
            if value is not None:
                value = value if type(value) is str else spell(value)
                text = (<str>value).encode() if type(value) is str else value
                append(&texts, <const char*>text, len(text))
                if texts.size > 0x7FFFFFFF:
                    raise OverflowError("one batch has more than 2 GiB in a column")
                (<char*>valid)[index // 8] |= 1 << index % 8
            (<int32_t*><char*>offsets)[index + 1] = texts.size
        return bytes(valid), bytes(offsets), texts.data[:texts.size] if texts.size else b""
    finally:
        release(&texts)


def typed(str kind, size_t count, const char* valid, const char* offsets, const char* texts, digits, bint zoned):
    cdef int precision = digits[0], scale = digits[1]
    cdef int type = _TYPES[kind]
    cdef size_t index, size, width = 16 if type == DECIMAL else 4 if type == DATE else 8
    cdef bytearray result = bytearray((count + 7) // 8 if type == BOOL else count * width)
    cdef char* out = result
    cdef const int32_t* starts = <const int32_t*>offsets
    cdef const char* text
    cdef bint fits = True
    with nogil:
        for index in range(count):
            if not valid[index // 8] >> index % 8 & 1:
                continue
            text, size = texts + starts[index], starts[index + 1] - starts[index]
            if type == INT:
                fits = read_int(<int64_t*>out + index, text, size)
            elif type == FLOAT:
                fits = read_float(<double*>out + index, text, size)
            elif type == DECIMAL:
                fits = read_decimal(<uint32_t*>out + 4 * index, text, size, precision, scale)
            elif type == DATETIME:
                fits = read_time(<int64_t*>out + index, text, size, zoned)
            elif type == DATE:
                fits = size == 10 and read_day(<int32_t*>out + index, text)
            else:
                out[index // 8] |= (size == 4) << index % 8
                fits = is_word(text, size, b"true", 4) or is_word(text, size, b"false", 5)
            if not fits:
                break
    if not fits:
        raise Misfit(index, text[:size].decode())
    return result


cdef inline bint is_word(const char* text, size_t size, const char* word, size_t length) noexcept nogil:
    return size == length and memcmp(text, word, size) == 0


cdef inline bint read_digits(uint64_t* out, const char* text, size_t size) noexcept nogil:
    cdef size_t at
    out[0] = 0
    for at in range(size):
        if not is_digit(text[at]):
            return False
        out[0] = 10 * out[0] + (text[at] - 48)
    return 0 < size <= 19


cdef inline bint read_int(int64_t* out, const char* text, size_t size) noexcept nogil:
    cdef size_t sign = size and text[0] == b"-"
    cdef uint64_t magnitude
    if not read_digits(&magnitude, text + sign, size - sign) or magnitude > (<uint64_t>1 << 63) - 1 + sign:
        return False
    out[0] = <int64_t>(0 - magnitude if sign else magnitude)
    return True


cdef int read_float(double* out, const char* text, size_t size) except -1 nogil:
    out[0] = to_number(text, size)
    if out[0] == out[0] or is_word(text, size, b"NaN", 3):
        return True
    if is_word(text, size, b"Infinity", 8) or is_word(text, size, b"-Infinity", 9):
        with gil:
            out[0] = float(text[:size])
    return out[0] == out[0]


cdef bint read_decimal(uint32_t* words, const char* text, size_t size, int precision, int scale) noexcept nogil:
    """Read a decimal into four zeroed words, the least significant first. Return whether no digit was lost."""
    cdef size_t sign = size and text[0] == b"-"
    cdef size_t at, point = sign, end = sign
    cdef int64_t power = 0  # of ten, for the digit at hand, counted from the last place that is kept
    while end < size and text[end] != b"E":
        end += 1
    while point < end and text[point] != b".":
        point += 1
    if end + 1 < size:
        at = end + 1 + (text[end + 1] == b"+")
        if not read_int(&power, text + at, size - at):
            return False
    power += <int64_t>(point - sign) + scale
    for at in range(sign, end):
        if at == point:
            continue
        power -= 1
        if not is_digit(text[at]) or (text[at] != b"0" and not 0 <= power < precision):
            return False
        if power >= 0:
            multiply_add(words, 10, text[at] - 48)
    for at in range(<size_t>max(0, min(power, <int64_t>precision))):
        multiply_add(words, 10, 0)
    if sign:
        for at in range(4):
            words[at] = ~words[at]
        multiply_add(words, 1, 1)
    return end > sign + (point < end)


cdef inline void multiply_add(uint32_t* words, uint64_t factor, uint64_t carry) noexcept nogil:
    cdef size_t at
    for at in range(4):
        carry += words[at] * factor
        words[at], carry = <uint32_t>carry, carry >> 32


cdef bint read_day(int32_t* out, const char* text) noexcept nogil:
    """Read a date as days since 1970. The year is taken to start in March, so that a leap day comes last."""
    cdef uint64_t year, month, day
    if not (read_digits(&year, text, 4) and read_digits(&month, text + 5, 2) and read_digits(&day, text + 8, 2)):
        return False
    year -= month <= 2
    day += 365 * year + year // 4 - year // 100 + year // 400 + (153 * ((month + 9) % 12) + 2) // 5
    out[0] = <int32_t>day - 719469
    return True


cdef bint read_time(int64_t* out, const char* text, size_t size, bint zoned) noexcept nogil:
    """Read a time as microseconds since 1970."""
    cdef int32_t day
    cdef uint64_t hour, minute, second, micro = 0
    if size - 6 * zoned not in (19, 26) or (zoned and memcmp(text + size - 6, b"+00:00", 6)):
        return False
    if size - 6 * zoned == 26 and not read_digits(&micro, text + 20, 6):
        return False
    if not (read_day(&day, text) and read_digits(&hour, text + 11, 2)):
        return False
    if not (read_digits(&minute, text + 14, 2) and read_digits(&second, text + 17, 2)):
        return False
    out[0] = (<int64_t>day * 86400 + <int64_t>(hour * 3600 + minute * 60 + second)) * 1000000 + <int64_t>micro
    return True
