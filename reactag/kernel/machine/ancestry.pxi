# The elements that are open in the input, and the namespaces that they declare.

cdef struct Element:
    uint32_t name
    size_t scope          # the size of the scope before its declarations
    size_t tags           # the size of the tags before its own


cdef struct Ancestry:
    Buffer elements
    Buffer scope          # the names of all their declarations, outermost first
    Buffer tags           # if the Program makes trees: for each element, a stamp, its OPEN and its attributes


cdef inline size_t depth_of(const Ancestry* ancestry) noexcept nogil:
    return ancestry.elements.size // sizeof(Element)


cdef inline const Element* ancestor(const Ancestry* ancestry, size_t depth) noexcept nogil:
    return <const Element*>ancestry.elements.data + depth


cdef inline int open_element(Ancestry* ancestry, const Event* event) except -1 nogil:
    cdef Element element = Element(name_of(event), ancestry.scope.size, ancestry.tags.size)
    (<Element*>extend(&ancestry.elements, sizeof(Element)))[0] = element
    return append(&ancestry.scope, payload(event), event.size)


cdef inline void close_element(Ancestry* ancestry) noexcept nogil:
    ancestry.elements.size -= sizeof(Element)
    ancestry.scope.size = ancestor(ancestry, depth_of(ancestry)).scope
    ancestry.tags.size = ancestor(ancestry, depth_of(ancestry)).tags


cdef int keep_tag(Ancestry* ancestry, const Event* event, const Event* end, const Stamp* stamp) except -1 nogil:
    """Places are kept only for ids, since snapshots should be equal inside elements with equal tags."""
    put(&ancestry.tags, STAMP, stamp, sizeof(Stamp), Place(0, 0))
    while True:
        put(&ancestry.tags, event.tag, payload(event), event.size, event.place if stamp.ids.seed else Place(0, 0))
        event = after(event)
        if event == end or kind_of(event) != ATTRIBUTE:
            return 0


cdef list open_names(const Ancestry* ancestry, Names names):
    return [names[ancestor(ancestry, depth).name] for depth in range(depth_of(ancestry))]


cdef int add_inherited(Buffer* declarations, const Ancestry* ancestry, Names names, bint as_written) except -1 nogil:
    """Add the innermost declaration of each prefix that is not among the declarations already.

    They come from the last to the first, or with `as_written` in each element's own order, as libxslt has them.
    """
    cdef const uint32_t* scope = <const uint32_t*>ancestry.scope.data
    cdef size_t at = ancestry.scope.size // sizeof(uint32_t)
    cdef size_t depth = depth_of(ancestry), start, index
    cdef uint32_t inherited
    while at:
        depth -= as_written
        start = ancestor(ancestry, depth).scope // sizeof(uint32_t) if as_written else at - 1
        for index in range(start, at):
            inherited = scope[index] | INHERITED
            if not declares(declarations, entry(names, scope[index] & ~INHERITED).prefix, names):
                append(declarations, &inherited, sizeof(uint32_t))
        at = start
    return 0


cdef inline bint declares(const Buffer* declarations, uint32_t prefix, Names names) noexcept nogil:
    cdef const uint32_t* declared = <const uint32_t*>declarations.data
    cdef size_t index
    for index in range(declarations.size // sizeof(uint32_t)):
        if entry(names, declared[index] & ~INHERITED).prefix == prefix:
            return True
    return False
