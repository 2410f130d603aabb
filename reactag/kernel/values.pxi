# The stack of values, and the instructions that compute on it.

cdef enum:
    STACK = 256


cdef struct Value:
    double number
    const char* text
    size_t size
    Buffer own       # room for a text that was computed here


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
            if op == OP_DISCARD:
                self.top -= 1
            elif op == OP_TO_NUMBER or op == OP_TO_STRING or op == OP_LENGTH or op == OP_IS_BLANK or op == OP_TRUTH or op == OP_NOT:
                unary(op, self.top - 1)
            else:
                self.top -= 1
                binary(op, self.top - 1, self.top)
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


cdef inline int own(Value* value, const char* text, size_t size) except -1 nogil:
    value.own.size = 0
    memcpy(extend(&value.own, size), text, size)
    value.text, value.size = value.own.data, size
    return 0


cdef int unary(Word op, Value* value) except -1 nogil:
    cdef size_t at, count = 0
    if op == OP_TO_NUMBER:
        value.number = to_number(value.text, value.size)
    elif op == OP_TO_STRING:
        to_text(value)
    elif op == OP_TRUTH:
        value.number = value.number < 0 or value.number > 0
    elif op == OP_NOT:
        value.number = value.number == 0
    elif op == OP_LENGTH:
        for at in range(value.size):
            count += value.text[at] & 0xC0 != 0x80
        value.number = count
    else:
        while count < value.size and is_space(value.text[count]):
            count += 1
        value.number = count == value.size
    return 0


cdef int to_text(Value* value) except -1 nogil:
    cdef char digits[20]
    cdef size_t at = sizeof(digits)
    cdef uint64_t rest
    if not fabs(value.number) < 1e15 or value.number != <double><int64_t>value.number:
        return fraction_to_text(value)
    rest = <uint64_t>fabs(value.number)
    while rest or at == sizeof(digits):
        at -= 1
        digits[at] = 48 + rest % 10
        rest //= 10
    if value.number < 0:
        at -= 1
        digits[at] = b"-"
    return own(value, digits + at, sizeof(digits) - at)


cdef int fraction_to_text(Value* value) except -1 with gil:
    text = number_text(value.number).encode()
    return own(value, text, len(text))


cdef int binary(Word op, Value* left, const Value* right) except -1 nogil:
    cdef double a = left.number, b = right.number
    if op == OP_CONCAT:
        if left.text != left.own.data:
            own(left, left.text, left.size)
        append(&left.own, right.text, right.size)
        left.text, left.size = left.own.data, left.own.size
    elif op == OP_SAME_TEXT:
        left.number = left.size == right.size and stands_at(left, 0, right)
    elif op == OP_STARTS_WITH:
        left.number = left.size >= right.size and stands_at(left, 0, right)
    elif op == OP_ENDS_WITH:
        left.number = left.size >= right.size and stands_at(left, left.size - right.size, right)
    elif op == OP_CONTAINS:
        left.number = contains(left, right)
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


cdef inline bint stands_at(const Value* text, size_t at, const Value* part) noexcept nogil:
    return memcmp(text.text + at, part.text, part.size) == 0


cdef bint contains(const Value* text, const Value* part) noexcept nogil:
    cdef const char* at = text.text
    cdef const char* end
    if part.size == 0 or part.size > text.size:
        return part.size == 0
    end = text.text + text.size - part.size + 1
    while at < end:
        at = <const char*>memchr(at, part.text[0], end - at)
        if at == NULL or stands_at(text, at - text.text, part):
            return at != NULL
        at += 1
    return False
