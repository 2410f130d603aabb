"""The machine that runs every Program. program.py says what each instruction means.

It stops wherever its input does and goes on from there, so the output never depends on how the input
was cut. It holds input only to read ahead, or for a text node that has come in part.

This file has the loop over events and the instructions. Each of the included files has one part of the state.
"""

cimport cython
from cpython.buffer cimport PyBUF_READ
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, copysign, fabs, floor, fmod
from libc.stdint cimport SIZE_MAX, int64_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, qsort
from libc.string cimport memchr, memcmp, memcpy, memmove, memset, strlen

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, extend, grow, release
from reactag.kernel.batch.digits cimport is_space, to_number
from reactag.kernel.batch.names cimport Entry, Names, entry
from reactag.kernel.machine.identity cimport LONGEST_ID, STAMP, Ids, Stamp, count_node, hash_of, whole_offset, write_id

from reactag.errors import InputError, InternalError
from reactag.kernel.machine.assembly import Assembler
from reactag.kernel.batch.batch import Kind as EventKind
from reactag.kernel.batch.numerals import number_text
from reactag.kernel.machine.program import Symbol

cdef extern from *:
    """
    /* Cython's error paths make a small function look too large to inline, and a call costs more than most. */
    #ifdef __GNUC__
    #undef CYTHON_INLINE
    #define CYTHON_INLINE __inline__ __attribute__((always_inline))
    #endif
    """

ctypedef int64_t Word

include "opcodes.pxi"
include "table.pxi"
include "transitions.pxi"
include "texts.pxi"
include "indexes.pxi"
include "registers.pxi"
include "stack.pxi"
include "values.pxi"
include "ancestry.pxi"
include "input.pxi"
include "output.pxi"
include "snapshots.pxi"

cdef enum:
    IDLE = 0
    DEEPEST_RUN = 64
    XSI_TYPE = 0  # the first of an Assembler's objects

cdef enum:  # how a transition ended
    CONSUMED
    UNCONSUMED
    STARVED


cdef struct Probe:
    # Where to go back to, once the answer has settled.
    Register* answer
    const Word* next      # the instruction after a MEASURE, or the fork of a PROBE
    uint32_t state
    size_t at, base, frames, elements, scope, tags
    Ids ids


@cython.final
cdef class Machine:
    cdef object program
    cdef Transitions transitions
    cdef Registers registers
    cdef Values values
    cdef Output output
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
        self.registers, self.values, self.output = Registers(limits), Values(), Output()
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

    @property
    def held(self):
        return self.registers.held + self.input.backlog.size

    @property
    def peak_held(self):
        return self.registers.peak

    def begin(self, envelope=None):
        self.values.envelope, self.ids.seed = envelope, 0

    def feed(self, Batch batch not None):
        cdef bint paused = True
        if not batch:
            return
        self.admit(batch)
        while paused:
            try:
                with nogil:
                    paused = self.run()
                if not paused:
                    self.keep_backlog()
            except InputError as error:
                self.locate(error)
                yield from pieces(self.take(), batch.reached)
                raise
            yield from pieces(self.take(), batch.reached)

    def take(self):
        cdef Buffer* out = &self.registers.out
        cdef size_t whole = out.size
        if self.transitions is None:
            return seal(out, 0, Names())
        with nogil:
            if self.transitions.marks_tags:
                whole = self.output.settle(out, self.transitions.names)
            self.unsettled = out.size - whole
            check_balance(out.data, whole, &self.written_depth)
        return seal(out, whole, self.transitions.names)

    def locate(self, error):
        if error.source is None and self.source.size:
            error.source = bytes_of(&self.source).decode(errors="replace")
        error.line = error.line or self.place.line or None
        if error.element is None and (self.ancestry.elements.size or self.leaf):
            names = self.transitions.names
            path = [name.written for name in open_names(&self.ancestry, names) + [names[self.leaf]] * (self.leaf > 0)]
            error.element = "/".join(path if len(path) <= 12 else [*path[:4], "...", *path[len(path) - 6:]])
        return error

    def snapshot(self):
        cdef const Frame* frames = <const Frame*>self.stack.frames.data
        if self.input.backlog.size or self.ids.is_disordered:
            return None
        registers = describe_registers(self.registers)
        if registers is None:
            return None
        marks = [frames[at].mark for at in range(self.stack.frames.size // sizeof(Frame))]
        names = open_names(&self.ancestry, self.transitions.names) if marks else []
        ancestors = names, bytes_of(&self.ancestry.scope), bytes_of(&self.ancestry.tags)
        return self.state if marks else None, self.input.skipping, marks, ancestors, registers

    def reset(self):
        self.registers.clear()
        self.counted = self.input.origin = self.input.origin + self.input.size  # no position is used twice
        self.registers.out.size = self.input.backlog.size = self.probes.size = self.input.size = 0
        self.input.at = self.input.skipping = self.input.text_seen = self.unsettled = self.written_depth = 0
        self.output = Output()
        self.forget_document()
        self.tag_ends, self.leaf = False, 0
        self.values.top = self.values.stack
        memset(&self.ids, 0, sizeof(Ids))

    # Input

    cdef int admit(self, Batch batch) except -1:
        if self.transitions is None or self.transitions.names is not batch.names:
            if self.stack.frames.size:
                raise InputError("the table of names changed within a document")
            self.transitions = self.values.transitions = Transitions(self.program, batch.names)
            self.registers.objects = self.transitions.objects
        self.ids.reached = batch.reached
        return take_in(&self.input, &batch.events)

    cdef int keep_backlog(self) except -1:
        cdef Probe* probes = <Probe*>self.probes.data
        cdef size_t index, spent = probes[0].at if self.probes.size else self.input.at
        self.count_up_to(spent)
        keep_from(&self.input, spent)
        for index in range(self.probes.size // sizeof(Probe)):
            probes[index].at -= spent
        return self.registers.weigh(self.registers.held + self.input.backlog.size)

    cdef int run(self) except -1 nogil:
        """Goes on until the input is spent, or returns true when there is much output to pass on."""
        cdef Here here = Here(NULL, event_at(&self.input, self.input.size), NULL, NULL)
        cdef const Word* pc = NULL
        cdef int outcome
        while True:
            if pc == NULL:
                here.event = self.next_event()
                if here.event == NULL:
                    return False
                if self.registers.out.size > self.unsettled + 2 * PIECE and not is_in_tag(here.event):
                    return True
                pc = self.transition(here.event)
            outcome, pc = self.execute(pc, &here), NULL
            if outcome == STARVED:
                return False
            if outcome == CONSUMED:
                if self.registers.ready:
                    self.compute_deferred()
                if self.probes.size and self.top_probe().answer.settled:
                    pc = self.come_back(&here)
                elif self.input.next != self.input.at:
                    self.consume(event_at(&self.input, self.input.at))

    cdef inline const Event* next_event(self) except? NULL nogil:
        """Returns the next event that has a transition, or NULL if the input is spent."""
        cdef const Event* event
        if self.tag_ends:
            self.tag_ends, self.tag_end.place, self.input.next = False, self.place, self.input.at
            return &self.tag_end
        while True:
            if self.state == IDLE and self.stack.frames.size:
                skip_to_end(&self.input)
            if self.input.at == self.input.size:
                return NULL
            event = event_at(&self.input, self.input.at)
            self.place, self.input.next = event.place, self.input.at + sizeof(Event) + event.size
            if kind_of(event) != DOCTYPE and (event.size or kind_of(event) != TEXT):
                return event
            if kind_of(event) == DOCTYPE and not self.probes.size:
                put(&self.registers.out, event.tag, payload(event), event.size, self.place)
            self.input.at = self.input.next

    cdef inline const Word* transition(self, const Event* event) except NULL nogil:
        cdef uint32_t kind = kind_of(event), tag = event.tag
        if self.ancestry.elements.size == 0:
            if self.stack.frames.size == 0:
                self.begin_document(event)
            elif kind == OPEN:
                self.transitions.meet_root(event)
        if (kind == CLOSE or kind == END_DOCUMENT) and self.stack.frames.size:
            tag = kind | top_frame(&self.stack).mark << 8
        return self.transitions.find(self.state, tag)

    cdef inline int consume(self, const Event* event) except -1 nogil:
        cdef uint32_t kind = kind_of(event)
        if kind == OPEN:
            self.descend(event)
        elif kind == CLOSE and self.ancestry.elements.size:
            close_element(&self.ancestry)
        elif kind == END_DOCUMENT:
            self.end_document(event)
        self.input.at = self.input.next
        return 0

    cdef inline int descend(self, const Event* event) except -1 nogil:
        open_element(&self.ancestry, event)
        return self.keep_tag(event) if self.makes_trees else 0

    cdef int begin_document(self, const Event* event) except -1 nogil:
        cdef uint64_t seed
        if kind_of(event) != DOCUMENT:
            with gil:
                raise InputError("events came outside any document")
        put(&self.registers.out, DOCUMENT, payload(event), event.size, event.place)
        self.source.size = 0
        append(&self.source, payload(event), event.size)
        if self.identifies:
            self.count_up_to(self.input.at)
            seed = hash_of(payload(event), event.size)
            if seed != self.ids.seed:
                self.ids.seed, self.ids.offset, self.ids.repeats, self.ids.is_disordered = seed, 0, 0, False
        self.state, self.stack.base = self.start, 0
        push_frame(&self.stack, 0, 0)
        self.slots()[0] = &self.registers.output
        return 0

    cdef int end_document(self, const Event* event) except -1 nogil:
        if self.probes.size or self.registers.holds_output():
            with gil:
                raise InternalError("a document ended while some of its output was still held or undecided")
        put(&self.registers.out, END_DOCUMENT, NULL, 0, event.place)
        self.registers.clear()
        self.forget_document()
        return 0

    cdef inline void forget_document(self) noexcept nogil:
        self.stack.frames.size = self.ancestry.elements.size = self.ancestry.scope.size = self.ancestry.tags.size = 0

    cdef inline Register** slots(self) except NULL nogil:
        return window(&self.stack, self.transitions.width)

    # Ids and trees

    cdef void count_up_to(self, size_t at) noexcept nogil:
        """Shows `ids` the events before that place, among them those that were skipped or copied in one go."""
        cdef const Event* event
        while self.identifies and self.counted < self.input.origin + at:
            event = event_at(&self.input, self.counted - self.input.origin)
            count_node(&self.ids, event)
            self.counted += sizeof(Event) + event.size

    cdef void stamp(self, Stamp* stamp, size_t at) noexcept nogil:
        memset(stamp, 0, sizeof(Stamp))
        stamp.position = self.input.origin + at
        if self.identifies:
            self.count_up_to(at)
            stamp.ids = self.ids

    cdef int keep_tag(self, const Event* event) except -1 nogil:
        cdef Stamp stamp
        self.stamp(&stamp, <const char*>event - self.input.events)
        stamp.position = 0
        return keep_tag(&self.ancestry, event, event_at(&self.input, self.input.size), &stamp)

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

    cdef inline Probe* top_probe(self) noexcept nogil:
        return <Probe*>(self.probes.data + self.probes.size) - 1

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

    # Instructions

    cdef inline int execute(self, const Word* pc, Here* here) except -1 nogil:
        cdef const Event* ahead = NULL
        cdef Value* value
        cdef Word op
        here.slots, here.found = self.slots(), NULL
        while True:
            op = pc[0]
            if op == OP_COPY:
                self.copy(here.slots[pc[1]], here.event.tag, here)
                pc += 2
            elif op == OP_NEXT:
                self.state = pc[1]
                return CONSUMED
            elif op == OP_PUSH:
                push_frame(&self.stack, pc[1], pc[2])
                here.slots = self.slots()
                pc += 3
            elif op == OP_POP:
                pop_frame(&self.stack)
                here.slots = self.slots()
                pc += 1
            elif op == OP_EMIT:
                self.registers.write(here.slots[pc[1]], self.tag(pc + 2, here.event), pc + 5, pc[4], self.place)
                pc = past_text(pc + 4)
            elif op == OP_ARRANGE:
                arrange(here.slots, self.transitions.width, pc + 1)
                pc += 2 + pc[1]
            elif op == OP_NEW:
                here.slots[pc[1]] = self.registers.new(pc[2], pc[3], pc[4])
                here.slots[pc[1]].of_root = self.ancestry.elements.size == 0
                pc += 5
            elif op == OP_JOIN:
                self.registers.join(here.slots[pc[1]], here.slots[pc[2]])
                pc += 3
            elif op == OP_SEAL:
                self.registers.seal(here.slots[pc[1]])
                pc += 2
            elif op == OP_RELEASE:
                self.registers.release(here.slots[pc[1]])
                pc += 2
            elif op == OP_WRITE:
                self.write_value(here.slots[pc[1]], self.tag(pc + 2, here.event))
                pc += 4
            elif op == OP_ATTRIBUTES:
                self.attributes(here.slots[pc[1]], pc + 2, here)
                pc += 5
            elif op == OP_DEFER:
                pc = self.defer(pc, here)
            elif op == OP_BRANCH:
                pc = self.transitions.follow(pc + 1, self.values.pop().number != 0)
                here.slots = self.slots()
            elif op == OP_SWITCH:
                pc = self.transitions.follow(pc + 2 + pc[1], number_among(pc + 2, self.values.pop()))
                here.slots = self.slots()
            elif op == OP_NEXT_IN_TAG:
                self.state = pc[1]
                self.tag_ends = not attribute_follows(&self.input)
                return CONSUMED
            elif op == OP_NEXT_BY_TAG:
                self.state = pc[1] if attribute_follows(&self.input) else pc[2]
                return CONSUMED
            elif op == OP_NEXT_PAST_TAG:
                self.state = pc[1]
                while attribute_follows(&self.input):
                    self.input.next += sizeof(Event) + event_at(&self.input, self.input.next).size
                return CONSUMED
            elif op == OP_AGAIN or op == OP_RETURN:
                self.state = pc[1] if op == OP_AGAIN else pop_frame(&self.stack)
                self.tag_ends = here.event == &self.tag_end
                return UNCONSUMED
            elif op == OP_PROBE:
                return self.look_ahead(self.registers.new(SORT_ANSWER, 0, 0), pc + 1)
            elif op == OP_MEASURE:
                return self.look_ahead(self.registers.new(pc[1], 0, pc[2]), pc + 3)
            elif op == OP_WHOLE:
                here.event = whole_text(&self.input)
                if here.event == NULL:
                    return STARVED
                pc += 1
            elif op == OP_AWAIT:
                if node_size(&self.input, pc[1]) == 0:
                    return STARVED
                pc += 2
            elif op == OP_LISTEN:
                self.registers.listen(here.slots[pc[1]], here.slots[pc[2]])
                pc += 3
            elif op == OP_RECALL:
                self.registers.recall(here.slots[pc[1]], here.slots[pc[2]])
                pc += 3
            elif op == OP_LINK:
                here.slots[pc[1]].outer = here.slots[pc[2]]
                pc += 3
            elif op == OP_ATTACH:
                self.registers.attach(here.slots[pc[1]], here.slots[pc[2]], pc[3])
                pc += 4
            elif op == OP_SETTLE:
                value = self.values.pop()
                self.registers.give_result(here.slots[pc[1]], value.number, value.text, value.size)
                pc += 2
            elif op == OP_REMEMBER:
                here.slots[pc[1]].remembered = self.values.pop().number
                pc += 2
            elif op == OP_COPY_SCOPED:
                self.copy_scoped(here.slots[pc[1]], here.event.tag, here.event)
                pc += 2
            elif op == OP_RUN:
                if self.pass_run(here.slots[pc[1]] if pc[1] >= 0 else NULL, pc + 2):
                    return UNCONSUMED
                pc += 9
            elif op == OP_SKIP:
                ahead = past_element(here.event, here.end)
                if ahead:
                    self.input.at = <const char*>ahead - self.input.events
                    return UNCONSUMED
                pc += 1
            elif op == OP_LEAF:
                ahead = only_text(here.event, here.end, pc[1])
                pc += 3 if ahead else 3 + pc[2]
            elif op == OP_TAKE_LEAF:
                ahead = only_text(here.event, here.end, pc[1])
                if ahead:
                    return self.take_leaf(here.slots[pc[2]], here.event, ahead, pc[3], pc[4])
                pc += 5
            elif op == OP_ONWARD:
                self.leaf = self.leaf or name_of(here.event)
                here.event, self.place = ahead, ahead.place
                ahead = after(ahead)
                pc += 1
            elif op == OP_NEXT_PAST_LEAF:
                self.state, self.leaf = pc[1], 0
                self.input.at = self.input.next = <const char*>ahead - self.input.events
                return CONSUMED
            elif op == OP_HAS_ATTRIBUTE:
                if pc[2] == OP_BRANCH and not attribute_follows(&self.input):  # each field asks this of xsi:nil
                    pc = self.transitions.follow(pc + 3, False)
                    here.slots = self.slots()
                else:
                    pc = self.values.compute(pc, here)
            elif op == OP_RENAME:
                self.copy(here.slots[pc[1]], self.transitions.renamed(here.event.tag, pc[2]), here)
                pc += 3
            elif op == OP_FAIL:
                self.fail(pc[1], here.event)
            else:
                pc = self.describe_node(pc, here) if op < OP_STRING else self.values.compute(pc, here)

    cdef inline uint32_t tag(self, const Word* kind_and_name, const Event* event) noexcept nogil:
        return kind_and_name[0] | (name_of(event) if kind_and_name[1] < 0 else <uint32_t>kind_and_name[1]) << 8

    cdef int write_value(self, Register* register, uint32_t tag) except -1 nogil:
        cdef Value* value = self.result(tag, self.place)
        cdef Buffer events = Buffer(<char*>value.text, value.size, 0)
        if tag & 0xFF >= CONTROL_EVENTS:
            self.registers.write_all(register, &events)
        elif makes_event(tag, value):
            self.registers.write(register, tag, value.text, value.size, self.place)
        return 0

    cdef inline Value* result(self, uint32_t tag, Place place) except NULL nogil:
        """Pops the value that is to be written with that tag."""
        cdef Value* value = self.values.pop()
        if tag & 0xFF == CONTROL_ITEMS:
            items_to_events(value, &self.scratch, tag >> 8, place)
        return value

    cdef const Word* defer(self, const Word* pc, const Here* here) except NULL nogil:
        cdef Here inputs = Here(NULL, NULL, gather(here.slots, self.transitions.width, pc + 4, 0), NULL)
        cdef const Word* code = pc + 6 + pc[4]
        cdef uint32_t tag = self.tag(pc + 2, here.event)
        cdef Word settled = 0
        while settled < pc[4] and inputs.slots[settled].settled:
            settled += 1
        if settled < pc[4]:
            self.registers.defer(here.slots[pc[1]], code, tag, self.place, inputs.slots, pc[4])
        else:
            self.values.compute(code, &inputs)
            self.write_value(here.slots[pc[1]], tag)
        return code + pc[5 + pc[4]]

    cdef int compute_deferred(self) except -1 nogil:
        cdef Chunk* gap
        cdef Here inputs = Here(NULL, NULL, NULL, NULL)
        cdef Value* value
        cdef bint present
        while self.registers.ready:
            gap, self.registers.ready = self.registers.ready, self.registers.ready.next_waiting
            inputs.slots = <Register**>gap.events.data
            self.values.compute(gap.code, &inputs)
            value = self.result(gap.tag, gap.place)
            present = makes_event(gap.tag, value)
            self.registers.fill(gap, present, value.text, value.size)
        return 0

    # Copying

    cdef inline int attributes(self, Register* register, const Word* operands, Here* here) except -1 nogil:
        """Fields often name attributes in the order of the tag, so the search for one starts after the last."""
        cdef Word tests = operands[0]
        cdef const Event* attribute = here.end
        if tests < 0 and here.found:
            attribute = self.values.next_attribute(here.found, here.end, tests)
        if attribute == here.end:
            attribute = self.values.next_attribute(here.event, here.end, tests)
        while attribute != here.end:
            if attribute.size or operands[1] == ATTRIBUTE:
                self.registers.write(
                    register, attribute.tag if operands[1] == ATTRIBUTE else <uint32_t>TEXT, payload(attribute), attribute.size, self.place
                )
            if operands[1] == MARK:
                self.registers.write(register, MARK | operands[2] << 8, NULL, 0, self.place)
            here.found = attribute
            attribute = here.end if tests < 0 else self.values.next_attribute(attribute, here.end, tests)
        return 0

    cdef inline int take_leaf(self, Register* register, const Event* opening, const Event* text, Word mark, Word state) except -1 nogil:
        cdef const Event* closing = after(text)
        cdef Buffer element = Buffer(<char*>opening, <const char*>after(closing) - <const char*>opening, 0)
        self.leaf, self.place = name_of(opening), text.place
        if mark < 0:
            self.registers.write_all(register, &element)
        else:
            self.registers.write(register, text.tag, payload(text), text.size, text.place)
            self.registers.write(register, MARK | mark << 8, NULL, 0, closing.place)
        self.state, self.leaf, self.place = state, 0, closing.place
        self.input.at = self.input.next = <const char*>after(closing) - self.input.events
        return CONSUMED

    cdef inline int copy(self, Register* register, uint32_t tag, const Here* here) except -1 nogil:
        # The value of xsi:type uses a prefix, and the ancestor that declares it may not be copied.
        if self.ancestry.scope.size and tag & 0xFF == OPEN:
            if self.values.next_attribute(here.event, here.end, XSI_TYPE) != here.end:
                return self.copy_scoped(register, tag, here.event)
        return self.registers.write(register, tag, payload(here.event), here.event.size, self.place)

    cdef int copy_scoped(self, Register* register, uint32_t tag, const Event* event) except -1 nogil:
        self.scratch.size = 0
        append(&self.scratch, payload(event), event.size)
        if kind_of(event) == OPEN:
            add_inherited(&self.scratch, &self.ancestry, self.transitions.names, self.inherits_as_written)
        return self.registers.write(register, tag, self.scratch.data, self.scratch.size, self.place)

    cdef int pass_run(self, Register* register, const Word* operands) except -1 nogil:
        """Does RUN. It consumes what it copies or passes over, and returns whether there was any."""
        cdef const Event* event = event_at(&self.input, self.input.at)
        cdef const Event* end = event_at(&self.input, self.input.size)
        cdef const Event* opened[DEEPEST_RUN]
        cdef const Event* past
        cdef Buffer run = Buffer(<char*>event, 0, 0)
        cdef size_t depth = 0, index
        cdef bint has_scope = self.ancestry.scope.size > 0
        if register and register.sort != SORT_OUTPUT and register.sort != SORT_HOLD:
            return False  # the others may refuse an event, and must say which
        while event < end and run.size < PIECE:
            past = after(event)
            if kind_of(event) == OPEN:
                if depth == DEEPEST_RUN or self.transitions.passes(operands[0], event):
                    break
                has_scope |= event.size > 0
                while past < end and kind_of(past) == ATTRIBUTE and not (register and self.is_named(past, operands[0], has_scope)):
                    past = after(past)
                if past < end and kind_of(past) == ATTRIBUTE:
                    break
                opened[depth] = event
                depth += 1
            elif kind_of(event) == CLOSE and depth:
                depth -= 1
                if depth == 0 and self.ancestry.elements.size == 0:  # the next root may have another namespace
                    end = past
            elif kind_of(event) != TEXT or event.size == 0 or not (depth or operands[1]):
                break
            self.place, event, run.size = event.place, past, <const char*>past - run.data
        for index in range(depth):
            push_frame(&self.stack, operands[5 if index else 2], operands[6 if index else 3])
            self.descend(opened[index])
            self.state = operands[4]
        self.input.at += run.size
        if register:
            self.registers.write_all(register, &run)
        return run.size > 0

    cdef inline int is_named(self, const Event* attribute, Word tests, bint has_scope) except -1 nogil:
        return self.transitions.passes(tests, attribute) or (has_scope and self.transitions.passes(XSI_TYPE, attribute))

    cdef int fail(self, Word function, const Event* event) except -1 with gil:
        cdef uint32_t name = name_of(event)
        if kind_of(event) in (CLOSE, TAG_END) and self.ancestry.elements.size:
            name = ancestor(&self.ancestry, depth_of(&self.ancestry) - 1).name
        text = "" if kind_of(event) == OPEN else payload(event)[:event.size].decode(errors="replace")
        raise self.transitions.objects[function](self.transitions.names[name], text)


cdef inline bint is_in_tag(const Event* event) noexcept nogil:
    return kind_of(event) == ATTRIBUTE or kind_of(event) == TAG_END
