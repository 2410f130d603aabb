"""Writes whole elements as JSON objects, under xmltodict's keys.

Children with one name are gathered in a list, wherever they stand. So a first pass over a match links its
elements in the order in which they are to be written, and a second follows the links. Neither recurses.
"""

cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, copy_bytes, extend, release
from reactag.kernel.batch.digits cimport is_space
from reactag.kernel.batch.names cimport Entry, entry
from reactag.kernel.output.json_text cimport append_close, append_escaped, append_payload, append_string, room
from reactag.kernel.output.matches cimport MatchWriter, is_nil

cdef enum:
    MOST_TALLIED = 1000  # names; a daemon may meet any number of them


cdef struct Node:
    const Event* open
    const Event* close
    size_t parent
    size_t past       # the number after its own and its descendants'; nodes are numbered in document order
    size_t next       # the sibling that is written after it; 0 if there is none
    uint32_t key
    bint in_list
    bint has_text     # other than white space, directly inside it


cdef struct Key:
    uint32_t same     # the first name that is written as this one is; 0 until this one has been met
    bint is_list
    uint64_t group    # which element last had a child with this key
    size_t last       # and that child
    uint64_t mixed    # how many such elements had both text and children


@cython.final
cdef class DictWriter(MatchWriter):
    cdef frozenset lists
    cdef dict spellings
    cdef Buffer nodes, keys
    cdef Buffer mixed     # the keys whose `mixed` is not 0
    cdef uint64_t groups

    def __cinit__(self, limits, lists):
        self.lists = frozenset(lists)

    def __dealloc__(self):
        release(&self.nodes)
        release(&self.keys)
        release(&self.mixed)

    cdef int meet_names(self) except -1:
        self.spellings, self.keys.size, self.mixed.size = {}, 0, 0
        return 0

    cdef int report(self, tally) except -1:
        cdef uint32_t number
        for number in (<uint32_t*>self.mixed.data)[:self.mixed.size // sizeof(uint32_t)]:
            what = f"mixed {self.names[number].written}"
            tally[what if what in tally or len(tally) < MOST_TALLIED else "mixed ..."] += self.key(number).mixed
            self.key(number).mixed = 0
        self.mixed.size = 0
        return 0

    cdef inline Key* key(self, uint32_t number) noexcept nogil:
        return <Key*>self.keys.data + number

    cdef inline Node* node(self, size_t number) noexcept nogil:
        return <Node*>self.nodes.data + number

    cdef int meet(self, uint32_t number) except -1 with gil:
        cdef size_t needed = (number + 1) * sizeof(Key), known = self.keys.size
        if needed > known:
            memset(extend(&self.keys, needed - known), 0, needed - known)
        written = self.names[number].written
        self.key(number).same = self.spellings.setdefault(written, number)
        self.key(number).is_list = written in self.lists
        return 0

    # The first pass

    cdef inline int link(self, const Event* event) except -1 nogil:
        cdef size_t open = 0, count = 0
        cdef uint32_t kind, name
        cdef Node* node
        self.nodes.size = 0
        while True:
            kind = kind_of(event)
            if kind == OPEN:
                name = name_of(event)
                if name * sizeof(Key) >= self.keys.size or not self.key(name).same:
                    self.meet(name)
                (<Node*>extend(&self.nodes, sizeof(Node)))[0] = Node(event, NULL, open, 0, 0, self.key(name).same, False, False)
                open, count = count, count + 1
            elif kind == TEXT:
                self.node(open).has_text |= not is_blank(event)
            elif kind == CLOSE:
                node = self.node(open)
                node.close, node.past = event, count
                if count > open + 1:
                    self.link_children(open)
                if open == 0:
                    return 0
                open = node.parent
            event = after(event)

    cdef inline int link_children(self, size_t parent) except -1 nogil:
        cdef size_t number = parent + 1, tail = 0
        cdef Node* child
        cdef Key* key
        self.groups += 1
        while number < self.node(parent).past:
            child = self.node(number)
            key = self.key(child.key)
            if key.group == self.groups:
                child.next, self.node(key.last).next = self.node(key.last).next, number
                child.in_list = self.node(key.last).in_list = True
            else:
                key.group, child.in_list = self.groups, key.is_list
                if tail:
                    self.node(tail).next = number
            tail = tail if child.next else number
            key.last, number = number, child.past
        if self.node(parent).has_text:
            key = self.key(self.node(parent).key)
            if key.mixed == 0:
                append(&self.mixed, &self.node(parent).key, sizeof(uint32_t))
            key.mixed += 1
        return 0

    # The second pass

    cdef int write(self, const Event* event, const Event* end) except -1 nogil:
        cdef size_t number = 0
        cdef const Node* node
        self.link(event)
        while True:
            node = self.node(number)
            if self.begin_value(number):
                number += 1
                self.append_key(self.node(number))
                continue
            while number and not node.next:
                if node.in_list:
                    append_close(&self.out, b"]", b",")
                number = node.parent
                node = self.node(number)
                self.end_object(number, node.has_text)
            if number == 0:
                self.out.data[self.out.size - 1] = b"\n"
                return 0
            number = node.next
            if self.node(number).key != node.key:
                if node.in_list:
                    append_close(&self.out, b"]", b",")
                self.append_key(self.node(number))

    cdef inline int append_key(self, const Node* node) except -1 nogil:
        """Names need no escapes in JSON."""
        cdef const Entry* name = entry(self.names, node.key)
        cdef char* to = room(&self.out, name.size + 4)
        to[0] = b'"'
        copy_bytes(to + 1, name.text, name.size)
        to[name.size + 1], to[name.size + 2], to[name.size + 3] = b'"', b":", b"["
        self.out.size += name.size + 3 + node.in_list
        return 0

    cdef inline int begin_value(self, size_t number) except -1 nogil:
        """Writes an element's whole value; or, and then it returns true, what comes before its children."""
        cdef const Node* node = self.node(number)
        cdef const Event* first = after(node.open)
        cdef bint has_children = node.past > number + 1
        cdef size_t start = self.out.size
        if number and not has_children and kind_of(first) != ATTRIBUTE and not node.open.size:
            self.append_text(number)
            return False
        extend(&self.out, 1)[0] = b"{"
        if node.open.size:
            self.append_declarations(node.open)
        cdef const Event* content = self.append_attributes(first)
        if has_children:
            return True
        cdef bint has_text = node.has_text or has_characters(content, node.close)
        if number and self.out.size == start + 1:  # its only declarations were inherited
            self.out.size = start
            self.append_text(number)
        elif number and not has_text and content != first and content == after(first) and is_nil(first, self.names):
            self.out.size = start
            append(&self.out, b"null,", 5)
        else:
            self.end_object(number, has_text)
        return False

    cdef inline int end_object(self, size_t number, bint has_text) except -1 nogil:
        if has_text:
            append(&self.out, b'"#text":', 8)
            self.append_text(number)
        return append_close(&self.out, b"}", b",")

    cdef int append_declarations(self, const Event* tag) except -1 nogil:
        cdef const Entry* name
        cdef size_t index
        for index in range(<size_t>tag.size >> 2):
            if not declaration(tag, index) & INHERITED:
                name = entry(self.names, declaration(tag, index))
                append(&self.out, b'"@xmlns:', 8 if name.prefix else 7)
                append(&self.out, name.text, name.local - 1 if name.prefix else 0)
                append(&self.out, b'":', 2)
                append_string(&self.out, name.uri_text, name.uri_size, b",", 0)
        return 0

    cdef inline const Event* append_attributes(self, const Event* event) except NULL nogil:
        """Returns the event after them."""
        cdef const Entry* name
        cdef char* to
        while kind_of(event) == ATTRIBUTE:
            name = entry(self.names, name_of(event))
            to = extend(&self.out, name.size + 4)
            to[0], to[1], to[name.size + 2], to[name.size + 3] = b'"', b"@", b'"', b":"
            copy_bytes(to + 2, name.text, name.size)
            append_payload(&self.out, event, b",")
            event = after(event)
        return event

    cdef inline int append_text(self, size_t number) except -1 nogil:
        """Writes the texts directly inside an element as one string. Beside children, blank ones are left out."""
        cdef const Node* node = self.node(number)
        cdef const Event* event = after(node.open)
        cdef size_t child = number + 1, start
        cdef bint is_kept
        if kind_of(event) == TEXT and after(event) == node.close:
            return append_payload(&self.out, event, b",")
        extend(&self.out, 1)[0] = b'"'
        while event < node.close:
            if kind_of(event) == OPEN:
                event, child = self.node(child).close, self.node(child).past
            if kind_of(event) != TEXT:
                event = after(event)
                continue
            start, is_kept = self.out.size, node.past == number + 1
            while kind_of(event) == TEXT:
                append_escaped(&self.out, payload(event), event.size, sizeof(Event))
                is_kept, event = is_kept or not is_blank(event), after(event)
            if not is_kept:
                self.out.size = start
        return append(&self.out, b'",', 2)


cdef inline bint is_blank(const Event* text) noexcept nogil:
    cdef size_t at
    for at in range(text.size):
        if not is_space(payload(text)[at]):
            return False
    return True


cdef inline bint has_characters(const Event* event, const Event* end) noexcept nogil:
    while event < end and not (kind_of(event) == TEXT and event.size):
        event = after(event)
    return event < end
