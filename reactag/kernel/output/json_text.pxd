# Writes JSON strings, escaped as orjson escapes them.

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from reactag.kernel.batch.buffer cimport Buffer, grow
from reactag.kernel.batch.words cimport has_below, has_byte, word_at


cdef inline char* room(Buffer* out, size_t size) except NULL nogil:
    """Returns the end of the buffer, with space for that many bytes. The caller then sets the new size."""
    if out.size + size >= out.capacity:
        grow(out, out.size + size + 1)
    return out.data + out.size


cdef inline uint64_t has_escape(uint64_t word) noexcept nogil:
    return has_below(word, b" ") | has_byte(word, b'"') | has_byte(word, b"\\")


cdef inline bint is_escaped(unsigned char byte) noexcept nogil:
    return (byte < 0x20) | (byte == b'"') | (byte == b"\\")


cdef inline char* put_escape(char* to, unsigned char byte) noexcept nogil:
    to[0] = b"\\"
    to[1] = byte if byte >= 0x20 else (<const char*>b"uuuuuuuubtnufruuuuuuuuuuuuuuuuuu")[byte]
    if to[1] != b"u":
        return to + 2
    to[2] = to[3] = b"0"
    to[4], to[5] = 48 + (byte >> 4), (<const char*>b"0123456789abcdef")[byte & 15]
    return to + 6


cdef inline int append_escaped(Buffer* out, const char* text, size_t size) except -1 nogil:
    """Appends the inside of a string, and leaves room for two more bytes."""
    cdef const char* end = text + size
    cdef char* to = room(out, size + 8)
    while text < end:
        if end - text >= 8:
            memcpy(to, text, 8)
            if not has_escape(word_at(text)):
                text, to = text + 8, to + 8
                continue
        elif size >= 8 and not has_escape(word_at(end - 8)):  # it overlaps what is copied already
            to += end - text
            memcpy(to - 8, end - 8, 8)
            break
        while text < end and not is_escaped(text[0]):
            to[0] = text[0]
            text, to = text + 1, to + 1
        if text < end:
            out.size = put_escape(to, text[0]) - out.data
            text += 1
            to = room(out, end - text + 8)
    out.size = to - out.data
    return 0


cdef inline int append_string(Buffer* out, const char* text, size_t size, char after) except -1 nogil:
    """Appends a whole string, and the comma or colon after it."""
    room(out, 1)[0] = b'"'
    out.size += 1
    append_escaped(out, text, size)
    out.data[out.size], out.data[out.size + 1] = b'"', after
    out.size += 2
    return 0


cdef inline int append_close(Buffer* out, char bracket, char after) except -1 nogil:
    """Every value is written with a comma after it, so a closing bracket takes the last comma back."""
    cdef char* to = room(out, 2)
    to -= (to - 1)[0] == b","
    to[0], to[1] = bracket, after
    out.size = to + 2 - out.data
    return 0
