/* The scanning loop for x86-64 processors with AVX2. Only this file may use those instructions. */
#include "loops.h"

#ifdef HAS_X86_LOOPS
#include <immintrin.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,bmi,bmi2,popcnt"))), apply_to = function)
#elif defined(__GNUC__)
#pragma GCC target("avx2,bmi,bmi2,popcnt")
#endif

typedef __m256i Block;

/* Each byte, 32 times. It is not `const`, because GCC would then spend three instructions on making each of
 * these wherever it is used, and a comparison can read it from here for nothing. */
#define ROW(byte) {{ROW_PART(byte), ROW_PART(byte), ROW_PART(byte), ROW_PART(byte)}}
#define ROW_PART(byte) UINT64_C(0x0101010101010101) * (byte)
#define ROWS_4(byte) ROW(byte), ROW(byte + 1), ROW(byte + 2), ROW(byte + 3)
#define ROWS_16(byte) ROWS_4(byte), ROWS_4(byte + 4), ROWS_4(byte + 8), ROWS_4(byte + 12)
#define ROWS_64(byte) ROWS_16(byte), ROWS_16(byte + 16), ROWS_16(byte + 32), ROWS_16(byte + 48)
union { uint64_t parts[4]; Block block; } avx2_rows[256] = {ROWS_64(0), ROWS_64(64), ROWS_64(128), ROWS_64(192)};

INLINE Block block_load(const char *at) { return _mm256_loadu_si256((const __m256i *)at); }
INLINE void block_store(char *to, Block block) { _mm256_storeu_si256((__m256i *)to, block); }
INLINE Block block_of(char byte) { return avx2_rows[(unsigned char)byte].block; }
INLINE Block block_equal(Block a, Block b) { return _mm256_cmpeq_epi8(a, b); }
INLINE Block block_less(Block a, Block b) { return _mm256_cmpgt_epi8(b, a); }
INLINE Block block_or(Block a, Block b) { return _mm256_or_si256(a, b); }
INLINE uint32_t block_mask(Block block) { return (uint32_t)_mm256_movemask_epi8(block); }

#define HAS_BIT_INSTRUCTIONS
#define SCAN scan_avx2
#include "content.h"

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
