# The machine's place in its input. A batch is read where it lies; only what has to wait is copied.

cdef struct Inflow:
    const char* events    # those of the batch, or of the backlog if there is one
    size_t size
    size_t at, next       # where the event being read starts, and the one to read after it
    Buffer backlog        # input that had to wait, and what has come after it
    size_t skipping       # how deep `skip_to_end` has gone
    size_t text_seen      # how much of an unfinished text node has been looked at
    Buffer whole          # a text node that came in pieces, as one event


cdef inline const Event* event_at(const Inflow* inflow, size_t at) noexcept nogil:
    return <const Event*>(inflow.events + at)


cdef inline bint attribute_follows(const Inflow* inflow) noexcept nogil:
    return inflow.next < inflow.size and kind_of(event_at(inflow, inflow.next)) == ATTRIBUTE


cdef int take_in(Inflow* inflow, const Buffer* events) except -1:
    if inflow.backlog.size:
        append(&inflow.backlog, events.data, events.size)
        events = &inflow.backlog
    inflow.events, inflow.size = events.data, events.size
    return 0


cdef int keep_from(Inflow* inflow, size_t start) except -1:
    """Makes the input from there on the backlog, as the batch is about to go."""
    if inflow.backlog.size == 0:
        append(&inflow.backlog, inflow.events + start, inflow.size - start)
    elif start:
        inflow.backlog.size -= start
        memmove(inflow.backlog.data, inflow.backlog.data + start, inflow.backlog.size)
    inflow.at -= start
    if inflow.backlog.size == 0 and inflow.backlog.capacity > 8 * PIECE:
        release(&inflow.backlog)
    return 0


cdef inline void skip_to_end(Inflow* inflow) noexcept nogil:
    """Goes to the end of the open element or document, or as far as the input does."""
    cdef const Event* event = event_at(inflow, inflow.at)
    cdef const Event* end = event_at(inflow, inflow.size)
    cdef size_t depth = inflow.skipping
    cdef uint32_t kind
    while event < end:
        kind = kind_of(event)
        if depth == 0 and (kind == CLOSE or kind == END_DOCUMENT):
            break
        depth += (kind == OPEN) - (kind == CLOSE)
        event = after(event)
    inflow.skipping, inflow.at = depth, <const char*>event - inflow.events


cdef const Event* whole_text(Inflow* inflow) except? NULL nogil:
    """The text node that starts at the current event, or NULL if it may go on in the next batch."""
    cdef const Event* first = event_at(inflow, inflow.at)
    cdef const Event* end = event_at(inflow, inflow.size)
    cdef const Event* stop = event_at(inflow, inflow.at + inflow.text_seen)
    cdef const Event* piece = first
    while stop < end and kind_of(stop) == TEXT:
        stop = after(stop)
    inflow.text_seen = <const char*>stop - <const char*>first if stop == end else 0
    if stop == end:
        return NULL
    inflow.next = <const char*>stop - inflow.events
    if stop == after(first):
        return first
    inflow.whole.size = 0
    put(&inflow.whole, TEXT, NULL, 0, first.place)
    while piece < stop:
        append(&inflow.whole, payload(piece), piece.size)
        piece = after(piece)
    (<Event*>inflow.whole.data).size = inflow.whole.size - sizeof(Event)
    return <const Event*>inflow.whole.data
