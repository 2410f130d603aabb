# The machine's stack. Each open element has a frame: a mark for its end tag, and the slots kept until then.

cdef struct Frame:
    uint32_t mark
    size_t base


cdef struct Stack:
    Buffer frames
    Buffer slots          # of Register*
    size_t base           # where the top frame's slots start


cdef inline Frame* top_frame(const Stack* stack) noexcept nogil:
    return <Frame*>(stack.frames.data + stack.frames.size) - 1


cdef inline Register** window(Stack* stack, size_t width) except NULL nogil:
    """The top frame's slots. No transition uses `width` of them, and there is room for twice as many."""
    cdef size_t needed = (stack.base + 2 * width) * sizeof(Register*)
    if needed > stack.slots.capacity:
        grow(&stack.slots, needed)
    return <Register**>stack.slots.data + stack.base


cdef inline int push_frame(Stack* stack, uint32_t mark, size_t kept) except -1 nogil:
    (<Frame*>extend(&stack.frames, sizeof(Frame)))[0] = Frame(mark, stack.base)
    stack.base += kept
    return 0


cdef inline uint32_t pop_frame(Stack* stack) noexcept nogil:
    cdef Frame* frame = top_frame(stack)
    stack.frames.size -= sizeof(Frame)
    stack.base = frame.base
    return frame.mark


cdef inline Register** gather(Register** slots, size_t width, const Word* count, size_t start) noexcept nogil:
    """Lines up the listed slots beyond those in use, from `start` on."""
    cdef Word index
    for index in range(count[0]):
        slots[width + start + index] = slots[count[1 + index]]
    return slots + width


cdef inline void arrange(Register** slots, size_t width, const Word* count) noexcept nogil:
    cdef Register** beyond = gather(slots, width, count, 0)
    cdef Word index
    for index in range(count[0]):
        slots[index] = beyond[index]
