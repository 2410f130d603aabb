# A growing run of bytes. A zeroed Buffer is empty and valid.

from libc.stdlib cimport free, realloc
from libc.string cimport memcpy


cdef struct Buffer:
    char* data
    size_t size
    size_t capacity


cdef inline bint reserve(Buffer* buffer, size_t needed) noexcept nogil:
    cdef size_t capacity = max(needed, buffer.capacity + buffer.capacity // 2, <size_t>64)
    cdef char* data = <char*>realloc(buffer.data, capacity)
    if data != NULL:
        buffer.data, buffer.capacity = data, capacity
    return data != NULL


cdef inline int grow(Buffer* buffer, size_t needed) except -1 nogil:
    if not reserve(buffer, needed):
        with gil:
            raise MemoryError()
    return 0


cdef inline char* extend(Buffer* buffer, size_t size) except NULL nogil:
    """Adds `size` bytes for the caller to fill."""
    if buffer.size + size >= buffer.capacity:
        grow(buffer, buffer.size + size + 1)
    buffer.size += size
    return buffer.data + buffer.size - size


cdef inline void copy_bytes(char* to, const void* data, size_t size) noexcept nogil:
    """Most runs are a name or a word, for which two overlapping moves cost less than a call."""
    cdef const char* source = <const char*>data
    if size > 16:
        memcpy(to, source, size)
    elif size >= 8:
        memcpy(to, source, 8)
        memcpy(to + size - 8, source + size - 8, 8)
    elif size >= 4:
        memcpy(to, source, 4)
        memcpy(to + size - 4, source + size - 4, 4)
    elif size:
        to[0], to[size >> 1], to[size - 1] = source[0], source[size >> 1], source[size - 1]


cdef inline int append(Buffer* buffer, const void* data, size_t size) except -1 nogil:
    if size:
        copy_bytes(extend(buffer, size), data, size)
    return 0


cdef inline void release(Buffer* buffer) noexcept nogil:
    free(buffer.data)
    buffer.data, buffer.size, buffer.capacity = NULL, 0, 0
