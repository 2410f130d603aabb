/* The state of a source that is being turned into events: the events so far and the elements that are open.
 *
 * The scanner and the Recorder (tokenize/recorder.pyx, through which libxml2 reports) both write here, and
 * neither keeps any other state of the document. So each can go on where the other stopped.
 */
#ifndef REACTAG_RECORDING_H
#define REACTAG_RECORDING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* These have the layouts and values of Buffer, Event and Kind in kernel/batch. */
typedef struct { char *data; size_t size, capacity; } Bytes;
typedef struct { uint32_t tag, size, line, offset; } Header;
enum { EVENT_OPEN = 4, EVENT_ATTRIBUTE, EVENT_CLOSE, EVENT_TEXT, EVENT_COMMENT, EVENT_INSTRUCTION };
enum { EVENT_CDATA = EVENT_TEXT | 1 << 8 };

typedef enum {
    NO_TROUBLE, NO_MEMORY, TOO_DEEP, TOO_LONG, TOO_MUCH, TOO_EXPANDED, STRAY_END, SECOND_ROOT, RAISED
} Trouble;

/* An element's view says which of its events are wanted. It is a projection's state, shifted past these
 * flags. The view 0 wants everything, at every depth. */
enum { DROPS_TAGS = 1, DROPS_TEXT = 2, DROPS_ASIDES = 4, VIEW_SHIFT = 3 };

/* A name as the table of names knows it. */
typedef struct {
    const char *text; /* as written, and followed by at least 32 readable bytes */
    uint32_t number;
    uint32_t uri;     /* equal namespaces have equal numbers */
} Interned;

typedef struct {
    const char *text;  /* an Interned's */
    uint32_t size;     /* of the text */
    uint32_t name;
    uint32_t line;
    uint32_t outer;    /* the view of its parent */
    uint64_t offset;
    uint64_t position; /* of its OPEN, among all the bytes of events so far */
    size_t scope;      /* the size of the scope before its own declarations */
} Opened;

/* A namespace declaration in scope. A declaration is known by its number in the table of names. */
typedef struct { uint32_t declaration, prefix, shadowed; } Binding;

/* What only the owner of a Recording can do. A function that returns false has set `trouble`. */
typedef struct {
    /* Called before an event that is outside every element, and after a root's end. */
    bool (*enter)(void *owner, uint32_t kind);
    bool (*leave)(void *owner);
    /* The empty prefix is number 0, and `xml` is 1. */
    bool (*number_prefix)(void *owner, const char *text, size_t size, uint32_t *number);
    bool (*intern_declaration)(void *owner, const char *prefix, size_t prefix_size, const char *uri, size_t size,
                               uint32_t *declaration);
    /* `declaration` binds the name's prefix, or is 0 if nothing does. */
    bool (*intern_name)(void *owner, const char *text, size_t size, uint32_t declaration, Interned *name);
    /* The view of a child element; or for an attribute, DROPS_TAGS if it is unwanted. */
    bool (*project)(void *owner, uint32_t view, uint32_t name, bool is_attribute, uint32_t *answer);
} Host;

typedef struct {
    Bytes events;
    Bytes opened;     /* of Opened */
    Bytes scope;      /* of Binding */
    Bytes bound;      /* of uint32_t: for each prefix's number, the declaration in force or 0 */
    size_t text;      /* the size of the TEXT at the end of `events` that may yet grow, header included */
    size_t text_size; /* the size of the text since the last tag, comment or instruction, wanted or not */
    uint64_t taken;   /* bytes of events that have left in batches */
    uint64_t offset;  /* where the last tag, comment or instruction ended */
    uint32_t line;    /* where the last event ended, and so where the next one starts */
    uint32_t view;    /* of the innermost open element, or else of the document */
    Trouble trouble;
    bool marks_cdata;
    size_t max_depth, max_text, max_held;
    const Host *host;
    void *owner;
} Recording;

static inline bool recording_fail(Recording *r, Trouble trouble) {
    r->trouble = trouble;
    return false;
}

/* Makes sure that `size` more bytes fit. */
static inline bool recording_reserve(Recording *r, Bytes *bytes, size_t size) {
    if (bytes->size + size < bytes->capacity) return true;
    if (bytes->size > r->max_held) return recording_fail(r, TOO_MUCH);
    size_t needed = bytes->size + size + 64, grown = bytes->capacity + bytes->capacity / 2;
    size_t capacity = needed > grown ? needed : grown;
    char *data = (char *)realloc(bytes->data, capacity);
    if (!data) return recording_fail(r, NO_MEMORY);
    bytes->data = data;
    bytes->capacity = capacity;
    return true;
}

static inline bool recording_append(Recording *r, Bytes *bytes, const void *data, size_t size) {
    if (!recording_reserve(r, bytes, size)) return false;
    if (size) memcpy(bytes->data + bytes->size, data, size);
    bytes->size += size;
    return true;
}

/* Gives a prefix its place in `bound`. */
static inline bool recording_admit_prefix(Recording *r, uint32_t prefix) {
    const uint32_t unbound = 0;
    while (r->bound.size <= prefix * sizeof unbound)
        if (!recording_append(r, &r->bound, &unbound, sizeof unbound)) return false;
    return true;
}

static inline bool recording_bind(Recording *r, uint32_t prefix, uint32_t declaration) {
    if (!recording_admit_prefix(r, prefix)) return false;
    uint32_t *bound = (uint32_t *)r->bound.data + prefix;
    Binding binding = {declaration, prefix, *bound};
    if (!recording_append(r, &r->scope, &binding, sizeof binding)) return false;
    *bound = declaration;
    return true;
}

/* Ends the declarations that were made since the scope had this size. */
static inline void recording_unbind(Recording *r, size_t size) {
    while (r->scope.size > size) {
        r->scope.size -= sizeof(Binding);
        const Binding *binding = (const Binding *)(r->scope.data + r->scope.size);
        ((uint32_t *)r->bound.data)[binding->prefix] = binding->shadowed;
    }
}

static inline void recording_release(Recording *r) {
    free(r->events.data);
    free(r->opened.data);
    free(r->scope.data);
    free(r->bound.data);
}

#endif
