"""Looks through a batch for the few events that matter to a step that works a document at a time."""

from libc.stdint cimport uint32_t

from reactag.kernel.batch cimport *
from reactag.kernel.buffer cimport Buffer, append


cdef class Section:
    """As much of one document as lies in one batch."""

    cdef readonly Batch events
    cdef readonly object start, end, doctype
    cdef readonly bint has_element


def sections(Batch batch not None):
    cdef size_t start = 0, at = 0
    cdef const Event* event
    cdef Section section = Section()
    cdef uint32_t kind
    while at < batch.events.size:
        event = <const Event*>(batch.events.data + at)
        at += sizeof(Event) + event.size
        kind = kind_of(event)
        if kind == OPEN:
            section.has_element = True
        elif kind == DOCUMENT:
            section.start = event.place.line, event.place.offset
        elif kind == DOCTYPE:
            section.doctype = payload(event)[:event.size]
        elif kind == END_DOCUMENT:
            section.end = event.place.line, event.place.offset
        if kind == END_DOCUMENT or at == batch.events.size:
            section.events = batch
            if at - start < batch.events.size:
                section.events = Batch.__new__(Batch)
                section.events.names = batch.names
                append(&section.events.events, batch.events.data + start, at - start)
            yield section
            section, start = Section(), at


def declarations(Batch batch not None):
    cdef size_t at = 0
    cdef const Event* event
    while at < batch.events.size:
        event = <const Event*>(batch.events.data + at)
        at += sizeof(Event) + event.size
        if kind_of(event) == OPEN and event.size:
            numbers = [declaration(event, index) for index in range(event.size >> 2)]
            yield [batch.names[number] for number in numbers if not number & INHERITED]
