/* The scanning loop's copy of a Recording, as pointers that the compiler can keep in registers. */
#include "runs.h"

/* Room for the headers of one token, and for what is copied past the end of the input. */
enum { SLACK = 4 * SCANNER_PADDING };

typedef struct {
    Run run;
    const char *end;
    char *limit;     /* the end of the room for events, less the slack */
    char *text;      /* the header of the TEXT that may yet grow, or NULL */
    Opened *top;     /* past the innermost open element */
    Word **guesses;  /* the last start tag's `next_elements` */
    size_t ends;     /* the end tags since then */
    uint64_t origin; /* an address plus this is an offset in the source */
} Cursor;

INLINE uint64_t offset_of(const Cursor *c, const char *at) { return c->origin + (uintptr_t)at; }

INLINE void load_cursor(Cursor *c, const Recording *r) {
    c->run.out = r->events.data + r->events.size;
    c->run.line = r->line;
    c->limit = r->events.data + r->events.capacity - SLACK;
    c->text = r->text ? c->run.out - r->text : NULL;
    c->top = (Opened *)(r->opened.data + r->opened.size);
}

INLINE void store_cursor(const Cursor *c, Recording *r) {
    r->events.size = (size_t)(c->run.out - r->events.data);
    r->line = c->run.line;
    r->text = c->text ? (size_t)(c->run.out - c->text) : 0;
    r->opened.size = (size_t)((char *)c->top - r->opened.data);
}

INLINE bool is_outside_root(const Cursor *c, const Recording *r) { return (char *)c->top == r->opened.data; }

/* Whether `more` bytes fit, and after them a copy of all the rest of the input. That spares the inner loops any
 * check. If not, the token is left, the buffer grows, and the token is read again. */
INLINE bool has_room(Scanner *s, const Cursor *c, Run run, size_t more) {
    if (RARELY(c->limit - run.out < c->end - run.at + (ptrdiff_t)more)) {
        s->is_cramped = true;
        return false;
    }
    return true;
}

INLINE void put_header(char *to, uint32_t tag, size_t size, uint32_t line, uint64_t offset) {
    Header header = {tag, (uint32_t)size, line, (uint32_t)offset};
    memcpy(to, &header, sizeof header);
}

INLINE void put_size(char *header, size_t size) {
    uint32_t low = (uint32_t)size;
    memcpy(header + offsetof(Header, size), &low, sizeof low);
}

/* Markup ends a text. */
INLINE void pass_markup(Cursor *c, Recording *r, Run run, uint64_t offset) {
    c->run = run;
    c->text = NULL;
    r->text_size = 0;
    r->offset = offset;
}

/* Counts what an entity or a default adds at `at`. */
INLINE bool count_expansion(Scanner *s, const Cursor *c, const char *at, size_t size) {
    return scanner_expand(s, size + COST_OF_EXPANDING, s->entity_depth ? s->reference_end : offset_of(c, at));
}

/* For events that were written, but not yet counted, outside every element: the host may have a document to
 * end and one to start before them. Returns where they now end, or NULL. */
COLD char *enter_document(Scanner *s, uint32_t kind, const char *end) {
    Recording *r = s->recording;
    const char *start = r->events.data + r->events.size;
    size_t size = (size_t)(end - start);
    s->scratch.size = 0;
    if (!recording_append(r, &s->scratch, start, size) || !r->host->enter(r->owner, kind)) return NULL;
    if (!recording_reserve(r, &r->events, size + SLACK)) return NULL;
    return (char *)memcpy(r->events.data + r->events.size, s->scratch.data, size) + size;
}

/* Does that for the events from `c->run.out` to `run->out`, whose markup ends at `offset`. */
INLINE bool enter(Scanner *s, Cursor *c, Run *run, uint32_t kind, uint64_t offset) {
    store_cursor(c, s->recording);
    s->recording->offset = offset;
    run->out = enter_document(s, kind, run->out);
    load_cursor(c, s->recording);
    return run->out != NULL;
}
