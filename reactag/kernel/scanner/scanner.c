/* Makes a scanner with the best loop that the processor can run, and gives that loop safe bounds. */
#include "loops.h"
#include "words.h"

#if defined(HAS_X86_LOOPS) && defined(_MSC_VER)
#include <intrin.h>

static bool has_avx2(void) {
    enum { POPCNT = 1 << 23, OSXSAVE = 1 << 27, BMI1 = 1 << 3, AVX2 = 1 << 5, BMI2 = 1 << 8 };
    int basic[4], extended[4];
    __cpuid(basic, 0);
    if (basic[0] < 7) return false;
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    return (basic[2] & (POPCNT | OSXSAVE)) == (POPCNT | OSXSAVE) && (_xgetbv(0) & 6) == 6
        && (extended[1] & (BMI1 | AVX2 | BMI2)) == (BMI1 | AVX2 | BMI2);
}
#elif defined(HAS_X86_LOOPS)
static bool has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2")
        && __builtin_cpu_supports("popcnt");
}
#endif

typedef struct {
    const char *name;
    Loop *loop;
    bool (*is_usable)(void); /* NULL if every processor of the architecture has it */
} InstructionSet;

static const InstructionSet INSTRUCTION_SETS[] = {
#if defined(HAS_X86_LOOPS)
    {"avx2", scan_avx2, has_avx2},
    {"sse2", scan_sse2, NULL},
#elif defined(HAS_NEON_LOOP)
    {"neon", scan_neon, NULL},
#endif
    {"scalar", scan_scalar, NULL},
};

static const InstructionSet *usable(size_t index) {
    for (size_t at = 0; at < sizeof INSTRUCTION_SETS / sizeof *INSTRUCTION_SETS; at++) {
        const InstructionSet *set = &INSTRUCTION_SETS[at];
        if ((!set->is_usable || set->is_usable()) && index-- == 0) return set;
    }
    return NULL;
}

const char *scanner_instruction_set(size_t index) { return usable(index) ? usable(index)->name : NULL; }

Scanner *scanner_new(Recording *r, size_t instruction_set, uint64_t seed) {
    Scanner *s = calloc(1, sizeof *s);
    if (!s) return NULL;
    s->recording = r;
    s->loop = usable(instruction_set)->loop;
    s->max_ratio = 1;
    if (recording_admit_prefix(r, XML_PREFIX) && words_start(s, seed)) return s;
    scanner_free(s);
    return NULL;
}

void scanner_free(Scanner *s) {
    if (!s) return;
    words_free(s);
    free(s->scratch.data);
    free(s);
}

size_t scanner_scan_padded(Scanner *s, const char *data, size_t size, uint64_t offset) {
    return (size_t)(s->loop(s, data, data + size, offset) - data);
}

size_t scanner_scan(Scanner *s, const char *data, size_t size, uint64_t offset) {
    /* The last bytes serve as the padding of the others, and are then scanned from a copy. */
    enum { TAIL = 4 * SCANNER_PADDING };
    char tail[TAIL + SCANNER_PADDING];
    size_t taken = size > TAIL ? scanner_scan_padded(s, data, size - SCANNER_PADDING, offset) : 0;
    size_t rest = size - taken;
    if (rest == 0 || rest > TAIL || s->recording->trouble) return taken;
    memcpy(tail, data + taken, rest);
    memset(tail + rest, 0, SCANNER_PADDING);
    return taken + scanner_scan_padded(s, tail, rest, offset + taken);
}
