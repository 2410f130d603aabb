"""Guesses where a record ends, in bytes that are taken up in the middle.

It is no parser and may well be wrong: it cannot know that it starts inside a comment, or how deep.
"""

from libc.string cimport memchr, memcmp


cdef struct Guess:
    const char* cut       # just past an element's end
    const char* name
    size_t size           # of the name
    Py_ssize_t depth
    bint known


def guess(bytes data not None, size_t start, size_t end, bytes names not None, size_t lookahead):
    cdef const char* first = data
    cdef const char* known = names
    cdef Py_ssize_t size = len(names)
    cdef Guess best
    end = min(end, <size_t>len(data))
    if start >= end:
        return None
    with nogil:
        best = scan(first + start, first + end, known, known + size, lookahead)
    return (best.cut - first, best.name[:best.size]) if best.cut else None


cdef Guess scan(
    const char* at, const char* end, const char* names, const char* names_end, size_t lookahead
) noexcept nogil:
    cdef Guess best = Guess(NULL, NULL, 0, 0, False)
    cdef const char* tag
    cdef const char* name
    cdef size_t size
    cdef Py_ssize_t depth = 0
    cdef bint maybe_hidden = True, known
    while not (best.known and <size_t>(at - best.cut) >= lookahead):
        tag = find(at, end, b"<")
        if maybe_hidden and has_closer(at, tag):  # all so far was inside a comment or the like
            best.cut, best.known, maybe_hidden = NULL, False, False
        if end - tag < 3:
            break
        if tag[1] == b"!" or tag[1] == b"?":
            at = past_section(tag, end)
            continue
        at = tag_end(tag + 1, end)
        if at == end or at[0] == b"<":
            continue
        at += 1
        if tag[1] == b"/":
            depth, name = depth - 1, tag + 2
        elif (at - 2)[0] == b"/":
            name = tag + 1
        else:
            depth += 1
            continue
        if best.cut and (depth > best.depth or (depth == best.depth and best.known)):
            continue
        size = 0
        while name[size] not in b" \t\r\n/>":
            size += 1
        known = is_among(name, size, names, names_end)
        if best.cut == NULL or depth < best.depth or known:
            best = Guess(at, name, size, depth, known)
    return best


cdef inline const char* tag_end(const char* at, const char* end) noexcept nogil:
    """Its `>`, or else the `<` that shows it to be no tag."""
    cdef char quote = 0
    while at < end and at[0] != b"<" and (quote or at[0] != b">"):
        if at[0] == quote:
            quote = 0
        elif quote == 0 and at[0] in b"\"'":
            quote = at[0]
        at += 1
    return at


cdef inline bint has_closer(const char* at, const char* end) noexcept nogil:
    if at == end or find(at, end, b">") == end:
        return False
    return past(at, end, b"-->") or past(at, end, b"]]>") or past(at, end, b"?>")


cdef const char* past_section(const char* tag, const char* end) noexcept nogil:
    cdef const char* after = tag + 2  # a DOCTYPE, or a declaration in one
    if tag[1] == b"?":
        after = past(tag + 2, end, b"?>")
    elif tag[2] == b"-":
        after = past(tag + 3, end, b"-->")
    elif tag[2] == b"[":
        after = past(tag + 3, end, b"]]>")
    return after if after else end


cdef bint is_among(const char* name, size_t size, const char* names, const char* end) noexcept nogil:
    cdef const char* space
    while names < end:
        space = find(names, end, b" ")
        if <size_t>(space - names) == size and memcmp(names, name, size) == 0:
            return True
        names = space + 1
    return False
