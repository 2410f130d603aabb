# The stack of values, and the instructions that compute on it.

cdef enum:
    STACK = 256


cdef struct Here:
    # What an expression may read.
    const Event* event
    const Event* end     # of the input
    Register** slots


@cython.final
cdef class Values:
    cdef Value stack[STACK]
    cdef Value* top      # one past the last
    cdef Transitions transitions

    def __cinit__(self):
        self.top = self.stack

    def __dealloc__(self):
        for index in range(STACK):
            release(&self.stack[index].own)

    cdef inline Value* pop(self) noexcept nogil:
        self.top -= 1
        return self.top

    cdef const Word* compute(self, const Word* pc, const Here* here) except NULL nogil:
        """Runs up to the first instruction that is not about values, and returns where that is."""
        cdef Word op
        while pc[0] >= OP_STRING:
            op = pc[0]
            if op <= OP_CALL:
                if self.top == self.stack + STACK:
                    with gil:
                        raise InputError("an expression is nested too deeply")
                pc = self.load(pc, here)
                continue
            pc += 1
            if op <= OP_NOT:
                unary(op, self.top - 1)
            elif op <= OP_MODULO:
                self.top -= 1
                binary(op, self.top - 1, self.top)
            else:
                self.top -= 2
                substring(self.top - 1, self.top[0].number, self.top[1].number)
        return pc

    cdef inline const Word* load(self, const Word* pc, const Here* here) except NULL nogil:
        cdef Word op = pc[0]
        cdef Value* value = self.top
        cdef const Event* attribute
        if op == OP_CALL:
            self.call(pc[1], pc[2])
            return pc + 3
        self.top += 1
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
            if self.transitions.passes(tests, event):
                return event
            event = after(event)
        return end

    cdef int call(self, Word function, Word signature) except -1 with gil:
        cdef Value* value
        cdef bytes text
        takes, _, gives = self.transitions.objects[signature].partition(":")
        self.top -= <Py_ssize_t>len(takes)
        value, arguments = self.top, []
        for letter in takes:
            if letter == "s":
                arguments.append(value.text[:value.size].decode())
            else:
                arguments.append(value.number if letter == "n" else value.number != 0)
            value += 1
        result = self.transitions.objects[function](*arguments)
        if gives == "s":
            text = result.encode()
            own(self.top, text, len(text))
        elif gives:
            self.top.number = result
        self.top += 1 if gives else 0
        return 0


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
