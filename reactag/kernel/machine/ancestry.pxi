# The elements that are open in the input, and the namespaces that they declare.

cdef struct Element:
    uint32_t name
    size_t scope          # the size of the scope before its declarations


cdef struct Ancestry:
    Buffer elements
    Buffer scope          # the names of all their declarations, outermost first


cdef inline size_t depth_of(const Ancestry* ancestry) noexcept nogil:
    return ancestry.elements.size // sizeof(Element)


cdef inline const Element* ancestor(const Ancestry* ancestry, size_t depth) noexcept nogil:
    return <const Element*>ancestry.elements.data + depth


cdef inline int open_element(Ancestry* ancestry, const Event* event) except -1 nogil:
    (<Element*>extend(&ancestry.elements, sizeof(Element)))[0] = Element(name_of(event), ancestry.scope.size)
    return append(&ancestry.scope, payload(event), event.size)


cdef inline void close_element(Ancestry* ancestry) noexcept nogil:
    ancestry.elements.size -= sizeof(Element)
    ancestry.scope.size = ancestor(ancestry, depth_of(ancestry)).scope


cdef list open_names(const Ancestry* ancestry, Names names):
    return [names[ancestor(ancestry, depth).name] for depth in range(depth_of(ancestry))]


cdef int add_inherited(Buffer* declarations, const Ancestry* ancestry, Names names) except -1 nogil:
    """Adds the innermost declaration of each prefix that is not among the declarations already."""
    cdef const uint32_t* scope = <const uint32_t*>ancestry.scope.data
    cdef size_t at = ancestry.scope.size // sizeof(uint32_t)
    cdef uint32_t inherited
    while at:
        at -= 1
        inherited = scope[at] | INHERITED
        if not declares(declarations, entry(names, scope[at] & ~INHERITED).prefix, names):
            append(declarations, &inherited, sizeof(uint32_t))
    return 0


cdef inline bint declares(const Buffer* declarations, uint32_t prefix, Names names) noexcept nogil:
    cdef const uint32_t* declared = <const uint32_t*>declarations.data
    cdef size_t index
    for index in range(declarations.size // sizeof(uint32_t)):
        if entry(names, declared[index] & ~INHERITED).prefix == prefix:
            return True
    return False
