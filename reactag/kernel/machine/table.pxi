# A hash table from nonzero 64-bit keys to nonzero words. It caches transitions, and finds an index's keys.

cdef struct Pair:
    uint64_t key
    Word value


cdef struct Table:
    Pair* pairs
    size_t mask
    size_t count


cdef inline Pair* table_find(const Table* table, uint64_t key) noexcept nogil:
    """The key's pair, or the empty one where it would go."""
    cdef size_t at = (key * 0x9E3779B97F4A7C15ULL) >> 32
    while table.pairs[at & table.mask].key != key and table.pairs[at & table.mask].key != 0:
        at += 1
    return &table.pairs[at & table.mask]


cdef int table_clear(Table* table, size_t size) except -1 nogil:
    cdef Pair* pairs = <Pair*>zeroed(size * sizeof(Pair))
    free(table.pairs)
    table[0] = Table(pairs, size - 1, 0)
    return 0


cdef int table_add(Table* table, uint64_t key, Word value) except -1 nogil:
    cdef Table larger = Table(NULL, 0, 0)
    cdef size_t at
    if 2 * table.count > table.mask:
        table_clear(&larger, 2 * (table.mask + 1))
        for at in range(table.mask + 1):
            if table.pairs[at].key:
                table_find(&larger, table.pairs[at].key)[0] = table.pairs[at]
        free(table.pairs)
        table.pairs, table.mask = larger.pairs, larger.mask
    table_find(table, key)[0] = Pair(key, value)
    table.count += 1
    return 0


cdef void* zeroed(size_t size) except NULL nogil:
    cdef void* memory = calloc(1, size)
    if memory == NULL:
        with gil:
            raise MemoryError()
    return memory
