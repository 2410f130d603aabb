# Describes the registers as plain values, so that the machine's state at two places can be compared.

cdef enum:
    MOST_DESCRIBED = 1 << 20


cdef bytes bytes_of(const Buffer* buffer):
    return buffer.data[:buffer.size] if buffer.size else b""


cdef list describe_registers(Registers registers):
    """Returns None if a record other than the root is under way, or there is too much to compare."""
    cdef Register* register = registers.youngest
    cdef size_t waiting = 0
    if registers.out.size:
        return None
    described = [describe_chunks(&registers.output)]
    while register:
        waiting += register.text.size if register.sort == SORT_PAST else 0
        register = register.older
    if registers.held - waiting > MOST_DESCRIBED:
        return None
    register = registers.youngest
    while register:
        if register.index and register.index.keys.count:  # another process could not tell that a key is late
            return None
        if not register.of_root and (register.first or register.sort not in (SORT_PAST, SORT_INDEX, SORT_LATEST, SORT_HOLD)):
            return None
        number = (<char*>&register.number)[:sizeof(double)]  # as bytes, NaN is equal to itself
        flags = register.sort, register.settled, register.sealed, register.recalled
        entries = bytes_of(&register.index.events) if register.index else b""
        text = bytes_of(&register.text) if register.sort != SORT_DISPATCHER else None
        described.append((flags, number, text, entries, describe_chunks(register)))
        register = register.older
    return described


cdef list describe_chunks(const Register* register):
    """A deferred value has only the addresses of its registers, which differ between runs, so they are left out."""
    cdef const Chunk* chunk = register.first
    described = []
    while chunk:
        described.append((chunk.open, None if chunk.open and chunk.code else bytes_of(&chunk.events)))
        chunk = chunk.next
    return described
