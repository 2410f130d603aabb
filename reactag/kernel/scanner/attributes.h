/* Start tags: attribute values, namespaces, and the defaults and types that a DTD gives. */
#include "cursor.h"

enum { MAX_ENTITY_DEPTH = 19 }; /* libxml2 allows at least this many */

/* A prefix may be used before the attribute that declares it. So a tag is read hopefully, with the declarations
 * around it and the names already known. If that fails, it is read once to bind its prefixes, and once more. */
typedef enum { HOPEFUL, BINDING, BOUND } Pass;

/* Appends an entity's text to an attribute value. Returns the new end, or NULL. */
COLD char *expand_in_value(Scanner *s, Word *entity, char *out, const char *limit) {
    const char *end = entity->value + entity->value_size;
    if (entity->flags & (IS_EXPANDING | IS_EXTERNAL) || s->entity_depth == MAX_ENTITY_DEPTH) return NULL;
    if (!scanner_expand(s, entity->value_size + COST_OF_EXPANDING, s->reference_end)) return NULL;
    entity->flags |= IS_EXPANDING;
    s->entity_depth++;
    for (const char *at = entity->value; out && at < end;) {
        Reference reference;
        if (limit - out < end - at) {
            s->is_cramped = true;
            out = NULL;
        } else if (*at == '<') {
            out = NULL;
        } else if (*at != '&') {
            *out++ = is_space(*at) ? ' ' : *at;
            at++;
        } else if ((reference = read_reference(at, false)).size) {
            out += encode_character(out, reference.code);
            at += reference.size;
        } else {
            Word *inner = find_name(s, ENTITY_NAME, at + 1, end);
            out = inner && at[1 + inner->size] == ';' ? expand_in_value(s, inner, out, limit) : NULL;
            if (out) at += inner->size + 2;
        }
    }
    s->entity_depth--;
    entity->flags &= ~(uint32_t)IS_EXPANDING;
    return out;
}

/* Reads what `copy_run` stopped at in an attribute value. */
INLINE bool read_in_value(Scanner *s, const Cursor *c, Run *run) {
    if (*run->at != '&') {
        if (*run->at == '<' || !copy_character(run)) return false;
        if (is_space(run->out[-1])) run->out[-1] = ' ';
        return true;
    }
    Reference reference = read_reference(run->at, s->allows_control_references && !s->entity_depth);
    if (reference.size) {
        run->out += encode_character(run->out, reference.code);
        run->at += reference.size;
        return true;
    }
    Word *entity = find_name(s, ENTITY_NAME, run->at + 1, c->end);
    if (!entity || run->at[1 + entity->size] != ';') return false;
    run->at += entity->size + 2;
    if (!s->entity_depth) s->reference_end = offset_of(c, run->at);
    return (run->out = expand_in_value(s, entity, run->out, c->limit)) && has_room(s, c, *run, 0);
}

/* Reads from the end of an attribute's name to the end of its value. */
INLINE bool read_value(Scanner *s, const Cursor *c, Run *run) {
    if (RARELY(*run->at != '=')) {
        skip_spaces(run, c->end);
        if (*run->at != '=') return false;
    }
    char quote = *++run->at;
    if (RARELY(quote != '"' && quote != '\'')) {
        skip_spaces(run, c->end);
        if ((quote = *run->at) != '"' && quote != '\'') return false;
    }
    for (run->at++;;) {
        *run = copy_run(*run, c->end, quote, '<', '&', false);
        if (*run->at == quote) break;
        if (run->at >= c->end || !read_in_value(s, c, run)) return false;
    }
    run->at++;
    return true;
}

/* If the DTD gives the attribute a type other than CDATA, collapses its spaces. Returns the value's new end. */
COLD char *collapse_spaces(const Scanner *s, const Word *element, const Word *attribute, char *value, char *end) {
    char *out = value;
    if (!word_find(s, key_of(TOKEN_TYPE, element->serial, 0), attribute->text, attribute->size)) return end;
    for (const char *at = value; at < end; at++)
        if (*at != ' ' || (out > value && out[-1] != ' ')) *out++ = *at;
    return out - (out > value && out[-1] == ' ');
}

INLINE bool may_have_space(const char *value, size_t size) {
    return size > BLOCK || bits_below(mask_is(block_load(value), ' '), size);
}

INLINE bool is_resolved(const Recording *r, const Word *word) {
    return word->declaration == ((const uint32_t *)r->bound.data)[word->prefix];
}

/* The start tag that is being read. */
typedef struct {
    Pass pass;
    Word *element;
    uint64_t serial;
    char *open; /* its OPEN, after which its attributes go */
} Tag;

/* Takes an attribute whose header is to be at `header`, and whose value goes from there to `run->out`. Its
 * offset is filled in once the tag has ended. */
INLINE bool add_attribute(Scanner *s, const Cursor *c, const Tag *tag, Word *word, char *header, Run *run) {
    Recording *r = s->recording;
    size_t size = (size_t)(run->out - header) - sizeof(Header);
    uint32_t view = tag->element->view;
    if (RARELY(word->last_tag == tag->serial || size > r->max_text)) return false;
    word->last_tag = tag->serial;
    if (RARELY(tag->pass == BINDING || !is_resolved(r, word))) {
        bool declares = word->flags & IS_DECLARATION;
        if (declares || tag->pass == BINDING) {
            run->out = header;
            if (tag->pass == HOPEFUL) return false;
            return !declares || tag->pass == BOUND || word_bind(s, word, header + sizeof(Header), size);
        }
        if (!word_resolve(s, word, tag->pass == BOUND)) return false;
    }
    if (RARELY(word->expanded)) {
        if (word->expanded->last_tag == tag->serial) return false;
        word->expanded->last_tag = tag->serial;
    }
    if (RARELY(word->outer != view) && !word_project(s, word, view)) return false;
    put_header(header, EVENT_ATTRIBUTE | word->name.number << 8, size, c->run.line, 0);
    if (word->view & DROPS_TAGS) run->out = header;
    return true;
}

INLINE bool add_defaults(Scanner *s, const Cursor *c, const Tag *tag, Run *run) {
    for (const Default *each = tag->element->defaults; each; each = each->next) {
        char *header = run->out;
        if (each->attribute->last_tag == tag->serial) continue;
        if (!has_room(s, c, *run, sizeof(Header) + each->size)) return false;
        if (!count_expansion(s, c, run->at, each->attribute->size + each->size)) return false;
        run->out = (char *)memcpy(header + sizeof(Header), each->value, each->size) + each->size;
        if (!add_attribute(s, c, tag, each->attribute, header, run)) return false;
    }
    return true;
}

/* Reads from the end of an element's name up to the tag's `>` or `/>`. */
INLINE bool read_attributes(Scanner *s, const Cursor *c, const Tag *tag, Run *run) {
    for (Word *word = tag->element; *run->at != '>';) {
        const char *before = run->at;
        if (*run->at == ' ' && run->at[1] > ' ') run->at++;
        else skip_spaces(run, c->end);
        if (*run->at == '>' || (*run->at == '/' && run->at[1] == '>')) break;
        if (RARELY(run->at == before || run->at >= c->end) || !has_room(s, c, *run, 0)) return false;

        word = read_name(s, ATTRIBUTE_NAME, &word->next_attribute, run, c->end);
        char *header = run->out, *value = run->out += sizeof(Header);
        if (!word || !read_value(s, c, run)) return false;
        if (tag->element->flags & HAS_TOKENS && may_have_space(value, (size_t)(run->out - value)))
            run->out = collapse_spaces(s, tag->element, word, value, run->out);
        if (!add_attribute(s, c, tag, word, header, run)) return false;
    }
    return !tag->element->defaults || add_defaults(s, c, tag, run);
}

/* Resolves the element's name, and writes its OPEN with the declarations made since the scope had this size. */
INLINE bool put_open(Scanner *s, const Cursor *c, const Tag *tag, size_t scope, Run *run) {
    Recording *r = s->recording;
    Word *element = tag->element;
    if (RARELY(!is_resolved(r, element)) && !word_resolve(s, element, tag->pass == BOUND)) return false;
    if (RARELY(element->outer != r->view) && !word_project(s, element, r->view)) return false;
    run->out += sizeof(Header);
    if (tag->pass == BOUND) {
        if (!has_room(s, c, *run, r->scope.size - scope)) return false;
        for (size_t at = scope; at < r->scope.size; at += sizeof(Binding), run->out += sizeof(uint32_t))
            memcpy(run->out, &((const Binding *)(r->scope.data + at))->declaration, sizeof(uint32_t));
    }
    size_t size = (size_t)(run->out - tag->open) - sizeof(Header);
    put_header(tag->open, EVENT_OPEN | element->name.number << 8, size, c->run.line, 0);
    return true;
}

/* One pass over a start tag, from the end of its name. Returns a run that has no place if it fails. */
INLINE Run read_tag(Scanner *s, const Cursor *c, Pass pass, Word *element, size_t scope, Run run) {
    Tag tag = {pass, element, ++s->tag_count, run.out};
    uint64_t expanded = s->expanded;
    bool is_read = (pass == BINDING || put_open(s, c, &tag, scope, &run)) && read_attributes(s, c, &tag, &run);
    if (RARELY(!is_read || pass == BINDING)) s->expanded = expanded;
    return is_read ? run : (Run){NULL, NULL, 0};
}

COLD Run read_tag_carefully(Scanner *s, Cursor c, Word *element, Run run) {
    Recording *r = s->recording;
    size_t scope = r->scope.size;
    Run read = run;
    for (Pass pass = BINDING; pass <= BOUND && read.at; pass++) read = read_tag(s, &c, pass, element, scope, run);
    if (!read.at) recording_unbind(r, scope);
    return read;
}

/* Gives the events of a start tag their offset. */
INLINE void put_offsets(char *event, const char *end, uint32_t offset) {
    do {
        uint32_t size;
        memcpy(&size, event + offsetof(Header, size), sizeof size);
        memcpy(event + offsetof(Header, offset), &offset, sizeof offset);
        event += sizeof(Header) + size;
    } while (event < end);
}
