/* The scanner's one hash table. It remembers all that the scanner has checked or been told about a string.
 *
 * A name's characters are checked when it is first met, so a name that is in the table is a good one. The same
 * string can be in the table many times, each time in another role.
 */
#ifndef REACTAG_WORDS_H
#define REACTAG_WORDS_H

#include "scanner.h"

typedef enum {
    /* The role, and what tells two words with one text apart. */
    ELEMENT_NAME,
    ATTRIBUTE_NAME,
    TARGET_NAME,
    ENTITY_NAME,
    NAMESPACE,     /* the prefix that it is declared for */
    BOUND_NAME,    /* the declaration in force */
    EXPANDED_NAME, /* the namespace's number; the text is an attribute's local part */
    TOKEN_TYPE,    /* the element's serial number; the text is an attribute's name */
    CHILD_VIEW,    /* the parent's view and the name's number; there is no text */
    ATTRIBUTE_VIEW
} Role;

enum { XML_PREFIX = 1 }; /* It can never be bound, so it also serves attributes that have no prefix. */
#define UNRESOLVED UINT32_MAX

enum {
    IS_DECLARATION = 1, /* `xmlns` or `xmlns:p` */
    IS_DECLINED = 2,    /* left to libxml2 */
    HAS_TOKENS = 4,     /* an element that has attributes of a type other than CDATA */
    IS_PLAIN = 8,       /* an entity with no markup, reference or `]` */
    IS_EXPANDING = 16,  /* an entity */
    IS_EXTERNAL = 32    /* an entity, which no attribute may use */
};

typedef struct Default {
    struct Default *next;
    Word *attribute;
    size_t size;
    char value[];
} Default;

struct Word {
    uint64_t key;
    uint32_t size;
    uint32_t flags;

    /* For a name. `name` holds while `declaration` binds the prefix, and `view` holds inside `outer`. */
    uint32_t prefix, declaration;
    uint32_t outer, view;
    Interned name;
    uint64_t last_tag; /* the last start tag that had this attribute */
    Word *expanded;    /* for an attribute in a namespace: its EXPANDED_NAME */
    Default *defaults;
    Word *next_attribute;               /* the attribute that last came after this name */
    Word *next_elements[MOST_ENDS + 1]; /* the element that last started after this one, by the end tags between */
    uint32_t local;    /* where the local part starts */
    uint32_t serial;

    char *value;       /* an entity's replacement text, padded */
    size_t value_size;
    char text[];       /* padded for a block to be loaded */
};

static inline uint64_t key_of(Role role, uint32_t first, uint32_t second) {
    return role | (uint64_t)first << 4 | (uint64_t)second << 36;
}

static inline uint64_t eight_bytes(const char *at) {
    uint64_t bytes;
    memcpy(&bytes, at, 8);
    return bytes;
}

/* Eight bytes must be readable at `text`, however short it is. */
static inline size_t hash_of(const Scanner *s, uint64_t key, const char *text, size_t size) {
    static const char FIRST_BYTES[16] = "\xff\xff\xff\xff\xff\xff\xff\xff";
    size_t head = size < 8 ? size : 8;
    uint64_t kept = eight_bytes(FIRST_BYTES + 8 - head);
    uint64_t hash = ((eight_bytes(text) & kept) + key * s->seeds[1]) * s->seeds[0];
    for (size_t at = 8; at + 8 < size; at += 8) hash = ((hash ^ hash >> 32) + eight_bytes(text + at)) * s->seeds[0];
    hash = ((hash ^ hash >> 32) + (eight_bytes(text + size - head) & kept)) * s->seeds[1];
    return (size_t)(hash >> 36);
}

bool words_start(Scanner *s, uint64_t seed);
void words_free(Scanner *s);

/* These return NULL or false where libxml2 must decide, or if there is trouble. */

Word *word_find(const Scanner *s, uint64_t key, const char *text, size_t size);
/* Finds or adds an ELEMENT_NAME, ATTRIBUTE_NAME or TARGET_NAME. */
Word *word_for_name(Scanner *s, Role role, const char *text, size_t size);
/* Makes `word->name` right for the declarations in force. A name that is new needs `may_intern`. */
bool word_resolve(Scanner *s, Word *word, bool may_intern);
/* Makes `word->view` right inside an element with the view `outer`. */
bool word_project(Scanner *s, Word *word, uint32_t outer);
/* Puts the declaration `xmlns="uri"` in scope. */
bool word_bind(Scanner *s, const Word *xmlns, const char *uri, size_t size);

#endif
