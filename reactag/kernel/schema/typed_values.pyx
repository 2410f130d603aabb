"""Follows the schema type of each element in a stream of events, and picks out the values that are wanted."""

cimport cython
from libc.stdint cimport uint32_t, uint64_t

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, extend, release

from reactag.kernel.batch.naming import XSI_NAMESPACE

cdef enum:
    CACHE_BITS = 12
    XSI_TYPE = -1


cdef struct Known:
    uint64_t key
    int answer


cdef struct Opened:
    int type
    uint32_t name, line
    size_t scope  # the size of the scope before its own declarations


@cython.final
cdef class TypedValues:
    cdef object types, names
    cdef Known known[1 << CACHE_BITS]
    cdef Buffer opened, scope, text

    def __cinit__(self, types):
        self.types = types

    def __dealloc__(self):
        release(&self.opened)
        release(&self.scope)
        release(&self.text)

    def reset(self):
        self.opened.size = self.scope.size = self.text.size = 0

    def feed(self, Batch batch not None):
        cdef const Event* event = <const Event*>batch.events.data
        cdef const Event* end = <const Event*>(batch.events.data + batch.events.size)
        cdef Opened* element
        cdef size_t index, at, tag_at = 0
        cdef list found = []
        cdef int role
        if batch.names is not self.names:
            self.names = batch.names
            for index in range(<size_t>1 << CACHE_BITS):
                self.known[index].key = 0
        while event < end:
            at = <const char*>event - batch.events.data
            element = <Opened*>(self.opened.data + self.opened.size) - 1
            if kind_of(event) == OPEN:
                self.open(event, end)
                tag_at = at
            elif self.opened.size == 0:
                pass
            elif kind_of(event) == ATTRIBUTE:
                role = self.answer(element.type, event.tag)
                if role > 0:
                    found.append((tag_at, element.line, self.names[element.name].written, role, payload(event)[:event.size]))
            elif kind_of(event) == TEXT and element.type & 3:
                append(&self.text, payload(event), event.size)
            elif kind_of(event) == CLOSE:
                if element.type & 3 and self.text.size:
                    found.append((at, element.line, self.names[element.name].written, element.type & 3, self.text.data[:self.text.size]))
                self.opened.size -= sizeof(Opened)
                self.text.size, self.scope.size = 0, element.scope
                if self.opened.size == 0:
                    found.append((at, 0, "", 0, b""))
            event = after(event)
        return found

    cdef inline int open(self, const Event* tag, const Event* end) except -1:
        cdef int parent = (<Opened*>(self.opened.data + self.opened.size) - 1).type if self.opened.size else 0
        cdef Opened element = Opened(self.answer(parent, tag.tag), name_of(tag), tag.place.line, self.scope.size)
        cdef const Event* attribute = after(tag)
        append(&self.scope, payload(tag), tag.size)
        while attribute < end and kind_of(attribute) == ATTRIBUTE:
            if self.answer(element.type, attribute.tag) == XSI_TYPE:
                element.type = self.types.child(parent, self.names[element.name], self.resolved(attribute))
                break
            attribute = after(attribute)
        (<Opened*>extend(&self.opened, sizeof(Opened)))[0] = element
        self.text.size = 0
        return 0

    cdef inline int answer(self, int type, uint32_t tag) except -2:
        """Returns the type of a child, or the role of an attribute."""
        cdef uint64_t key = <uint64_t>type << 32 | tag
        cdef Known* known = &self.known[key * 0x9E3779B97F4A7C15ULL >> (64 - CACHE_BITS)]
        if known.key != key:
            name = self.names[tag >> 8]
            if tag & 0xFF == OPEN:
                known.answer = self.types.child(type, name, None)
            else:
                known.answer = XSI_TYPE if name[:2] == (XSI_NAMESPACE, "type") else self.types.attribute(type, name)
            known.key = key
        return known.answer

    cdef str resolved(self, const Event* attribute):
        """The `{uri}local` name that the attribute's value stands for."""
        cdef size_t index
        prefix, _, local = payload(attribute)[:attribute.size].decode().strip().rpartition(":")
        for index in range(self.scope.size // 4, 0, -1):
            declared = self.names[(<uint32_t*>self.scope.data)[index - 1] & ~INHERITED]
            if declared.prefix == prefix:
                return declared._replace(local=local).expanded
        return local


def before(Batch batch not None, size_t at):
    cdef Batch piece = Batch.__new__(Batch)
    piece.names = batch.names
    append(&piece.events, batch.events.data, min(at, batch.events.size))
    return piece
