# From the machine's output to batches that keep a Batch's promises: whole tags, each attribute once.

cdef enum:
    WHOLE_TAG = TAG_END
    LOOSE_TAG = TAG_END | 1 << 8
    OPTIONAL_TAG = TAG_END | 2 << 8
    PIECE = 1 << 20


@cython.final
cdef class Brackets:
    cdef Buffer optional    # where each optional element starts that is still open and empty
    cdef size_t done        # the bytes at the start of the output that have no brackets left
    cdef bint expecting     # the OPEN of an optional element

    def __dealloc__(self):
        release(&self.optional)

    cdef size_t settle(self, Buffer* out, Names names) except? 0 nogil:
        """Acts on the brackets, in place. Returns how much of the output can go; the caller removes that."""
        cdef const Event* event = <const Event*>(out.data + self.done)
        cdef const Event* end = <const Event*>(out.data + out.size)
        cdef const Event* closing = NULL
        cdef size_t size, index, to = self.done
        while event < end:
            size = sizeof(Event) + event.size
            if event.tag == LOOSE_TAG:
                closing = event
                while closing < end and closing.tag != WHOLE_TAG:
                    closing = after(closing)
                if closing == end:
                    break
            elif event.tag == WHOLE_TAG:
                closing = NULL
            elif event.tag == OPTIONAL_TAG:
                append(&self.optional, &to, sizeof(size_t))
                self.expecting = True
            elif kind_of(event) == CLOSE and self.optional.size:
                self.optional.size -= sizeof(size_t)
                to = (<size_t*>(self.optional.data + self.optional.size))[0]
            elif not (closing and is_void(event, closing, names)):
                if kind_of(event) != ATTRIBUTE and not self.expecting:
                    self.optional.size = 0
                self.expecting = False
                memmove(out.data + to, event, size)
                to += size
            event = <const Event*>(<const char*>event + size)
        size = <const char*>end - <const char*>event
        if size:
            memmove(out.data + to, event, size)
        out.size = to + size
        size = (<size_t*>self.optional.data)[0] if self.optional.size else to
        for index in range(self.optional.size // sizeof(size_t)):
            (<size_t*>self.optional.data)[index] -= size
        self.done = to - size
        return size


cdef inline bint is_void(const Event* event, const Event* closing, Names names) noexcept nogil:
    """Within a loose tag: a DOCTYPE that came after the root had begun, or an attribute that comes again."""
    return kind_of(event) == DOCTYPE or (kind_of(event) == ATTRIBUTE and comes_again(event, closing, names))


cdef bint comes_again(const Event* attribute, const Event* closing, Names names) noexcept nogil:
    cdef const Entry* name = entry(names, name_of(attribute))
    cdef const Entry* other
    cdef const Event* later = after(attribute)
    while later < closing:
        other = entry(names, name_of(later))
        if later.tag == attribute.tag or (
            name.uri and other.uri == name.uri and other.size - other.local == name.size - name.local
            and memcmp(other.text + other.local, name.text + name.local, name.size - name.local) == 0
        ):
            return True
        later = after(later)
    return False


cdef int check_balance(const char* events, size_t size, int64_t* depth) except -1 nogil:
    """Follows the depth of the output, and fails unless each document closes just what it opened."""
    cdef const Event* event = <const Event*>events
    cdef int64_t now = depth[0]
    while <const char*>event < events + size:
        now += (kind_of(event) == OPEN) - (kind_of(event) == CLOSE)
        if now < 0 or (now and kind_of(event) == END_DOCUMENT):
            with gil:
                raise InternalError("the start and end tags in a step's output do not balance")
        event = after(event)
    depth[0] = now
    return 0


def pieces(Batch batch, uint64_t reached):
    """The batch, cut up if it is large, as when a whole document was held."""
    cdef Buffer piece = Buffer(NULL, 0, 0)
    cdef size_t start = 0, at = 0
    batch.reached = reached
    if 0 < batch.events.size <= 4 * PIECE:
        yield batch
        return
    try:
        while at < batch.events.size:
            while at < batch.events.size and (
                at - start < PIECE or kind_of(<const Event*>(batch.events.data + at)) == ATTRIBUTE
            ):
                at += sizeof(Event) + (<const Event*>(batch.events.data + at)).size
            append(&piece, batch.events.data + start, at - start)
            start = at
            part = seal(&piece, piece.size, batch.names)
            part.reached = reached
            yield part
    finally:
        release(&piece)
