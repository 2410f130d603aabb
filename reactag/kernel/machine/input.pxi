# The machine's place in its input. A batch is read where it lies; only what has to wait is copied.

cdef struct Input:
    const char* events    # those of the batch, or of the backlog if there is one
    size_t size
    size_t at, next       # where the event being read starts, and the one to read after it
    uint64_t origin       # how many bytes of events came before `events`
    Buffer backlog        # input that had to wait, and what has come after it
    size_t skipping       # how deep `skip_to_end` has gone
    size_t text_seen      # how much of an unfinished text node has been looked at
    Buffer whole          # a text node that came in pieces, as one event
    uint64_t awaited      # one more than the position of the node whose end `node_size` last looked for
    size_t awaited_seen, awaited_depth


cdef inline const Event* event_at(const Input* input, size_t at) noexcept nogil:
    return <const Event*>(input.events + at)


cdef inline bint attribute_follows(const Input* input) noexcept nogil:
    return input.next < input.size and kind_of(event_at(input, input.next)) == ATTRIBUTE


cdef int take_in(Input* input, const Buffer* events) except -1:
    if input.backlog.size:
        append(&input.backlog, events.data, events.size)
        events = &input.backlog
    input.events, input.size = events.data, events.size
    return 0


cdef int keep_from(Input* input, size_t start) except -1:
    """Makes the input from there on the backlog, as the batch is about to go."""
    if input.backlog.size == 0:
        append(&input.backlog, input.events + start, input.size - start)
    elif start:
        input.backlog.size -= start
        memmove(input.backlog.data, input.backlog.data + start, input.backlog.size)
    input.at -= start
    input.origin += start
    if input.backlog.size == 0 and input.backlog.capacity > 8 * PIECE:
        release(&input.backlog)
    return 0


cdef inline const Event* only_text(const Event* event, const Event* end, bint past_attributes) noexcept nogil:
    """The TEXT in the element that opens here, if that is all that it holds and the input has its end."""
    event = after(event)
    while past_attributes and event < end and kind_of(event) == ATTRIBUTE:
        event = after(event)
    if event < end and kind_of(event) == TEXT and event.size and after(event) < end and after(event).tag == CLOSE:
        return event
    return NULL


cdef inline const Event* past_element(const Event* event, const Event* end) noexcept nogil:
    """The event after the element that opens here, or NULL if the input does not have its end."""
    cdef size_t depth = 0
    while event < end:
        depth += (kind_of(event) == OPEN) - (kind_of(event) == CLOSE)
        event = after(event)
        if depth == 0:
            return event
    return NULL


cdef inline void skip_to_end(Input* input) noexcept nogil:
    """Goes to the end of the open element or document, or as far as the input does."""
    cdef const Event* event = event_at(input, input.at)
    cdef const Event* end = event_at(input, input.size)
    cdef size_t depth = input.skipping
    cdef uint32_t kind
    while event < end:
        kind = kind_of(event)
        if depth == 0 and (kind == CLOSE or kind == END_DOCUMENT):
            break
        depth += (kind == OPEN) - (kind == CLOSE)
        event = after(event)
    input.skipping, input.at = depth, <const char*>event - input.events


cdef const Event* whole_text(Input* input) except? NULL nogil:
    """The text node that starts at the current event, or NULL if it may go on in the next batch."""
    cdef const Event* first = event_at(input, input.at)
    cdef const Event* end = event_at(input, input.size)
    cdef const Event* stop = event_at(input, input.at + input.text_seen)
    cdef const Event* piece = first
    while stop < end and kind_of(stop) == TEXT:
        stop = after(stop)
    input.text_seen = <const char*>stop - <const char*>first if stop == end else 0
    if stop == end:
        return NULL
    input.next = <const char*>stop - input.events
    if stop == after(first):
        return first
    input.whole.size = 0
    put(&input.whole, TEXT, NULL, 0, first.place)
    while piece < stop:
        append(&input.whole, payload(piece), piece.size)
        piece = after(piece)
    (<Event*>input.whole.data).size = input.whole.size - sizeof(Event)
    return <const Event*>input.whole.data


cdef size_t node_size(Input* input, size_t limit) noexcept nogil:
    """The bytes of the element or document that starts at the current event, or 0 if its end has not come.

    With a limit, it may give any size over that. It goes on from where it last stopped in the same node.
    """
    cdef const Event* event
    cdef uint32_t kind
    if input.awaited != input.origin + input.at + 1:
        input.awaited, input.awaited_seen, input.awaited_depth = input.origin + input.at + 1, 0, 0
    while input.awaited_depth or input.awaited_seen == 0:
        if limit and input.awaited_seen > limit:
            break
        if input.at + input.awaited_seen == input.size:
            return 0
        event = event_at(input, input.at + input.awaited_seen)
        kind = kind_of(event)
        input.awaited_depth += (kind == OPEN or kind == DOCUMENT) - (kind == CLOSE or kind == END_DOCUMENT)
        input.awaited_seen += sizeof(Event) + event.size
    return input.awaited_seen
