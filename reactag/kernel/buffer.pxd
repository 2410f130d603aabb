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


cdef inline int append(Buffer* buffer, const void* data, size_t size) except -1 nogil:
    if size:
        memcpy(extend(buffer, size), data, size)
    return 0


cdef inline void release(Buffer* buffer) noexcept nogil:
    free(buffer.data)
    buffer.data, buffer.size, buffer.capacity = NULL, 0, 0
