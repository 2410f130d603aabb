"""Batches to XML in UTF-8.

It declares whatever namespaces the names need, so steps may move elements freely. The bytes never
depend on how the events were cut into batches.
"""

cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, copy_bytes, extend, release
from reactag.kernel.batch.names cimport Entry, Names, entry
from reactag.kernel.batch.words cimport has_below, has_byte, word_at

from reactag.errors import InputError, InternalError

cdef enum:
    IN_TEXT = 1
    IN_VALUE = 2
    XML = 1  # the number of the prefix `xml`, and of its URI

cdef unsigned char ESCAPED[256]
for character in "&<>\r":
    ESCAPED[ord(character)] = IN_TEXT | IN_VALUE
for character in '"\n\t':
    ESCAPED[ord(character)] = IN_VALUE


cdef struct Binding:
    uint32_t uri
    uint64_t tag      # the last start tag that relied on it


cdef struct Undo:
    uint32_t prefix
    uint32_t uri


cdef struct Opened:
    const Entry* name
    size_t undo       # the size of the undo log before its declarations


cdef inline int put_byte(Buffer* out, char byte) except -1 nogil:
    extend(out, 1)[0] = byte
    return 0


cdef inline size_t next_escape(const char* text, size_t at, size_t size, unsigned char where) noexcept nogil:
    """Or the size, if there is none."""
    cdef uint64_t word
    while at + 8 <= size:
        word = word_at(text + at)
        if has_byte(word, b"&") | has_byte(word, b"<") | has_byte(word, b">") | (
            has_byte(word, b"\r") if where == IN_TEXT else has_byte(word, b'"') | has_below(word, b" ")
        ):
            break
        at += 8
    while at < size and not ESCAPED[<unsigned char>text[at]] & where:
        at += 1
    return at


cdef int escape(Buffer* out, const char* text, size_t size, unsigned char where) except -1 nogil:
    cdef size_t start = 0, at
    cdef char byte
    while True:
        at = next_escape(text, start, size, where)
        append(out, text + start, at - start)
        if at == size:
            return 0
        byte, start = text[at], at + 1
        if byte == b"&":
            append(out, b"&amp;", 5)
        elif byte == b"<":
            append(out, b"&lt;", 4)
        elif byte == b">":
            append(out, b"&gt;", 4)
        elif byte == b'"':
            append(out, b"&quot;", 6)
        elif byte == b"\r":
            append(out, b"&#13;", 5)
        elif byte == b"\n":
            append(out, b"&#10;", 5)
        else:
            append(out, b"&#9;", 4)


@cython.final
cdef class Writer:
    cdef Buffer out, opened, bindings, undo, doctype
    cdef Names names
    cdef const Entry* doctype_root
    cdef bint single_root, keep_doctype, line_ends, in_tag
    cdef uint64_t tags
    cdef size_t wrapping  # the size of `opened` when the document began, which is not 0 inside a `root:`
    cdef object source
    cdef readonly uint64_t roots

    def __cinit__(self, *, bint single_root=False, bint doctype=True, bint line_ends=True):
        self.single_root, self.keep_doctype, self.line_ends = single_root, doctype, line_ends

    def __dealloc__(self):
        release(&self.out)
        release(&self.opened)
        release(&self.bindings)
        release(&self.undo)
        release(&self.doctype)

    def write(self, Batch batch not None):
        cdef const Event* event = <const Event*>batch.events.data
        cdef const Event* end = <const Event*>(batch.events.data + batch.events.size)
        if event == end:
            return b""
        self.names = batch.names
        self.out.size = 0
        with nogil:
            while event < end:
                event = self.step(event, end)
        return self.out.data[:self.out.size] if self.out.size else b""

    def snapshot(self):
        cdef const Opened* opened = <const Opened*>self.opened.data
        tags = [opened[at].name.text[:opened[at].name.size] for at in range(self.opened.size // sizeof(Opened))]
        undo = self.undo.data[:self.undo.size] if self.undo.size else b""
        return tags, undo, self.in_tag, self.doctype.size, self.single_root and self.roots > 0

    cdef inline const Event* step(self, const Event* event, const Event* end) except NULL nogil:
        cdef uint32_t kind = kind_of(event)
        cdef const Entry* name
        if kind == CLOSE:
            self.close()
        elif kind == TEXT:
            if event.size:
                if self.opened.size == 0 and self.single_root:
                    self.check_blank(event)
                self.end_tag()
                escape(&self.out, payload(event), event.size, IN_TEXT)
        elif kind == OPEN:
            return self.open(event, end)
        elif kind == COMMENT:
            self.end_tag()
            append(&self.out, b"<!--", 4)
            append(&self.out, payload(event), event.size)
            append(&self.out, b"-->", 3)
            self.end_line()
        elif kind == INSTRUCTION:
            name = entry(self.names, name_of(event))
            self.end_tag()
            append(&self.out, b"<?", 2)
            append(&self.out, name.text, name.size)
            if event.size:
                put_byte(&self.out, b" ")
                append(&self.out, payload(event), event.size)
            append(&self.out, b"?>", 2)
            self.end_line()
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

    cdef inline int end_tag(self) except -1 nogil:
        if self.in_tag:
            self.in_tag = False
            put_byte(&self.out, b">")
        return 0

    cdef inline int end_line(self) except -1 nogil:
        if self.opened.size == 0 and self.line_ends:
            put_byte(&self.out, b"\n")
        return 0

    cdef inline const Event* open(self, const Event* event, const Event* end) except NULL nogil:
        cdef const Entry* name = entry(self.names, name_of(event))
        cdef const Entry* declared
        cdef Binding* binding
        cdef uint32_t number
        cdef size_t index
        cdef char* at
        self.end_tag()
        if self.opened.size == 0:
            self.open_root(event, name)
        (<Opened*>extend(&self.opened, sizeof(Opened)))[0] = Opened(name, self.undo.size)
        self.tags += 1
        at = extend(&self.out, name.size + 1)
        at[0] = b"<"
        copy_bytes(at + 1, name.text, name.size)
        for index in range(<size_t>event.size >> 2):
            number = declaration(event, index)
            declared = entry(self.names, number & ~INHERITED)
            binding = self.binding(declared.prefix)
            if binding.tag == self.tags or (declared.prefix == name.prefix and declared.uri != name.uri):
                continue
            binding.tag = self.tags
            if binding.uri != declared.uri or not number & INHERITED:
                self.declare(declared)
        self.bind(name)
        event = after(event)
        index = 0
        while event < end and kind_of(event) == ATTRIBUTE:
            self.attribute(event, index)
            event = after(event)
            index += 1
        self.in_tag = True
        return event

    cdef int open_root(self, const Event* event, const Entry* name) except -1 nogil:
        if self.roots and self.single_root:
            with gil:
                raise InputError(
                    f"<{name.text[:name.size].decode()}> would be a second root element in the output",
                    self.source, event.place.line, hint="give `write` a `root:` element to wrap them in",
                )
        self.roots += 1
        if (self.doctype.size and self.doctype_root.size == name.size
                and memcmp(self.doctype_root.text, name.text, name.size) == 0):
            append(&self.out, self.doctype.data, self.doctype.size)
            put_byte(&self.out, b"\n")
        self.doctype.size = 0
        return 0

    cdef int check_blank(self, const Event* event) except -1 with gil:
        text = payload(event)[:event.size].strip(b" \t\n")
        if text:
            raise InputError(
                "the output has text outside its root element", self.source, event.place.line,
                text=text[:80].decode(errors="ignore"), hint="give `write` a `root:` element to wrap it in",
            )
        return 0

    cdef inline int attribute(self, const Event* event, size_t index) except -1 nogil:
        cdef const Entry* name = entry(self.names, name_of(event))
        cdef char* at
        if name.uri == 0 or (name.prefix and self.bind(name)):
            at = extend(&self.out, name.size + 3)
            at[0] = b" "
            copy_bytes(at + 1, name.text, name.size)
            memcpy(at + 1 + name.size, b'="', 2)
        else:
            self.invent_prefix(name, index)
        escape(&self.out, payload(event), event.size, IN_VALUE)
        return put_byte(&self.out, b'"')

    cdef int invent_prefix(self, const Entry* name, size_t index) except -1 with gil:
        """For an attribute whose own prefix is missing, or means something else in this tag."""
        cdef const Entry* renamed
        uri, local = name.uri_text[:name.uri_size].decode(), name.text[name.local:name.size].decode()
        while True:
            renamed = entry(self.names, self.names.intern(uri, local, f"ns{index}"))
            if self.bind(renamed):
                break
            index += 1
        put_byte(&self.out, b" ")
        append(&self.out, renamed.text, renamed.size)
        return append(&self.out, b'="', 2)

    cdef inline int bind(self, const Entry* name) except -1 nogil:
        """Makes the name's prefix mean its URI, unless this tag already relies on another meaning."""
        cdef Binding* binding = self.binding(name.prefix)
        if binding.uri != name.uri:
            if binding.tag == self.tags:
                return False
            self.declare(name)
        binding.tag = self.tags
        return True

    cdef inline Binding* binding(self, uint32_t prefix) except NULL nogil:
        cdef size_t missing
        if (prefix + 1) * sizeof(Binding) > self.bindings.size:
            missing = (prefix + 2) * sizeof(Binding) - self.bindings.size
            memset(extend(&self.bindings, missing), 0, missing)
            (<Binding*>self.bindings.data)[XML].uri = XML
        return <Binding*>self.bindings.data + prefix

    cdef int declare(self, const Entry* name) except -1 nogil:
        cdef Binding* binding = self.binding(name.prefix)
        if name.prefix and name.uri == 0:  # the input never declared it either
            return 0
        (<Undo*>extend(&self.undo, sizeof(Undo)))[0] = Undo(name.prefix, binding.uri)
        binding.uri = name.uri
        append(&self.out, b" xmlns", 6)
        if name.prefix:
            put_byte(&self.out, b":")
            append(&self.out, name.text, name.local - 1)
        append(&self.out, b'="', 2)
        escape(&self.out, name.uri_text, name.uri_size, IN_VALUE)
        return put_byte(&self.out, b'"')

    cdef inline int close(self) except -1 nogil:
        cdef Opened* element
        cdef Undo* undo
        cdef char* at
        if self.opened.size == 0:
            with gil:
                raise InputError("an element ends that never started", self.source)
        self.opened.size -= sizeof(Opened)
        element = <Opened*>(self.opened.data + self.opened.size)
        if self.in_tag:
            self.in_tag = False
            append(&self.out, b"/>", 2)
        else:
            at = extend(&self.out, element.name.size + 3)
            memcpy(at, b"</", 2)
            copy_bytes(at + 2, element.name.text, element.name.size)
            at[element.name.size + 2] = b">"
        while self.undo.size > element.undo:
            self.undo.size -= sizeof(Undo)
            undo = <Undo*>(self.undo.data + self.undo.size)
            (<Binding*>self.bindings.data)[undo.prefix].uri = undo.uri
        return self.end_line()
