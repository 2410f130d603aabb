# Runs the instructions of a transition. values.pxi has those that compute on values.

cdef enum:
    IDLE = 0
    DEEPEST_RUN = 64
    XSI_TYPE = 0  # the first of an Assembler's objects

cdef enum:  # how a transition ended
    CONSUMED
    UNCONSUMED
    STARVED


cdef class Interpreter(Cursor):
    @cython.final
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

    @cython.final
    cdef inline uint32_t tag(self, const Word* kind_and_name, const Event* event) noexcept nogil:
        return kind_and_name[0] | (name_of(event) if kind_and_name[1] < 0 else <uint32_t>kind_and_name[1]) << 8

    @cython.final
    cdef int write_value(self, Register* register, uint32_t tag) except -1 nogil:
        cdef Value* value = self.result(tag, self.place)
        cdef Buffer events = Buffer(<char*>value.text, value.size, 0)
        if tag & 0xFF >= CONTROL_EVENTS:
            self.registers.write_all(register, &events)
        elif makes_event(tag, value):
            self.registers.write(register, tag, value.text, value.size, self.place)
        return 0

    @cython.final
    cdef inline Value* result(self, uint32_t tag, Place place) except NULL nogil:
        """Pops the value that is to be written with that tag."""
        cdef Value* value = self.values.pop()
        if tag & 0xFF == CONTROL_ITEMS:
            items_to_events(value, &self.scratch, tag >> 8, place)
        return value

    @cython.final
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

    @cython.final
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

    @cython.final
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

    @cython.final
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

    @cython.final
    cdef inline int copy(self, Register* register, uint32_t tag, const Here* here) except -1 nogil:
        # The value of xsi:type uses a prefix, and the ancestor that declares it may not be copied.
        if self.ancestry.scope.size and tag & 0xFF == OPEN:
            if self.values.next_attribute(here.event, here.end, XSI_TYPE) != here.end:
                return self.copy_scoped(register, tag, here.event)
        return self.registers.write(register, tag, payload(here.event), here.event.size, self.place)

    @cython.final
    cdef int copy_scoped(self, Register* register, uint32_t tag, const Event* event) except -1 nogil:
        self.scratch.size = 0
        append(&self.scratch, payload(event), event.size)
        if kind_of(event) == OPEN:
            add_inherited(&self.scratch, &self.ancestry, self.transitions.names, self.inherits_as_written)
        return self.registers.write(register, tag, self.scratch.data, self.scratch.size, self.place)

    @cython.final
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

    @cython.final
    cdef inline int is_named(self, const Event* attribute, Word tests, bint has_scope) except -1 nogil:
        return self.transitions.passes(tests, attribute) or (has_scope and self.transitions.passes(XSI_TYPE, attribute))

    @cython.final
    cdef int fail(self, Word function, const Event* event) except -1 with gil:
        cdef uint32_t name = name_of(event)
        if kind_of(event) in (CLOSE, TAG_END) and self.ancestry.elements.size:
            name = ancestor(&self.ancestry, depth_of(&self.ancestry) - 1).name
        text = "" if kind_of(event) == OPEN else payload(event)[:event.size].decode(errors="replace")
        raise self.transitions.objects[function](self.transitions.names[name], text)
