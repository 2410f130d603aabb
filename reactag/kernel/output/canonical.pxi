# Converts the common spellings of typed values to their canonical texts, without the GIL.
# Each function returns false, having appended nothing, for any other spelling, which Python then reads or
# refuses (steps/transform/conversions.py). The text is never empty.

cdef enum:
    LONGEST_NUMBER = 60
    DAY = 86400
    DAYS_TO_1970 = 719468  # from the 1st of March of the year 0


cdef struct Notation:
    bint has_format       # other than one of these two:
    int epoch_places      # 6 for `epoch`, 3 for `epoch_ms`, or else 0
    char decimal_mark
    char thousands        # 0 if digits are not grouped
    int precision, scale  # 0 and 0 if they are not given


cdef inline size_t count_digits(const char* text, size_t size) noexcept nogil:
    cdef size_t count = 0
    while count < size and is_digit(text[count]):
        count += 1
    return count


cdef inline int canonical_number(Buffer* out, int type, const Notation* notation, const char* text, size_t size) except -1 nogil:
    if size > LONGEST_NUMBER:
        return False
    cdef char* start = room(out, 2 * LONGEST_NUMBER)
    cdef size_t sign = text[0] == b"-", at = sign + (text[0] == b"+")
    cdef char* digits = start + sign
    cdef size_t whole = count_digits(text + at, size - at), fraction = 0
    if whole == 0:
        return False
    start[0] = b"-"
    cdef bint may_group = whole <= 3 and text[at] != b"0"
    while whole > 1 and text[at] == b"0":
        at, whole = at + 1, whole - 1
    copy_bytes(digits, text + at, whole)
    at += whole
    while at < size and may_group and text[at] == notation.thousands and count_digits(text + at + 1, size - at - 1) == 3:
        memcpy(digits + whole, text + at + 1, 3)
        at, whole = at + 4, whole + 3
    if at < size:
        fraction = size - at - 1
        if type == INT or text[at] != notation.decimal_mark or count_digits(text + at + 1, fraction) != fraction:
            return False
        copy_bytes(digits + whole + 1, text + at + 1, fraction)
    cdef bint is_small = whole == 1 and digits[0] == b"0"
    if type == INT and sign and is_small:
        return False
    if type == FLOAT or notation.precision:
        while fraction and digits[whole + fraction] == b"0":
            fraction -= 1
        if type == FLOAT:  # up to 15 digits are their own shortest form, unless that has an exponent
            if whole + fraction > 15 or (is_small and fraction > 3 and memcmp(digits + 2, b"000", 3) == 0):
                return False
        elif <int>fraction > notation.scale or <int>whole - is_small > notation.precision - notation.scale:
            return False
        while <int>fraction < (1 if type == FLOAT else notation.scale):
            fraction += 1
            digits[whole + fraction] = b"0"
    digits[whole] = b"."
    out.size += sign + whole + (fraction > 0) + fraction
    return True


cdef int canonical_truth(Buffer* out, const char* text, size_t size) except -1 nogil:
    if (size == 1 and text[0] == b"1") or (size == 4 and memcmp(text, b"true", 4) == 0):
        append(out, b"true", 4)
    elif (size == 1 and text[0] == b"0") or (size == 5 and memcmp(text, b"false", 5) == 0):
        append(out, b"false", 5)
    else:
        return False
    return True


cdef int canonical_base64(Buffer* out, const char* text, size_t size) except -1 nogil:
    cdef char* to = room(out, size)
    cdef size_t at, length = 0, padding = 0
    for at in range(size):
        if SEXTETS[<unsigned char>text[at]] >= 0 and not padding:
            to[length] = text[at]
            length += 1
        elif text[at] == b"=":
            padding += 1
        elif not is_space(text[at]):
            return False
    # The last digit's spare bits must be zero, or else it is not the canonical one.
    if length == 0 or padding > 2 or (length + padding) % 4 or sextet(to[length - 1]) % (1 << 2 * padding):
        return False
    memset(to + length, b"=", padding)
    out.size += length + padding
    return True


cdef signed char SEXTETS[256]
for byte in range(256):
    SEXTETS[byte] = sextet(<char><int>byte)


# Dates and times

cdef inline int two_digits(const char* text, int least, int most) noexcept nogil:
    """Returns their value if they are in that range, or else -1."""
    cdef int value = 10 * (text[0] - 48) + text[1] - 48
    return value if is_digit(text[0]) and is_digit(text[1]) and least <= value <= most else -1


cdef inline int64_t read_day(const char* text) noexcept nogil:
    """Returns the days from the 1st of March of the year 0 to a day like 2024-02-29, or -1 if it is not one."""
    cdef int century = two_digits(text, 1, 99), year = two_digits(text + 2, 0, 99), month = two_digits(text + 5, 1, 12)
    cdef bint is_leap = (year or century) % 4 == 0
    cdef int day = two_digits(text + 8, 1, 28 + is_leap if month == 2 else 30 + (month + month // 8) % 2)
    if century < 0 or year < 0 or month < 0 or day < 0 or text[4] != b"-" or text[7] != b"-":
        return -1
    year += 100 * century - (month <= 2)
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * ((month + 9) % 12) + 2) // 5 + day - 1


cdef inline bint read_zone(int* seconds, const char* text, size_t size) noexcept nogil:
    """Reads `Z` or an offset like +02:00."""
    if size != 6:
        seconds[0] = 0
        return size == 1 and text[0] == b"Z"
    cdef int hours = two_digits(text + 1, 0, 23), minutes = two_digits(text + 4, 0, 59)
    seconds[0] = (3600 * hours + 60 * minutes) * (-1 if text[0] == b"-" else 1)
    return (text[0] == b"+" or text[0] == b"-") and text[3] == b":" and hours >= 0 and minutes >= 0


cdef int canonical_date(Buffer* out, const char* text, size_t size) except -1 nogil:
    cdef int offset
    if size < 10 or read_day(text) < 0 or (size > 10 and not read_zone(&offset, text + 10, size - 10)):
        return False
    append(out, text, 10)
    return True


cdef int canonical_datetime(Buffer* out, const char* text, size_t size, uint64_t* cut) except -1 nogil:
    """Adds one to `cut` if digits past the microsecond are lost."""
    if size < 19 or (text[10] != b"T" and text[10] != b" ") or text[13] != b":" or text[16] != b":":
        return False
    cdef int64_t day = read_day(text)
    cdef int hour = two_digits(text + 11, 0, 23), minute = two_digits(text + 14, 0, 59)
    cdef int second = two_digits(text + 17, 0, 59), offset = 0, microseconds = 0
    cdef size_t at, fraction = count_digits(text + 20, size - 20) if size > 20 and text[19] == b"." else 0
    cdef size_t zone = 19 + (fraction > 0) + fraction
    if day < 0 or hour < 0 or minute < 0 or second < 0 or (zone < size and not read_zone(&offset, text + zone, size - zone)):
        return False
    if offset == 0:
        append(out, text, 19)
        out.data[out.size - 9] = b"T"
    elif not append_moment(out, day * DAY + 3600 * hour + 60 * minute + second - offset):
        return False
    for at in range(<size_t>(6 if fraction else 0)):
        microseconds = 10 * microseconds + (text[20 + at] - 48 if at < fraction else 0)
    for at in range(6, fraction):
        if text[20 + at] != b"0":
            cut[0] += 1
            break
    return end_datetime(out, microseconds, zone < size)


cdef int canonical_epoch(Buffer* out, int places, const char* text, size_t size) except -1 nogil:
    cdef int64_t count = 0
    cdef size_t at
    if size > <size_t>(18 - places) or count_digits(text, size) != size:
        return False
    for at in range(size + places):
        count = 10 * count + (text[at] - 48 if at < size else 0)
    return append_moment(out, count // 1000000 + <int64_t>DAYS_TO_1970 * DAY) and end_datetime(out, count % 1000000, True)


cdef int append_moment(Buffer* out, int64_t seconds) except -1 nogil:
    """Appends the time that many seconds after the 1st of March of the year 0, unless it is past 9999."""
    cdef int64_t era = seconds // DAY // 146097
    cdef int day = seconds // DAY % 146097, clock = seconds % DAY
    cdef int year = (day - day // 1460 + day // 36524 - day // 146096) // 365
    day -= 365 * year + year // 4 - year // 100
    cdef int month = (5 * day + 2) // 153  # counted from March, so that a leap day comes last
    year += 400 * era + (month >= 10)
    if year > 9999:
        return False
    cdef char* to = extend(out, 19)
    memcpy(to, b"0000-00-00T00:00:00", 19)
    put_digits(to + 4, year)
    put_digits(to + 7, (month + 2) % 12 + 1)
    put_digits(to + 10, day - (153 * month + 2) // 5 + 1)
    put_digits(to + 13, clock // 3600)
    put_digits(to + 16, clock // 60 % 60)
    put_digits(to + 19, clock % 60)
    return True


cdef inline int end_datetime(Buffer* out, int microseconds, bint in_utc) except -1 nogil:
    if microseconds:
        append(out, b".000000", 7)
        put_digits(out.data + out.size, microseconds)
    if in_utc:
        append(out, b"+00:00", 6)
    return True


cdef inline void put_digits(char* end, unsigned int number) noexcept nogil:
    """Writes the number over the zeros before `end`."""
    while number:
        end -= 1
        end[0], number = 48 + number % 10, number // 10
