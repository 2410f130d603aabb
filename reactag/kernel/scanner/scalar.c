/* The scanning loop in portable C, for any processor. It compares eight bytes at a time in ordinary integers. */
#include "loops.h"

enum { LANES = BLOCK / 8 };
typedef struct { uint64_t lanes[LANES]; } Block;

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))
#define TOP_BITS EACH_BYTE(0x80)

INLINE Block block_load(const char *at) {
    Block block;
    memcpy(&block, at, BLOCK);
    return block;
}

INLINE void block_store(char *to, Block block) { memcpy(to, &block, BLOCK); }

INLINE Block block_of(char byte) {
    Block block;
    for (int lane = 0; lane < LANES; lane++) block.lanes[lane] = EACH_BYTE((unsigned char)byte);
    return block;
}

/* Only the top bit of each byte of a comparison is ever looked at, so the others are left as they fall. */
INLINE Block block_equal(Block a, Block b) {
    for (int lane = 0; lane < LANES; lane++) {
        uint64_t different = a.lanes[lane] ^ b.lanes[lane];
        a.lanes[lane] = ~(((different & ~TOP_BITS) + ~TOP_BITS) | different);
    }
    return a;
}

INLINE Block block_less(Block a, Block b) {
    for (int lane = 0; lane < LANES; lane++) {
        uint64_t x = a.lanes[lane], y = b.lanes[lane];
        uint64_t is_less_but_for_signs = ~((x | TOP_BITS) - (y & ~TOP_BITS));
        a.lanes[lane] = (x & ~y) | (~(x ^ y) & is_less_but_for_signs);
    }
    return a;
}

INLINE Block block_or(Block a, Block b) {
    for (int lane = 0; lane < LANES; lane++) a.lanes[lane] |= b.lanes[lane];
    return a;
}

INLINE uint32_t block_mask(Block block) {
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    const uint64_t gather = UINT64_C(0x8040201008040201);
#else
    const uint64_t gather = UINT64_C(0x0102040810204080);
#endif
    uint32_t mask = 0;
    for (int lane = 0; lane < LANES; lane++)
        mask |= (uint32_t)(((block.lanes[lane] & TOP_BITS) >> 7) * gather >> 56) << 8 * lane;
    return mask;
}

#define SCAN scan_scalar
#include "content.h"
