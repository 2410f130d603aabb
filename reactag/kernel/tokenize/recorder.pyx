"""Turns what a parser reports into batches, for the native parser and the portable one alike.

Parsers read everything as the content of one endless element. The recorder makes each child of that
element a document, joins each text into one event, and holds the limits on depth, text and names.

An event's line is the one on which it starts. An OPEN's offset lies inside its start tag, so the last
`<` at or before it starts the element; a CLOSE's offset is just past the element's last `>`. DOCUMENT and
END_DOCUMENT have the places of the root's OPEN and CLOSE.
"""

from libc.string cimport memcmp

from reactag.kernel.batch.batch cimport COMMENT, DOCTYPE, DOCUMENT, END_DOCUMENT, INSTRUCTION, seal
from reactag.kernel.batch.buffer cimport append, release

from reactag.errors import InputError

cdef enum:
    EXCERPT = 60


cdef class Recorder:
    def __cinit__(self, limits, *, bint strict=False, bint repair=False):
        self.limits, self.strict, self.repair = limits, strict, repair
        self.names = Names()
        self.state.recorder = <void*>self
        self.state.max_opened = min(limits.depth, 1 << 30) * sizeof(Opened)
        self.state.max_text = min(limits.text, 1 << 31)
        self.state.max_held = min(max(limits.held, 2 * limits.text, 1 << 26), 1 << 62)

    def __dealloc__(self):
        release(&self.state.events)
        release(&self.state.opened)
        release(&self.state.scope)
        release(&self.source)
        release(&self.stray)

    def begin(self, bytes source not None, bint prompt):
        cdef Recording* r = &self.state
        self.source.size = 0
        append(&self.source, <const char*>source, len(source))
        self.prompt, self.stage, self.in_stray_text = prompt, BETWEEN, False
        self.roots = self.stray_texts = 0
        r.events.size = r.opened.size = r.scope.size = r.text = r.taken = r.offset = 0
        r.line, r.trouble = 1, NO_TROUBLE

    @property
    def line(self):
        return self.state.line

    @line.setter
    def line(self, uint32_t line):
        self.state.line = line

    @property
    def offset(self):
        return self.state.offset

    @offset.setter
    def offset(self, uint64_t offset):
        self.state.offset = offset

    @property
    def depth(self):
        return self.state.opened.size // sizeof(Opened)

    @property
    def nbytes(self):
        return self.state.events.size

    @property
    def in_prolog(self):
        return self.stage == PROLOG

    def opened(self):
        cdef Recording* r = &self.state
        cdef Opened* elements = <Opened*>r.opened.data
        cdef uint32_t* scope = <uint32_t*>r.scope.data
        cdef size_t index, at, end, depth = self.depth
        found = []
        for index in range(depth):
            end = elements[index + 1].declarations if index + 1 < depth else r.scope.size
            declared = [self.names[scope[at]] for at in range(elements[index].declarations // 4, end // 4)]
            element = elements[index]
            found.append((self.names[element.name], declared, element.line, element.offset))
        return found

    cpdef uint32_t intern(self, str uri, str local, str prefix) except? 0:
        cdef uint32_t number = self.names.intern(uri, local, prefix)
        if number >= self.inherited_names + self.limits.names and self.state.opened.size:
            raise self.limits.refusal("names", "the number of distinct names")
        return number

    def renew_names(self):
        self.names = Names()

    # Documents

    cdef bint start_document(self) noexcept nogil:
        self.stage = PROLOG
        self.inherited_names = self.names.count
        self.document_position = self.state.taken + self.state.events.size
        return add(&self.state, DOCUMENT, self.source.data, self.source.size)

    cdef bint end_document(self) noexcept nogil:
        if self.stage != ROOTED:
            return True
        self.stage = BETWEEN
        if not add(&self.state, END_DOCUMENT, NULL, 0):
            return False
        (<Event*>(self.state.events.data + self.state.events.size) - 1).place = self.root_end
        return True

    cdef bint enter(self, uint32_t kind) noexcept nogil:
        """Before an event that is outside every element."""
        cdef Event* document
        self.in_stray_text = False
        if kind == OPEN and self.strict and self.roots:
            return fail(&self.state, SECOND_ROOT)
        if kind == OPEN and not self.end_document():
            return False
        if self.stage == BETWEEN and not self.start_document():
            return False
        if kind == OPEN:
            self.stage = ROOTED
            self.roots += 1
            if self.document_position >= self.state.taken:
                document = <Event*>(self.state.events.data + (self.document_position - self.state.taken))
                document.place = Place(self.state.line, <uint32_t>self.state.offset)
        return True

    cdef bint leave(self) noexcept nogil:
        """After a root's end. Comments that follow belong to its document, unless that must end promptly."""
        self.root_end = Place(self.state.line, <uint32_t>self.state.offset)
        return not self.prompt or self.end_document()

    cdef bint outer_text(self, const char* text, size_t size) noexcept nogil:
        cdef size_t at = 0
        cdef char* excerpt
        while at < size:
            if text[at] in b" \t\r\n":
                self.state.line += text[at] == b"\n"
                at += 1
            elif not self.strict and size - at >= 3 and memcmp(text + at, b"\xef\xbb\xbf", 3) == 0:
                at += 3  # the byte-order mark of a file that was joined on
            elif self.repair:
                self.stray_texts += not self.in_stray_text
                self.in_stray_text = True
                break
            else:
                size, self.stray.size = min(size - at, <size_t>EXCERPT), 0
                excerpt = room(&self.state, &self.stray, size)
                if excerpt == NULL:
                    return False
                memcpy(excerpt, text + at, size)
                return fail(&self.state, STRAY_TEXT)
        return True

    cdef int prolog(self, uint32_t root, const char* doctype, size_t size) except -1 nogil:
        if self.end_document() and self.enter(DOCTYPE) and size:
            add(&self.state, DOCTYPE | root << 8, doctype, size)
        return self.check()

    def declare(self, uint32_t root=0, bytes doctype not None=b""):
        self.prolog(root, doctype, len(doctype))

    cdef int check(self) except -1 nogil:
        if self.state.trouble != NO_TROUBLE:
            with gil:
                raise self._explain()
        return 0

    def _explain(self):
        cdef Trouble trouble = self.state.trouble
        self.state.trouble = NO_TROUBLE
        if trouble == TOO_DEEP:
            return self.limits.refusal("depth", "the nesting of elements")
        if trouble == TOO_LONG:
            return self.limits.refusal("text", "one text, comment or attribute value")
        if trouble == TOO_MUCH:
            return self.limits.refusal("held", "what the reader holds")
        if trouble == STRAY_END:
            return InputError("an end tag has no start tag")
        if trouble == SECOND_ROOT:
            return InputError("there is a second root element", hint="without `strict: true` this is accepted")
        if trouble == STRAY_TEXT:
            return InputError(
                f"there is text {'after the root element' if self.roots else 'before the XML'}",
                text=repr(self.stray.data[:self.stray.size].splitlines()[0].decode(errors="replace")),
                hint="`repair: true` skips it",
            )
        return MemoryError()

    # Events from a parser written in Python

    def open(self, uint32_t name, bytes declared not None, list attributes not None):
        cdef bytes value
        if add_open(&self.state, name, <const uint32_t*><const char*>declared, len(declared) // 4):
            for name, value in attributes:
                if not add_attribute(&self.state, name, value, len(value)):
                    retract_tag(&self.state)
                    break
        self.check()

    def close(self):
        add_close(&self.state)
        self.check()

    def text(self, bytes text not None):
        add_text(&self.state, text, len(text))
        self.check()

    def aside(self, uint32_t target, bytes text not None):
        add_aside(&self.state, INSTRUCTION | target << 8 if target else COMMENT, text, len(text))
        self.check()

    # Batches

    def end(self):
        self.end_document()
        self.check()

    def end_text(self):
        self.state.text = 0

    def take(self, held_depth=None):
        cdef Recording* r = &self.state
        cdef size_t size = r.events.size - r.text
        if held_depth is not None:
            size = self._position(held_depth) - r.taken
        elif self.stage == PROLOG and size < 1 << 20:  # a prolog waits for its root, which may never come
            size = self._position(0) - r.taken
        r.taken += size
        batch = seal(&r.events, size, self.names)
        batch.reached = r.offset
        return batch

    def _position(self, size_t depth):
        """Where the open element with `depth` ancestors starts. A root starts with its document."""
        if depth == 0:
            return max(self.document_position, self.state.taken)
        if depth >= self.depth:
            raise IndexError(depth)
        return max((<Opened*>self.state.opened.data)[depth].position, self.state.taken)

    def retract(self, size_t depth):
        cdef Recording* r = &self.state
        r.trouble = NO_TROUBLE
        if depth < self.depth or (depth == 0 and self.stage == PROLOG):
            r.events.size, r.text = self._position(depth) - r.taken, 0
            if r.opened.size:
                r.scope.size = (<Opened*>r.opened.data)[depth].declarations
            r.opened.size = depth * sizeof(Opened)
            if depth == 0:
                self.stage = BETWEEN
