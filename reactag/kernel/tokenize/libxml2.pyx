"""The native parser: libxml2's push parser, with callbacks that fill a Recorder without the GIL.

The GIL is taken only for a name's first use, a file that a DTD names, and a complaint. What Python raises
then is kept, and raised once libxml2 has returned.
"""

import os

from lxml import etree

cimport cython
from libc.stdint cimport uint32_t, uint64_t, uintptr_t
from libc.stdlib cimport calloc, free
from libc.string cimport memchr, strlen

from reactag.kernel.batch.batch cimport COMMENT, INSTRUCTION
from reactag.kernel.batch.buffer cimport Buffer, release
from reactag.kernel.tokenize.prescan cimport Parser
from reactag.kernel.tokenize.libxml2_api cimport *
from reactag.kernel.tokenize.recorder cimport *

AVAILABLE = bool(lx_load(os.fsencode(etree.__file__), etree.LIBXML_VERSION[0], etree.LIBXML_VERSION[1]))

cdef enum:
    STOPPED = 2   # as a value of disableSAX
    EXCERPT = 200

ctypedef const char* Chars


# libxml2 keeps one copy of each name for as long as the parser lives, so addresses serve as keys.
cdef struct Slot:
    Chars local
    Chars prefix
    Chars uri
    uint32_t number


cdef struct State:
    Recording* recording    # NULL while the preamble is read
    Slot* slots
    size_t mask, used
    Buffer declared
    uint32_t line_shift     # from libxml2's lines and positions to the source's
    uint64_t offset_shift
    uint64_t floor          # the bytes before it may be another source's, which no error may quote
    void* parser


cdef inline Slot* slot_for(State* state, Chars local, Chars prefix, Chars uri) noexcept nogil:
    cdef uint64_t key = <uintptr_t>local + 31 * <uintptr_t>prefix + 1021 * <uintptr_t>uri
    cdef size_t index = (key * 0x9E3779B97F4A7C15ULL) >> 36
    cdef Slot* slot
    while True:
        slot = &state.slots[index & state.mask]
        if (slot.local == local and slot.prefix == prefix and slot.uri == uri) or slot.local == NULL:
            return slot
        index += 1


cdef int resize(State* state, size_t size) except -1:
    cdef Slot* old = state.slots
    cdef Slot* new = <Slot*>calloc(size, sizeof(Slot))
    cdef size_t index, old_size = state.mask + 1 if old else 0
    if new == NULL:
        raise MemoryError()
    state.slots, state.mask = new, size - 1
    for index in range(old_size):
        if old[index].local:
            slot_for(state, old[index].local, old[index].prefix, old[index].uri)[0] = old[index]
    free(old)
    return 0


cdef str decoded(Chars text):
    return text.decode() if text else ""


cdef uint32_t learn(State* state, Chars local, Chars prefix, Chars uri) noexcept with gil:
    cdef NativeParser parser = <NativeParser>state.parser
    cdef uint32_t number
    try:
        number = parser.recorder.intern(decoded(uri), decoded(local), decoded(prefix))
        state.used += 1
        if 2 * state.used > state.mask:
            resize(state, 2 * (state.mask + 1))
        slot_for(state, local, prefix, uri)[0] = Slot(local, prefix, uri, number)
        return number
    except BaseException as error:
        parser.abort(error)
        return 0


cdef inline uint32_t number_of(State* state, Chars local, Chars prefix, Chars uri) noexcept nogil:
    cdef Slot* slot = slot_for(state, local, prefix, uri)
    return slot.number if slot.local else learn(state, local, prefix, uri)


cdef inline uint64_t position(const xmlParserInput* source, const unsigned char* at) noexcept nogil:
    return source.consumed + (at - source.base)


cdef inline State* at_markup(xmlParserCtxt* context) noexcept nogil:
    cdef State* state = <State*>context._private
    if state.recording == NULL:
        return NULL
    state.recording.offset = position(context.inputTab[0], context.inputTab[0].cur) + state.offset_shift
    return state


cdef inline void conclude(xmlParserCtxt* context, State* state, bint recorded) noexcept nogil:
    if recorded:
        state.recording.line = context.inputTab[0].line + state.line_shift
    else:
        context.disableSAX = STOPPED


cdef Chars NO_LOCAL = b""


cdef void on_open(
    xmlParserCtxt* context, Chars local, Chars prefix, Chars uri,
    int namespace_count, Chars* namespaces, int attribute_count, int defaulted, Chars* attributes,
) noexcept nogil:
    cdef State* state = at_markup(context)
    cdef uint32_t* declared = NULL
    cdef uint32_t name
    cdef int index
    if state == NULL:
        return
    cdef Recording* r = state.recording
    if namespace_count:
        state.declared.size = 0
        declared = <uint32_t*>room(r, &state.declared, 4 * <size_t>namespace_count)
        if declared == NULL:
            conclude(context, state, False)
            return
        for index in range(namespace_count):
            declared[index] = number_of(state, NO_LOCAL, namespaces[2 * index], namespaces[2 * index + 1])
    name = number_of(state, local, prefix, uri)
    if context.disableSAX or not add_open(r, name, declared, namespace_count):
        conclude(context, state, False)
        return
    for index in range(attribute_count):
        name = number_of(state, attributes[0], attributes[1], attributes[2])
        if name == 0 or not add_attribute(r, name, attributes[3], attributes[4] - attributes[3]):
            retract_tag(r)
            conclude(context, state, False)
            return
        attributes += 5
    conclude(context, state, True)


cdef void on_close(xmlParserCtxt* context, Chars local, Chars prefix, Chars uri) noexcept nogil:
    cdef State* state = at_markup(context)
    if state:
        conclude(context, state, add_close(state.recording))


cdef void on_text(xmlParserCtxt* context, Chars text, int size) noexcept nogil:
    cdef State* state = <State*>context._private
    if state.recording:
        conclude(context, state, add_text(state.recording, text, size))


cdef void on_comment(xmlParserCtxt* context, Chars text) noexcept nogil:
    cdef State* state = at_markup(context)
    if state:
        conclude(context, state, add_aside(state.recording, COMMENT, text, strlen(text) if text else 0))


cdef void on_instruction(xmlParserCtxt* context, Chars target, Chars text) noexcept nogil:
    cdef State* state = at_markup(context)
    cdef uint32_t name
    if state:
        name = number_of(state, target, NULL, NULL)
        conclude(context, state, name and add_aside(
            state.recording, INSTRUCTION | name << 8, text, strlen(text) if text else 0
        ))


cdef void on_error(xmlParserCtxt* context, const xmlError* error) noexcept with gil:
    cdef State* state = <State*>context._private
    cdef NativeParser parser = <NativeParser>state.parser
    cdef const xmlParserInput* source = context.inputTab[0]
    cdef size_t behind = min(<size_t>(source.cur - source.base), position(source, source.cur) - state.floor)
    behind = min(behind, <size_t>EXCERPT)
    lx_forget_errors(context)
    if parser.error is not None or (state.recording and state.recording.trouble):
        return
    try:
        parser.policy.complain(
            error.code,
            error.level == XML_ERR_FATAL,
            error.message.decode("utf-8", "replace") if error.message else "",
            <uint32_t>(source.line + state.line_shift),
            (source.cur - behind)[:behind],
            source.cur[:min(source.end - source.cur, EXCERPT)],
        )
    except BaseException as raised:
        parser.abort(raised)


cdef int on_load(
    xmlParserCtxt* context, Chars url, Chars public_id, int kind, int flags, xmlParserInput** loaded
) noexcept with gil:
    cdef NativeParser parser = <NativeParser>(<State*>context._private).parser
    cdef bytes base, content
    try:
        name, content = parser.policy.load(decoded(url))
        base = name.encode()
    except BaseException as error:
        parser.abort(error)
        return XML_IO_ENOENT
    loaded[0] = lx_input(base, content, len(content))
    return 0 if loaded[0] else XML_ERR_NO_MEMORY


cdef inline bint is_doomed(const xmlParserInput* source, size_t fresh) noexcept nogil:
    """Whether libxml2 waits for the end of a tag or reference that a `<` has already broken."""
    if source.end - source.cur < 2 or source.cur[0] not in b"<&":
        return False
    if source.cur[0] == b"<" and source.cur[1] in b"!?":
        return False
    fresh = min(fresh, <size_t>(source.end - source.cur - 1))
    return memchr(source.end - fresh, b"<", fresh) != NULL


cdef xmlSAXHandler HANDLERS
HANDLERS.startElementNs = <startElementNsSAX2Func>on_open
HANDLERS.endElementNs = <endElementNsSAX2Func>on_close
HANDLERS.characters = <charactersSAXFunc>on_text
HANDLERS.comment = <commentSAXFunc>on_comment
HANDLERS.processingInstruction = <processingInstructionSAXFunc>on_instruction
HANDLERS.serror = <xmlStructuredErrorFunc>on_error


@cython.final
cdef class NativeParser(Parser):
    cdef xmlParserCtxt* context
    cdef State state
    cdef Recorder recorder
    cdef object policy, error

    def __init__(self, Recorder recorder not None, policy, bytes preamble not None):
        if not AVAILABLE:
            raise RuntimeError("libxml2 cannot be reached")
        self.recorder, self.policy, self.state.parser = recorder, policy, <void*>self
        resize(&self.state, 256)
        expansion = min(max(recorder.limits.expansion, 1), 1 << 30)
        self.context = lx_new(&HANDLERS, <void*>on_load, &self.state, expansion)
        if self.context == NULL:
            raise MemoryError()
        self.feed(preamble, 0)
        if self.pending:  # an unclosed quote: libxml2 complains only once it knows that no more will come
            lx_push(self.context, NULL, 0, True)
            self.raise_error()
        self.state.recording = &recorder.state

    def __dealloc__(self):
        if self.context:
            lx_free(self.context)
        free(self.state.slots)
        release(&self.state.declared)

    def feed(self, bytes data not None, uint64_t offset):
        self.push(data, len(data), offset)

    def pending_lines(self):
        return self.context.inputTab[0].cur[:self.pending].count(b"\n")

    cdef void abort(self, error) noexcept:
        if self.error is None:
            self.error = error
        self.context.disableSAX = STOPPED

    cdef int push(self, const char* data, size_t size, uint64_t offset) except -1 nogil:
        cdef const xmlParserInput* source = self.context.inputTab[0]
        self.state.line_shift = self.recorder.state.line - source.line
        self.state.offset_shift = offset - position(source, source.end)
        if self.restarted:
            self.state.floor, self.restarted = position(source, source.end), False
        lx_push(self.context, data, <int>size, False)
        if not self.context.disableSAX and is_doomed(source, size):
            lx_push(self.context, NULL, 0, True)
        if self.context.disableSAX:
            with gil:
                self.raise_error()
        self.pending = source.end - source.cur
        self.in_markup = self.pending and source.cur[0] in b"<&"
        return 0

    cdef int raise_error(self) except -1:
        error, self.error = self.error, None
        if error is None:
            self.recorder.check()
        raise error or MemoryError()
