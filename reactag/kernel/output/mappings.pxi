# Walks and merges the entries of a mapping. An entry is BEGIN, the key, the value's events, and END.

cdef inline const Event* next_entry(const Event* entry) noexcept nogil:
    cdef uint32_t end = END | name_of(entry) << 8
    while entry.tag != end:
        entry = after(entry)
    return after(entry)


cdef struct Member:
    const Event* entry
    const Event* end
    size_t next       # the number of the next entry with the same key; 0 if there is none
    bint is_first


cdef int merge_entries(Buffer* out, const Member* members, size_t count) except -1 nogil:
    """Writes one entry for each key, with the items of all the entries that have it. Their values are lists."""
    cdef size_t first, number
    cdef const char* start
    cdef const Member* member
    for first in range(count):
        if not members[first].is_first:
            continue
        member = &members[first]
        start = <const char*>member.entry
        while member.next:
            append(out, start, <const char*>(member.end - 2) - start)  # all but END_LIST and END
            member = &members[member.next]
            start = <const char*>after(after(after(member.entry)))  # past BEGIN, the key and BEGIN_LIST
        append(out, start, <const char*>member.end - start)
    return 0
