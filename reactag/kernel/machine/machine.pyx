"""The one machine, which runs every Program. program.py says what each instruction means.

It stops wherever its input does and goes on from there, so the output never depends on how the input
was cut. It holds input only for a probe, or for a text node that has come in part.
"""

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, copysign, fabs, floor, fmod
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memchr, memcmp, memcpy, memmove

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, extend, grow, release
from reactag.kernel.batch.digits cimport is_space, to_number
from reactag.kernel.batch.names cimport Entry, Names, entry

from reactag.errors import InputError, InternalError
from reactag.kernel.machine.assembly import Assembler
from reactag.kernel.batch.batch import Kind as EventKind
from reactag.kernel.batch.numerals import number_text
from reactag.kernel.machine.program import Symbol

ctypedef int64_t Word

include "opcodes.pxi"
include "table.pxi"
include "transitions.pxi"
include "registers.pxi"
include "texts.pxi"
include "values.pxi"
include "ancestry.pxi"
include "inflow.pxi"
include "outflow.pxi"

cdef enum:
    IDLE = 0
    XSI_TYPE = 0  # the first of an Assembler's objects

cdef enum:  # how a transition ended
    CONSUMED
    UNCONSUMED
    STARVED


cdef struct Frame:
    uint32_t mark
    size_t base


cdef struct Probe:
    # Where to go back to, once the answer has settled.
    Register* answer
    const Word* fork
    size_t at, base, frames, elements, scope


@cython.final
cdef class Machine:
    cdef object program
    cdef Transitions transitions
    cdef Registers registers
    cdef Values values
    cdef Outflow outflow
    cdef size_t unsettled     # how much of the output the last `take` had to leave
    cdef int64_t written_depth  # how many elements are open in the output that has been taken
    cdef uint32_t start, state
    cdef Inflow inflow
    cdef Ancestry ancestry
    cdef Buffer frames, slots, probes
    cdef size_t base          # of the top frame's slots
    cdef bint tag_ends        # whether `tag_end`, which is not in the input, is the next event
    cdef Event tag_end
    cdef Place place
    cdef Buffer source, declarations

    def __cinit__(self, program, limits):
        self.program, self.start = program, program.start
        self.registers, self.values, self.outflow = Registers(limits), Values(), Outflow()
        self.tag_end.tag = TAG_END

    def __dealloc__(self):
        release(&self.frames)
        release(&self.slots)
        release(&self.probes)
        release(&self.ancestry.elements)
        release(&self.ancestry.scope)
        release(&self.inflow.backlog)
        release(&self.source)
        release(&self.inflow.whole)
        release(&self.declarations)

    @property
    def held(self):
        return self.registers.held + self.inflow.backlog.size

    @property
    def peak_held(self):
        return self.registers.peak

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
                yield from pieces(self.take())
                raise
            yield from pieces(self.take())

    def take(self):
        cdef Buffer* out = &self.registers.out
        cdef size_t whole = out.size
        if self.transitions is None:
            return seal(out, 0, Names())
        if self.transitions.marks_tags:
            with nogil:
                whole = self.outflow.settle(out, self.transitions.names)
        self.unsettled = out.size - whole
        with nogil:
            check_balance(out.data, whole, &self.written_depth)
        return seal(out, whole, self.transitions.names)

    def locate(self, error):
        if error.source is None and self.source.size:
            error.source = self.source.data[:self.source.size].decode(errors="replace")
        error.line = error.line or self.place.line or None
        if error.element is None and self.ancestry.elements.size:
            path = [name.written for name in open_names(&self.ancestry, self.transitions.names)]
            error.element = "/".join(path if len(path) <= 12 else [*path[:4], "...", *path[len(path) - 6:]])
        return error

    def snapshot(self):
        cdef Register* register = self.registers.youngest
        cdef const Frame* frames = <const Frame*>self.frames.data
        if self.inflow.backlog.size or self.registers.out.size or self.registers.output.first:
            return None
        pasts = []
        while register:
            if register.sort != SORT_PAST or register.first:
                return None
            events = register.text.data[:register.text.size] if register.text.size else b""
            pasts.append((events, register.settled, register.sealed, register.recalled))
            register = register.older
        marks = [frames[at].mark for at in range(self.frames.size // sizeof(Frame))]
        names = open_names(&self.ancestry, self.transitions.names) if marks else []
        scope = self.ancestry.scope.data[:self.ancestry.scope.size] if self.ancestry.scope.size else b""
        return self.state if marks else None, self.inflow.skipping, marks, names, scope, pasts

    def reset(self):
        self.registers.clear()
        self.registers.out.size = self.inflow.backlog.size = self.probes.size = 0
        self.inflow.at = self.inflow.skipping = self.inflow.text_seen = self.unsettled = self.written_depth = 0
        self.outflow = Outflow()
        self.frames.size = self.ancestry.elements.size = self.ancestry.scope.size = 0
        self.tag_ends = False
        self.values.top = self.values.stack

    # Input

    cdef int admit(self, Batch batch) except -1:
        if self.transitions is None or self.transitions.names is not batch.names:
            if self.frames.size:
                raise InputError("the table of names changed within a document")
            self.transitions = self.values.transitions = Transitions(self.program, batch.names)
            self.registers.objects = self.transitions.objects
        return take_in(&self.inflow, &batch.events)

    cdef int keep_backlog(self) except -1:
        cdef Probe* probes = <Probe*>self.probes.data
        cdef size_t index, spent = probes[0].at if self.probes.size else self.inflow.at
        keep_from(&self.inflow, spent)
        for index in range(self.probes.size // sizeof(Probe)):
            probes[index].at -= spent
        return self.registers.weigh(self.registers.held + self.inflow.backlog.size)

    cdef int run(self) except -1 nogil:
        """Goes on until the input is spent, or returns true when there is much output to pass on."""
        cdef const Event* event
        cdef uint32_t kind, tag
        cdef int outcome
        while True:
            if self.tag_ends:
                self.tag_ends, self.tag_end.place, self.inflow.next = False, self.place, self.inflow.at
                event = &self.tag_end
            else:
                if self.state == IDLE and self.frames.size:
                    skip_to_end(&self.inflow)
                if self.inflow.at == self.inflow.size:
                    return False
                event = event_at(&self.inflow, self.inflow.at)
                if self.registers.out.size > self.unsettled + 2 * PIECE and kind_of(event) != ATTRIBUTE:
                    return True
                self.inflow.next = self.inflow.at + sizeof(Event) + event.size
                self.place = event.place
            kind, tag = kind_of(event), event.tag
            if kind == DOCTYPE or (kind == TEXT and event.size == 0):
                if kind == DOCTYPE and not self.probes.size:
                    put(&self.registers.out, tag, payload(event), event.size, self.place)
                self.inflow.at = self.inflow.next
                continue
            if self.frames.size == 0:
                self.begin_document(event)
            elif kind == OPEN and self.ancestry.elements.size == 0:
                self.transitions.meet_root(event)
            elif kind == CLOSE or kind == END_DOCUMENT:
                tag = kind | self.top_frame().mark << 8
            outcome = self.execute(self.transitions.find(self.state, tag), event)
            while outcome == CONSUMED:
                if self.registers.ready:
                    self.compute_deferred()
                if not (self.probes.size and self.top_probe().answer.settled):
                    if self.inflow.next != self.inflow.at:  # a probe may have come back to another event
                        event = event_at(&self.inflow, self.inflow.at)
                    self.consume(event)
                    break
                outcome = self.come_back()
            if outcome == STARVED:
                return False

    cdef inline int consume(self, const Event* event) except -1 nogil:
        cdef uint32_t kind = kind_of(event)
        if kind == OPEN:
            open_element(&self.ancestry, event)
        elif kind == CLOSE and self.ancestry.elements.size:
            close_element(&self.ancestry)
        elif kind == END_DOCUMENT:
            if self.probes.size or self.registers.holds_output():
                with gil:
                    raise InternalError("a document ended while some of its output was still held or undecided")
            put(&self.registers.out, END_DOCUMENT, NULL, 0, event.place)
            self.registers.clear()
            self.frames.size = self.ancestry.elements.size = self.ancestry.scope.size = 0
        self.inflow.at = self.inflow.next
        return 0

    cdef int begin_document(self, const Event* event) except -1 nogil:
        if kind_of(event) != DOCUMENT:
            with gil:
                raise InputError("events came outside any document")
        put(&self.registers.out, DOCUMENT, payload(event), event.size, event.place)
        self.source.size = 0
        append(&self.source, payload(event), event.size)
        self.state, self.base = self.start, 0
        self.push(0, 0)
        self.window()[0] = &self.registers.output
        return 0

    # Frames and probes

    cdef inline Frame* top_frame(self) noexcept nogil:
        return <Frame*>(self.frames.data + self.frames.size) - 1

    cdef inline Probe* top_probe(self) noexcept nogil:
        return <Probe*>(self.probes.data + self.probes.size) - 1

    cdef inline Register** window(self) except NULL nogil:
        """The top frame's slots, with room for as many again beyond the widest transition's."""
        cdef size_t needed = (self.base + 2 * self.transitions.width) * sizeof(Register*)
        if needed > self.slots.capacity:
            grow(&self.slots, needed)
        return <Register**>self.slots.data + self.base

    cdef inline int push(self, uint32_t mark, size_t kept) except -1 nogil:
        (<Frame*>extend(&self.frames, sizeof(Frame)))[0] = Frame(mark, self.base)
        self.base += kept
        return 0

    cdef inline uint32_t pop(self) noexcept nogil:
        cdef Frame* frame = self.top_frame()
        self.frames.size -= sizeof(Frame)
        self.base = frame.base
        return frame.mark

    cdef inline Register** gather(self, const Word* count, size_t start) except NULL nogil:
        """Lines up the listed slots beyond those in use, from `start` on."""
        cdef Register** slots = self.window()
        cdef Register** beyond = slots + self.transitions.width
        cdef Word index
        for index in range(count[0]):
            beyond[start + index] = slots[count[1 + index]]
        return beyond

    cdef inline void arrange(self, Register** slots, const Word* count) noexcept nogil:
        cdef Register** beyond = slots + self.transitions.width
        cdef Word index
        for index in range(count[0]):
            beyond[index] = slots[count[1 + index]]
        for index in range(count[0]):
            slots[index] = beyond[index]

    cdef int look_ahead(self, const Word* pc) except -1 nogil:
        cdef Register* answer = self.registers.new(SORT_ANSWER, 0, 0)
        (<Probe*>extend(&self.probes, sizeof(Probe)))[0] = Probe(
            answer=answer,
            fork=pc + 3 + pc[2],
            at=self.inflow.at,
            base=self.base,
            frames=self.frames.size,
            elements=self.ancestry.elements.size,
            scope=self.ancestry.scope.size,
        )
        self.gather(pc + 2, 1)[0] = answer
        self.push(0, self.transitions.width)
        self.state = pc[1]
        return UNCONSUMED

    cdef int come_back(self) except -1 nogil:
        cdef Probe probe = self.top_probe()[0]
        cdef bint answer = probe.answer.number > 0
        cdef const Event* event = event_at(&self.inflow, probe.at)
        self.registers.weigh(self.registers.held + self.inflow.at - probe.at)
        self.registers.destroy_since(probe.answer)
        self.probes.size -= sizeof(Probe)
        self.frames.size, self.base = probe.frames, probe.base
        self.ancestry.elements.size, self.ancestry.scope.size = probe.elements, probe.scope
        self.inflow.at, self.inflow.next = probe.at, probe.at + sizeof(Event) + event.size
        self.place, self.tag_ends = event.place, False
        if kind_of(event) == TEXT:
            event = whole_text(&self.inflow)
        return self.execute(self.transitions.follow(probe.fork, answer), event)

    # Instructions

    cdef inline int execute(self, const Word* pc, const Event* event) except -1 nogil:
        cdef Here here = Here(event, event_at(&self.inflow, self.inflow.size), self.window())
        cdef Word op
        while True:
            op = pc[0]
            if op == OP_COPY:
                self.copy(here.slots[pc[1]], here.event.tag, &here)
                pc += 2
            elif op == OP_NEXT:
                self.state = pc[1]
                return CONSUMED
            elif op == OP_PUSH:
                self.push(pc[1], pc[2])
                here.slots = self.window()
                pc += 3
            elif op == OP_POP:
                self.pop()
                here.slots = self.window()
                pc += 1
            elif op == OP_EMIT:
                self.registers.write(here.slots[pc[1]], self.tag(pc + 2, here.event), pc + 5, pc[4], self.place)
                pc = past_text(pc + 4)
            elif op == OP_ARRANGE:
                self.arrange(here.slots, pc + 1)
                pc += 2 + pc[1]
            elif op == OP_NEW:
                here.slots[pc[1]] = self.registers.new(pc[2], pc[3], pc[4])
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
                self.attributes(here.slots[pc[1]], pc + 2, &here)
                pc += 5
            elif op == OP_DEFER:
                pc = self.defer(pc, &here)
            elif op == OP_BRANCH:
                pc = self.transitions.follow(pc + 1, self.values.pop().number != 0)
                here.slots = self.window()
            elif op == OP_NEXT_IN_TAG:
                self.state = pc[1]
                self.tag_ends = not attribute_follows(&self.inflow)
                return CONSUMED
            elif op == OP_NEXT_BY_TAG:
                self.state = pc[1] if attribute_follows(&self.inflow) else pc[2]
                return CONSUMED
            elif op == OP_NEXT_PAST_TAG:
                self.state = pc[1]
                while attribute_follows(&self.inflow):
                    self.inflow.next += sizeof(Event) + event_at(&self.inflow, self.inflow.next).size
                return CONSUMED
            elif op == OP_AGAIN or op == OP_RETURN:
                self.state = pc[1] if op == OP_AGAIN else self.pop()
                self.tag_ends = here.event == &self.tag_end
                return UNCONSUMED
            elif op == OP_PROBE:
                return self.look_ahead(pc)
            elif op == OP_WHOLE:
                here.event = whole_text(&self.inflow)
                if here.event == NULL:
                    return STARVED
                pc += 1
            elif op == OP_LISTEN:
                self.registers.listen(here.slots[pc[1]], here.slots[pc[2]])
                pc += 3
            elif op == OP_RECALL:
                self.registers.recall(here.slots[pc[1]], here.slots[pc[2]])
                pc += 3
            elif op == OP_LINK:
                here.slots[pc[1]].outer = here.slots[pc[2]]
                pc += 3
            elif op == OP_COPY_SCOPED:
                self.copy_scoped(here.slots[pc[1]], here.event.tag, here.event)
                pc += 2
            elif op == OP_COPY_UNNAMED:
                if self.copy_unnamed(here.slots[0], pc[1], pc[2]):
                    return UNCONSUMED
                pc += 3
            elif op == OP_RENAME:
                self.copy(here.slots[pc[1]], self.transitions.renamed(here.event.tag, pc[2]), &here)
                pc += 3
            elif op == OP_FAIL:
                self.fail(pc[1], here.event)
            else:
                pc = self.values.compute(pc, &here)

    cdef inline uint32_t tag(self, const Word* kind_and_name, const Event* event) noexcept nogil:
        return kind_and_name[0] | (name_of(event) if kind_and_name[1] < 0 else <uint32_t>kind_and_name[1]) << 8

    cdef inline int write_value(self, Register* register, uint32_t tag) except -1 nogil:
        cdef Value* value = self.values.pop()
        if makes_event(tag, value):
            self.registers.write(register, tag, value.text, value.size, self.place)
        return 0

    cdef const Word* defer(self, const Word* pc, const Here* here) except NULL nogil:
        cdef Here inputs = Here(NULL, NULL, self.gather(pc + 4, 0))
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
        cdef Here inputs = Here(NULL, NULL, NULL)
        cdef Value* value
        while self.registers.ready:
            gap, self.registers.ready = self.registers.ready, self.registers.ready.next_waiting
            inputs.slots = <Register**>gap.events.data
            self.values.compute(gap.code, &inputs)
            value = self.values.pop()
            self.registers.fill(gap, makes_event(gap.tag, value), value.text, value.size)
        return 0

    cdef int attributes(self, Register* register, const Word* operands, const Here* here) except -1 nogil:
        cdef const Event* attribute = self.values.next_attribute(here.event, here.end, operands[0])
        cdef uint32_t kind = operands[1]
        while attribute != here.end:
            if kind == ATTRIBUTE:
                self.registers.write(register, attribute.tag, payload(attribute), attribute.size, self.place)
            elif attribute.size:
                self.registers.write(register, TEXT, payload(attribute), attribute.size, self.place)
            if kind == MARK:
                self.registers.write(register, MARK | operands[2] << 8, NULL, 0, self.place)
            attribute = self.values.next_attribute(attribute, here.end, operands[0])
        return 0

    cdef inline int copy(self, Register* register, uint32_t tag, const Here* here) except -1 nogil:
        # The value of xsi:type uses a prefix, and the ancestor that declares it may not be copied.
        if self.ancestry.scope.size and tag & 0xFF == OPEN:
            if self.values.next_attribute(here.event, here.end, XSI_TYPE) != here.end:
                return self.copy_scoped(register, tag, here.event)
        return self.registers.write(register, tag, payload(here.event), here.event.size, self.place)

    cdef int copy_scoped(self, Register* register, uint32_t tag, const Event* event) except -1 nogil:
        self.declarations.size = 0
        append(&self.declarations, payload(event), event.size)
        if kind_of(event) == OPEN:
            add_inherited(&self.declarations, &self.ancestry, self.transitions.names)
        return self.registers.write(register, tag, self.declarations.data, self.declarations.size, self.place)

    cdef int copy_unnamed(self, Register* register, uint32_t mark, Word tests) except -1 nogil:
        """Consumes what it copies, and returns whether there was any."""
        cdef const Event* event = event_at(&self.inflow, self.inflow.at)
        cdef const Event* end = event_at(&self.inflow, self.inflow.size)
        cdef const Event* past
        cdef Buffer run = Buffer(<char*>event, 0, 0)
        if register.sort != SORT_OUTPUT and register.sort != SORT_HOLD:  # others may refuse an event, at its place
            return False
        while event < end and run.size < PIECE:
            past = after(event)
            if kind_of(event) == OPEN:
                while past < end and kind_of(past) == ATTRIBUTE and not self.is_named(past, tests):
                    past = after(past)
                if (past < end and kind_of(past) == ATTRIBUTE) or self.transitions.passes(tests, event):
                    break
                self.push(mark, 0)
                open_element(&self.ancestry, event)
            elif kind_of(event) == CLOSE and self.top_frame().mark == mark:
                self.pop()
                close_element(&self.ancestry)
            elif kind_of(event) != TEXT or event.size == 0:
                break
            self.place, event, run.size = event.place, past, <const char*>past - run.data
        self.inflow.at += run.size
        self.registers.write_all(register, &run)
        return run.size > 0

    cdef inline int is_named(self, const Event* attribute, Word tests) except -1 nogil:
        return self.transitions.passes(tests, attribute) or (
            self.ancestry.scope.size and self.transitions.passes(XSI_TYPE, attribute)
        )

    cdef int fail(self, Word function, const Event* event) except -1 with gil:
        cdef uint32_t name = name_of(event)
        if kind_of(event) in (CLOSE, TAG_END) and self.ancestry.elements.size:
            name = ancestor(&self.ancestry, depth_of(&self.ancestry) - 1).name
        text = "" if kind_of(event) == OPEN else payload(event)[:event.size].decode(errors="replace")
        raise self.transitions.objects[function](self.transitions.names[name], text)


cdef inline bint makes_event(uint32_t tag, Value* value) noexcept nogil:
    """A false MARK and an empty text are no events."""
    if tag & 0xFF == MARK:
        value.size = 0
        return value.number != 0
    return value.size > 0 or tag != TEXT
