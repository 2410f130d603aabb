"""The Batch: a flat, immutable run of events, laid out as batch.pxd says. Text is UTF-8.

Whoever makes batches promises, and whoever reads them may trust, that:

- events nest properly, and all lie between a DOCUMENT and its END_DOCUMENT;
- an OPEN and its ATTRIBUTEs are in one batch, and no attribute comes twice;
- the table of names changes only between documents.

Neighbouring TEXT events are one text node.
"""

from libc.string cimport memmove

from reactag.kernel.batch.buffer cimport append, release

cdef enum:
    SPARES = 8
    SMALL = 16 << 10
    LARGE = 8 << 20

# Touching fresh pages costs as much as parsing, so the buffers of spent batches are used again.
# The GIL guards them.
cdef Buffer spares[SPARES]
cdef int spare_count = 0


cdef Buffer spare() noexcept:
    """Returns an empty buffer, whose pages are in memory already if one is at hand."""
    global spare_count
    if not spare_count:
        return Buffer(NULL, 0, 0)
    spare_count -= 1
    spares[spare_count].size = 0
    return spares[spare_count]


cdef void recycle(Buffer* buffer) noexcept:
    """Releases a buffer, or keeps it as a spare."""
    global spare_count
    if spare_count < SPARES and SMALL <= buffer.capacity <= LARGE:
        spares[spare_count], buffer[0] = buffer[0], Buffer(NULL, 0, 0)
        spare_count += 1
    else:
        release(buffer)


cdef class Batch:
    def __dealloc__(self):
        recycle(&self.events)

    @property
    def nbytes(self):
        return self.events.size

    def __bool__(self):
        return self.events.size > 0

    def __iter__(self):
        cdef size_t at = 0
        cdef const Event* event
        while at < self.events.size:
            event = <const Event*>(self.events.data + at)
            at += sizeof(Event) + event.size
            yield kind_of(event), name_of(event), payload(event)[:event.size], event.place.line, event.place.offset

    def __reduce__(self):
        return _restore, (self.events.data[:self.events.size] if self.events.size else b"", self.names)


cdef class Gap(Batch):
    """An empty batch that stands where the parser met a fault, for the step that numbers the records."""

    cdef object error

    def __init__(self, Names names not None, error):
        self.names, self.error = names, error

    def __bool__(self):
        return True

    def count_on(self, count, bint in_record):
        if self.error is not None and (count or in_record):
            self.error.record = self.error.record or count + 1
        return count + 1


def _restore(bytes events, Names names):
    cdef Batch batch = Batch.__new__(Batch)
    batch.names = names
    append(&batch.events, <const char*>events, len(events))
    return batch


cdef Batch seal(Buffer* events, size_t size, Names names):
    """Moves the first `size` bytes of `events` into a Batch, and leaves the rest."""
    cdef Batch batch = Batch.__new__(Batch)
    batch.names = names
    if size == 0:
        return batch
    if size < SMALL:  # a small batch must not pin a large buffer while it waits in a channel
        append(&batch.events, events.data, size)
        memmove(events.data, events.data + size, events.size - size)
        events.size -= size
        return batch
    cdef Buffer rest = spare()
    append(&rest, events.data + size, events.size - size)
    batch.events = events[0]
    batch.events.size = size
    events[0] = rest
    return batch


cdef class Builder:
    """Makes batches from Python. The caller keeps a Batch's promises."""

    def __cinit__(self, Names names not None):
        self.names = names

    def __dealloc__(self):
        release(&self.events)

    @property
    def nbytes(self):
        return self.events.size

    def add(self, uint32_t kind, uint32_t name=0, bytes data not None=b"", uint32_t line=0, uint32_t offset=0):
        put(&self.events, kind | name << 8, <const char*>data, len(data), Place(line, offset))

    def take(self):
        return seal(&self.events, self.events.size, self.names)
