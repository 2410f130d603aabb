# The C functions and types of kernel/scanner, whose headers explain them.

from libc.stdint cimport uint32_t, uint64_t


cdef extern from "scanner.h" nogil:
    ctypedef unsigned char Bool "bool"

    ctypedef struct Bytes:
        char* data
        size_t size, capacity

    ctypedef enum Trouble:
        NO_TROUBLE, NO_MEMORY, TOO_DEEP, TOO_LONG, TOO_MUCH, TOO_EXPANDED, STRAY_END, SECOND_ROOT, RAISED

    enum:
        EVENT_CDATA, DROPS_TAGS, DROPS_TEXT, DROPS_ASIDES, VIEW_SHIFT, SCANNER_PADDING

    ctypedef struct Interned:
        const char* text
        uint32_t number, uri

    ctypedef struct Opened:
        const char* text
        uint32_t size, name, line, outer
        uint64_t offset, position
        size_t scope

    ctypedef struct Binding:
        uint32_t declaration

    ctypedef struct Host:
        Bool (*enter)(void*, uint32_t) noexcept nogil
        Bool (*leave)(void*) noexcept nogil
        Bool (*number_prefix)(void*, const char*, size_t, uint32_t*) noexcept nogil
        Bool (*intern_declaration)(void*, const char*, size_t, const char*, size_t, uint32_t*) noexcept nogil
        Bool (*intern_name)(void*, const char*, size_t, uint32_t, Interned*) noexcept nogil
        Bool (*project)(void*, uint32_t, uint32_t, Bool, uint32_t*) noexcept nogil

    ctypedef struct Recording:
        Bytes events, opened, scope
        size_t text, text_size
        uint64_t taken, offset
        uint32_t line, view
        Trouble trouble
        Bool marks_cdata
        size_t max_depth, max_text, max_held
        const Host* host
        void* owner

    bint recording_fail(Recording* r, Trouble trouble)
    bint recording_append(Recording* r, Bytes* to, const void* data, size_t size)
    bint recording_bind(Recording* r, uint32_t prefix, uint32_t declaration)
    void recording_unbind(Recording* r, size_t size)
    void recording_release(Recording* r)

    ctypedef struct Scanner:
        Bool allows_undeclared_prefixes, allows_control_references
        uint64_t max_ratio, origin, expanded
        size_t word_count

    const char* scanner_instruction_set(size_t index)
    Scanner* scanner_new(Recording* r, size_t instruction_set, uint64_t seed)
    void scanner_free(Scanner* s)
    bint scanner_declare_entity(
        Scanner* s, const char* name, size_t name_size, const char* text, size_t size, bint is_external
    )
    bint scanner_declare_attribute(
        Scanner* s, const char* element, size_t element_size, const char* name, size_t name_size,
        bint is_token, const char* value, size_t size
    )
    bint scanner_decline_element(Scanner* s, const char* element, size_t size)
    size_t scanner_scan(Scanner* s, const char* data, size_t size, uint64_t offset)
    size_t scanner_scan_padded(Scanner* s, const char* data, size_t size, uint64_t offset)
    bint scanner_expand(Scanner* s, uint64_t size, uint64_t offset)


cdef extern from "characters.h" nogil:
    ctypedef struct Reference:
        uint32_t code, size

    enum:
        LONGEST_REFERENCE

    Reference read_reference(const char* at, bint allows_controls)
