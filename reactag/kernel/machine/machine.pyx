"""The machine that runs every Program. program.py says what each instruction means.

It stops wherever its input does and goes on from there, so the output never depends on how the input
was cut. It holds input only to read ahead, or for a text node that has come in part.

This file has the loop over events. instructions.pxi runs a transition, and cursor.pxi keeps the machine's
place. Each of the other included files has one part of its state.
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
include "cursor.pxi"
include "instructions.pxi"


@cython.final
cdef class Machine(Interpreter):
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
                whole = self.brackets.settle(out, self.transitions.names)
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
        self.brackets = Brackets()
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


cdef inline bint is_in_tag(const Event* event) noexcept nogil:
    return kind_of(event) == ATTRIBUTE or kind_of(event) == TAG_END
