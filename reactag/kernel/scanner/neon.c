/* The scanning loop for 64-bit ARM processors. */
#include "loops.h"

#ifdef HAS_NEON_LOOP
#include <arm_neon.h>

typedef struct { uint8x16_t low, high; } Block;

INLINE Block block_load(const char *at) {
    return (Block){vld1q_u8((const uint8_t *)at), vld1q_u8((const uint8_t *)at + 16)};
}

INLINE void block_store(char *to, Block block) {
    vst1q_u8((uint8_t *)to, block.low);
    vst1q_u8((uint8_t *)to + 16, block.high);
}

INLINE uint8x16_t half_less(uint8x16_t a, uint8x16_t b) {
    return vcltq_s8(vreinterpretq_s8_u8(a), vreinterpretq_s8_u8(b));
}

INLINE Block block_of(char byte) { return (Block){vdupq_n_u8((uint8_t)byte), vdupq_n_u8((uint8_t)byte)}; }
INLINE Block block_equal(Block a, Block b) { return (Block){vceqq_u8(a.low, b.low), vceqq_u8(a.high, b.high)}; }
INLINE Block block_less(Block a, Block b) { return (Block){half_less(a.low, b.low), half_less(a.high, b.high)}; }
INLINE Block block_or(Block a, Block b) { return (Block){vorrq_u8(a.low, b.low), vorrq_u8(a.high, b.high)}; }

/* NEON has no instruction for this. Each byte keeps one bit of eight, and neighbours are added three times. */
INLINE uint32_t block_mask(Block block) {
    uint8x16_t bits = vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201));
    uint8x16_t sums = vpaddq_u8(vandq_u8(block.low, bits), vandq_u8(block.high, bits));
    sums = vpaddq_u8(sums, sums);
    return vgetq_lane_u32(vreinterpretq_u32_u8(vpaddq_u8(sums, sums)), 0);
}

#define SCAN scan_neon
#include "content.h"
#endif
