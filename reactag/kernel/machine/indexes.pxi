# What INDEX and LATEST registers keep: entries, each a list of keys and the events that were selected for them.
#
# A look-up sees the entries that have ended. It also marks its keys, so that an entry that would have
# changed its result is noticed when it comes.

cdef enum:  # the bits of an INDEX register's setting, from its `Past`
    FIRST_ONLY = 1
    WAITS = 2
    FIRST_ENTRY = 4


cdef struct Key:
    # Its text follows. Keys and postings refer to each other by their offsets in `Index.records`; 0 is none.
    size_t same_hash
    size_t last_posting
    uint32_t size
    bint was_asked


cdef struct Posting:
    size_t earlier
    size_t start, size    # of an entry's events


cdef struct Index:
    Table keys            # from a hash to the last key that has it
    Buffer records
    Buffer events
    Buffer found          # room for the postings of one look-up
    size_t weight         # what `Registers.held` counts for it
    # The entry that is coming in.
    Buffer listed         # its keys, each followed by a NUL
    bint has_keys
    size_t start
    # A LATEST has no keys or postings, and at most two entries before that one.
    size_t latest_start
    double latest, asked  # the positions of the last entry and the last look-up


cdef void free_index(Index* index) noexcept nogil:
    free(index.keys.pairs)
    release(&index.records)
    release(&index.events)
    release(&index.listed)
    release(&index.found)
    free(index)


cdef inline size_t weight_of(const Index* index) noexcept nogil:
    return index.records.size + index.events.size + index.listed.size + index.keys.mask * sizeof(Pair)


cdef inline Key* key_at(const Index* index, size_t at) noexcept nogil:
    return <Key*>(index.records.data + at)


cdef inline Posting* posting_at(const Index* index, size_t at) noexcept nogil:
    return <Posting*>(index.records.data + at)


cdef size_t find_key(Index* index, const char* text, size_t size) except 0 nogil:
    """Returns the offset of the key, which is added if it is new."""
    cdef uint64_t hashed = hash_of(text, size)
    cdef Pair* pair
    cdef size_t at
    if index.keys.pairs == NULL:
        table_clear(&index.keys, 16)
        extend(&index.records, sizeof(size_t))
    pair = table_find(&index.keys, hashed)
    at = pair.value
    while at:
        if key_at(index, at).size == size and memcmp(key_at(index, at) + 1, text, size) == 0:
            return at
        at = key_at(index, at).same_hash
    at = index.records.size
    extend(&index.records, sizeof(Key) + (size + 7) // 8 * 8)
    key_at(index, at)[0] = Key(pair.value, 0, size, False)
    memcpy(key_at(index, at) + 1, text, size)
    if pair.value:
        pair.value = at
    else:
        table_add(&index.keys, hashed, at)
    return at


cdef bint add_entry(Index* index, Word setting) except -1 nogil:
    """Files the entry that has just ended under each of its keys. Returns false if it comes too late."""
    cdef size_t size = index.events.size - index.start, at = 0, key
    cdef bint is_kept = False
    while at < index.listed.size and (size or setting & FIRST_ENTRY):
        key = find_key(index, index.listed.data + at, strlen(index.listed.data + at))
        at += key_at(index, key).size + 1
        if key_at(index, key).last_posting and setting & (FIRST_ONLY | FIRST_ENTRY):
            continue
        if key_at(index, key).was_asked and size:
            return False
        extend(&index.records, sizeof(Posting))
        posting_at(index, index.records.size - sizeof(Posting))[0] = Posting(key_at(index, key).last_posting, index.start, size)
        key_at(index, key).last_posting, is_kept = index.records.size - sizeof(Posting), True
    index.start = index.events.size = index.events.size if is_kept else index.start
    index.listed.size, index.has_keys = 0, False
    return True


cdef int in_document_order(const void* one, const void* other) noexcept nogil:
    cdef size_t first = (<const size_t*>one)[0], second = (<const size_t*>other)[0]
    return (first > second) - (first < second)


cdef int find_entries(Index* index, Value* value, Word setting) except -1 nogil:
    """Replaces a list of keys by the events of the entries that have any of them, each entry once."""
    cdef Buffer* found = &index.found
    cdef size_t at = 0, key, posting, count, copied = SIZE_MAX
    cdef const Posting* each
    found.size = 0
    while at < value.size:
        key = find_key(index, value.text + at, strlen(value.text + at))
        at += key_at(index, key).size + 1
        key_at(index, key).was_asked, posting = True, key_at(index, key).last_posting
        while posting:
            append(found, &posting, sizeof(size_t))
            posting = posting_at(index, posting).earlier
    count = found.size // sizeof(size_t)
    if count > 1:
        qsort(found.data, count, sizeof(size_t), in_document_order)
    own(value, b"", 0)
    for at in range(min(count, <size_t>1) if setting & FIRST_ENTRY else count):
        each = posting_at(index, (<size_t*>found.data)[at])
        if each.start != copied:
            append(&value.own, index.events.data + each.start, each.size)
        copied = each.start
    value.text, value.size = value.own.data, value.own.size
    return 0


cdef bint add_latest(Index* index) except -1 nogil:
    """Makes the entry that has just ended the latest. Returns false if a later node has looked already."""
    index.latest = to_number(index.listed.data, index.listed.size)
    if index.latest_start:
        memmove(index.events.data, index.events.data + index.latest_start, index.events.size - index.latest_start)
    index.events.size -= index.latest_start
    index.latest_start, index.start = index.start - index.latest_start, index.events.size
    index.listed.size, index.has_keys = 0, False
    return index.latest >= index.asked


cdef int find_latest(Index* index, Value* value) except -1 nogil:
    """Replaces a position by the events of the last entry before it. The node there may be an entry itself."""
    index.asked = max(index.asked, value.number)
    if index.start == 0:
        return own(value, b"", 0)
    if index.latest < value.number:
        return own(value, index.events.data + index.latest_start, index.start - index.latest_start)
    return own(value, index.events.data, index.latest_start)
