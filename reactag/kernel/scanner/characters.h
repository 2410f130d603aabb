/* What XML 1.0 (fifth edition) says of single characters, and their UTF-8. */
#ifndef REACTAG_CHARACTERS_H
#define REACTAG_CHARACTERS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

static inline bool is_space(char byte) { return byte == ' ' || byte == '\n' || byte == '\t' || byte == '\r'; }

static inline bool is_legal(uint32_t code) {
    if (code < ' ') return is_space((char)code);
    return code < 0xD800 || (code >= 0xE000 && code < 0xFFFE) || (code >= 0x10000 && code <= 0x10FFFF);
}

/* The colon is left out of both. */
static inline bool starts_name(uint32_t c) {
    if (c < 0x80) return ((c | 32) >= 'a' && (c | 32) <= 'z') || c == '_';
    return (c >= 0xC0 && c <= 0x2FF && c != 0xD7 && c != 0xF7) || (c >= 0x370 && c <= 0x1FFF && c != 0x37E)
        || c == 0x200C || c == 0x200D || (c >= 0x2070 && c <= 0x218F) || (c >= 0x2C00 && c <= 0x2FEF)
        || (c >= 0x3001 && c <= 0xD7FF) || (c >= 0xF900 && c <= 0xFDCF) || (c >= 0xFDF0 && c <= 0xFFFD)
        || (c >= 0x10000 && c <= 0xEFFFF);
}

static inline bool continues_name(uint32_t c) {
    return starts_name(c) || (c >= '0' && c <= '9') || c == '-' || c == '.' || c == 0xB7
        || (c >= 0x300 && c <= 0x36F) || c == 0x203F || c == 0x2040;
}

/* Returns the size of the character at `at`, or 0 if it is not a legal one in its shortest form. */
static inline size_t decode_character(const char *at, uint32_t *code) {
    static const uint32_t LEAST[] = {0, 0, 0x80, 0x800, 0x10000};
    unsigned char first = (unsigned char)*at;
    size_t size = first < 0x80 ? 1 : first < 0xC0 ? 0 : first < 0xE0 ? 2 : first < 0xF0 ? 3 : first < 0xF8 ? 4 : 0;
    *code = size == 1 ? first : first & 0x7Fu >> size;
    for (size_t index = 1; index < size; index++) {
        if ((at[index] & 0xC0) != 0x80) return 0;
        *code = *code << 6 | (at[index] & 0x3Fu);
    }
    return *code >= LEAST[size] && is_legal(*code) ? size : 0;
}

static inline size_t encode_character(char *to, uint32_t code) {
    static const unsigned char FIRST[] = {0, 0, 0xC0, 0xE0, 0xF0};
    size_t size = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    for (size_t index = size - 1; index; index--, code >>= 6) to[index] = (char)(0x80 | (code & 0x3F));
    to[0] = (char)(FIRST[size] | code);
    return size;
}

/* A reference to a character, by number or as one of the five predefined entities. */
typedef struct { uint32_t code, size; } Reference;
enum { LONGEST_REFERENCE = 24 };

/* Reads the one whose `&` is at `at`. Its size is 0 if there is none, or if its character is not legal. */
static inline Reference read_reference(const char *at, bool allows_controls) {
    const Reference none = {0, 0};
    switch (at[1]) {
    case 'l': return at[2] == 't' && at[3] == ';' ? (Reference){'<', 4} : none;
    case 'g': return at[2] == 't' && at[3] == ';' ? (Reference){'>', 4} : none;
    case 'q': return at[2] == 'u' && at[3] == 'o' && at[4] == 't' && at[5] == ';' ? (Reference){'"', 6} : none;
    case 'a':
        if (at[2] == 'm' && at[3] == 'p' && at[4] == ';') return (Reference){'&', 5};
        return at[2] == 'p' && at[3] == 'o' && at[4] == 's' && at[5] == ';' ? (Reference){'\'', 6} : none;
    case '#': break;
    default: return none;
    }
    bool is_hex = at[2] == 'x';
    uint32_t code = 0;
    for (uint32_t size = 2u + is_hex; size < LONGEST_REFERENCE && code <= 0x10FFFF; size++) {
        uint32_t digit = (uint32_t)at[size] - '0', letter = (uint32_t)(at[size] | 32) - 'a';
        if (digit < 10) code = code * (is_hex ? 16 : 10) + digit;
        else if (is_hex && letter < 6) code = code * 16 + 10 + letter;
        else if (at[size] != ';') break;
        else return is_legal(code) || (allows_controls && code && code < ' ') ? (Reference){code, size + 1} : none;
    }
    return none;
}

#endif
