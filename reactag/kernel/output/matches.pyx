"""Cuts out the whole matches that the machine gives between marks, as batches or as text."""

cimport cython
from libc.stdint cimport uint32_t

from reactag.kernel.batch.batch cimport MARK, Batch, after, kind_of
from reactag.kernel.batch.buffer cimport append, extend, release
from reactag.kernel.output.rows cimport BEGIN, END
from reactag.kernel.output.xml cimport Writer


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


cdef struct Span:
    Place start, end
    uint64_t written  # where its text ends


cdef class MatchWriter:
    """A subclass says how to `write` one match."""

    def __cinit__(self, limits, *options):
        self.limits, self.limit = limits, limits.held

    def __dealloc__(self):
        release(&self.out)
        release(&self.spans)
        release(&self.pending)

    @property
    def held(self):
        return self.pending.size

    def reset(self):
        self.out.size = self.spans.size = self.pending.size = self.inner = self.is_open = 0

    def feed(self, Batch batch not None, tally):
        cdef const Event* event = <const Event*>batch.events.data
        cdef const Event* end = <const Event*>(batch.events.data + batch.events.size)
        cdef const Event* first = event
        cdef Span* span
        if batch.names is not self.names:
            self.names = batch.names
            self.meet_names()
        with nogil:
            while event < end:
                if kind_of(event) != MARK:
                    pass
                elif name_of(event) == BEGIN:
                    first, self.start, self.is_open, self.has_matched = after(event), event.place, True, True
                    self.count += 1
                elif name_of(event) == END:
                    self.weigh(self.pending.size + (<const char*>event - <const char*>first))
                    if self.pending.size:
                        append(&self.pending, first, <const char*>event - <const char*>first)
                        self.write(<const Event*>self.pending.data, <const Event*>(self.pending.data + self.pending.size))
                    else:
                        self.write(first, event)
                    span = <Span*>extend(&self.spans, sizeof(Span))
                    span.start, span.end, span.written = self.start, event.place, self.out.size
                    self.pending.size, self.is_open = 0, False
                else:
                    self.inner += 1
                event = after(event)
            if self.is_open:
                append(&self.pending, first, <const char*>end - <const char*>first)
                self.weigh(self.pending.size)
        if self.inner:
            tally["inner"] += self.inner
            self.inner = 0
        self.report(tally)

    def take(self):
        if not self.spans.size:
            return None
        written = self.out.data[:self.out.size], self.spans.data[:self.spans.size]
        self.out.size = self.spans.size = 0
        return written

    cdef int write(self, const Event* event, const Event* end) except -1 nogil:
        """Appends the element's text to `out`, with its terminator. Marks may follow the element."""
        with gil:
            raise NotImplementedError

    cdef int meet_names(self) except -1:
        """Is called when the table of names has changed."""
        return 0

    cdef int report(self, tally) except -1:
        """Moves what it has counted to the tally."""
        return 0

    cdef int weigh(self, size_t size) except -1 nogil:
        self.peak_held = max(self.peak_held, size)
        if size > self.limit:
            with gil:
                raise self.limits.refusal("held", "one record")
        return 0


@cython.final
cdef class ElementWriter(MatchWriter):
    cdef Writer writer

    cdef int meet_names(self) except -1:
        self.writer = Writer(line_ends=False)
        self.writer.names = self.names
        return 0

    cdef int write(self, const Event* event, const Event* end) except -1 nogil:
        self.writer.write_events(&self.out, event, end)
        extend(&self.out, 1)[0] = 0
        return 0
