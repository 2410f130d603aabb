/* The vector half of the scanner: finding where a name or a run of characters ends, a Block at a time. */
#include "characters.h"
#include "words.h"

#ifdef _MSC_VER
INLINE unsigned first_bit(uint32_t mask) {
    unsigned long index;
    _BitScanForward(&index, mask);
    return index;
}
#else
INLINE unsigned first_bit(uint32_t mask) { return (unsigned)__builtin_ctz(mask); }
#endif

INLINE unsigned count_bits(uint32_t mask) {
#ifdef HAS_BIT_INSTRUCTIONS
    return (unsigned)_mm_popcnt_u32(mask);
#else
    unsigned count = 0;
    for (; mask; mask &= mask - 1) count++;
    return count;
#endif
}

INLINE uint32_t bits_below(uint32_t mask, size_t index) {
#ifdef HAS_BIT_INSTRUCTIONS
    return _bzhi_u32(mask, (unsigned)index);
#else
    return mask & (uint32_t)((UINT64_C(1) << index) - 1);
#endif
}

INLINE Block block_is(Block block, char byte) { return block_equal(block, block_of(byte)); }
INLINE uint32_t mask_is(Block block, char byte) { return block_mask(block_is(block, byte)); }
INLINE uint32_t mask_less(Block block, int bound) { return block_mask(block_less(block, block_of((char)bound))); }

/* A place in the input, with the place in the events to which it is being copied. */
typedef struct {
    const char *at;
    char *out;
    uint32_t line;
} Run;

/* The bytes of the block that belong to whole, legal characters of two or three bytes. Others that are legal,
 * such as those of four bytes, are left to `copy_character`. `high` marks the bytes beyond ASCII. */
INLINE uint32_t whole_characters(Block block, uint32_t high) {
    uint32_t following = mask_less(block, 0xC0), below_e0 = mask_less(block, 0xE0);
    uint32_t of_two = below_e0 & ~mask_less(block, 0xC2) & following >> 1;
    uint32_t whole = of_two | of_two << 1;
    if (high & ~below_e0) {
        uint32_t next_is_low = mask_less(block, 0xA0) >> 1;
        uint32_t overlong = mask_is(block, '\xE0') & next_is_low, surrogate = mask_is(block, '\xED') & ~next_is_low;
        uint32_t near_ffff = mask_is(block, '\xEF') & mask_is(block, '\xBF') >> 1;
        uint32_t of_three = mask_less(block, 0xF0) & ~below_e0 & following >> 1 & following >> 2;
        of_three &= ~(overlong | surrogate | near_ffff);
        whole |= of_three | of_three << 1 | of_three << 2;
    }
    return whole;
}

/* Copies characters that stand for themselves. It stops at one of three signs, at a control character, at what
 * `whole_characters` leaves, or at the first block past `end`. With `takes_lines` it passes line feeds and tabs. */
INLINE Run copy_run(Run run, const char *end, char first, char second, char third, bool takes_lines) {
    do {
        Block block = block_load(run.at);
        block_store(run.out, block);
        Block signs = block_or(block_or(block_is(block, first), block_is(block, second)), block_is(block, third));
        uint32_t stops = block_mask(block_or(signs, block_less(block, block_of(' '))));
        uint32_t breaks = takes_lines ? mask_is(block, '\n') : 0;
        if (takes_lines) stops &= ~(breaks | mask_is(block, '\t'));
        uint32_t high = mask_less(block, 0);
        if (high & stops & (0 - stops)) stops &= ~whole_characters(block, high);
        if (stops) {
            unsigned size = first_bit(stops);
            return (Run){run.at + size, run.out + size, run.line + count_bits(bits_below(breaks, size))};
        }
        run = (Run){run.at + BLOCK, run.out + BLOCK, run.line + count_bits(breaks)};
    } while (run.at < end);
    return run;
}

/* Copies one character, or a line's end as a line feed. Returns false if it is not legal or may be unfinished. */
INLINE bool copy_character(Run *run) {
    const char *at = run->at;
    uint32_t code;
    if (*at == '\r' || *at == '\n') {
        if (*at == '\r' && !at[1]) return false;
        *run->out = '\n';
        *run = (Run){at + 1 + (*at == '\r' && at[1] == '\n'), run->out + 1, run->line + 1};
        return true;
    }
    size_t size = decode_character(at, &code);
    memcpy(run->out, at, 4);
    run->at += size;
    run->out += size;
    return size != 0;
}

/* Passes over white space, as far as `end`. A carriage return that may have its line feed to come is left. */
INLINE void skip_spaces(Run *run, const char *end) {
    for (; run->at < end && is_space(*run->at); run->at++) {
        if (*run->at == '\r' && !run->at[1]) return;
        run->line += *run->at == '\n' || (*run->at == '\r' && run->at[1] != '\n');
    }
}

/* For at most a Block. Both are padded. */
INLINE bool starts_alike(const char *text, const char *at, size_t size) {
    return bits_below(~block_mask(block_equal(block_load(text), block_load(at))), size) == 0;
}

INLINE bool is_same_text(const char *text, const char *at, const char *end, size_t size) {
    if (RARELY(size > BLOCK)) return end - at > (ptrdiff_t)size && memcmp(text, at, size) == 0;
    return starts_alike(text, at, size);
}

/* Marks the bytes that may follow a name. They are all that ASCII has below `-`, `/`, and `;` to `?`. */
INLINE uint32_t name_stops(Block block) {
    Block others = block_or(block_is(block, '/'), block_is(block, ';'));
    Block signs = block_or(others, block_is(block_or(block, block_of(3)), '?'));
    return block_mask(block_or(signs, block_less(block, block_of('-')))) & ~mask_less(block, 0);
}

/* Finds the name at `at`. Returns NULL if it is not a good one, or not a declared entity's. */
COLD Word *find_name(Scanner *s, Role role, const char *at, const char *end) {
    const char *last = at;
    uint32_t stops;
    while (!(stops = name_stops(block_load(last))))
        if ((last += BLOCK) >= end) return NULL;
    size_t size = (size_t)(last - at) + first_bit(stops);
    Word *word;
    for (size_t index = hash_of(s, role, at, size); (word = s->slots[index & s->slot_mask]); index++)
        if (word->size == size && word->key == role && is_same_text(word->text, at, end, size)) return word;
    /* Before a NUL it may be only the start of a name. */
    return role == ENTITY_NAME || !at[size] ? NULL : word_for_name(s, role, at, size);
}

/* Reads a name that is most likely `*guess`, which is the one that came at such a place last time. A right guess
 * needs no hashing, and the processor can go on past the name before it has even compared it. */
INLINE Word *read_name(Scanner *s, Role role, Word **guess, Run *run, const char *end) {
    Word *word = *guess;
    if (word && starts_alike(word->text, run->at, word->size)) {
        char next = run->at[word->size];
        if (role == ATTRIBUTE_NAME ? next == '=' : next == '>' || next == ' ' || next == '/') {
            run->at += word->size;
            return word;
        }
    }
    if (!(word = find_name(s, role, run->at, end))) return NULL;
    if (word->size <= BLOCK) *guess = word;
    run->at += word->size;
    return word;
}
