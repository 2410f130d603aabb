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

INLINE Block block_load(const char *at) { return _mm256_loadu_si256((const __m256i *)at); }
INLINE void block_store(char *to, Block block) { _mm256_storeu_si256((__m256i *)to, block); }
INLINE Block block_of(char byte) { return _mm256_set1_epi8(byte); }
INLINE Block block_equal(Block a, Block b) { return _mm256_cmpeq_epi8(a, b); }
INLINE Block block_less(Block a, Block b) { return _mm256_cmpgt_epi8(b, a); }
INLINE Block block_or(Block a, Block b) { return _mm256_or_si256(a, b); }
INLINE uint32_t block_mask(Block block) { return (uint32_t)_mm256_movemask_epi8(block); }

#ifdef __GNUC__
#define HAS_POPCOUNT
#endif
#define SCAN scan_avx2
#include "content.h"

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
