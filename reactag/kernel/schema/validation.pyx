"""Gives a batch's events straight to libxml2's schema validator, with no parser and no tree between them."""

cimport cython
from libc.stdint cimport uint32_t
from libc.string cimport memchr

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, extend, release
from reactag.kernel.batch.names cimport Names

cdef extern from "libxml2_schema.h" nogil:
    ctypedef struct SaxHandler:
        void (*characters)(void*, const char*, int) noexcept nogil
        void (*start)(void*, const char*, const char*, const char*, int, const char**, int, int, const char**) noexcept nogil
        void (*end)(void*, const char*, const char*, const char*) noexcept nogil

    ctypedef struct Complaint:
        int code, level, line
        char* message
        char* file

    ctypedef void (*Listener)(void*, const Complaint*) noexcept nogil

    ctypedef struct SchemaFunctions:
        void* (*new_parser)(const char*) noexcept nogil
        void (*listen_to_parser)(void*, Listener, void*) noexcept nogil
        void* (*parse)(void*) noexcept nogil
        void (*free_parser)(void*) noexcept nogil
        void (*free_schema)(void*) noexcept nogil
        void* (*new_validator)(void*) noexcept nogil
        void (*listen_to_validator)(void*, Listener, void*) noexcept nogil
        void* (*plug)(void*, SaxHandler**, void**) noexcept nogil
        int (*unplug)(void*) noexcept nogil
        void (*free_validator)(void*) noexcept nogil

FUNCTIONS = (
    "xmlSchemaNewParserCtxt", "xmlSchemaSetParserStructuredErrors", "xmlSchemaParse", "xmlSchemaFreeParserCtxt",
    "xmlSchemaFree", "xmlSchemaNewValidCtxt", "xmlSchemaSetValidStructuredErrors", "xmlSchemaSAXPlug",
    "xmlSchemaSAXUnplug", "xmlSchemaFreeValidCtxt",
)

cdef enum:
    WARNING = 1
    INTERNAL_ERROR = 1818  # after which the validator is in no state to go on

cdef SchemaFunctions libxml2


def link(addresses):
    for index, address in enumerate(addresses):
        (<void**>&libxml2)[<int>index] = <void*><size_t>address


cdef void hear(void* complaints, const Complaint* complaint) noexcept nogil:
    if complaint.level > WARNING:
        note(complaints, complaint)


cdef void note(void* complaints, const Complaint* complaint) noexcept with gil:
    message = complaint.message.decode("utf-8", "replace").strip() if complaint.message else ""
    file = complaint.file.decode("utf-8", "replace") if complaint.file else ""
    (<list>complaints).append((complaint.code, message, file, complaint.line))


@cython.final
cdef class CompiledSchema:
    cdef void* schema
    cdef readonly list complaints

    def __cinit__(self, bytes path):
        cdef void* parser = libxml2.new_parser(path)
        if parser == NULL:
            raise MemoryError()
        self.complaints = []
        libxml2.listen_to_parser(parser, hear, <void*>self.complaints)
        self.schema = libxml2.parse(parser)
        libxml2.free_parser(parser)

    def __dealloc__(self):
        if self.schema:
            libxml2.free_schema(self.schema)

    def __bool__(self):
        return self.schema != NULL


cdef struct Spelling:  # as libxml2 wants a name: each part ends in a NUL, and a missing one is NULL
    const char* local
    const char* prefix
    const char* uri


cdef struct Opened:
    uint32_t name
    uint32_t line


cdef void hear_validator(void* validation, const Complaint* complaint) noexcept nogil:
    if complaint.level > WARNING:
        note_fault(validation, complaint)


cdef void note_fault(void* validation, const Complaint* complaint) noexcept with gil:
    (<Validation>validation).add_fault(complaint)


@cython.final
@cython.no_gc_clear
cdef class Validation:
    cdef CompiledSchema schema
    cdef void* validator
    cdef void* plug
    cdef void* context
    cdef SaxHandler* sax
    cdef Names names
    cdef list texts, faults
    cdef Buffer spellings, opened, namespaces, attributes, escaped
    cdef size_t at
    cdef bint broken

    def __cinit__(self, CompiledSchema schema not None):
        self.schema, self.texts = schema, []
        self.validator = libxml2.new_validator(schema.schema)
        if self.validator == NULL:
            raise MemoryError()
        libxml2.listen_to_validator(self.validator, hear_validator, <void*>self)

    def __dealloc__(self):
        self.end_root()
        if self.validator:
            libxml2.free_validator(self.validator)
        release(&self.spellings)
        release(&self.opened)
        release(&self.namespaces)
        release(&self.attributes)
        release(&self.escaped)

    def feed(self, Batch batch not None):
        cdef const Event* event = <const Event*>batch.events.data
        cdef const Event* end = <const Event*>(batch.events.data + batch.events.size)
        self.faults = []
        self.spell(batch.names)
        with nogil:
            while event < end:
                self.at = <const char*>event - batch.events.data
                if kind_of(event) == OPEN:
                    event = self.start(event, end)
                    continue
                if kind_of(event) == CLOSE:
                    self.end()
                elif kind_of(event) == TEXT and event.size and self.plug and not self.broken:
                    self.sax.characters(self.context, payload(event), event.size)
                event = after(event)
        return self.faults

    def reset(self):
        self.end_root()

    cdef int spell(self, Names names) except -1:
        cdef Spelling* spelling
        cdef Py_ssize_t number
        if names is not self.names:
            self.names, self.texts, self.spellings.size = names, [], 0
        for number in range(len(self.texts), len(names)):
            uri, local, prefix = parts = [part.encode() for part in names[number]]
            self.texts.append(parts)
            spelling = <Spelling*>extend(&self.spellings, sizeof(Spelling))
            spelling.local = <const char*>local
            spelling.prefix = <const char*>prefix if prefix else <const char*>NULL
            spelling.uri = <const char*>uri if uri else <const char*>NULL
        return 0

    cdef inline const Spelling* spelling(self, uint32_t name) noexcept nogil:
        return <const Spelling*>self.spellings.data + name

    cdef const Event* start(self, const Event* tag, const Event* end) except NULL nogil:
        """Passes on a start tag with its attributes, and returns the event after them."""
        cdef const Event* event = after(tag)
        cdef const Spelling* name
        cdef const char** slots
        cdef size_t index, room = 0
        if self.opened.size == 0:
            self.sax, self.context = NULL, NULL
            self.plug = libxml2.plug(self.validator, &self.sax, &self.context)
            if self.plug == NULL:
                with gil:
                    raise MemoryError()
        (<Opened*>extend(&self.opened, sizeof(Opened)))[0] = Opened(name_of(tag), tag.place.line)
        self.namespaces.size = self.attributes.size = self.escaped.size = 0
        for index in range(<size_t>tag.size >> 2):
            name = self.spelling(declaration(tag, index) & ~INHERITED)
            slots = <const char**>extend(&self.namespaces, 2 * sizeof(char*))
            slots[0], slots[1] = name.prefix, name.uri if name.uri else <const char*>b""
        while event < end and kind_of(event) == ATTRIBUTE:
            name = self.spelling(name_of(event))
            slots = <const char**>extend(&self.attributes, 5 * sizeof(char*))
            slots[0], slots[1], slots[2] = name.local, name.prefix, name.uri
            slots[3], slots[4] = payload(event), payload(event) + event.size
            room += 5 * <size_t>event.size if memchr(payload(event), b"&", event.size) else 0
            event = after(event)
        if room:
            escape_ampersands(&self.attributes, extend(&self.escaped, room))
        name = self.spelling(name_of(tag))
        if not self.broken:
            self.sax.start(
                self.context, name.local, name.prefix, name.uri, tag.size >> 2, <const char**>self.namespaces.data,
                self.attributes.size // (5 * sizeof(char*)), 0, <const char**>self.attributes.data,
            )
        return event

    cdef inline void end(self) noexcept nogil:
        cdef const Spelling* name = self.spelling((<Opened*>(self.opened.data + self.opened.size) - 1).name)
        if not self.broken:
            self.sax.end(self.context, name.local, name.prefix, name.uri)
        self.opened.size -= sizeof(Opened)
        if self.opened.size == 0:
            self.end_root()

    cdef void end_root(self) noexcept nogil:
        if self.plug:
            libxml2.unplug(self.plug)
        self.plug, self.opened.size, self.broken = NULL, 0, False

    cdef int add_fault(self, const Complaint* complaint) except -1:
        cdef Opened* element = <Opened*>(self.opened.data + self.opened.size) - 1
        self.broken |= complaint.code == INTERNAL_ERROR
        if self.opened.size:
            message = complaint.message.decode("utf-8", "replace").strip() if complaint.message else ""
            self.faults.append((self.at, element.line, self.names[element.name].written, message))
        return 0


cdef void escape_ampersands(Buffer* attributes, char* to) noexcept nogil:
    """libxml2's parser passes `&` in a value on as `&#38;`, and its validator undoes that."""
    cdef const char** value = <const char**>attributes.data + 3
    cdef const char* byte
    while <char*>value < attributes.data + attributes.size:
        if memchr(value[0], b"&", value[1] - value[0]):
            byte, value[0] = value[0], to
            while byte < value[1]:
                to[0] = byte[0]
                to += 1
                if byte[0] == b"&":
                    to[0], to[1], to[2], to[3] = b"#", b"3", b"8", b";"
                    to += 4
                byte += 1
            value[1] = to
        value += 5
