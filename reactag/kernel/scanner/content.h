/* The scanning loop. The file that includes this defines Block, and SCAN as the loop's name.
 *
 * Each `take_` function reads one token at the cursor. It works on a copy of the cursor's run, and moves the
 * cursor only once the token is known to be good. Otherwise it returns false, and nothing has changed.
 *
 * The input is padded, and `end` is checked only between steps. A step reads at most SCANNER_PADDING bytes,
 * which are either more input, and so may be taken, or NULs, at which everything stops.
 */
#include "attributes.h"

COLD const char *scan_content(Scanner *s, const char *at, const char *end, uint64_t offset);

/* Elements */

INLINE bool close_element(Scanner *s, Cursor *c, Run run) {
    Recording *r = s->recording;
    const Opened *element = --c->top;
    c->ends += c->ends < MOST_ENDS;
    uint64_t offset = offset_of(c, run.at);
    put_header(run.out, EVENT_CLOSE, 0, c->run.line, offset);
    run.out += r->view & DROPS_TAGS ? 0 : sizeof(Header);
    r->view = element->outer;
    if (RARELY(r->scope.size != element->scope)) recording_unbind(r, element->scope);
    uint32_t line = c->run.line;
    pass_markup(c, r, run, offset);
    if (RARELY(is_outside_root(c, r))) {
        store_cursor(c, r);
        r->line = line;
        bool has_left = r->host->leave(r->owner) && recording_reserve(r, &r->events, SLACK);
        r->line = run.line;
        load_cursor(c, r);
        return has_left;
    }
    return true;
}

INLINE bool take_start_tag(Scanner *s, Cursor *c) {
    Recording *r = s->recording;
    Run named = {c->run.at + 1, c->run.out, c->run.line};
    size_t scope = r->scope.size, opened = (size_t)((char *)c->top - r->opened.data);
    Word *element = read_name(s, ELEMENT_NAME, &c->guesses[c->ends], &named, c->end);
    if (RARELY(!element || element->flags & IS_DECLINED || opened >= r->max_depth * sizeof(Opened))) return false;
    if (RARELY(opened + sizeof(Opened) >= r->opened.capacity)) {
        s->is_cramped = true;
        return false;
    }

    Run run = named;
    uint64_t offset = offset_of(c, run.at);
    if (*run.at == '>' && !element->defaults && is_resolved(r, element) && element->outer == r->view) {
        /* The commonest tag has no attributes, and a name that means what it did last time. */
        put_header(run.out, EVENT_OPEN | element->name.number << 8, 0, run.line, offset);
        run.out += sizeof(Header);
    } else {
        if (RARELY(!(run = read_tag(s, c, HOPEFUL, element, scope, named)).at)) {
            if (r->trouble || s->is_cramped) return false;
            if (!(run = read_tag_carefully(s, *c, element, named)).at) return false;
        }
        offset = offset_of(c, run.at);
        put_offsets(c->run.out, run.out, (uint32_t)offset);
    }
    if (RARELY(!opened) && !enter(s, c, &run, EVENT_OPEN, offset)) {
        recording_unbind(r, scope);
        return false;
    }
    uint64_t position = r->taken + (size_t)(c->run.out - r->events.data);
    Interned name = element->name;
    *c->top++ = (Opened){name.text, element->size, name.number, c->run.line, r->view, offset, position, scope};
    if (RARELY(!opened)) r->opened.size = sizeof(Opened); /* the host must see that a root is open */
    c->guesses = element->next_elements;
    c->ends = 0;
    r->view = element->view;
    if (r->view & DROPS_TAGS) run.out = c->run.out;
    bool is_empty = *run.at == '/';
    run.at += 1 + is_empty;
    pass_markup(c, r, run, offset);
    return !is_empty || close_element(s, c, run);
}

INLINE bool take_end_tag(Scanner *s, Cursor *c) {
    const Opened *element = c->top - 1;
    Run run = {c->run.at + 2, c->run.out, c->run.line};
    if (RARELY(!is_same_text(element->text, run.at, c->end, element->size))) return false;
    run.at += element->size;
    if (RARELY(*run.at != '>')) {
        skip_spaces(&run, c->end);
        if (*run.at != '>') return false;
    }
    run.at++;
    return close_element(s, c, run);
}

/* Text */

/* Where the next characters of a text go. */
INLINE Run text_run(const Cursor *c, const char *at) {
    return (Run){at, c->run.out + (c->text ? 0 : sizeof(Header)), c->run.line};
}

/* Counts the characters that were copied from `text_run` on as part of the text. */
INLINE bool add_text(Recording *r, Cursor *c, Run run, uint32_t tag) {
    size_t size = (size_t)(run.out - text_run(c, NULL).out);
    if (RARELY(r->text_size + size > r->max_text)) return false;
    r->text_size += size;
    if (RARELY(c->text)) {
        put_size(c->text, (size_t)(run.out - c->text) - sizeof(Header));
    } else if (size && !(r->view & DROPS_TEXT)) {
        put_header(c->text = c->run.out, tag, size, c->run.line, r->offset);
    } else {
        run.out = c->run.out;
    }
    c->run = run;
    return true;
}

/* Gives the events that came out of an entity the place of the reference to it. */
static void place_at_reference(Recording *r, const Recording *before, uint64_t offset) {
    Header header;
    for (size_t at = before->events.size - before->text; at < r->events.size; at += sizeof header + header.size) {
        memcpy(&header, r->events.data + at, sizeof header);
        if (at < before->events.size) continue; /* a text that began before the reference */
        header.line = before->line;
        if (header.offset != (uint32_t)before->offset) header.offset = (uint32_t)offset;
        memcpy(r->events.data + at, &header, sizeof header);
    }
    r->line = before->line;
    if (r->offset != before->offset) r->offset = offset;
}

/* Scans an entity's text as content: all of it, with its tags balanced, or else none. */
COLD bool expand_in_content(Scanner *s, Word *entity) {
    Recording *r = s->recording;
    const Recording before = *r;
    const char *end = entity->value + entity->value_size;
    if (entity->flags & IS_EXPANDING || s->entity_depth == MAX_ENTITY_DEPTH) return false;
    entity->flags |= IS_EXPANDING;
    s->entity_depth++;
    bool is_whole = scan_content(s, entity->value, end, r->offset + 1) == end && r->opened.size == before.opened.size;
    s->entity_depth--;
    entity->flags &= ~(uint32_t)IS_EXPANDING;
    if (is_whole) {
        if (!s->entity_depth) place_at_reference(r, &before, s->reference_end);
        return true;
    }
    recording_unbind(r, before.scope.size);
    r->events.size = before.events.size;
    r->opened.size = before.opened.size;
    r->text_size = before.text_size;
    r->offset = before.offset;
    r->line = before.line;
    r->view = before.view;
    if ((r->text = before.text)) put_size(r->events.data + r->events.size - r->text, r->text - sizeof(Header));
    return false;
}

INLINE bool take_entity(Scanner *s, Cursor *c) {
    Recording *r = s->recording;
    Word *entity = find_name(s, ENTITY_NAME, c->run.at + 1, c->end);
    if (!entity) return false;
    Run run = text_run(c, c->run.at + entity->size + 2);
    uint64_t expanded = s->expanded;
    if (run.at[-1] != ';' || !has_room(s, c, run, entity->value_size)) return false;
    if (!count_expansion(s, c, run.at, entity->value_size)) return false;
    if (entity->flags & IS_PLAIN) {
        run.out = (char *)memcpy(run.out, entity->value, entity->value_size) + entity->value_size;
        if (add_text(r, c, run, EVENT_TEXT)) return true;
    } else {
        if (!s->entity_depth) s->reference_end = offset_of(c, run.at);
        store_cursor(c, r);
        bool is_expanded = expand_in_content(s, entity);
        load_cursor(c, r);
        if (is_expanded) {
            c->run.at = run.at;
            return true;
        }
    }
    s->expanded = expanded;
    return false;
}

/* Takes characters and references to them, up to markup, an entity, or what libxml2 must see. A text need
 * not be whole, so this is the one token of which a part may be taken. */
INLINE bool take_text(Scanner *s, Cursor *c) {
    const char *start = c->run.at;
    Run run = text_run(c, start);
    for (;;) {
        run = copy_run(run, c->end, '<', '&', '>', true);
        if (*run.at == '<') return add_text(s->recording, c, run, EVENT_TEXT);
        if (run.at >= c->end) break;
        if (*run.at == '&') {
            Reference reference = read_reference(run.at, s->allows_control_references && !s->entity_depth);
            if (!reference.size) break;
            run.out += encode_character(run.out, reference.code);
            run.at += reference.size;
        } else if (*run.at == '>' && run.at - start >= 2 && run.at[-1] == ']' && run.at[-2] == ']') {
            break;
        } else if (!copy_character(&run)) {
            break;
        }
    }
    /* A last `]` or two may be the start of `]]>`, which no text may have. */
    bool has_ended = *run.at == '&' || (s->entity_depth && run.at == c->end);
    for (int count = 0; !has_ended && count < 2 && run.at > start && run.at[-1] == ']'; count++)
        run = (Run){run.at - 1, run.out - 1, run.line};
    if (run.at > start) return add_text(s->recording, c, run, EVENT_TEXT);
    return false;
}

/* Comments, instructions and CDATA sections */

/* Copies characters up to the first `sign` that `next` follows. */
INLINE bool copy_section(Run *run, const char *end, char sign, const char *next, size_t next_size) {
    while (run->at < end) {
        *run = copy_run(*run, end, sign, sign, sign, true);
        if (*run->at == sign && memcmp(run->at + 1, next, next_size) == 0) return true;
        if (!copy_character(run)) break;
    }
    return false;
}

INLINE bool add_aside(Scanner *s, Cursor *c, Run run, uint32_t tag) {
    Recording *r = s->recording;
    size_t size = (size_t)(run.out - c->run.out) - sizeof(Header);
    uint64_t offset = offset_of(c, run.at);
    if (size > r->max_text) return false;
    put_header(c->run.out, tag, size, c->run.line, offset);
    if (is_outside_root(c, r) && !enter(s, c, &run, tag & 0xFF, offset)) return false;
    if (r->view & DROPS_ASIDES) run.out = c->run.out;
    pass_markup(c, r, run, offset);
    return true;
}

INLINE bool take_comment(Scanner *s, Cursor *c) {
    Run run = {c->run.at + 4, c->run.out + sizeof(Header), c->run.line};
    if (!copy_section(&run, c->end, '-', "-", 1) || run.at[2] != '>') return false;
    run.at += 3;
    return add_aside(s, c, run, EVENT_COMMENT);
}

INLINE bool take_instruction(Scanner *s, Cursor *c) {
    Word *target = find_name(s, TARGET_NAME, c->run.at + 2, c->end);
    if (!target) return false;
    Run run = {c->run.at + 2 + target->size, c->run.out + sizeof(Header), c->run.line};
    if (!(is_space(*run.at) || memcmp(run.at, "?>", 2) == 0)) return false;
    skip_spaces(&run, c->end);
    if (!copy_section(&run, c->end, '?', ">", 1)) return false;
    if (!is_resolved(s->recording, target) && !word_resolve(s, target, true)) return false;
    run.at += 2;
    return add_aside(s, c, run, EVENT_INSTRUCTION | target->name.number << 8);
}

INLINE bool take_cdata(Scanner *s, Cursor *c) {
    Recording *r = s->recording;
    char *text = c->text;
    bool is_marked = r->marks_cdata && !s->entity_depth && memcmp(c->run.at + 9, "]]>", 3) != 0;
    if (is_marked) c->text = NULL; /* it is then an event of its own */
    Run run = text_run(c, c->run.at + 9);
    bool is_taken = copy_section(&run, c->end, ']', "]>", 2)
        && add_text(r, c, (Run){run.at + 3, run.out, run.line}, is_marked ? EVENT_CDATA : EVENT_TEXT);
    if (is_marked) c->text = is_taken ? NULL : text;
    return is_taken;
}

/* The loop */

/* Returns the cursor, moved past the token if it is a good one. These tokens are rare enough to be kept out of
 * the loop, whose cursor can then stay in registers. */
COLD Cursor take_rare_token(Scanner *s, Cursor c) {
    const char *at = c.run.at;
    bool is_outside = is_outside_root(&c, s->recording);
    if (*at == '&' && !is_outside) take_entity(s, &c);
    else if (*at != '<' && is_outside) skip_spaces(&c.run, c.end);
    else if (memcmp(at, "<?", 2) == 0) take_instruction(s, &c);
    else if (memcmp(at, "<!--", 4) == 0) take_comment(s, &c);
    else if (memcmp(at, "<![CDATA[", 9) == 0 && !is_outside) take_cdata(s, &c);
    return c;
}

/* Takes a text and then a tag, either of which may be missing, and returns whether it took the tag. */
INLINE bool take_text_and_tag(Scanner *s, Cursor *c, const Opened *floor) {
    if (*c->run.at != '<') {
        if (RARELY(is_outside_root(c, s->recording) || !take_text(s, c))) return false;
        if (RARELY(*c->run.at != '<' || c->run.at >= c->end)) return false;
    }
    bool is_section = c->run.at[1] == '!' || c->run.at[1] == '?';
    return c->run.at[1] == '/' ? c->top != floor && take_end_tag(s, c) : !is_section && take_start_tag(s, c);
}

/* Takes tokens until one is left. It may close only elements above `floor`. */
INLINE void take_tokens(Scanner *s, Cursor *c, const Opened *floor) {
    while (c->run.at < c->end && has_room(s, c, c->run, 0)) {
        const char *at = c->run.at;
        if (take_text_and_tag(s, c, floor)) continue;
        if (s->recording->trouble || s->is_cramped) return;
        if (c->run.at == at && (*c = take_rare_token(s, *c)).run.at == at) return;
    }
}

COLD const char *scan_content(Scanner *s, const char *at, const char *end, uint64_t offset) {
    Recording *r = s->recording;
    Cursor c = {.run.at = at, .end = end, .guesses = s->first_elements, .origin = offset - (uintptr_t)at};
    s->is_cramped = false;
    load_cursor(&c, r);
    take_tokens(s, &c, s->entity_depth ? c.top : (const Opened *)r->opened.data);
    store_cursor(&c, r);
    return c.run.at;
}

const char *SCAN(Scanner *s, const char *start, const char *end, uint64_t offset) {
    Recording *r = s->recording;
    const char *at = start;
    size_t deepest = (r->max_depth + 1) * sizeof(Opened);
    for (size_t extra = SLACK; at < end;) {
        if (!recording_reserve(r, &r->events, (size_t)(end - at) + SLACK + extra)) break;
        if (!recording_reserve(r, &r->opened, extra < deepest ? extra : deepest)) break;
        at = scan_content(s, at, end, offset + (uint64_t)(at - start));
        if (!s->is_cramped || r->trouble) break;
        if ((extra *= 2) > r->max_held) {
            recording_fail(r, TOO_MUCH);
            break;
        }
    }
    return at;
}
