"""Whole matches, which the machine gives between marks: cutting them out, and turning them into dicts."""

from libc.stdint cimport uint32_t

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append

from reactag.kernel.batch.naming import XSI_NAMESPACE


def between_marks(Batch batch not None):
    cdef const Event* event = <const Event*>batch.events.data
    cdef const Event* end = <const Event*>(batch.events.data + batch.events.size)
    cdef const Event* start = event
    parts = []
    while event < end:
        if kind_of(event) == MARK:
            if start < event:
                parts.append(piece(start, event, batch))
            parts.append((name_of(event), event.place.line, event.place.offset))
            start = after(event)
        event = after(event)
    if start < end:
        parts.append(piece(start, end, batch) if parts else batch)
    return parts


cdef Batch piece(const Event* start, const Event* end, Batch batch):
    cdef Batch part = Batch.__new__(Batch)
    part.names = batch.names
    append(&part.events, start, <const char*>end - <const char*>start)
    return part


def joined(batches):
    cdef Batch batch, whole = Batch.__new__(Batch)
    for batch in batches:
        whole.names = batch.names
        append(&whole.events, batch.events.data, batch.events.size)
    return whole


cdef class DictMaker:
    cdef frozenset lists
    cdef object names
    cdef dict keys

    def __cinit__(self, lists):
        self.lists = frozenset(lists)

    cdef tuple key(self, uint32_t number):
        """The key for an element of that name, the key for an attribute, and whether it is xsi:nil."""
        known = self.keys.get(number)
        if known is None:
            name = self.names[number]
            written = name.written if name.local else f"xmlns:{name.prefix}" if name.prefix else "xmlns"
            known = self.keys[number] = written, f"@{written}", name[:2] == (XSI_NAMESPACE, "nil")
        return known

    def make(self, Batch match not None):
        cdef const Event* event = <const Event*>match.events.data
        cdef const Event* end = <const Event*>(match.events.data + match.events.size)
        cdef uint32_t kind, previous = 0
        cdef size_t index
        cdef list outer = [], texts = []
        cdef dict element = {}
        cdef bint has_children = False, is_nil = False
        if match.names is not self.names:
            self.names, self.keys = match.names, {}
        name = None
        while event < end:
            kind = kind_of(event)
            if kind == OPEN:
                outer.append((name, element, texts))
                name, element, texts, has_children, is_nil = self.key(name_of(event))[0], {}, [], False, False
                for index in range(<size_t>event.size >> 2):
                    if not declaration(event, index) & INHERITED:
                        element[self.key(declaration(event, index))[1]] = self.names[declaration(event, index)].uri
            elif kind == ATTRIBUTE:
                key = self.key(name_of(event))
                value = element[key[1]] = payload(event)[:event.size].decode()
                is_nil = is_nil or (key[2] and value.strip() in ("true", "1"))
            elif kind == TEXT and previous == TEXT:
                texts[len(texts) - 1] += payload(event)[:event.size].decode()
            elif kind == TEXT:
                texts.append(payload(event)[:event.size].decode())
            elif kind == CLOSE:
                value = finished(element, texts, has_children, is_nil, len(outer) > 1)
                if len(outer) == 1:
                    return value
                key = name
                name, element, texts = outer.pop()
                has_children, is_nil = True, False
                self.add(element, key, value)
            previous, event = kind, after(event)
        raise ValueError("the match is not a whole element")

    cdef int add(self, dict element, str key, value) except -1:
        if key not in element:
            element[key] = [value] if self.lists and key in self.lists else value
        elif type(element[key]) is list:
            element[key].append(value)
        else:
            element[key] = [element[key], value]
        return 0


cdef object finished(dict element, list texts, bint has_children, bint is_nil, bint may_be_bare):
    text = "".join([piece for piece in texts if piece.strip(" \t\r\n")] if has_children else texts)
    if may_be_bare and not element:
        return text
    if may_be_bare and is_nil and not text and sum([not key.startswith("@xmlns") for key in element]) == 1:
        return None
    if text:
        element["#text"] = text
    return element
