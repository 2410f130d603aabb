/* The slow half of words.h: all that happens only when a name, a namespace or a declaration is first met. */
#include "words.h"

#include "characters.h"
#include "loops.h"

enum { FIRST_SLOTS = 512, LONGEST_NAME = 10000 };

static const char NO_TEXT[8];

static bool is(const char *text, size_t size, const char *word) {
    return size == strlen(word) && memcmp(text, word, size) == 0;
}

static void *allocate(Scanner *s, size_t size) {
    void *memory = calloc(1, size);
    if (!memory) recording_fail(s->recording, NO_MEMORY);
    return memory;
}

/* The table */

static void place(Scanner *s, Word *word) {
    size_t index = hash_of(s, word->key, word->text, word->size);
    while (s->slots[index & s->slot_mask]) index++;
    s->slots[index & s->slot_mask] = word;
}

static bool resize(Scanner *s, size_t count) {
    Word **old = s->slots, **slots = allocate(s, count * sizeof *slots);
    size_t old_count = old ? s->slot_mask + 1 : 0;
    if (!slots) return false;
    s->slots = slots;
    s->slot_mask = count - 1;
    for (size_t index = 0; index < old_count; index++)
        if (old[index]) place(s, old[index]);
    free(old);
    return true;
}

bool words_start(Scanner *s, uint64_t seed) {
    s->seeds[0] = (seed ^ UINT64_C(0x9E3779B97F4A7C15)) | 1;
    s->seeds[1] = (s->seeds[0] ^ s->seeds[0] >> 31) * UINT64_C(0xBF58476D1CE4E5B9) | 1;
    return resize(s, FIRST_SLOTS);
}

void words_free(Scanner *s) {
    for (size_t index = 0; s->slots && index <= s->slot_mask; index++) {
        Word *word = s->slots[index];
        if (!word) continue;
        for (Default *each = word->defaults, *next; each; each = next) {
            next = each->next;
            free(each);
        }
        free(word->value);
        free(word);
    }
    free(s->slots);
}

Word *word_find(const Scanner *s, uint64_t key, const char *text, size_t size) {
    char padded[8] = {0};
    if (size < sizeof padded) text = memcpy(padded, text, size);
    for (size_t index = hash_of(s, key, text, size);; index++) {
        Word *word = s->slots[index & s->slot_mask];
        if (!word || (word->key == key && word->size == size && memcmp(word->text, text, size) == 0)) return word;
    }
}

static Word *add(Scanner *s, uint64_t key, const char *text, size_t size) {
    /* In a table that is mostly empty the first probe is nearly always right. A large one cannot afford that. */
    size_t slots_for_each = s->word_count < 4096 ? 8 : 2;
    if (slots_for_each * s->word_count > s->slot_mask && !resize(s, 2 * (s->slot_mask + 1))) return NULL;
    Word *word = allocate(s, sizeof *word + size + BLOCK);
    if (!word) return NULL;
    word->key = key;
    word->size = (uint32_t)size;
    word->declaration = word->outer = UNRESOLVED;
    word->serial = (uint32_t)s->word_count++;
    memcpy(word->text, text, size);
    place(s, word);
    return word;
}

static Word *find_or_add(Scanner *s, uint64_t key, const char *text, size_t size) {
    Word *word = word_find(s, key, text, size);
    return word ? word : add(s, key, text, size);
}

/* Names */

/* Whether this is a name with at most one colon, between two names. If so, says where its local part starts. */
static bool split_name(const char *text, size_t size, uint32_t *local) {
    *local = 0;
    for (size_t at = 0, step; at < size; at += step) {
        char character[4] = {0};
        uint32_t code;
        memcpy(character, text + at, size - at < 4 ? size - at : 4);
        if (!(step = decode_character(character, &code))) return false;
        if (code == ':' && at && !*local) *local = (uint32_t)at + 1;
        else if (!(at == *local ? starts_name(code) : continues_name(code))) return false;
    }
    return *local < size;
}

static bool is_reserved_target(const char *text, size_t size) {
    return size == 3 && (text[0] | 32) == 'x' && (text[1] | 32) == 'm' && (text[2] | 32) == 'l';
}

Word *word_for_name(Scanner *s, Role role, const char *text, size_t size) {
    Recording *r = s->recording;
    Word *word = word_find(s, role, text, size);
    uint32_t local, prefix = role == ELEMENT_NAME ? 0 : XML_PREFIX;
    if (word) return word;
    if (size > LONGEST_NAME || !split_name(text, size, &local)) return NULL;
    if (role == TARGET_NAME && (local || is_reserved_target(text, size))) return NULL;

    bool declares = role == ATTRIBUTE_NAME && is(text, local ? local - 1 : size, "xmlns");
    if (declares || local) {
        const char *start = declares ? text + local : text;
        size_t prefix_size = !local ? 0 : declares ? size - local : local - 1;
        if (is(start, prefix_size, "xmlns")) return NULL;
        if (!r->host->number_prefix(r->owner, start, prefix_size, &prefix) || !recording_admit_prefix(r, prefix))
            return NULL;
    }
    if (!(word = add(s, role, text, size))) return NULL;
    word->prefix = prefix;
    word->local = local;
    word->flags = declares ? IS_DECLARATION : 0;
    return word;
}

bool word_resolve(Scanner *s, Word *word, bool may_intern) {
    Recording *r = s->recording;
    uint32_t declaration = ((const uint32_t *)r->bound.data)[word->prefix];
    bool is_undeclared = !declaration && word->prefix > XML_PREFIX;
    if (is_undeclared && !s->allows_undeclared_prefixes) return false;

    uint64_t key = key_of(BOUND_NAME, declaration, 0);
    Word *bound = word_find(s, key, word->text, word->size);
    if (!bound) {
        Interned name;
        if (!may_intern || !r->host->intern_name(r->owner, word->text, word->size, declaration, &name)) return false;
        if (!(bound = add(s, key, word->text, word->size))) return false;
        bound->name = name;
    }
    bool needs_expanded = word->key == ATTRIBUTE_NAME && declaration;
    if (needs_expanded && !bound->expanded) {
        key = key_of(EXPANDED_NAME, bound->name.uri, 0);
        if (!(bound->expanded = find_or_add(s, key, word->text + word->local, word->size - word->local))) return false;
    }
    word->name = bound->name;
    word->expanded = needs_expanded ? bound->expanded : NULL;
    word->declaration = is_undeclared ? UNRESOLVED : declaration; /* the next source may not allow it */
    word->outer = UNRESOLVED;
    return true;
}

bool word_project(Scanner *s, Word *word, uint32_t outer) {
    Recording *r = s->recording;
    bool is_attribute = word->key == ATTRIBUTE_NAME;
    uint32_t view = 0;
    if (outer) {
        uint64_t key = key_of(is_attribute ? ATTRIBUTE_VIEW : CHILD_VIEW, outer, word->name.number);
        Word *known = word_find(s, key, NO_TEXT, 0);
        if (!known) {
            if (!r->host->project(r->owner, outer, word->name.number, is_attribute, &view)) return false;
            if (!(known = add(s, key, NO_TEXT, 0))) return false;
            known->view = view;
        }
        view = known->view;
    }
    word->outer = outer;
    word->view = view;
    return true;
}

bool word_bind(Scanner *s, const Word *xmlns, const char *uri, size_t size) {
    Recording *r = s->recording;
    bool is_xml = is(uri, size, "http://www.w3.org/XML/1998/namespace");
    if (is_xml || xmlns->prefix == XML_PREFIX) return is_xml && xmlns->prefix == XML_PREFIX; /* it says nothing new */

    uint64_t key = key_of(NAMESPACE, xmlns->prefix, 0);
    Word *known = word_find(s, key, uri, size);
    if (!known) {
        uint32_t declaration;
        size_t prefix_size = xmlns->local ? xmlns->size - xmlns->local : 0;
        if ((prefix_size && !size) || is(uri, size, "http://www.w3.org/2000/xmlns/")) return false;
        if (!r->host->intern_declaration(r->owner, xmlns->text + xmlns->local, prefix_size, uri, size, &declaration))
            return false;
        if (!(known = add(s, key, uri, size))) return false;
        known->declaration = declaration;
    }
    return recording_bind(r, xmlns->prefix, known->declaration);
}

/* What a DTD declares */

bool scanner_declare_entity(Scanner *s, const char *name, size_t name_size, const char *text, size_t size,
                            bool is_external) {
    uint32_t local;
    /* libxml2 versions differ on a carriage return in an entity, and on a colon in its name. */
    if (memchr(text, '\r', size) || !split_name(name, name_size, &local) || local) return true;
    if (word_find(s, ENTITY_NAME, name, name_size)) return true;
    char *value = allocate(s, size + SCANNER_PADDING);
    Word *entity = value ? add(s, ENTITY_NAME, name, name_size) : NULL;
    if (!entity) {
        free(value);
        return false;
    }
    entity->value = memcpy(value, text, size);
    entity->value_size = size;
    entity->flags = is_external ? IS_EXTERNAL : strcspn(value, "<&]") == size ? IS_PLAIN : 0;
    return true;
}

bool scanner_decline_element(Scanner *s, const char *element, size_t size) {
    Word *word = word_for_name(s, ELEMENT_NAME, element, size);
    if (word) word->flags |= IS_DECLINED;
    return !s->recording->trouble;
}

bool scanner_declare_attribute(Scanner *s, const char *element, size_t element_size, const char *name,
                               size_t name_size, bool is_token, const char *value, size_t size) {
    Word *owner = word_for_name(s, ELEMENT_NAME, element, element_size);
    if (!owner) return !s->recording->trouble;
    if (is_token) {
        owner->flags |= HAS_TOKENS;
        if (!find_or_add(s, key_of(TOKEN_TYPE, owner->serial, 0), name, name_size)) return false;
    }
    if (!value) return true;
    Word *attribute = word_for_name(s, ATTRIBUTE_NAME, name, name_size);
    if (!attribute) return scanner_decline_element(s, element, element_size);
    Default *added = allocate(s, sizeof *added + size), **last = &owner->defaults;
    if (!added) return false;
    added->attribute = attribute;
    added->size = size;
    memcpy(added->value, value, size);
    while (*last) last = &(*last)->next;
    *last = added;
    return true;
}
