"""The tolerant tag scanner: it finds tags in bytes that may be broken, or taken up in the middle.

It is no parser, and checks nothing. It serves wherever the parser cannot: to tell when a token is whole, to find
the end of an ill-formed record, to learn which tags were open at an earlier place, and to guess where a file
can be split. tags.pxd has the parts that other kernel modules share.
"""

from libc.string cimport memcmp


cdef enum Form:
    IS_START, IS_EMPTY, IS_END, IS_SECTION, IS_PROLOG, IS_OTHER


class Markup:
    START, EMPTY, END, SECTION, PROLOG, OTHER = range(6)


cdef struct Tag:
    Form form
    const char* end    # NULL if more bytes may belong to it
    const char* name
    size_t size        # of the name


cdef inline bint is_in_name(unsigned char byte) noexcept nogil:
    return byte >= 128 or c"a" <= byte | 32 <= c"z" or c"0" <= byte <= c":" or byte in b"-._"


cdef Tag read_tag(const char* at, const char* end, bint is_last) noexcept nogil:
    """Reads the markup whose `<` is at `at`. If `is_last`, no bytes follow `end`."""
    cdef Search search = Search(0, 0)
    cdef Tag tag = Tag(IS_OTHER, markup_end(at, end, &search), at + 1, 0)
    cdef const char* quote
    cdef bint is_declaration
    if end - at > 1 and at[1] in b"!?":
        is_declaration = starts(at, end, b"<?xml") == YES and end - at > 5 and at[5] in b" \t\r\n"
        if is_declaration or starts(at, end, b"<!DOCTYPE") == YES:
            return Tag(IS_PROLOG, at + 5, at + 1, 0)
        if section_at(at, end).match == YES:
            tag.form = IS_SECTION
        return tag
    if tag.end == NULL and not is_last:
        return tag
    if tag.end == NULL:
        tag.end = end
    if search.quote:  # it was never closed, so the first `>` after it is more likely to end the tag
        quote = tag.end - 1
        while quote[0] != search.quote:
            quote -= 1
        tag.end = min(find(quote, tag.end, b">") + 1, tag.end)
    if tag.name < tag.end and tag.name[0] == b"/":
        tag.form, tag.name = IS_END, at + 2
    else:
        tag.form = IS_EMPTY if starts(tag.end - min(tag.end - at, 2), tag.end, b"/>") == YES else IS_START
    while tag.name + tag.size < tag.end and is_in_name(tag.name[tag.size]):
        tag.size += 1
    return tag


cdef bint is_among(Tag tag, const char* names, const char* end) noexcept nogil:
    cdef const char* space
    while names < end:
        space = find(names, end, b" ")
        if <size_t>(space - names) == tag.size and memcmp(names, tag.name, tag.size) == 0:
            return True
        names = space + 1
    return False


def markup(bytes data not None, *, bytes names=None, bint is_last=True):
    cdef const char* first = data
    cdef const char* end = first + len(data)
    cdef const char* at = find(first, end, b"<")
    cdef bytes listed = names or b""
    cdef const char* wanted = NULL
    if names is not None:
        wanted = listed
    while at < end:
        found = describe(first, &at, end, is_last, wanted, len(listed))
        if found is not None:
            yield found


cdef tuple describe(
    const char* first, const char** at, const char* end, bint is_last, const char* names, size_t names_size
):
    """Describes the markup at `at` unless `names` leaves it out, and moves `at` to the next."""
    cdef Tag tag = read_tag(at[0], end, is_last)
    cdef Py_ssize_t start = at[0] - first
    at[0] = find(tag.end, end, b"<") if tag.end else end
    if tag.end == NULL:
        return tag.form, start, None, b""
    if names == NULL or tag.form >= IS_SECTION or is_among(tag, names, names + names_size):
        return tag.form, start, tag.end - first, tag.name[:tag.size]


def guess(bytes data not None, size_t start, size_t end, bytes names not None, size_t lookahead):
    cdef const char* first = data
    cdef const char* known = names
    cdef Py_ssize_t size = len(names)
    cdef Tag best
    end = min(end, <size_t>len(data))
    if start >= end:
        return None
    with nogil:
        best = shallowest_end(first + start, first + end, known, known + size, lookahead)
    return (best.end - first, best.name[:best.size]) if best.end else None


cdef Tag shallowest_end(
    const char* at, const char* end, const char* names, const char* names_end, size_t lookahead
) noexcept nogil:
    cdef Tag best = Tag(IS_OTHER, NULL, NULL, 0)
    cdef const char* start
    cdef Tag tag
    cdef Py_ssize_t depth = 0, best_depth = 0
    cdef bint maybe_hidden = True, is_best_known = False, known
    while not (is_best_known and <size_t>(at - best.end) >= lookahead):
        start = find(at, end, b"<")
        if maybe_hidden and has_closer(at, start):  # all so far was inside a comment or the like
            best.end, is_best_known, maybe_hidden = NULL, False, False
        if start == end:
            break
        tag = read_tag(start, end, False)
        if tag.end == NULL:
            break
        if tag.form == IS_PROLOG and start[1] == b"?":
            tag.end = past(start, end, b"?>") or end
        at = tag.end
        if tag.form >= IS_SECTION or (at - 1)[0] != b">":
            continue
        depth += (tag.form == IS_START) - (tag.form == IS_END)
        if tag.form == IS_START or (best.end and (depth > best_depth or (depth == best_depth and is_best_known))):
            continue
        known = is_among(tag, names, names_end)
        if best.end == NULL or depth < best_depth or known:
            best, best_depth, is_best_known = tag, depth, known
    return best


cdef inline bint has_closer(const char* at, const char* end) noexcept nogil:
    if find(at, end, b">") == end:
        return False
    return past(at, end, b"-->") or past(at, end, b"]]>") or past(at, end, b"?>")
