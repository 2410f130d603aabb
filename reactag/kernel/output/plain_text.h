/* Copies text up to the first byte that XML or CSV must treat specially, sixteen bytes at a time. */

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) && (defined(__SSE2__) || defined(__aarch64__))
#define PLAIN_TEXT_VECTORS 1
#ifdef __SSE2__
#include <emmintrin.h>
#else
#include <arm_neon.h>
#endif
#include <string.h>

typedef uint8_t plain_bytes __attribute__((vector_size(16)));

/* The index of the first lane that is set, or 16. */
static inline size_t plain_first(plain_bytes found) {
#ifdef __SSE2__
    return (size_t)__builtin_ctz((unsigned)_mm_movemask_epi8((__m128i)found) | 0x10000u);
#else
    uint64_t nibbles = vget_lane_u64(vreinterpret_u64_u8(vshrn_n_u16((uint16x8_t)found, 4)), 0);
    return nibbles ? (size_t)__builtin_ctzll(nibbles) >> 2 : 16;
#endif
}
#endif

/* Returns how many bytes were copied. It stops at a, b, c, d and any control character, but with `lines` it
 * passes tabs and line feeds. `to` has room for 16 bytes more than `size`, and `text` may be read up to
 * `readable`, which is its own end or beyond. */
static inline size_t copy_plain(char *to, const char *text, size_t size, const char *readable,
                                uint8_t a, uint8_t b, uint8_t c, uint8_t d, int lines) {
    size_t at = 0;
#ifdef PLAIN_TEXT_VECTORS
    while (readable - (text + at) >= 16) {
        plain_bytes some, controls;
        size_t count;
        memcpy(&some, text + at, 16);
        memcpy(to + at, &some, 16);
        controls = (plain_bytes)(some < 0x20);
        if (lines)
            controls &= ~(plain_bytes)((some == '\t') | (some == '\n'));
        count = plain_first(controls | (plain_bytes)((some == a) | (some == b) | (some == c) | (some == d)));
        at += count;
        if (at >= size)
            return size;
        if (count < 16)
            return at;
    }
#else
    (void)readable;
#endif
    for (; at < size; at++) {
        uint8_t byte = (uint8_t)text[at];
        if (byte == a || byte == b || byte == c || byte == d || (byte < 0x20 && !(lines && (byte == '\t' || byte == '\n'))))
            break;
        to[at] = (char)byte;
    }
    return at;
}
