"""Batches to Python's event objects, which never depend on how the events were cut into batches."""

cimport cython
from cpython.object cimport PyObject_GenericSetAttr
from libc.math cimport isfinite
from libc.stdint cimport uint32_t

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, release
from reactag.kernel.batch.names cimport Names

from reactag.sax import Comment, End, Instruction, Start, Text

cdef enum:
    OBJECT = 56     # what a small object costs, with the pointer to it
    OPAQUE = 512    # a guess for an object that cannot be looked into
    AT_ONCE = 512   # few enough to stay in the cache, and not to keep the event loop waiting
    DEEPEST = 32
    VISITS = 1 << 20  # a record may contain itself

cdef object new = object.__new__


def weigh(value):
    cdef Py_ssize_t visits = VISITS
    return weight(value, DEEPEST, &visits)


cdef Py_ssize_t weight(value, int depth, Py_ssize_t* visits) except -1:
    cdef Py_ssize_t total = OBJECT
    visits[0] -= 1
    if isinstance(value, (str, bytes, bytearray)):
        return total + len(value)
    if value is None or isinstance(value, (int, float)) or depth == 0 or visits[0] < 0:
        return total
    if isinstance(value, (list, tuple)):
        for part in value:
            total += weight(part, depth - 1, visits)
    elif isinstance(value, dict):
        for part in value.values():
            total += OBJECT + weight(part, depth - 1, visits)
    elif type(value) is Text:
        total += weight(value.value, depth - 1, visits)
    else:
        total = OPAQUE
    return total


cdef inline str text_of(const Event* event):
    return payload(event)[:event.size].decode()


@cython.final
cdef class Decoder:
    cdef Buffer text
    cdef Names names
    cdef dict ends      # by name number; one End serves all elements of a name
    cdef list opened
    cdef bint frames

    def __cinit__(self, *, bint frames=False):
        self.frames, self.opened = frames, []

    def __dealloc__(self):
        release(&self.text)

    def decode(self, Batch batch not None):
        cdef size_t at = 0
        while at < batch.events.size:
            yield self.some(batch, &at)

    cdef list some(self, Batch batch, size_t* at):
        cdef const Event* event = <const Event*>(batch.events.data + at[0])
        cdef const Event* last = <const Event*>(batch.events.data + batch.events.size)
        cdef list out = []
        cdef dict attributes = None
        cdef uint32_t kind
        if batch.names is not self.names:
            self.names, self.ends = batch.names, {}
        while event < last:
            kind = kind_of(event)
            if len(out) >= AT_ONCE and kind != ATTRIBUTE:
                break
            if kind != TEXT and self.text.size:
                out.append(self.take_text())
            if kind == TEXT:
                append(&self.text, payload(event), event.size)
            elif kind == OPEN:
                attributes = {}
                out.append(self.start(event, attributes))
            elif kind == ATTRIBUTE:
                attributes[self.end(event).name] = text_of(event)
            elif kind == CLOSE:
                out.append(self.opened.pop())
            elif kind == COMMENT:
                out.append(Comment(text_of(event)))
            elif kind == INSTRUCTION:
                out.append(Instruction(self.names[name_of(event)].written, text_of(event)))
            elif self.frames and kind != MARK:
                out.append((kind, self.names[name_of(event)], payload(event)[:event.size]))
            event = after(event)
        at[0] = <const char*>event - batch.events.data
        return out

    cdef end(self, const Event* event):
        number = name_of(event)
        end = self.ends.get(number)
        if end is None:
            name = self.names[number]
            end = self.ends[number] = End(name.expanded, name.prefix)
        return end

    # These two fill the slots themselves: a frozen dataclass's __init__ takes four times as long.

    cdef start(self, const Event* event, dict attributes):
        cdef dict namespaces = {}
        cdef size_t index
        for index in range(<size_t>event.size >> 2):
            declared = self.names[declaration(event, index) & ~INHERITED]
            namespaces.setdefault(declared.prefix, declared.uri)
        end = self.end(event)
        self.opened.append(end)
        start = new(Start)
        PyObject_GenericSetAttr(start, "name", end.name)
        PyObject_GenericSetAttr(start, "attributes", attributes)
        PyObject_GenericSetAttr(start, "prefix", end.prefix)
        PyObject_GenericSetAttr(start, "namespaces", namespaces)
        return start

    cdef take_text(self):
        text = new(Text)
        PyObject_GenericSetAttr(text, "value", self.text.data[:self.text.size].decode())
        self.text.size = 0
        return text


cpdef bint has_non_finite(value) except -1:
    """For a value that orjson has written, and so one of bounded depth."""
    if type(value) is str:
        return False
    if isinstance(value, float):
        return not isfinite(value)
    if isinstance(value, (dict, list, tuple)):
        for part in value.values() if isinstance(value, dict) else value:
            if has_non_finite(part):
                return True
    return False
