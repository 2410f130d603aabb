/* The scanner: turns well-formed XML content in UTF-8 into events, 32 bytes at a time.
 *
 * It takes whole tags, comments, instructions and CDATA sections, and text up to any character. It stops
 * before the first thing that is unfinished, unusual or wrong, leaves no trace of it, and does not say why:
 * the caller waits for more bytes, or asks libxml2. So all that it accepts must be what libxml2 accepts, with
 * the same events, which fuzz/ checks. docs/internals/scanner.md has the design.
 */
#ifndef REACTAG_SCANNER_H
#define REACTAG_SCANNER_H

#include "recording.h"

/* The scanner reads up to this many bytes past the place where it last checked for the end. */
enum { SCANNER_PADDING = 128 };

/* Entities and defaults may add this many bytes whatever the size of the input. Each use counts as a little
 * more than its size, so that empty ones count too. Both figures are libxml2's. */
enum { FREE_EXPANSION = 1000000, COST_OF_EXPANDING = 20 };

/* A guess at the next element depends on how many end tags come before it, up to this many. */
enum { MOST_ENDS = 3 };

typedef struct Scanner Scanner;
typedef struct Word Word;

/* One build of the scanning loop. It returns where it stopped, which may be a little past `end`. */
typedef const char *Loop(Scanner *s, const char *at, const char *end, uint64_t offset);

struct Scanner {
    Recording *recording;
    Loop *loop;

    /* What the caller may set. */
    bool allows_undeclared_prefixes;
    bool allows_control_references; /* as XML 1.1 does */
    uint64_t max_ratio;             /* of `expanded` to the input so far */
    uint64_t origin;                /* an offset less this is the size of the input so far */
    uint64_t expanded;              /* bytes that entities and defaults have added */

    /* The table of words.h. */
    Word **slots;
    size_t slot_mask, word_count;
    uint64_t seeds[2];

    Word *first_elements[MOST_ENDS + 1]; /* guesses for where no start tag came before; see Word */
    uint64_t tag_count;             /* numbers each reading of a start tag, to find an attribute given twice */
    uint64_t reference_end;         /* the offset past the outermost reference that is being expanded */
    unsigned entity_depth;
    bool is_cramped;                /* the last token was left only because a buffer was too small */
    Bytes scratch;
};

/* The name of the index-th instruction set that this processor has, the best first. NULL past the last. */
const char *scanner_instruction_set(size_t index);

/* `seed` should be random, so that a document cannot choose names that collide. NULL if memory is short. */
Scanner *scanner_new(Recording *r, size_t instruction_set, uint64_t seed);
void scanner_free(Scanner *s);

/* What a DTD declares. Each returns false if memory is short. An external entity's text has not been checked. */
bool scanner_declare_entity(Scanner *s, const char *name, size_t name_size, const char *text, size_t size,
                            bool is_external);
/* `value` is the default, or NULL. The spaces in an attribute that `is_token` are collapsed. */
bool scanner_declare_attribute(Scanner *s, const char *element, size_t element_size, const char *name,
                               size_t name_size, bool is_token, const char *value, size_t size);
/* Leaves every start tag of this element to libxml2. */
bool scanner_decline_element(Scanner *s, const char *element, size_t size);

/* Scans bytes that start at `offset` in the source, and returns how many it took. Check `trouble` afterwards.
 * It may leave a token that is whole if that runs into the last SCANNER_PADDING bytes. */
size_t scanner_scan(Scanner *s, const char *data, size_t size, uint64_t offset);
/* The same for bytes that SCANNER_PADDING NULs follow. It takes all that it can. */
size_t scanner_scan_padded(Scanner *s, const char *data, size_t size, uint64_t offset);

/* Counts bytes that entities or defaults added at `offset`. Returns false if they are now too many. */
static inline bool scanner_expand(Scanner *s, uint64_t size, uint64_t offset) {
    s->expanded += size;
    return s->expanded <= FREE_EXPANSION || s->expanded / s->max_ratio <= offset - s->origin
        || recording_fail(s->recording, TOO_EXPANDED);
}

#endif
