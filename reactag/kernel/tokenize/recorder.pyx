"""Collects a source's events into batches, from the scanner and from libxml2 alike.

Both read everything as the content of one endless element. The Recorder makes each child of that element a
document, joins each text into one event, and applies the limits on depth, text and names. The scanner writes
its events straight into the Recording (scanner/recording.h); libxml2's come through the methods here.

An event's line is the one on which it starts. An OPEN's offset lies inside its start tag, so the last
`<` at or before it starts the element; a CLOSE's offset is just past the element's last `>`. DOCUMENT and
END_DOCUMENT have the places of the root's OPEN and CLOSE. What comes out of an entity has the line of the
reference, and the offset just past it.
"""

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer
from reactag.kernel.batch.names cimport Entry, entry
from reactag.kernel.tokenize.scanner cimport *

from reactag.errors import InputError
from reactag.kernel.batch.naming import XML_NAMESPACE

cdef enum:
    DOCUMENT_STATE = 1

cdef bytes BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class Drop:
    TAGS, TEXT, ASIDES = DROPS_TAGS, DROPS_TEXT, DROPS_ASIDES


class StrayText(InputError):
    pass


# What the scanner asks of the Recorder. It cannot take an exception, so one is kept for `check` to raise.

cdef Bool on_enter(void* owner, uint32_t kind) noexcept nogil:
    return (<Recorder>owner).enter(kind)


cdef Bool on_leave(void* owner) noexcept nogil:
    return (<Recorder>owner).leave()


cdef Bool number_prefix(void* owner, const char* text, size_t size, uint32_t* number) noexcept with gil:
    cdef Names names = (<Recorder>owner).names
    try:
        with names.lock:
            number[0] = names.prefixes.setdefault(text[:size].decode(), len(names.prefixes))
    except BaseException as error:
        return (<Recorder>owner).keep(error)
    return True


cdef Bool intern_declaration(
    void* owner, const char* prefix, size_t prefix_size, const char* uri, size_t size, uint32_t* declaration
) noexcept with gil:
    try:
        declaration[0] = (<Recorder>owner).intern(uri[:size].decode(), "", prefix[:prefix_size].decode())
    except BaseException as error:
        return (<Recorder>owner).keep(error)
    return True


cdef Bool intern_name(
    void* owner, const char* text, size_t size, uint32_t declaration, Interned* name
) noexcept with gil:
    cdef Recorder recorder = <Recorder>owner
    try:
        prefix, _, local = text[:size].decode().rpartition(":")
        uri = XML_NAMESPACE if prefix == "xml" else recorder.names[declaration].uri
        name.number = recorder.intern(uri, local, prefix)
    except BaseException as error:
        return recorder.keep(error)
    name.text, name.uri = entry(recorder.names, name.number).text, entry(recorder.names, name.number).uri
    return True


cdef Bool project(void* owner, uint32_t view, uint32_t name, Bool is_attribute, uint32_t* answer) noexcept with gil:
    try:
        answer[0] = (<Recorder>owner).view_of(view, name, is_attribute)
    except BaseException as error:
        return (<Recorder>owner).keep(error)
    return True


cdef Host HOST
HOST.enter, HOST.leave, HOST.number_prefix = on_enter, on_leave, number_prefix
HOST.intern_declaration, HOST.intern_name, HOST.project = intern_declaration, intern_name, project


cdef class Recorder:
    def __cinit__(self, limits, *, bint strict=False, bint repair=False, bint cdata=False, projection=None):
        self.limits, self.strict, self.repair, self.projection = limits, strict, repair, projection
        self.names = Names()
        self.state.host, self.state.owner, self.state.marks_cdata = &HOST, <void*>self, cdata
        self.state.max_depth = min(limits.depth, 1 << 24)
        self.state.max_text = min(limits.text, 1 << 31)
        self.state.max_held = min(max(limits.held, 2 * limits.text, 1 << 26), 1 << 62)

    def __dealloc__(self):
        recording_release(&self.state)

    cpdef void begin(self, bytes source, bint prompt):
        cdef Recording* r = &self.state
        self.source, self.source_text, self.source_size = source, source, len(source)
        self.prompt, self.stage, self.in_stray_text, self.error = prompt, BETWEEN, False, None
        self.roots = self.stray_texts = 0
        recording_unbind(r, 0)
        r.events.size = r.opened.size = r.text = r.text_size = r.taken = r.offset = 0
        r.line, r.trouble = 1, NO_TROUBLE
        r.view = 0 if self.projection is None else DOCUMENT_STATE << VIEW_SHIFT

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
        cdef size_t index, end, depth = self.depth
        found = []
        for index in range(depth):
            end = elements[index + 1].scope if index + 1 < depth else r.scope.size
            element = elements[index]
            found.append((self.names[element.name], self._declared(element.scope, end), element.line, element.offset))
        return found

    def innermost(self):
        cdef Opened* element = <Opened*>(self.state.opened.data + self.state.opened.size) - 1
        return self.names[element.name] if self.state.opened.size else None

    def namespaces(self):
        return {name.prefix: name.uri for name in self._declared(0, self.state.scope.size)}

    def _declared(self, size_t start, size_t end):
        cdef Binding* scope = <Binding*>self.state.scope.data
        return [self.names[scope[at].declaration] for at in range(start // sizeof(Binding), end // sizeof(Binding))]

    cpdef uint32_t intern(self, str uri, str local, str prefix) except? 0:
        cdef uint32_t number = self.names.intern(uri, local, prefix)
        if number >= self.inherited_names + self.limits.names and self.state.opened.size:
            raise self.limits.refusal("names", "the number of distinct names")
        return number

    def renew_names(self):
        recording_unbind(&self.state, 0)
        self.names = Names()

    cdef uint32_t view_of(self, uint32_t outer, uint32_t name, bint is_attribute) except? 0:
        cdef uint32_t state = outer >> VIEW_SHIFT, drop
        if is_attribute:
            is_dropped = outer & DROPS_TAGS or (state and not self.projection.attribute(state, self.names[name]))
            return DROPS_TAGS if is_dropped else 0
        if state == 0:
            return 0
        child, drop = self.projection.element(state, self.names[name])
        return child << VIEW_SHIFT | (drop & ~DROPS_TAGS if state == DOCUMENT_STATE else drop)

    # Documents. These may run inside the scanner, so they return false in place of raising.

    cdef bint add(self, uint32_t tag, const void* data, size_t size) noexcept nogil:
        cdef Recording* r = &self.state
        cdef Event event = Event(tag, <uint32_t>size, Place(r.line, <uint32_t>r.offset))
        if not recording_append(r, &r.events, &event, sizeof(Event)):
            return False
        if recording_append(r, &r.events, data, size):
            return True
        r.events.size -= sizeof(Event)
        return False

    cdef bint start_document(self) noexcept nogil:
        self.stage = PROLOG
        self.inherited_names = self.names.count
        self.document_position = self.state.taken + self.state.events.size
        return self.add(DOCUMENT, self.source_text, self.source_size)

    cdef bint end_document(self) noexcept nogil:
        if self.stage != ROOTED:
            return True
        self.stage = BETWEEN
        if not self.add(END_DOCUMENT, NULL, 0):
            return False
        (<Event*>(self.state.events.data + self.state.events.size) - 1).place = self.root_end
        return True

    cdef bint enter(self, uint32_t kind) noexcept nogil:
        """Prepares for an event that is outside every element."""
        cdef Event* document
        self.in_stray_text = False
        if kind == OPEN and self.strict and self.roots:
            return recording_fail(&self.state, SECOND_ROOT)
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
        """Notes a root's end. Comments that follow belong to its document, unless that must end promptly."""
        self.root_end = Place(self.state.line, <uint32_t>self.state.offset)
        return not self.prompt or self.end_document()

    cdef int prolog(self, uint32_t root, const char* doctype, size_t size) except -1 nogil:
        if self.end_document() and self.enter(DOCTYPE) and size:
            self.add(DOCTYPE | root << 8, doctype, size)
        return self.check()

    def declare(self, uint32_t root=0, bytes doctype not None=b""):
        self.prolog(root, doctype, len(doctype))

    # Trouble

    cdef bint keep(self, error) noexcept:
        self.error = error
        return recording_fail(&self.state, RAISED)

    cdef int check(self) except -1 nogil:
        if self.state.trouble != NO_TROUBLE:
            with gil:
                raise self._explain(self.state.trouble)
        return 0

    def _explain(self, Trouble trouble):
        error, self.error, self.state.trouble = self.error, None, NO_TROUBLE
        if trouble == TOO_DEEP:
            return self.limits.refusal("depth", "the nesting of elements")
        if trouble == TOO_LONG:
            return self.limits.refusal("text", "one text, comment or attribute value")
        if trouble == TOO_MUCH:
            return self.limits.refusal("held", "what the reader holds")
        if trouble == TOO_EXPANDED:
            return self.limits.refusal("expansion", "the growth through entities")
        if trouble == STRAY_END:
            return InputError("an end tag has no start tag")
        if trouble == SECOND_ROOT:
            return InputError("there is a second root element", hint="without `strict: true` this is accepted")
        return error or MemoryError()

    # Events that libxml2 reports. scanner/content.h makes the same ones.

    def open(self, uint32_t name, list declarations not None, list attributes not None):
        cdef Recording* r = &self.state
        cdef uint32_t number, view = self.view_of(r.view, name, False)
        cdef const Entry* written = entry(self.names, name)
        cdef bytes value, declared = b"".join([(<char*>&number)[:4] for number in declarations])
        if r.opened.size == 0 and not self.enter(OPEN):
            self.check()
        if self.depth >= r.max_depth:
            raise self._explain(TOO_DEEP)
        if max([len(value) for _, value in attributes], default=0) > r.max_text:
            if r.opened.size == 0:
                self.stage = PROLOG
            raise self._explain(TOO_LONG)
        attributes = [pair for pair in attributes if not self.view_of(view, pair[0], True)]
        cdef Opened element = Opened(
            written.text, written.size, name, r.line, r.view, r.offset, r.taken + r.events.size, r.scope.size
        )
        if not view & DROPS_TAGS and self.add(OPEN | name << 8, <const char*>declared, len(declared)):
            for number, value in attributes:
                self.add(ATTRIBUTE | number << 8, <const char*>value, len(value))
        if r.trouble or not recording_append(r, &r.opened, &element, sizeof(Opened)):
            r.events.size = element.position - r.taken
            self.check()
        for number in declarations:
            recording_bind(r, entry(self.names, number).prefix, number)
        r.view, r.text, r.text_size = view, 0, 0
        self.check()

    def close(self):
        cdef Recording* r = &self.state
        if r.opened.size == 0:
            raise self._explain(STRAY_END)
        r.opened.size -= sizeof(Opened)
        cdef Opened* element = <Opened*>(r.opened.data + r.opened.size)
        if not r.view & DROPS_TAGS:
            self.add(CLOSE, NULL, 0)
        recording_unbind(r, element.scope)
        r.view, r.text, r.text_size = element.outer, 0, 0
        if r.opened.size == 0:
            self.leave()
        self.check()

    def text(self, bytes text not None, bint is_cdata=False):
        cdef Recording* r = &self.state
        cdef size_t size = len(text)
        if r.opened.size == 0:
            return self._outer_text(text)
        if r.text_size + size > r.max_text:
            # The error has the line where the text starts, or if that is not kept where its element does.
            if r.text:
                r.line = (<Event*>(r.events.data + r.events.size - r.text)).place.line
            elif r.text_size:
                r.line = (<Opened*>r.opened.data)[self.depth - 1].line
            raise self._explain(TOO_LONG)
        r.text_size += size
        if size == 0 or r.view & DROPS_TEXT:
            return
        if is_cdata and r.marks_cdata:
            self.add(EVENT_CDATA, <const char*>text, size)
            r.text = 0
        elif r.text == 0:
            r.text = sizeof(Event) + size if self.add(TEXT, <const char*>text, size) else 0
        elif recording_append(r, &r.events, <const char*>text, size):
            r.text += size
            (<Event*>(r.events.data + r.events.size - r.text)).size += size
        self.check()

    def _outer_text(self, bytes text):
        # A byte-order mark here is that of a file that was joined on.
        rest = (text if self.strict else text.replace(BYTE_ORDER_MARK, b" ")).lstrip(b" \t\r\n")
        self.state.line += text.count(b"\n") - rest.count(b"\n")
        if rest and self.repair:
            self.stray_texts += not self.in_stray_text
            self.in_stray_text = True
        elif rest:
            where = "after the root element" if self.roots else "before the XML"
            raise StrayText(f"there is text {where}", hint="`repair: true` skips it")

    def aside(self, uint32_t target, bytes text not None):
        cdef Recording* r = &self.state
        cdef uint32_t tag = INSTRUCTION | target << 8 if target else COMMENT
        if <size_t>len(text) > r.max_text:
            raise self._explain(TOO_LONG)
        r.text = r.text_size = 0
        if (r.opened.size or self.enter(tag & 0xFF)) and not r.view & DROPS_ASIDES:
            self.add(tag, <const char*>text, len(text))
        self.check()

    # Batches

    def end(self):
        self.end_document()
        self.check()

    def end_text(self):
        self.state.text = self.state.text_size = 0

    cpdef Batch take(self, held_depth=None):
        cdef Recording* r = &self.state
        cdef size_t size = r.events.size - r.text
        if held_depth is not None:
            size = self.position(held_depth) - r.taken
        elif self.stage == PROLOG and size < 1 << 20:  # a prolog waits for its root, which may never come
            size = self.position(0) - r.taken
        r.taken += size
        cdef Batch batch = seal(<Buffer*>&r.events, size, self.names)
        batch.reached = r.offset
        return batch

    cdef uint64_t position(self, size_t depth) except? 0:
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
            r.events.size, r.text, r.text_size = self.position(depth) - r.taken, 0, 0
            if r.opened.size:
                recording_unbind(r, (<Opened*>r.opened.data)[depth].scope)
                r.view = (<Opened*>r.opened.data)[depth].outer
            r.opened.size = depth * sizeof(Opened)
            if depth == 0:
                self.stage = BETWEEN
