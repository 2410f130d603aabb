cdef extern from "plain_text.h" nogil:
    size_t copy_plain(
        char* to, const char* text, size_t size, const char* readable, char a, char b, char c, char d, bint lines
    )


cdef inline char* room(Buffer* out, size_t size) except NULL nogil:
    """Return the buffer's end, with room for `copy_plain` to put that many bytes there."""
    if out.size + size + 32 > out.capacity:
        grow(out, out.size + size + 32)
    return out.data + out.size
