# Registers: runs of events that can be joined in constant time and may have gaps.
#
# A register is a list of chunks. An open chunk is a gap, to be filled by a deferred value or by a TEE.
# Any register but a HOLD consumes its events as soon as no gap comes before them, so its list is
# empty or starts with a gap.

cdef enum:
    CHUNK = 256 << 10    # a long register is many chunks, so that it is freed as it is consumed
    SHORT = 2 << 10      # copying this much costs less than keeping a chunk for it
    DEEPEST_TEE = 5000   # each costs a few C frames


cdef struct Register


cdef struct Chunk:
    Buffer events
    Chunk* next
    bint open
    bint orphan          # its register is gone: free it when it closes
    Register* blocks     # the consumer that has got as far as this gap
    Chunk* next_waiting
    # A deferred value; until it is computed, `events` holds the registers that it reads.
    const Word* code
    uint32_t tag
    Place place


cdef struct Register:
    int sort
    Chunk* first
    Chunk* last
    Buffer text          # a fold's text, a PAST's events, or a DISPATCHER's listeners
    double number
    Word setting         # where a COUNT stops; whether a PAST wants only its first item
    double remembered    # what REMEMBER gave it; or, of a PAST that is `totalled`, the sum of its items
    Index* index         # the entries of an INDEX or LATEST, once it has any
    bint of_root         # it was made before any element was open
    Word operand         # its index among the objects
    bint sealed, settled, recalled, totalled
    int users
    Chunk* waiting       # deferred values, the listeners of a TEE or PAST, or the one that a DISPATCHER is serving
    Register* outer
    Register* inner
    Register* older      # all live registers, in order of birth, so that a probe's can go at once
    Register* younger


@cython.final
cdef class Registers:
    cdef Buffer out
    cdef Register output
    cdef Register* youngest
    cdef Register* spare_registers
    cdef Chunk* spare_chunks
    cdef Chunk* ready    # deferred values whose registers have all settled
    cdef size_t held, peak, limit
    cdef int tee_depth
    cdef object limits
    cdef list objects

    def __cinit__(self, limits):
        self.limits, self.limit = limits, limits.held
        self.output.sort = SORT_OUTPUT

    def __dealloc__(self):
        cdef Register* register
        cdef Chunk* chunk
        self.clear()
        release(&self.out)
        while self.spare_registers:
            register, self.spare_registers = self.spare_registers, self.spare_registers.older
            release(&register.text)
            free(register)
        while self.spare_chunks:
            chunk, self.spare_chunks = self.spare_chunks, self.spare_chunks.next
            release(&chunk.events)
            free(chunk)

    # Birth and death

    cdef inline int weigh(self, size_t total) except -1 nogil:
        if total > self.peak:
            if total > self.limit:
                self.refuse()
            self.peak = total
        return 0

    cdef int refuse(self) except -1 with gil:
        raise self.limits.refusal("held", "what one step must hold back")

    cdef inline int hold(self, size_t size) except -1 nogil:
        self.held += size
        return self.weigh(self.held)

    cdef Register* new(self, int sort, Word operand, Word setting) except NULL nogil:
        cdef Register* register = self.spare_registers
        if register:
            self.spare_registers = register.older
        else:
            register = <Register*>zeroed(sizeof(Register))
        register.sort, register.operand, register.setting = sort, operand, setting
        register.number = register.remembered = 0
        register.sealed = register.recalled = register.totalled = register.of_root = False
        register.settled = sort == SORT_INDEX and not setting & WAITS  # no look-up waits for it
        register.users = 1 if sort == SORT_HOLD else 2  # its writer and its reader
        register.waiting, register.outer = NULL, NULL
        register.older, register.younger = self.youngest, NULL
        if self.youngest:
            self.youngest.younger = register
        self.youngest = register
        return register

    cdef inline void release(self, Register* register) noexcept nogil:
        register.users -= 1
        if register.users == 0 and register != &self.output:
            self.destroy(register, False)

    cdef void destroy(self, Register* register, bint gaps_too) noexcept nogil:
        self.drop_chunks(register, gaps_too)
        if register.older:
            register.older.younger = register.younger
        if register.younger:
            register.younger.older = register.older
        else:
            self.youngest = register.older
        self.empty(&register.text)
        if register.index:
            self.held -= register.index.weight
            free_index(register.index)
            register.index = NULL
        register.older, self.spare_registers = self.spare_registers, register

    cdef inline void drop_chunks(self, Register* register, bint gaps_too) noexcept nogil:
        cdef Chunk* chunk
        while register.first:
            chunk, register.first = register.first, register.first.next
            if chunk.open and not gaps_too:
                chunk.orphan = True
            else:
                self.free_chunk(chunk)
        register.last = NULL

    cdef void destroy_since(self, Register* oldest) noexcept nogil:
        """Ends a probe. Nothing older refers to the registers that it made, so no count of users changes."""
        while self.youngest != oldest:
            self.destroy(self.youngest, True)
        self.destroy(oldest, True)
        self.ready = NULL

    cdef void clear(self) noexcept nogil:
        while self.youngest:
            self.destroy(self.youngest, True)
        self.drop_chunks(&self.output, True)
        self.ready, self.held, self.tee_depth = NULL, 0, 0

    cdef bint holds_output(self) noexcept nogil:
        """Whether any events still wait for their turn in the output."""
        cdef Register* register = self.youngest
        while register and not (register.sort == SORT_HOLD and register.first):
            register = register.older
        return register != NULL or self.output.first != NULL

    cdef inline void empty(self, Buffer* buffer) noexcept nogil:
        self.held -= buffer.size
        buffer.size = 0
        if buffer.capacity > 16 * SHORT:
            release(buffer)

    cdef Chunk* add_chunk(self, Register* register, bint open) except NULL nogil:
        cdef Chunk* chunk = self.spare_chunks
        if chunk:
            self.spare_chunks = chunk.next
        else:
            chunk = <Chunk*>zeroed(sizeof(Chunk))
        chunk.next, chunk.open, chunk.orphan, chunk.blocks, chunk.code = NULL, open, False, NULL, NULL
        if register.last:
            register.last.next = chunk
        else:
            register.first = chunk
            if register.sort != SORT_HOLD:
                chunk.blocks = register
        register.last = chunk
        self.hold(sizeof(Chunk))
        return chunk

    cdef inline void free_chunk(self, Chunk* chunk) noexcept nogil:
        self.empty(&chunk.events)
        self.held -= sizeof(Chunk)
        chunk.next, self.spare_chunks = self.spare_chunks, chunk

    # Writing

    cdef inline int write(self, Register* register, uint32_t tag, const void* data, size_t size, Place place) except -1 nogil:
        if register.last == NULL and register.sort != SORT_HOLD:
            if register.sort == SORT_OUTPUT:
                return put(&self.out, tag, data, size, place)
            return self.consume(register, tag, data, size, place)
        return self.store(&self.writable(register).events, tag, data, size, place)

    cdef inline Chunk* writable(self, Register* register) except NULL nogil:
        if register.last == NULL or register.last.open or register.last.events.size > CHUNK:
            self.add_chunk(register, False)
        return register.last

    cdef inline int store(self, Buffer* events, uint32_t tag, const void* data, size_t size, Place place) except -1 nogil:
        put(events, tag, data, size, place)
        return self.hold(sizeof(Event) + size)

    cdef int join(self, Register* register, Register* other) except -1 nogil:
        cdef Chunk* chunk = other.first
        cdef Chunk* last = register.last
        if chunk and last and not chunk.open and not last.open and chunk.events.size < SHORT and last.events.size < CHUNK:
            append(&last.events, chunk.events.data, chunk.events.size)
            self.held += chunk.events.size
            other.first = chunk.next
            self.free_chunk(chunk)
        if other.first:
            if last:
                last.next = other.first
            else:
                register.first = other.first
            register.last, other.first = other.last, NULL
        self.destroy(other, False)
        return self.drain(register) if last == NULL and register.sort != SORT_HOLD else 0

    cdef int seal(self, Register* register) except -1 nogil:
        if register != &self.output:
            register.sealed = True
            if register.first == NULL:
                self.finish(register)
        return 0

    cdef int listen(self, Register* register, Register* other) except -1 nogil:
        cdef Chunk* gap
        if other.sort == SORT_PAST:
            self.write_all(register, &other.text)
        if not other.settled:
            gap = self.add_chunk(register, True)
            gap.next_waiting, other.waiting = other.waiting, gap
        return 0

    cdef int attach(self, Register* register, Register* dispatcher, size_t lane) except -1 nogil:
        cdef size_t size = dispatcher.text.size, needed = (lane + 1) * sizeof(Chunk*)
        if needed > size:
            memset(extend(&dispatcher.text, needed - size), 0, needed - size)
            self.hold(needed - size)
        (<Chunk**>dispatcher.text.data)[lane] = self.add_chunk(register, True)
        return 0

    cdef int recall(self, Register* register, Register* past) except -1 nogil:
        past.inner = NULL
        while past.outer:
            past.outer.inner = past
            past = past.outer
        while past:
            past.recalled = True
            self.recall_one(register, past)
            past = NULL if past.setting and past.number else past.inner
        return 0

    cdef int recall_one(self, Register* register, Register* past) except -1 nogil:
        """A count or a sum takes constant time. A PAST that was recalled never changes, so its sum is kept."""
        if register.last == NULL and register.sort == SORT_COUNT and register.setting == 0:
            register.number += past.number
        elif register.last == NULL and register.sort == SORT_SUM and register.number == 0:
            if not past.totalled:
                self.write_all(register, &past.text)
                past.remembered, past.totalled = register.number, True
            register.number = past.remembered
        else:
            self.write_all(register, &past.text)
        return 0

    cdef int write_all(self, Register* register, const Buffer* events) except -1 nogil:
        cdef const Event* event = <const Event*>events.data
        if register.sort == SORT_OUTPUT and register.last == NULL:
            return append(&self.out, events.data, events.size)
        if register.sort == SORT_HOLD and events.size:
            append(&self.writable(register).events, events.data, events.size)
            return self.hold(events.size)
        while <const char*>event < events.data + events.size and not is_satisfied(register):
            self.write(register, event.tag, payload(event), event.size, event.place)
            event = after(event)
        return 0

    cdef int give_result(self, Register* fold, double number, const char* text, size_t size) except -1 nogil:
        fold.number = number
        append(&fold.text, text, size)
        self.settle(fold)
        return self.hold(size)

    # Deferred values

    cdef int defer(self, Register* register, const Word* code, uint32_t tag, Place place, Register** inputs, size_t count) except -1 nogil:
        cdef Chunk* gap = self.add_chunk(register, True)
        cdef size_t index
        gap.code, gap.tag, gap.place = code, tag, place
        append(&gap.events, inputs, count * sizeof(Register*))
        self.held += gap.events.size
        for index in range(count):
            inputs[index].users += 1
        self.wait(gap)
        return 0

    cdef void wait(self, Chunk* gap) noexcept nogil:
        """Queues the value behind the first of its registers that has not settled, or else as ready."""
        cdef Register** inputs = <Register**>gap.events.data
        cdef Chunk** queue = &self.ready
        cdef size_t index
        for index in range(gap.events.size // sizeof(Register*)):
            if not inputs[index].settled:
                queue = &inputs[index].waiting
                break
        gap.next_waiting, queue[0] = queue[0], gap

    cdef int fill(self, Chunk* gap, bint present, const char* text, size_t size) except -1 nogil:
        """`text` may belong to the value's registers, so they are released last."""
        cdef size_t index, inputs = gap.events.size
        cdef const Event* event = <const Event*>text
        if gap.tag & 0xFF >= CONTROL_EVENTS:
            while <const char*>event < text + size:
                self.pass_through(gap, event.tag, payload(event), event.size, event.place)
                event = after(event)
        elif present:
            self.pass_through(gap, gap.tag, text, size, gap.place)
        for index in range(inputs // sizeof(Register*)):
            self.release((<Register**>gap.events.data)[index])
        memmove(gap.events.data, gap.events.data + inputs, gap.events.size - inputs)
        gap.events.size -= inputs
        self.held -= inputs
        return self.close(gap)

    cdef inline int pass_through(self, Chunk* gap, uint32_t tag, const void* data, size_t size, Place place) except -1 nogil:
        if gap.blocks and not gap.orphan:
            return self.consume(gap.blocks, tag, data, size, place)
        return self.store(&gap.events, tag, data, size, place)

    cdef int close(self, Chunk* gap) except -1 nogil:
        gap.open = False
        if gap.orphan:
            self.free_chunk(gap)
        elif gap.blocks:
            self.drain(gap.blocks)
        return 0

    # Consuming

    cdef int drain(self, Register* register) except -1 nogil:
        cdef Chunk* chunk
        while register.first:
            chunk = register.first
            if not (chunk.open and chunk.code):
                self.consume_all(register, &chunk.events)
            if chunk.open:
                chunk.blocks = register
                return 0
            register.first = chunk.next
            self.free_chunk(chunk)
        register.last = NULL
        return self.finish(register) if register.sealed else 0

    cdef inline int consume_all(self, Register* register, Buffer* events) except -1 nogil:
        cdef const Event* event = <const Event*>events.data
        if register.sort == SORT_OUTPUT:
            append(&self.out, events.data, events.size)
        else:
            while <const char*>event < events.data + events.size:
                self.consume(register, event.tag, payload(event), event.size, event.place)
                event = after(event)
        self.empty(events)
        return 0

    cdef int consume(self, Register* register, uint32_t tag, const void* data, size_t size, Place place) except -1 nogil:
        cdef int sort = register.sort
        if sort == SORT_OUTPUT:
            return put(&self.out, tag, data, size, place)
        if sort == SORT_TEE:
            return self.share(register, tag, data, size, place)
        if sort == SORT_DISPATCHER:
            return self.dispatch(register, tag, data, size, place)
        if sort == SORT_INDEX or sort == SORT_LATEST:
            return self.enter(register, tag, data, size, place)
        if register.settled:
            return 0
        if sort == SORT_PAST:
            if register.recalled:
                self.too_late(register)
            self.store(&register.text, tag, data, size, place)
            if register.waiting:
                self.share(register, tag, data, size, place)
        elif tag & 0xFF == TEXT and sort != SORT_COUNT:
            append(&register.text, data, size)
            self.hold(size)
        return self.end_item(register) if tag & 0xFF == MARK else 0

    cdef int end_item(self, Register* register) except -1 nogil:
        cdef int sort = register.sort
        if sort == SORT_SUM:
            register.number += to_number(register.text.data, register.text.size)
            self.empty(&register.text)
            return 0
        register.number += 1
        if sort == SORT_LIST:
            extend(&register.text, 1)[0] = 0
            self.hold(1)
        elif sort == SORT_FIRST or sort == SORT_ANSWER or register.number == register.setting:
            self.settle(register)
        return 0

    cdef int share(self, Register* tee, uint32_t tag, const void* data, size_t size, Place place) except -1 nogil:
        cdef Chunk* listener = tee.waiting
        self.enter_tee()
        while listener:
            self.pass_through(listener, tag, data, size, place)
            listener = listener.next_waiting
        self.tee_depth -= 1
        if self.out.size > CHUNK * 256:  # sharing can double the output at each level, within one event
            self.weigh(self.out.size)
        return 0

    cdef inline int dispatch(self, Register* dispatcher, uint32_t tag, const void* data, size_t size, Place place) except -1 nogil:
        cdef size_t lanes = dispatcher.text.size // sizeof(Chunk*)
        if tag & 0xFF == CONTROL_LANE:
            dispatcher.waiting = (<Chunk**>dispatcher.text.data)[tag >> 8] if tag >> 8 < lanes else NULL
        elif dispatcher.waiting:
            self.enter_tee()
            self.pass_through(dispatcher.waiting, tag, data, size, place)
            self.tee_depth -= 1
        return 0

    cdef int close_lanes(self, Register* dispatcher) except -1 nogil:
        """The last lane is closed first, so that a register with many of them is drained only once."""
        cdef size_t lane = dispatcher.text.size // sizeof(Chunk*)
        dispatcher.waiting = NULL
        self.enter_tee()
        while lane:
            lane -= 1
            if (<Chunk**>dispatcher.text.data)[lane]:
                self.close((<Chunk**>dispatcher.text.data)[lane])
        self.tee_depth -= 1
        return 0

    cdef inline int enter_tee(self) except -1 nogil:
        self.tee_depth += 1
        if self.tee_depth > DEEPEST_TEE:
            with gil:
                raise InputError(f"a value is shared between more than {DEEPEST_TEE:,} nested elements")
        return 0

    cdef void settle(self, Register* register) noexcept nogil:
        cdef Chunk* gap
        register.settled = True
        while register.waiting:
            gap, register.waiting = register.waiting, register.waiting.next_waiting
            self.wait(gap)

    cdef int finish(self, Register* register) except -1 nogil:
        cdef Chunk* listener
        if register.sort == SORT_TEE or register.sort == SORT_PAST:
            self.enter_tee()
            while register.waiting:
                listener, register.waiting = register.waiting, register.waiting.next_waiting
                self.close(listener)
            self.tee_depth -= 1
        elif register.sort == SORT_DISPATCHER:
            self.close_lanes(register)
        if register.sort != SORT_TEE and not register.settled:
            self.settle(register)
        self.release(register)
        return 0

    # Indexes

    cdef int enter(self, Register* register, uint32_t tag, const void* data, size_t size, Place place) except -1 nogil:
        """Takes the next event of an entry."""
        cdef Index* index = index_of(register)
        if tag == CONTROL_KEYS:
            index.has_keys = True
        elif not index.has_keys:
            append(&index.listed, data, size)
        elif tag != CONTROL_END_ENTRY:
            put(&index.events, tag, data, size, place)
        elif not (add_entry(index, register.setting) if register.sort == SORT_INDEX else add_latest(index)):
            self.too_late(register)
        return self.reweigh(index)

    cdef int look_up(self, Register* register, Value* value) except -1 nogil:
        cdef Index* index = index_of(register)
        if register.sort == SORT_INDEX:
            find_entries(index, value, register.setting)
        else:
            find_latest(index, value)
        return self.reweigh(index)

    cdef inline int reweigh(self, Index* index) except -1 nogil:
        self.held -= index.weight
        index.weight = weight_of(index)
        return self.hold(index.weight)

    cdef int too_late(self, Register* past) except -1 with gil:
        path = self.objects[past.operand].path
        if past.sort == SORT_INDEX:
            key = past.index.listed.data[:past.index.listed.size].decode().rstrip("\0")
            raise InputError(
                f"`{path}` turns up only after something that needed it, for the key {key.translate(SEPARATORS)!r}",
                hint="a look-up sees only what has already gone by; to join in any order, use the `sql` step",
            )
        raise InputError(
            f"`{path}` turns up only after something that needed it",
            hint="a path that goes up sees only what has already gone by; match the element that holds both",
        )


SEPARATORS = {0: " or ", 1: ", "}  # between an entry's keys, and between the parts of one key


cdef inline bint is_satisfied(const Register* register) noexcept nogil:
    """Whether it is a fold that has its result, so that more events would change nothing."""
    return register.settled and register.sort != SORT_INDEX


cdef inline Index* index_of(Register* register) except NULL nogil:
    if register.index == NULL:
        register.index = <Index*>zeroed(sizeof(Index))
    return register.index
