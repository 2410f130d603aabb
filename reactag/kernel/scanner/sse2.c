/* The scanning loop for every x86-64 processor. */
#include "loops.h"

#ifdef HAS_X86_LOOPS
#include <emmintrin.h>

typedef struct { __m128i low, high; } Block;

INLINE Block block_load(const char *at) {
    return (Block){_mm_loadu_si128((const __m128i *)at), _mm_loadu_si128((const __m128i *)(at + 16))};
}

INLINE void block_store(char *to, Block block) {
    _mm_storeu_si128((__m128i *)to, block.low);
    _mm_storeu_si128((__m128i *)(to + 16), block.high);
}

#define BY_HALVES(operation, a, b) (Block){operation(a.low, b.low), operation(a.high, b.high)}

INLINE Block block_of(char byte) { return (Block){_mm_set1_epi8(byte), _mm_set1_epi8(byte)}; }
INLINE Block block_equal(Block a, Block b) { return BY_HALVES(_mm_cmpeq_epi8, a, b); }
INLINE Block block_less(Block a, Block b) { return BY_HALVES(_mm_cmplt_epi8, a, b); }
INLINE Block block_or(Block a, Block b) { return BY_HALVES(_mm_or_si128, a, b); }

INLINE uint32_t block_mask(Block block) {
    return (uint32_t)_mm_movemask_epi8(block.low) | (uint32_t)_mm_movemask_epi8(block.high) << 16;
}

#define SCAN scan_sse2
#include "content.h"
#endif
