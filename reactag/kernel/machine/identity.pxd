# The ids that generate-id() gives.
#
# An id is a hash of the source's name and the node's byte offset in that source. So it is the same in every
# flow, and a worker that starts in the middle of a file knows it too. Some nodes have no offset of their own:
# attributes, the elements of an entity, and those that an earlier step made or moved. They take the highest
# offset so far and a count, so that no id comes twice.

from libc.stdint cimport uint32_t, uint64_t
from libc.stdio cimport snprintf

from reactag.kernel.batch.batch cimport ATTRIBUTE, COMMENT, INSTRUCTION, OPEN, TEXT, Event, kind_of

cdef enum:
    LONGEST_ID = 64
    STAMP = 0             # the kind of the event that holds a Stamp


cdef struct Ids:
    uint64_t seed         # the hash of the source's name; 0 if no ids are wanted
    uint64_t reached      # as in a Batch
    uint64_t offset       # the highest so far
    uint64_t repeats      # how many nodes have come since the one that had it
    bint in_text
    bint is_disordered    # an element has had no offset of its own


cdef struct Stamp:
    # What a tree must know of the events that follow, which were taken out of the input.
    Ids ids
    uint64_t position


cdef inline uint64_t hash_of(const char* text, size_t size) noexcept nogil:
    """FNV-1a, mixed at the end as in SplitMix64. It is never 0, and ids depend on it staying as it is."""
    cdef uint64_t hashed = 0xCBF29CE484222325ULL
    cdef size_t at
    for at in range(size):
        hashed = (hashed ^ <unsigned char>text[at]) * 0x100000001B3ULL
    hashed = (hashed ^ hashed >> 30) * 0xBF58476D1CE4E5B9ULL
    hashed = (hashed ^ hashed >> 27) * 0x94D049BB133111EBULL
    return (hashed ^ hashed >> 31) or 1


cdef inline uint64_t whole_offset(const Ids* ids, const Event* event) noexcept nogil:
    """An event has only the low 32 bits of its offset, and lies less than 4 GB before the place reached."""
    if ids.reached < event.place.offset:
        return event.place.offset
    return ids.reached - <uint32_t>(<uint32_t>ids.reached - event.place.offset)


cdef inline void count_node(Ids* ids, const Event* event) noexcept nogil:
    """Every event must pass through here once, in order. The id of a node is then what `write_id` gives."""
    cdef uint32_t kind = kind_of(event)
    cdef uint64_t offset
    if kind == TEXT and (ids.in_text or event.size == 0):
        return
    ids.in_text = kind == TEXT
    if kind == OPEN or kind == ATTRIBUTE or kind == TEXT or kind == COMMENT or kind == INSTRUCTION:
        offset = whole_offset(ids, event)
        if offset > ids.offset and kind != ATTRIBUTE:
            ids.offset, ids.repeats = offset, 0
        else:
            ids.repeats += 1
            ids.is_disordered |= kind == OPEN


cdef inline size_t write_id(char* text, const Ids* ids, bint of_document) noexcept nogil:
    """A document has the offset of its root, and another first letter."""
    cdef unsigned long long seed = ids.seed, offset = ids.offset, repeats = ids.repeats
    cdef size_t size = snprintf(text, LONGEST_ID, "n%016llxx%llu", seed, offset)
    if of_document:
        text[0] = b"d"
    if repeats:
        size += snprintf(text + size, LONGEST_ID - size, "x%llu", repeats)
    return size
