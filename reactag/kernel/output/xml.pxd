from libc.stdint cimport uint32_t, uint64_t

from reactag.kernel.batch.batch cimport Event
from reactag.kernel.batch.buffer cimport Buffer
from reactag.kernel.batch.names cimport Entry, Names


cdef struct Binding:
    uint32_t uri
    uint64_t tag      # the last start tag that relied on it


cdef class Writer:
    cdef Buffer out, opened, bindings, undo, doctype
    cdef Buffer start_tags    # of the elements that were open when the last batch ended
    cdef size_t saved         # the size of `opened` up to which their start tags are in `start_tags`
    cdef Names names
    cdef const char* readable # the end of the events at hand
    cdef const Entry* doctype_root
    cdef bint single_root, keep_doctype, line_ends, cdata, controls, minimal, in_tag
    cdef bint comment_ends, after_comment
    cdef uint64_t tags
    cdef size_t wrapping      # the size of `opened` when the document began, which is not 0 inside a `root:`
    cdef object source
    cdef readonly uint64_t roots

    # Appends the events, which have the writer's `names`, to `out`.
    cdef int write_events(self, Buffer* out, const Event* event, const Event* end) except -1 nogil
