"""Splits batches into runs of whole nodes and the few tags between them, and tallies what each run holds.

It lets Python follow the nesting of a large document, at a cost for each batch and not for each element.
"""

cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, extend, release

cdef enum:
    NODE_BYTES = 128  # about what libxml2 allocates for a node
    DEEPEST = 62


cdef struct Seen:
    uint64_t depths
    uint64_t children


@cython.final
cdef class Piece:
    cdef readonly Batch events
    cdef readonly int kind
    cdef readonly uint32_t name
    cdef readonly dict depths, children
    cdef readonly Py_ssize_t texts, blanks, others, weight


@cython.final
cdef class Outliner:
    cdef Buffer tags, seen, keys
    cdef size_t window
    cdef bint in_text, is_blank

    def __cinit__(self, size_t window):
        self.window = window

    def __dealloc__(self):
        release(&self.tags)
        release(&self.seen)
        release(&self.keys)

    def split(self, Batch batch not None):
        cdef size_t at = 0, end, tag, index
        cdef list pieces = []
        while at < batch.events.size:
            end = self.find_tags(batch, at)
            for index in range(self.tags.size // sizeof(size_t)):
                tag = (<size_t*>self.tags.data)[index]
                if at < tag:
                    pieces.append(self.piece(batch, at, tag, 0))
                at = tag_end(batch, tag)
                pieces.append(self.piece(batch, tag, at, kind_of(event_at(batch, tag))))
            if at < end:
                pieces.append(self.piece(batch, at, end, 0))
            at = end
        return pieces

    cdef size_t find_tags(self, Batch batch, size_t start) except 0:
        """List the offsets of the tags that are to stand alone in one window, and return where it ends."""
        cdef size_t at = start, depth = 0, last_open = 0, last_close = 0
        cdef const Event* event
        self.tags.size = 0
        while at < batch.events.size:
            event = event_at(batch, at)
            if kind_of(event) != ATTRIBUTE and at > start and at - start >= self.window:
                break
            if kind_of(event) == OPEN or (kind_of(event) == CLOSE and depth == 0):
                (<size_t*>extend(&self.tags, sizeof(size_t)))[0] = at
                depth += kind_of(event) == OPEN
                last_close = 0
            elif kind_of(event) == CLOSE:
                self.tags.size -= sizeof(size_t)
                depth -= 1
                if depth == 0:
                    last_open, last_close = (<size_t*>(self.tags.data + self.tags.size))[0], at
            at += sizeof(Event) + event.size
        if last_close:
            (<size_t*>extend(&self.tags, sizeof(size_t)))[0] = last_open
            (<size_t*>extend(&self.tags, sizeof(size_t)))[0] = last_close
        return at

    cdef Piece piece(self, Batch batch, size_t start, size_t end, int kind):
        cdef Piece piece = Piece.__new__(Piece)
        cdef Seen* seen
        cdef size_t key, index
        piece.kind, piece.name = kind, name_of(event_at(batch, start))
        piece.events = Batch.__new__(Batch)
        piece.events.names = batch.names
        append(&piece.events.events, batch.events.data + start, end - start)
        self.keys.size = 0
        self.tally(piece, event_at(batch, start), event_at(batch, end))
        piece.depths, piece.children = {}, {}
        for index in range(self.keys.size // sizeof(size_t)):
            key = (<size_t*>self.keys.data)[index]
            seen = <Seen*>self.seen.data + key
            piece.depths[key] = seen.depths
            if seen.children:
                piece.children[key] = seen.children
            seen[0] = Seen(0, 0)
        return piece

    cdef int tally(self, Piece piece, const Event* event, const Event* end) except -1:
        cdef size_t depth = 0
        cdef uint32_t kind
        while event < end:
            kind = kind_of(event)
            if kind == TEXT:
                if depth == 0 and event.size:
                    self.count_text(piece, event)
                piece.weight += NODE_BYTES + event.size
            elif kind == CLOSE:
                depth -= depth > 0
                self.in_text = False
            elif kind == ATTRIBUTE:
                self.note(2 * <size_t>name_of(event) + 1, depth)
                piece.weight += 2 * NODE_BYTES + event.size
            elif kind == OPEN:
                self.note(2 * <size_t>name_of(event), depth)
                depth += 1
                piece.weight += NODE_BYTES
                self.in_text = False
            elif kind == COMMENT or kind == INSTRUCTION:
                piece.others += depth == 0
                piece.weight += NODE_BYTES + event.size
                self.in_text = False
            event = after(event)
        return 0

    cdef inline int note(self, size_t key, size_t depth) except -1:
        cdef size_t missing
        if (key + 1) * sizeof(Seen) > self.seen.size:
            missing = (key + 1) * sizeof(Seen) - self.seen.size
            memset(extend(&self.seen, missing), 0, missing)
        cdef Seen* seen = <Seen*>self.seen.data + key
        if seen.depths == 0:
            (<size_t*>extend(&self.keys, sizeof(size_t)))[0] = key
        seen.depths |= <uint64_t>1 << min(depth, <size_t>DEEPEST)
        seen.children += depth == 0
        return 0

    cdef inline void count_text(self, Piece piece, const Event* event) noexcept:
        """A text may come in several events and pieces. It counts as blank until it proves not to be."""
        cdef size_t at
        if not self.in_text:
            self.in_text = self.is_blank = True
            piece.texts += 1
            piece.blanks += 1
        if not self.is_blank:
            return
        for at in range(event.size):
            if payload(event)[at] not in b" \t\r\n":
                self.is_blank = False
                piece.blanks -= 1
                break


cdef inline const Event* event_at(Batch batch, size_t at) noexcept:
    return <const Event*>(batch.events.data + at)


cdef size_t tag_end(Batch batch, size_t at) noexcept:
    at += sizeof(Event) + event_at(batch, at).size
    while at < batch.events.size and kind_of(event_at(batch, at)) == ATTRIBUTE:
        at += sizeof(Event) + event_at(batch, at).size
    return at


def relocated(Batch batch not None, uint32_t line, uint32_t offset):
    cdef Batch copy = Batch.__new__(Batch)
    cdef size_t at = 0
    copy.names = batch.names
    append(&copy.events, batch.events.data, batch.events.size)
    while at < copy.events.size:
        (<Event*>event_at(copy, at)).place = Place(line, offset)
        at += sizeof(Event) + event_at(copy, at).size
    return copy
