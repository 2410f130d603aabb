# The machine's state, and what it can tell of its place: the node's id, its record, and what lies ahead.

cdef struct Probe:
    # Where to go back to, once the answer has settled.
    Register* answer
    const Word* next      # the instruction after a MEASURE, or the fork of a PROBE
    uint32_t state
    size_t at, base, frames, elements, scope, tags
    Ids ids


cdef class Cursor:
    cdef object program
    cdef Transitions transitions
    cdef Registers registers
    cdef Values values
    cdef Brackets brackets
    cdef size_t unsettled       # how much of the output the last `take` had to leave
    cdef int64_t written_depth  # how many elements are open in the output that has been taken
    cdef uint32_t start, state
    cdef Input input
    cdef Ancestry ancestry
    cdef public bint inherits_as_written
    cdef Stack stack
    cdef Buffer probes
    cdef bint tag_ends          # whether `tag_end`, which is not in the input, is the next event
    cdef Event tag_end
    cdef Place place
    cdef uint32_t leaf          # the name of an element that a LEAF has entered, which is in no frame
    cdef Buffer source, scratch
    cdef bint identifies, makes_trees
    cdef Ids ids
    cdef uint64_t counted       # the position up to which `ids` has seen the input

    def __cinit__(self, program, limits, *, bint identifies=False, bint makes_trees=False):
        self.program, self.start = program, program.start
        self.identifies, self.makes_trees = identifies, makes_trees
        self.registers, self.values, self.brackets = Registers(limits), Values(), Brackets()
        self.values.registers = self.registers
        self.tag_end.tag = TAG_END

    def __dealloc__(self):
        release(&self.stack.frames)
        release(&self.stack.slots)
        release(&self.probes)
        release(&self.ancestry.elements)
        release(&self.ancestry.scope)
        release(&self.ancestry.tags)
        release(&self.input.backlog)
        release(&self.input.whole)
        release(&self.source)
        release(&self.scratch)

    @cython.final
    cdef inline Register** slots(self) except NULL nogil:
        return window(&self.stack, self.transitions.width)

    @cython.final
    cdef inline int descend(self, const Event* event) except -1 nogil:
        open_element(&self.ancestry, event)
        return self.keep_tag(event) if self.makes_trees else 0

    # Ids and trees

    @cython.final
    cdef void count_up_to(self, size_t at) noexcept nogil:
        """Shows `ids` the events before that place, among them those that were skipped or copied in one go."""
        cdef const Event* event
        while self.identifies and self.counted < self.input.origin + at:
            event = event_at(&self.input, self.counted - self.input.origin)
            count_node(&self.ids, event)
            self.counted += sizeof(Event) + event.size

    @cython.final
    cdef void stamp(self, Stamp* stamp, size_t at) noexcept nogil:
        memset(stamp, 0, sizeof(Stamp))
        stamp.position = self.input.origin + at
        if self.identifies:
            self.count_up_to(at)
            stamp.ids = self.ids

    @cython.final
    cdef int keep_tag(self, const Event* event) except -1 nogil:
        cdef Stamp stamp
        self.stamp(&stamp, <const char*>event - self.input.events)
        stamp.position = 0
        return keep_tag(&self.ancestry, event, event_at(&self.input, self.input.size), &stamp)

    @cython.final
    cdef const Word* describe_node(self, const Word* pc, const Here* here) except NULL nogil:
        """Runs an instruction that pushes what the machine knows of the current node."""
        cdef Value* value = self.values.push()
        cdef bint has_content = kind_of(here.event) == OPEN or kind_of(here.event) == DOCUMENT
        cdef Stamp stamp
        if pc[0] == OP_FITS:
            value.number = not has_content or node_size(&self.input, pc[1]) <= <size_t>pc[1]
            return pc + 2
        if pc[0] == OP_AMONG:
            value.number = is_among(&here.slots[pc[1]].text, self.input.origin + self.input.at)
            return pc + 2
        if pc[0] == OP_POSITION:
            value.number = self.input.origin + self.input.at
        elif pc[0] == OP_SOURCE:
            own(value, self.source.data, self.source.size)
        elif pc[0] == OP_IDENTITY:
            self.stamp(&stamp, self.input.at)
            count_node(&stamp.ids, here.event)
            if kind_of(here.event) == DOCUMENT and whole_offset(&stamp.ids, here.event) > stamp.ids.offset:
                stamp.ids.offset, stamp.ids.repeats = whole_offset(&stamp.ids, here.event), 0
            value.own.size = 0
            value.text = extend(&value.own, LONGEST_ID)
            value.size = write_id(value.own.data, &stamp.ids, kind_of(here.event) == DOCUMENT)
        else:
            self.stamp(&stamp, self.input.at)
            value.own.size = 0
            put(&value.own, STAMP, &stamp, sizeof(Stamp), Place(0, self.ancestry.tags.size))
            append(&value.own, self.ancestry.tags.data, self.ancestry.tags.size)
            append(&value.own, here.event, node_size(&self.input, 0) if has_content else sizeof(Event) + here.event.size)
            put(&value.own, END_DOCUMENT, self.source.data, self.source.size, self.place)
            value.text, value.size = value.own.data, value.own.size
        return pc + 1

    # Probes

    @cython.final
    cdef inline Probe* top_probe(self) noexcept nogil:
        return <Probe*>(self.probes.data + self.probes.size) - 1

    @cython.final
    cdef int look_ahead(self, Register* answer, const Word* state_and_slots) except -1 nogil:
        cdef const Word* count = state_and_slots + 1
        self.count_up_to(self.input.at)
        (<Probe*>extend(&self.probes, sizeof(Probe)))[0] = Probe(
            answer=answer,
            next=count + 1 + count[0],
            state=self.state,
            at=self.input.at,
            base=self.stack.base,
            frames=self.stack.frames.size,
            elements=self.ancestry.elements.size,
            scope=self.ancestry.scope.size,
            tags=self.ancestry.tags.size,
            ids=self.ids,
        )
        gather(self.slots(), self.transitions.width, count, 1)[0] = answer
        push_frame(&self.stack, 0, self.transitions.width)
        self.state = state_and_slots[0]
        return UNCONSUMED

    @cython.final
    cdef const Word* come_back(self, Here* here) except NULL nogil:
        """Goes back to the event at which the top probe began, and returns where its transition goes on."""
        cdef Probe probe = self.top_probe()[0]
        cdef const Event* event = event_at(&self.input, probe.at)
        cdef const Word* pc = probe.next
        cdef Value* value
        if probe.answer.sort == SORT_ANSWER:
            pc = self.transitions.follow(pc, probe.answer.number > 0)
        else:
            value = self.values.push()
            value.number = probe.answer.number
            own(value, probe.answer.text.data, probe.answer.text.size)
        self.registers.weigh(self.registers.held + self.input.at - probe.at)
        self.registers.destroy_since(probe.answer)
        self.probes.size -= sizeof(Probe)
        self.state, self.stack.frames.size, self.stack.base = probe.state, probe.frames, probe.base
        self.ancestry.elements.size, self.ancestry.scope.size = probe.elements, probe.scope
        self.ancestry.tags.size = probe.tags
        self.input.at, self.input.next = probe.at, probe.at + sizeof(Event) + event.size
        probe.ids.reached = self.ids.reached
        self.ids, self.counted = probe.ids, self.input.origin + probe.at
        self.place, self.tag_ends = event.place, False
        here.event = whole_text(&self.input) if kind_of(event) == TEXT else event
        return pc
