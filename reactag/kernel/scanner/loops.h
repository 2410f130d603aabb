/* The builds of the scanning loop. Each is content.h, compiled over one instruction set's Block.
 *
 * A Block is 32 bytes. A comparison gives a Block that only `block_or` and `block_mask` can read.
 *
 *     block_load(at), block_store(to, block)   need no alignment
 *     block_of(byte)                           that byte, 32 times
 *     block_equal(a, b), block_less(a, b)      `less` takes bytes as signed, so all beyond ASCII are less than 0
 *     block_or(a, b)
 *     block_mask(block)                        of a comparison: bit i says whether it holds for byte i
 */
#ifndef REACTAG_LOOPS_H
#define REACTAG_LOOPS_H

#include "scanner.h"

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define HAS_X86_LOOPS
#elif (defined(__aarch64__) && !defined(__AARCH64EB__)) || defined(_M_ARM64)
#define HAS_NEON_LOOP
#endif

#ifdef _MSC_VER
#include <intrin.h>
#define INLINE static __forceinline
#define COLD static __declspec(noinline)
#define RARELY(condition) (condition)
#else
#define INLINE static inline __attribute__((always_inline))
#define COLD static __attribute__((noinline))
#define RARELY(condition) __builtin_expect(!!(condition), 0)
#endif

enum { BLOCK = 32 };

Loop scan_avx2, scan_sse2, scan_neon, scan_scalar;

#endif
