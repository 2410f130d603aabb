# The stack of values, and the instructions that compute on it.

cdef enum:
    STACK = 256


cdef struct Here:
    # What an expression may read.
    const Event* event
    const Event* end     # of the input
    Register** slots
    const Event* found   # the attribute that was last asked for by name in this transition, or NULL


@cython.final
cdef class Values:
    cdef Value stack[STACK]
    cdef Value* top      # one past the last
    cdef Transitions transitions
    cdef Registers registers
    cdef object envelope
    cdef object trees    # made when a function first needs one

    def __cinit__(self):
        self.top = self.stack

    def __dealloc__(self):
        for index in range(STACK):
            release(&self.stack[index].own)

    cdef inline Value* push(self) except NULL nogil:
        if self.top == self.stack + STACK:
            with gil:
                raise InputError("an expression is nested too deeply")
        self.top += 1
        return self.top - 1

    cdef inline Value* pop(self) noexcept nogil:
        self.top -= 1
        return self.top

    cdef const Word* compute(self, const Word* pc, const Here* here) except NULL nogil:
        """Runs up to the first instruction that is not about values, and returns where that is."""
        cdef Word op
        while pc[0] >= OP_STRING:
            op = pc[0]
            if op <= OP_CALL:
                pc = self.load(pc, here)
                continue
            pc += 1
            if op <= OP_NOT:
                unary(op, self.top - 1)
            elif op <= OP_MODULO:
                self.top -= 1
                binary(op, self.top - 1, self.top)
            elif op == OP_SUBSTRING:
                self.top -= 2
                substring(self.top - 1, self.top[0].number, self.top[1].number)
            else:
                self.top -= 2
                exchange(self.top - 1, self.top + ((self.top - 1).number == 0))
        return pc

    cdef inline const Word* load(self, const Word* pc, const Here* here) except NULL nogil:
        cdef Word op = pc[0]
        cdef Value* value
        cdef const Event* attribute
        if op == OP_CALL:
            self.call(pc[1], pc[2])
            return pc + 3
        if op == OP_LOOK_UP:
            self.registers.look_up(here.slots[pc[1]], self.top - 1)
            return pc + 2
        value = self.push()
        if op == OP_STRING:
            value.text, value.size = <const char*>(pc + 2), pc[1]
            return past_text(pc + 1)
        if op == OP_PAYLOAD:
            value.text, value.size = payload(here.event), here.event.size
            return pc + 1
        if op == OP_NUMBER:
            memcpy(&value.number, pc + 1, sizeof(double))
        elif op == OP_TEXT_OF:
            value.text, value.size = b"", here.slots[pc[1]].text.size
            if value.size:
                value.text = here.slots[pc[1]].text.data
        elif op == OP_NUMBER_OF:
            value.number = here.slots[pc[1]].number
        elif op == OP_REMEMBERED:
            value.number = here.slots[pc[1]].remembered
        elif op == OP_NAME:
            name_part(entry(self.transitions.names, name_of(here.event)), pc[1], value)
        else:
            attribute = self.next_attribute(here.event, here.end, pc[1]) if kind_of(here.event) == OPEN else here.end
            value.number, value.text, value.size = attribute != here.end, b"", 0
            if attribute != here.end:
                value.text, value.size = payload(attribute), attribute.size
        return pc + 2

    cdef inline const Event* next_attribute(self, const Event* event, const Event* end, Word tests) except NULL nogil:
        """The first attribute after `event`, in the same tag, that passes; or else `end`."""
        event = after(event)
        while event < end and kind_of(event) == ATTRIBUTE:
            if self.transitions.attribute_passes(tests, event):
                return event
            event = after(event)
        return end

    cdef int call(self, Word function, Word signature) except -1 with gil:
        cdef Value* value
        cdef bytes text
        takes, _, gives = self.transitions.objects[signature].partition(":")
        self.top -= <Py_ssize_t>(len(takes) - takes.count("m"))
        value, arguments = self.top, []
        for letter in takes:
            if letter == "m":
                arguments.append(self.envelope)
            else:
                arguments.append(self.argument(value, letter))
                value += 1
        result = self.transitions.objects[function](*arguments)
        if gives in ("n", "b"):
            self.push().number = result
        elif gives:
            if gives == "l":
                result = "\0".join([*result, ""])
            text = result if gives == "e" else result.encode()
            own(self.push(), text, len(text))
        return 0

    cdef object argument(self, const Value* value, str letter):
        if letter == "s":
            return value.text[:value.size].decode()
        if letter == "l":
            return value.text[:value.size].decode().split("\0")[:value.text[:value.size].count(0)]
        if letter != "t":
            return value.number if letter == "n" else value.number != 0
        if self.trees is None:
            from reactag.kernel.machine.trees import Trees

            self.trees = Trees(self.registers.limits)
        view = PyMemoryView_FromMemory(<char*>value.text, value.size, PyBUF_READ)
        return self.trees.of(view, self.transitions.names, self.envelope)


cdef inline void exchange(Value* one, Value* other) noexcept nogil:
    cdef Value first = one[0]
    one[0] = other[0]
    other[0] = first


cdef inline bint makes_event(uint32_t tag, Value* value) noexcept nogil:
    """A false MARK and an empty text are no events."""
    if tag & 0xFF == MARK:
        value.size = 0
        return value.number != 0
    return value.size > 0 or tag != TEXT


cdef int items_to_events(Value* value, Buffer* events, uint32_t mark, Place place) except -1 nogil:
    """Replaces a list of texts by their events, each text followed by that MARK."""
    cdef const char* text = value.text
    cdef size_t size
    events.size = 0
    while text < value.text + value.size:
        size = strlen(text)
        if size:
            put(events, TEXT, text, size, place)
        put(events, MARK | mark << 8, NULL, 0, place)
        text += size + 1
    value.text, value.size = events.data, events.size
    return 0


cdef Word number_among(const Word* texts, const Value* value) noexcept nogil:
    """The value's number among sorted texts, which are laid out as for SWITCH; 0 if it is none of them."""
    cdef const char* data = <const char*>(texts + 1 + 2 * texts[0])
    cdef Word low = 0, high = texts[0], middle, size, order
    while low < high:
        middle = (low + high) // 2
        size = texts[2 + 2 * middle]
        order = memcmp(value.text, data + texts[1 + 2 * middle], min(<Word>value.size, size))
        order = order or <Word>value.size - size
        if order == 0:
            return middle + 1
        low, high = (low, middle) if order < 0 else (middle + 1, high)
    return 0


cdef bint is_among(const Buffer* positions, uint64_t position) noexcept nogil:
    cdef const uint64_t* each = <const uint64_t*>positions.data
    cdef size_t count = positions.size // sizeof(uint64_t), low = 0, high = count, middle
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if each[middle] < position else (low, middle)
    return low < count and each[low] == position


cdef inline const Word* past_text(const Word* size) noexcept nogil:
    return size + 1 + (size[0] + 7) // 8


cdef inline void name_part(const Entry* name, Word part, Value* value) noexcept nogil:
    if part == PART_URI:
        value.text, value.size = name.uri_text, name.uri_size
    elif part == PART_LOCAL:
        value.text, value.size = name.text + name.local, name.size - name.local
    else:
        value.text, value.size = name.text, name.size


cdef int unary(Word op, Value* value) except -1 nogil:
    if op == OP_TO_NUMBER:
        value.number = to_number(value.text, value.size)
    elif op == OP_TO_STRING:
        to_text(value)
    elif op == OP_TO_WORD and value.number != 0:
        value.text, value.size = b"true", 4
    elif op == OP_TO_WORD:
        value.text, value.size = b"false", 5
    elif op == OP_LENGTH:
        value.number = length_of(value)
    elif op == OP_IS_BLANK:
        value.number = is_blank(value)
    elif op == OP_NORMALIZE_SPACE:
        normalize_space(value)
    elif op == OP_FLOOR:
        value.number = floor(value.number)
    elif op == OP_ROUND:
        value.number = rounded(value.number)
    elif op == OP_TRUTH:
        value.number = value.number < 0 or value.number > 0
    elif op == OP_NOT:
        value.number = value.number == 0
    return 0


cdef int binary(Word op, Value* left, const Value* right) except -1 nogil:
    cdef double a = left.number, b = right.number
    if op == OP_CONCAT:
        concatenate(left, right)
    elif op == OP_BEFORE:
        keep_before(left, right)
    elif op == OP_AFTER:
        keep_after(left, right)
    elif op == OP_SAME_TEXT:
        left.number = left.size == right.size and stands_at(left, 0, right)
    elif op == OP_STARTS_WITH:
        left.number = left.size >= right.size and stands_at(left, 0, right)
    elif op == OP_ENDS_WITH:
        left.number = left.size >= right.size and stands_at(left, left.size - right.size, right)
    elif op == OP_CONTAINS:
        left.number = find(left, right) >= 0
    elif op == OP_AND:
        left.number = a != 0 and b != 0
    elif op == OP_OR:
        left.number = a != 0 or b != 0
    elif op == OP_EQUAL:
        left.number = a == b
    elif op == OP_LESS:
        left.number = a < b
    elif op == OP_AT_MOST:
        left.number = a <= b
    elif op == OP_ADD:
        left.number = a + b
    elif op == OP_SUBTRACT:
        left.number = a - b
    elif op == OP_MULTIPLY:
        left.number = a * b
    elif op == OP_DIVIDE:
        left.number = a / b
    elif op == OP_MODULO:
        left.number = fmod(a, b)
    return 0
