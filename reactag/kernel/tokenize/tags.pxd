# The tolerant tag scanner: it finds where markup ends without asking whether it is well-formed.
# tags.pyx explains it.

from libc.string cimport memchr, memcmp, strlen


cdef enum Match:
    NO, YES, TOO_SHORT


cdef inline const char* find(const char* at, const char* end, char byte) noexcept nogil:
    at = <const char*>memchr(at, byte, end - at)
    return at if at else end


cdef inline Match starts(const char* at, const char* end, const char* word) noexcept nogil:
    cdef size_t size = strlen(word), there = end - at
    if memcmp(at, word, min(size, there)):
        return NO
    return YES if there >= size else TOO_SHORT


cdef struct Section:
    # A comment, CDATA section or instruction, inside which `<` is no markup.
    Match match
    size_t opener_size
    const char* closer


cdef inline Section section_at(const char* at, const char* end) noexcept nogil:
    cdef Match comment = starts(at, end, b"<!--"), cdata = starts(at, end, b"<![CDATA[")
    if starts(at, end, b"<?") == YES:
        return Section(YES, 2, b"?>")
    return Section(comment, 4, b"-->") if comment != NO else Section(cdata, 9, b"]]>")


cdef inline const char* past(const char* at, const char* end, const char* closer) noexcept nogil:
    """Just past the first `closer`, or NULL if there is none."""
    cdef Py_ssize_t size = strlen(closer)
    cdef const char* close = find(at, end, b">")
    while close < end:
        if close + 1 - at >= size and memcmp(close + 1 - size, closer, size) == 0:
            return close + 1
        close = find(close + 1, end, b">")
    return NULL


cdef struct Search:
    # How far markup has been searched, so that a search can go on when more bytes have come. It starts as zeros.
    size_t size
    char quote


cdef inline const char* markup_end(const char* start, const char* end, Search* search) noexcept nogil:
    """Just past the markup whose `<` is at `start`, or NULL if it has not ended.

    A tag ends with the first `>` outside its values. A broken one ends before the next `<`, which no tag may hold.
    """
    cdef Section section = Section(NO, 0, NULL)
    cdef const char* at = start + max(search.size, <size_t>1)
    if end - start < 2 or start[1] in b"!?":
        section = section_at(start, end)
    if section.match == TOO_SHORT:
        return NULL
    search.size = end - start
    if section.match == YES:
        return past(max(at, start + section.opener_size + 2) - 2, end, section.closer)
    while at < end:
        if at[0] == b"<":
            return at
        if search.quote:
            if at[0] == search.quote:
                search.quote = 0
        elif at[0] == b">":
            return at + 1
        elif at[0] in b"\"'" and start[1] != b"/":
            search.quote = at[0]
        at += 1
    return NULL
