/* Runs the scanner with no Python: a small table of names, a fixed DTD, and a transcript of the events. */
#include <stdio.h>

#include "scanner.h"

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "%s:%d: not true: %s\n", __FILE__, __LINE__, #condition), abort()))

/* The DTD as libxml2 is to read it. host.c tells the scanner the same. */
extern const char DTD[];

typedef struct {
    size_t instruction_set;
    size_t piece;        /* the input is given this many bytes at a time; 0 is all at once */
    bool is_projected;   /* some events are dropped, by a rule that depends on the names */
} Way;

typedef struct {
    size_t taken;        /* bytes of the input */
    bool is_refused;     /* it went past the limit on expansion */
    Bytes events;        /* as a batch has them, but with hashes in place of the numbers of names */
    Bytes transcript;    /* the events, without their places */
    Bytes end_tags;      /* of the elements that are left open */
} Outcome;

Outcome run_scanner(Way way, const char *data, size_t size);
void free_outcome(Outcome *outcome);

void append(Bytes *bytes, const void *data, size_t size);
bool are_equal(const Bytes *a, const Bytes *b);

/* Writes an event, a declaration (kind 0) or more of a text into a transcript. */
void transcribe(Bytes *transcript, int kind, const char *uri, const char *prefix, const char *local,
                const char *text, size_t size);

/* Checks that libxml2 finds no fault in what the scanner took, and reads the same events in it. */
void compare_with_libxml2(const char *data, const Outcome *outcome);
