# Writes JSON strings, escaped as orjson escapes them.

from libc.stdint cimport uint8_t

from reactag.kernel.batch.batch cimport Event, payload
from reactag.kernel.batch.buffer cimport Buffer, grow


cdef extern from "plain_text.h" nogil:
    size_t copy_plain(char*, const char*, size_t, const char*, uint8_t, uint8_t, uint8_t, uint8_t, bint)


cdef inline char* room(Buffer* out, size_t size) except NULL nogil:
    """Returns the end of the buffer, with space for that many bytes. The caller then sets the new size."""
    if out.size + size >= out.capacity:
        grow(out, out.size + size + 1)
    return out.data + out.size


cdef inline char* put_escape(char* to, unsigned char byte) noexcept nogil:
    to[0] = b"\\"
    to[1] = byte if byte >= 0x20 else (<const char*>b"uuuuuuuubtnufruuuuuuuuuuuuuuuuuu")[byte]
    if to[1] != b"u":
        return to + 2
    to[2] = to[3] = b"0"
    to[4], to[5] = 48 + (byte >> 4), (<const char*>b"0123456789abcdef")[byte & 15]
    return to + 6


cdef inline int append_escaped(Buffer* out, const char* text, size_t size, size_t beyond) except -1 nogil:
    """Appends the inside of a string, and leaves room for two more bytes. `beyond` bytes past it may be read."""
    cdef const char* end = text + size
    cdef char* to
    cdef size_t plain
    while True:
        to = room(out, end - text + 24)
        plain = copy_plain(to, text, end - text, end + beyond, b'"', b"\\", b'"', b'"', False)
        text += plain
        if text == end:
            out.size += plain
            return 0
        out.size = put_escape(to + plain, text[0]) - out.data
        text += 1


cdef inline int append_string(Buffer* out, const char* text, size_t size, char after, size_t beyond) except -1 nogil:
    """Appends a whole string, and the comma or colon after it."""
    room(out, 1)[0] = b'"'
    out.size += 1
    append_escaped(out, text, size, beyond)
    out.data[out.size], out.data[out.size + 1] = b'"', after
    out.size += 2
    return 0


cdef inline int append_payload(Buffer* out, const Event* event, char after) except -1 nogil:
    """Appends an event's text as a string. Another event must follow it, as an end follows every value."""
    return append_string(out, payload(event), event.size, after, sizeof(Event))


cdef inline int append_close(Buffer* out, char bracket, char after) except -1 nogil:
    """Every value is written with a comma after it, so a closing bracket takes the last comma back."""
    cdef char* to = room(out, 2)
    to -= (to - 1)[0] == b","
    to[0], to[1] = bracket, after
    out.size = to + 2 - out.data
    return 0
