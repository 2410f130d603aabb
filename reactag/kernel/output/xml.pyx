"""Writes batches of events as XML in UTF-8.

It declares whatever namespaces the names need, so steps may move elements freely. The bytes never
depend on how the events were cut into batches.
"""

from libc.string cimport memcmp, memcpy, memset

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, copy_bytes, extend, grow, release
from reactag.kernel.batch.names cimport entry

from reactag.errors import InputError, InternalError

include "plain_text.pxi"

cdef enum:
    XML = 1    # the number of the prefix `xml`, and of its URI
    CDATA = 1  # the name of a TEXT event that was a CDATA section


cdef struct Undo:
    uint32_t prefix
    uint32_t uri


cdef struct Opened:
    const Entry* name
    size_t undo        # the size of the undo log before its declarations
    size_t start, end  # of its start tag, less the ">": in the output, and later in `start_tags`


cdef class Writer:
    def __cinit__(
        self, *, bint single_root=False, bint doctype=True, bint line_ends=True,
        bint cdata=False, bint controls=True, bint minimal=False, bint comment_ends=False,
    ):
        self.single_root, self.keep_doctype, self.line_ends = single_root, doctype, line_ends
        self.cdata, self.controls, self.minimal, self.comment_ends = cdata, controls, minimal, comment_ends

    def __dealloc__(self):
        release(&self.out)
        release(&self.opened)
        release(&self.bindings)
        release(&self.undo)
        release(&self.doctype)
        release(&self.start_tags)

    def write(self, Batch batch not None):
        cdef const Event* event = <const Event*>batch.events.data
        cdef Buffer out = self.out
        if not batch.events.size:
            return b""
        self.names, self.out, out.size = batch.names, Buffer(NULL, 0, 0), 0
        try:
            with nogil:
                self.write_events(&out, event, <const Event*>(batch.events.data + batch.events.size))
        finally:
            self.out = out
        return out.data[:out.size] if out.size else b""

    cdef int write_events(self, Buffer* out, const Event* event, const Event* end) except -1 nogil:
        self.readable = <const char*>end
        while event < end:
            event = step(self, out, event, end)
        return save_start_tags(self, out)

    def snapshot(self):
        undo = self.undo.data[:self.undo.size] if self.undo.size else b""
        pending = self.in_tag, self.after_comment
        return open_names(self), undo, pending, self.doctype.size, self.single_root and self.roots > 0

    def open_tags(self):
        starts = self.start_tags.data[:self.start_tags.size] if self.opened.size else b""
        ends = b"".join([b"</%b>" % name for name in reversed(open_names(self))])
        ends += b"\n" if ends and self.line_ends else b""
        return (starts[:len(starts) - 1], b">" + ends) if self.in_tag else (starts, ends)


cdef list open_names(Writer self):
    cdef const Opened* opened = <const Opened*>self.opened.data
    return [opened[at].name.text[:opened[at].name.size] for at in range(self.opened.size // sizeof(Opened))]


cdef int save_start_tags(Writer self, Buffer* out) except -1 nogil:
    """Keep the start tags of the elements that outlive this batch, for `open_tags`."""
    cdef Opened* element = <Opened*>(self.opened.data + self.saved)
    self.start_tags.size = (element - 1).end + 1 if self.saved else 0
    while <char*>element < self.opened.data + self.opened.size:
        append(&self.start_tags, out.data + element.start, element.end - element.start)
        element.end = self.start_tags.size
        put_byte(&self.start_tags, b">")
        element += 1
    self.saved = self.opened.size
    return 0


cdef inline int put_byte(Buffer* out, char byte) except -1 nogil:
    extend(out, 1)[0] = byte
    return 0


cdef inline int escape(Writer self, Buffer* out, const Event* event, bint in_value) except -1 nogil:
    return escape_text(self, out, payload(event), event.size, self.readable, in_value, event.place.line)


cdef inline int escape_text(
    Writer self, Buffer* out, const char* text, size_t size, const char* readable, bint in_value, uint32_t line
) except -1 nogil:
    cdef size_t plain
    while True:
        plain = copy_plain(room(out, size), text, size, readable, 38, 60, 62, 34 if in_value else 38, not in_value)
        out.size += plain
        if plain == size:
            return 0
        put_reference(self, out, text[plain], line)
        text, size = text + plain + 1, size - plain - 1


cdef int put_reference(Writer self, Buffer* out, char byte, uint32_t line) except -1 nogil:
    if byte == b"&":
        return append(out, b"&amp;", 5)
    if byte == b"<":
        return append(out, b"&lt;", 4)
    if byte == b">":
        return append(out, b"&gt;", 4)
    if byte == b'"':
        return append(out, b"&quot;", 6)
    if not (self.controls or byte == b"\t" or byte == b"\n" or byte == b"\r"):
        with gil:
            raise InputError(
                f"XML 1.0 cannot hold the control character U+{<int>byte:04X}", self.source, line,
                hint='give `write` the option `declaration: "1.1"`',
            )
    append(out, b"&#", 2)
    if byte >= 10:
        put_byte(out, 48 + byte // 10)
    put_byte(out, 48 + byte % 10)
    return put_byte(out, b";")


cdef int put_cdata(Writer self, Buffer* out, const Event* event) except -1 nogil:
    """Text that no CDATA section can hold is escaped as usual."""
    cdef const unsigned char* text = <const unsigned char*>payload(event)
    cdef size_t at
    for at in range(event.size):
        if (text[at] < 32 and text[at] != 9 and text[at] != 10) or (
            text[at] == 62 and at >= 2 and text[at - 1] == 93 and text[at - 2] == 93
        ):
            return escape(self, out, event, False)
    append(out, b"<![CDATA[", 9)
    append(out, text, event.size)
    return append(out, b"]]>", 3)


cdef inline const Event* step(Writer self, Buffer* out, const Event* event, const Event* end) except NULL nogil:
    cdef uint32_t kind = kind_of(event)
    cdef const Entry* name
    if kind == CLOSE:
        close_element(self, out)
    elif kind == TEXT:
        if event.size:
            if self.opened.size == 0 and self.single_root:
                check_blank(self, event)
            end_tag(self, out)
            if self.cdata and name_of(event) == CDATA and self.opened.size + (not self.line_ends):
                put_cdata(self, out, event)
            else:
                escape(self, out, event, False)
    elif kind == OPEN:
        return open_element(self, out, event, end)
    elif kind == COMMENT:
        end_tag(self, out)
        append(out, b"<!--", 4)
        append(out, payload(event), event.size)
        append(out, b"-->", 3)
        self.after_comment = self.comment_ends and self.opened.size == 0
        end_line(self, out)
    elif kind == INSTRUCTION:
        name = entry(self.names, name_of(event))
        end_tag(self, out)
        append(out, b"<?", 2)
        append(out, name.text, name.size)
        if event.size:
            put_byte(out, b" ")
            append(out, payload(event), event.size)
        append(out, b"?>", 2)
        end_line(self, out)
    elif kind == DOCTYPE:
        if self.keep_doctype and self.opened.size == 0:  # held until the root shows its name
            self.doctype.size = 0
            self.doctype_root = entry(self.names, name_of(event))
            append(&self.doctype, payload(event), event.size)
    elif kind == DOCUMENT:
        self.doctype.size, self.wrapping = 0, self.opened.size
        with gil:
            self.source = payload(event)[:event.size].decode(errors="replace")
    elif kind == END_DOCUMENT and self.opened.size != self.wrapping:
        with gil:
            raise InternalError("a document reached the XML writer with unbalanced start and end tags")
    return after(event)


cdef inline int end_tag(Writer self, Buffer* out) except -1 nogil:
    if self.in_tag:
        self.in_tag = False
        put_byte(out, b">")
    elif self.after_comment:
        self.after_comment = False
        put_byte(out, b"\n")
    return 0


cdef inline int end_line(Writer self, Buffer* out) except -1 nogil:
    if self.opened.size == 0 and self.line_ends:
        put_byte(out, b"\n")
    return 0


cdef inline const Event* open_element(Writer self, Buffer* out, const Event* event, const Event* end) except NULL nogil:
    cdef const Entry* name = entry(self.names, name_of(event))
    cdef const Entry* declared
    cdef Opened* element
    cdef Binding* binding
    cdef uint32_t number
    cdef size_t index
    cdef char* at
    end_tag(self, out)
    if self.opened.size == 0:
        open_root(self, out, event, name)
    element = <Opened*>extend(&self.opened, sizeof(Opened))
    element.name, element.undo, element.start = name, self.undo.size, out.size
    self.tags += 1
    at = extend(out, name.size + 1)
    at[0] = b"<"
    copy_bytes(at + 1, name.text, name.size)
    for index in range(<size_t>event.size >> 2):
        number = declaration(event, index)
        declared = entry(self.names, number & ~INHERITED)
        binding = binding_of(self, declared.prefix)
        if binding.tag == self.tags or (declared.prefix == name.prefix and declared.uri != name.uri):
            continue
        binding.tag = self.tags
        if binding.uri != declared.uri or not (number & INHERITED or self.minimal):
            declare(self, out, declared)
        elif self.minimal and not declared.prefix and not declares_default(self):
            declare(self, out, declared)  # libxslt keeps a first `xmlns=""`
    bind(self, out, name)
    event = after(event)
    if self.minimal:
        bind_attributes(self, out, event, end)
    index = 0
    while event < end and kind_of(event) == ATTRIBUTE:
        put_attribute(self, out, event, index)
        event = after(event)
        index += 1
    self.in_tag, element.end = True, out.size
    return event


cdef bint declares_default(Writer self) noexcept nogil:
    cdef size_t index
    for index in range(self.undo.size // sizeof(Undo)):
        if (<Undo*>self.undo.data)[index].prefix == 0:
            return True
    return False


cdef inline int bind_attributes(Writer self, Buffer* out, const Event* event, const Event* end) except -1 nogil:
    """Declare the attributes' prefixes before the first attribute."""
    while event < end and kind_of(event) == ATTRIBUTE:
        if entry(self.names, name_of(event)).prefix:
            bind(self, out, entry(self.names, name_of(event)))
        event = after(event)
    return 0


cdef int open_root(Writer self, Buffer* out, const Event* event, const Entry* name) except -1 nogil:
    if self.roots and self.single_root:
        with gil:
            raise InputError(
                f"<{name.text[:name.size].decode()}> would be a second root element in the output",
                self.source, event.place.line, hint="give `write` a `root:` element to wrap them in",
            )
    self.roots += 1
    if (self.doctype.size and self.doctype_root.size == name.size
            and memcmp(self.doctype_root.text, name.text, name.size) == 0):
        append(out, self.doctype.data, self.doctype.size)
        put_byte(out, b"\n")
    self.doctype.size = 0
    return 0


cdef int check_blank(Writer self, const Event* event) except -1 with gil:
    text = payload(event)[:event.size].strip(b" \t\n")
    if text:
        raise InputError(
            "the output has text outside its root element", self.source, event.place.line,
            text=text[:80].decode(errors="ignore"), hint="give `write` a `root:` element to wrap it in",
        )
    return 0


cdef inline int put_attribute(Writer self, Buffer* out, const Event* event, size_t index) except -1 nogil:
    cdef const Entry* name = entry(self.names, name_of(event))
    cdef char* at
    if name.uri == 0 or (name.prefix and bind(self, out, name)):
        at = extend(out, name.size + 3)
        at[0] = b" "
        copy_bytes(at + 1, name.text, name.size)
        memcpy(at + 1 + name.size, b'="', 2)
    else:
        invent_prefix(self, out, name, index)
    escape(self, out, event, True)
    return put_byte(out, b'"')


cdef int invent_prefix(Writer self, Buffer* out, const Entry* name, size_t index) except -1 with gil:
    """Start an attribute whose own prefix is missing, or means something else in this tag."""
    cdef const Entry* renamed
    uri, local = name.uri_text[:name.uri_size].decode(), name.text[name.local:name.size].decode()
    while True:
        renamed = entry(self.names, self.names.intern(uri, local, f"ns{index}"))
        if bind(self, out, renamed):
            break
        index += 1
    put_byte(out, b" ")
    append(out, renamed.text, renamed.size)
    return append(out, b'="', 2)


cdef inline int bind(Writer self, Buffer* out, const Entry* name) except -1 nogil:
    """Makes the name's prefix mean its URI, unless this tag already relies on another meaning."""
    cdef Binding* binding = binding_of(self, name.prefix)
    if binding.uri != name.uri:
        if binding.tag == self.tags:
            return False
        declare(self, out, name)
    binding.tag = self.tags
    return True


cdef inline Binding* binding_of(Writer self, uint32_t prefix) except NULL nogil:
    cdef size_t missing
    if (prefix + 1) * sizeof(Binding) > self.bindings.size:
        missing = (prefix + 2) * sizeof(Binding) - self.bindings.size
        memset(extend(&self.bindings, missing), 0, missing)
        (<Binding*>self.bindings.data)[XML].uri = XML
    return <Binding*>self.bindings.data + prefix


cdef int declare(Writer self, Buffer* out, const Entry* name) except -1 nogil:
    cdef Binding* binding = binding_of(self, name.prefix)
    if name.prefix and name.uri == 0:  # the input never declared it either
        return 0
    (<Undo*>extend(&self.undo, sizeof(Undo)))[0] = Undo(name.prefix, binding.uri)
    binding.uri = name.uri
    append(out, b" xmlns", 6)
    if name.prefix:
        put_byte(out, b":")
        append(out, name.text, name.local - 1)
    append(out, b'="', 2)
    escape_text(self, out, name.uri_text, name.uri_size, name.uri_text + name.uri_size, True, 0)
    return put_byte(out, b'"')


cdef inline int close_element(Writer self, Buffer* out) except -1 nogil:
    cdef Opened* element
    cdef Undo* undo
    cdef char* at
    if self.opened.size == 0:
        with gil:
            raise InputError("an element ends that never started", self.source)
    self.opened.size -= sizeof(Opened)
    self.saved = min(self.saved, self.opened.size)
    element = <Opened*>(self.opened.data + self.opened.size)
    if self.in_tag:
        self.in_tag = False
        append(out, b"/>", 2)
    else:
        at = extend(out, element.name.size + 3)
        memcpy(at, b"</", 2)
        copy_bytes(at + 2, element.name.text, element.name.size)
        at[element.name.size + 2] = b">"
    while self.undo.size > element.undo:
        self.undo.size -= sizeof(Undo)
        undo = <Undo*>(self.undo.data + self.undo.size)
        (<Binding*>self.bindings.data)[undo.prefix].uri = undo.uri
    return end_line(self, out)
