# Tests on eight bytes at once, so that a writer can pass quickly over text that needs no escape.

from libc.stdint cimport uint64_t
from libc.string cimport memcpy


cdef inline uint64_t word_at(const char* text) noexcept nogil:
    cdef uint64_t word
    memcpy(&word, text, 8)
    return word


cdef inline uint64_t has_below(uint64_t word, unsigned char bound) noexcept nogil:
    """Not zero if any byte is less than the bound, which is at most 128."""
    return (word - 0x0101010101010101ULL * bound) & ~word & 0x8080808080808080ULL


cdef inline uint64_t has_byte(uint64_t word, unsigned char byte) noexcept nogil:
    return has_below(word ^ (0x0101010101010101ULL * byte), 1)
