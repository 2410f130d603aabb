"""Looks through a batch for the few events that matter to a step that works a document at a time."""

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport append


cdef class Section:
    """As much of one document as lies in one batch."""

    cdef readonly Batch events
    cdef readonly object start, end, doctype
    cdef readonly bint has_element, declares


def sections(Batch batch not None):
    cdef size_t start, at = 0
    cdef Section section
    while at < batch.events.size:
        section, start = Section(), at
        at = survey(batch, start, section)
        section.events = part(batch, start, at)
        yield section


cdef size_t survey(Batch batch, size_t start, Section section) except 0:
    """Fills in the section that starts there, and gives where it ends."""
    cdef const Event* event = <const Event*>(batch.events.data + start)
    cdef const Event* end = <const Event*>(batch.events.data + batch.events.size)
    cdef unsigned int opens = 0, declared = 0
    while event < end and section.end is None:
        if kind_of(event) > DOCTYPE:
            opens |= kind_of(event) == OPEN
            declared |= event.size * (kind_of(event) == OPEN)
        elif kind_of(event) == DOCUMENT:
            section.start = event.place.line, event.place.offset
        elif kind_of(event) == DOCTYPE:
            section.doctype = payload(event)[:event.size]
        else:
            section.end = event.place.line, event.place.offset
        event = after(event)
    section.has_element, section.declares = opens != 0, declared != 0
    return <const char*>event - batch.events.data


def cut_at_declarations(Batch batch not None):
    cdef size_t start = 0, at = 0
    cdef const Event* event
    cdef const Event* tag = NULL
    while at <= batch.events.size:
        event = <const Event*>(batch.events.data + at)
        if tag != NULL and (at == batch.events.size or kind_of(event) != ATTRIBUTE):
            yield part(batch, start, at), batch.names[name_of(tag)], declared_by(tag, batch)
            start, tag = at, NULL
        if at == batch.events.size:
            break
        if kind_of(event) == OPEN and event.size:
            tag = event
        at += sizeof(Event) + event.size
    yield part(batch, start, at), None, []


cdef list declared_by(const Event* tag, Batch batch):
    cdef size_t index
    cdef list names = []
    for index in range(<size_t>tag.size >> 2):
        if not declaration(tag, index) & INHERITED:
            names.append(batch.names[declaration(tag, index)])
    return names


cdef Batch part(Batch batch, size_t start, size_t end):
    if end - start == batch.events.size:
        return batch
    cdef Batch piece = Batch.__new__(Batch)
    piece.names = batch.names
    append(&piece.events, batch.events.data + start, end - start)
    return piece
