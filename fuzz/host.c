#include "host.h"

const char DTD[] =
    "<!ENTITY t 't\xc3\xa9\txt'><!ENTITY none ''><!ENTITY lt2 '&#38;#60;'><!ENTITY in '(&t;&none;]]\n)'>"
    "<!ENTITY m '1<b k=\"&t;\">2<!--c--></b><?p q?><![CDATA[3]]>'><!ENTITY mm '&m;<a/>&m;'>"
    "<!ENTITY open '<a>'><!ENTITY shut '</a><a>'><!ENTITY loop 'x&loop;'><!ENTITY s '  a  b '>"
    "<!ATTLIST a k NMTOKENS #IMPLIED d CDATA ' 4 '><!ATTLIST b xml:lang CDATA 'en'>"
    "<!ATTLIST p:c xmlns:p CDATA 'v' p:d CDATA '5'>";

static const char *const ENTITIES[][2] = {
    {"t", "t\xc3\xa9\txt"}, {"none", ""}, {"lt2", "&#60;"}, {"in", "(&t;&none;]]\n)"},
    {"m", "1<b k=\"&t;\">2<!--c--></b><?p q?><![CDATA[3]]>"}, {"mm", "&m;<a/>&m;"},
    {"open", "<a>"}, {"shut", "</a><a>"}, {"loop", "x&loop;"}, {"s", "  a  b "},
};

static const struct { const char *element, *name, *value; bool is_token; } ATTRIBUTES[] = {
    {"a", "k", NULL, true}, {"a", "d", " 4 ", false}, {"b", "xml:lang", "en", false},
    {"p:c", "xmlns:p", "v", false}, {"p:c", "p:d", "5", false},
};

#define COUNT(array) (sizeof array / sizeof *array)

void append(Bytes *bytes, const void *data, size_t size) {
    if (bytes->size + size > bytes->capacity)
        CHECK(bytes->data = realloc(bytes->data, bytes->capacity = 2 * (bytes->size + size)));
    if (size) memcpy(bytes->data + bytes->size, data, size);
    bytes->size += size;
}

bool are_equal(const Bytes *a, const Bytes *b) {
    return a->size == b->size && (!a->size || memcmp(a->data, b->data, a->size) == 0);
}

void transcribe(Bytes *transcript, int kind, const char *uri, const char *prefix, const char *local,
                const char *text, size_t size) {
    /* Only text does not end with a NUL, so pieces of it run together. */
    if (kind != EVENT_TEXT) {
        const char *parts[] = {uri, prefix, local};
        append(transcript, (char[]){0, (char)kind}, 2);
        for (size_t at = 0; at < COUNT(parts); at++)
            append(transcript, parts[at] ? parts[at] : "", parts[at] ? strlen(parts[at]) + 1 : 1);
    }
    append(transcript, text, size);
    if (kind != EVENT_TEXT) append(transcript, "", 1);
}

/* The table of names */

typedef struct { Bytes strings; /* of char *, each padded as an Interned's text must be */ } Table;
typedef struct { uint32_t uri, prefix, local; } Name;
typedef struct { Table uris, prefixes, locals, spellings; Bytes names; } Names;

static const char *string(const Table *table, uint32_t number) { return ((char **)table->strings.data)[number]; }

static uint32_t number_of(Table *table, const char *text, size_t size) {
    uint32_t number = 0;
    for (; number < table->strings.size / sizeof(char *); number++)
        if (strlen(string(table, number)) == size && memcmp(string(table, number), text, size) == 0) return number;
    char *copy = memcpy(calloc(1, size + 32), text, size);
    append(&table->strings, &copy, sizeof copy);
    return number;
}

static void free_table(Table *table) {
    for (uint32_t at = 0; at < table->strings.size / sizeof(char *); at++) free((char *)string(table, at));
    free(table->strings.data);
}

static Name name_at(const Names *names, uint32_t number) { return ((const Name *)names->names.data)[number]; }

static uint32_t intern(Names *names, Name name) {
    uint32_t number = 0;
    for (; number < names->names.size / sizeof name; number++)
        if (memcmp((Name *)names->names.data + number, &name, sizeof name) == 0) return number;
    append(&names->names, &name, sizeof name);
    return number;
}

/* Names are numbered as they are met, which depends on the cuts. This does not. */
static uint32_t hash_of_name(const Names *names, uint32_t number) {
    Name name = name_at(names, number);
    const char *parts[] = {
        string(&names->uris, name.uri), string(&names->prefixes, name.prefix), string(&names->locals, name.local),
    };
    uint32_t hash = 0;
    for (size_t part = 0; part < COUNT(parts); part++, hash *= 7)
        for (const char *at = parts[part]; *at; at++) hash = hash * 31 + (unsigned char)*at;
    return hash;
}

/* The Host */

static bool enter(void *owner, uint32_t kind) { return (void)owner, (void)kind, true; }
static bool leave(void *owner) { return (void)owner, true; }

static bool number_prefix(void *owner, const char *text, size_t size, uint32_t *number) {
    *number = number_of(&((Names *)owner)->prefixes, text, size);
    return true;
}

static bool intern_declaration(void *owner, const char *prefix, size_t prefix_size, const char *uri, size_t size,
                               uint32_t *declaration) {
    Names *names = owner;
    Name name = {number_of(&names->uris, uri, size), number_of(&names->prefixes, prefix, prefix_size), 0};
    *declaration = intern(names, name);
    return true;
}

static bool intern_name(void *owner, const char *text, size_t size, uint32_t declaration, Interned *interned) {
    Names *names = owner;
    const char *colon = memchr(text, ':', size), *local = colon ? colon + 1 : text;
    uint32_t prefix = number_of(&names->prefixes, text, colon ? (size_t)(colon - text) : 0);
    uint32_t uri = prefix == 1 ? 1 : name_at(names, declaration).uri;
    uint32_t spelling = number_of(&names->spellings, text, size);
    Name name = {uri, prefix, number_of(&names->locals, local, (size_t)(text + size - local))};
    *interned = (Interned){string(&names->spellings, spelling), intern(names, name), uri};
    return true;
}

static bool project(void *owner, uint32_t view, uint32_t name, bool is_attribute, uint32_t *answer) {
    uint32_t hash = (hash_of_name(owner, name) + view) % 31;
    *answer = is_attribute ? (hash | view) & DROPS_TAGS : hash;
    return true;
}

static const Host HOST = {enter, leave, number_prefix, intern_declaration, intern_name, project};

/* Running */

static void declare_dtd(Scanner *s) {
    for (size_t at = 0; at < COUNT(ENTITIES); at++) {
        const char *name = ENTITIES[at][0], *text = ENTITIES[at][1];
        CHECK(scanner_declare_entity(s, name, strlen(name), text, strlen(text), false));
    }
    for (size_t at = 0; at < COUNT(ATTRIBUTES); at++) {
        const char *element = ATTRIBUTES[at].element, *name = ATTRIBUTES[at].name, *value = ATTRIBUTES[at].value;
        CHECK(scanner_declare_attribute(s, element, strlen(element), name, strlen(name), ATTRIBUTES[at].is_token,
                                        value, value ? strlen(value) : 0));
    }
}

/* Scans a copy that has exactly the size promised, so that a sanitizer sees any read outside it. */
static size_t scan_copy(Scanner *s, const char *data, size_t start, size_t end, size_t padding) {
    char *copy = memcpy(calloc(1, end - start + padding), data + start, end - start);
    size_t taken = (padding ? scanner_scan_padded : scanner_scan)(s, copy, end - start, start);
    CHECK(taken <= end - start);
    free(copy);
    return taken;
}

static void transcribe_name(Bytes *transcript, int kind, const Names *names, uint32_t number, const char *text,
                            size_t size) {
    Name name = name_at(names, number);
    transcribe(transcript, kind, string(&names->uris, name.uri), string(&names->prefixes, name.prefix),
               string(&names->locals, name.local), text, size);
}

static void describe(const Recording *r, const Names *names, Outcome *outcome) {
    Header header;
    for (size_t at = 0; at < r->events.size; at += sizeof header + header.size) {
        memcpy(&header, r->events.data + at, sizeof header);
        CHECK(at + sizeof header + header.size <= r->events.size);
        const char *payload = r->events.data + at + sizeof header;
        uint32_t kind = header.tag & 0xFF, name = header.tag >> 8, declaration;
        Header hashed = {kind | hash_of_name(names, name) << 8, header.size, header.line, header.offset};
        append(&outcome->events, &hashed, sizeof hashed);
        transcribe_name(&outcome->transcript, (int)kind, names, name, payload, kind == EVENT_OPEN ? 0 : header.size);
        for (size_t part = 0; kind == EVENT_OPEN && part < header.size; part += sizeof declaration) {
            memcpy(&declaration, payload + part, sizeof declaration);
            /* Whether a declaration by default is reported when it changes nothing depends on libxml2's version. */
            if (strcmp(string(&names->locals, name_at(names, name).local), "c"))
                transcribe_name(&outcome->transcript, 0, names, declaration, "", 0);
        }
    }
    for (size_t depth = r->opened.size / sizeof(Opened); depth--;) {
        const Opened *element = (const Opened *)r->opened.data + depth;
        append(&outcome->end_tags, "</", 2);
        append(&outcome->end_tags, element->text, element->size);
        append(&outcome->end_tags, ">", 1);
    }
}

Outcome run_scanner(Way way, const char *data, size_t size) {
    static const char XML[] = "http://www.w3.org/XML/1998/namespace";
    Names names = {0};
    Name none = {number_of(&names.uris, "", 0), number_of(&names.prefixes, "", 0), number_of(&names.locals, "", 0)};
    CHECK(intern(&names, none) == 0 && number_of(&names.prefixes, "xml", 3) == 1);
    CHECK(number_of(&names.uris, XML, strlen(XML)) == 1);
    Recording r = {
        .line = 1, .view = way.is_projected << VIEW_SHIFT, .max_depth = 100, .max_text = 1 << 20, .max_held = 1 << 30,
        .host = &HOST, .owner = &names,
    };
    Scanner *s = scanner_new(&r, way.instruction_set, 1);
    declare_dtd(s);

    /* As the Tokenizer does: in place if it can, and otherwise from a padded copy. */
    Outcome outcome = {0};
    for (size_t end = 0; end < size && !r.trouble;) {
        end = way.piece && way.piece < size - end ? end + way.piece : size;
        if (outcome.taken < end) outcome.taken += scan_copy(s, data, outcome.taken, end, 0);
        if (!r.trouble) outcome.taken += scan_copy(s, data, outcome.taken, end, SCANNER_PADDING);
    }
    CHECK(r.trouble == NO_TROUBLE || r.trouble == TOO_EXPANDED);
    outcome.is_refused = r.trouble;
    describe(&r, &names, &outcome);

    scanner_free(s);
    recording_release(&r);
    Table *tables[] = {&names.uris, &names.prefixes, &names.locals, &names.spellings};
    for (size_t at = 0; at < COUNT(tables); at++) free_table(tables[at]);
    free(names.names.data);
    return outcome;
}

void free_outcome(Outcome *outcome) {
    free(outcome->events.data);
    free(outcome->transcript.data);
    free(outcome->end_tags.data);
}
