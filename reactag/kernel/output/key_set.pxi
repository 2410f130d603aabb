# A hash set of the keys of mappings. It points at the keys' events, and copies no text.

cdef uint64_t SEED = <uint64_t><int64_t>hash("keys")  # differs between processes, so input cannot aim at one slot


cdef struct Slot:
    uint64_t scope    # the mapping or record that has the key
    uint64_t hash
    size_t at         # where the key's event is, counted from the base that the caller gives
    size_t last       # the number of the latest entry with this key


cdef struct KeySet:
    Slot* slots
    size_t capacity, count
    uint64_t oldest   # a slot of an older scope is free, so the set is emptied by raising this


cdef inline uint64_t hash_of(const Event* key) noexcept nogil:
    cdef uint64_t hash = SEED ^ key.size, word
    cdef size_t at = 0
    while at < key.size:
        word = 0
        copy_bytes(<char*>&word, payload(key) + at, min(<size_t>8, key.size - at))
        hash = (hash ^ word) * 0x9E3779B97F4A7C15ULL
        hash ^= hash >> 29
        at += 8
    return hash


cdef inline size_t first_slot(const KeySet* keys, uint64_t scope, uint64_t hash) noexcept nogil:
    return ((hash + scope) * 0x9E3779B97F4A7C15ULL >> 32) & (keys.capacity - 1)


cdef inline Slot* find_key(const KeySet* keys, const char* base, uint64_t scope, const Event* key, uint64_t hash) noexcept nogil:
    """Returns the key's slot, or else the free one where it belongs."""
    cdef size_t index = first_slot(keys, scope, hash)
    cdef Slot* slot = &keys.slots[index]
    cdef const Event* other
    while slot.scope >= keys.oldest:
        other = <const Event*>(base + slot.at)
        if slot.scope == scope and slot.hash == hash and other.size == key.size:
            if memcmp(payload(other), payload(key), key.size) == 0:
                break
        index = (index + 1) & (keys.capacity - 1)
        slot = &keys.slots[index]
    return slot


cdef inline bint has_key(const KeySet* keys, const char* base, uint64_t scope, const Event* key, uint64_t hash) noexcept nogil:
    return keys.count and find_key(keys, base, scope, key, hash).scope >= keys.oldest


cdef inline Slot* add_key(KeySet* keys, const char* base, uint64_t scope, const Event* key, uint64_t hash) except NULL nogil:
    """Returns the key's slot, whose `at` is another event's if the key was there already."""
    if 2 * keys.count >= keys.capacity:
        enlarge(keys)
    cdef Slot* slot = find_key(keys, base, scope, key, hash)
    if slot.scope < keys.oldest:
        slot[0] = Slot(scope, hash, <const char*>key - base, 0)
        keys.count += 1
    return slot


cdef int enlarge(KeySet* keys) except -1 nogil:
    cdef KeySet old = keys[0]
    cdef size_t at, index, capacity = max(<size_t>64, 2 * old.capacity)
    cdef Slot* slots = <Slot*>calloc(capacity, sizeof(Slot))
    if slots == NULL:
        with gil:
            raise MemoryError()
    keys.slots, keys.capacity = slots, capacity
    for at in range(old.capacity):
        if old.slots[at].scope >= old.oldest:
            index = first_slot(keys, old.slots[at].scope, old.slots[at].hash)
            while slots[index].scope:
                index = (index + 1) & (capacity - 1)
            slots[index] = old.slots[at]
    free(old.slots)
    return 0
