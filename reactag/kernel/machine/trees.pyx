"""One record as a tree, for the XPath expressions that the machine cannot stream.

A tree is a copy of the record's events with a table of its nodes in document order, so a node's descendants
are a range of that table. The record's ancestors are in it with their tags alone. Asking for more of them
raises `OutsideRecord`, so that no result is computed from a part of the document as if it were the whole.
"""

cimport cython
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcpy

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, extend, release
from reactag.kernel.batch.names cimport Names
from reactag.kernel.machine.identity cimport LONGEST_ID, STAMP, Ids, Stamp, count_node, write_id

from itertools import count

from reactag.kernel.batch.naming import XML_NAMESPACE, Name

cdef enum:
    NONE = -1
    KEPT_TREES = 4        # records inside records take turns

AXES = (
    "self child attribute descendant descendant-or-self parent ancestor ancestor-or-self"
    " following-sibling preceding-sibling following preceding namespace"
).split()

cdef enum:
    SELF, CHILD, ATTRIBUTES, DESCENDANT, DESCENDANT_OR_SELF, PARENT, ANCESTOR, ANCESTOR_OR_SELF
    FOLLOWING_SIBLING, PRECEDING_SIBLING, FOLLOWING, PRECEDING, NAMESPACE

cdef object serials = count()


class OutsideRecord(Exception):
    pass


cdef struct Row:
    const Event* event    # NULL for a document that is not the record
    int32_t parent, previous
    int32_t end           # the row after its last descendant
    uint64_t position
    Ids ids


@cython.final
cdef class Trees:
    cdef dict recent
    cdef readonly object limits
    cdef readonly dict cache

    def __cinit__(self, limits):
        self.recent, self.cache, self.limits = {}, {}, limits

    def of(self, const unsigned char[::1] record not None, Names names not None, envelope):
        """`record` is a stamp whose offset is the size of the ancestors' tags, those tags, the record's
        events, and an END_DOCUMENT that has the source's name.
        """
        cdef Stamp stamp
        cdef const Event* first = <const Event*>&record[0]
        memcpy(&stamp, payload(first), sizeof(Stamp))
        cdef Tree tree = self.recent.get(stamp.position)
        if tree is None:
            if len(self.recent) == KEPT_TREES:
                del self.recent[next(iter(self.recent))]
            tree = self.recent[stamp.position] = Tree(names, self.limits, self.cache, envelope)
            append(&tree.events, after(first), record.shape[0] - sizeof(Event) - first.size)
            tree.build(first.place.offset, &stamp)
        return tree


@cython.final
cdef class Tree:
    cdef Buffer events, table
    cdef Row* rows
    cdef int32_t size, top      # `top` is the record's row
    cdef uint64_t serial
    cdef readonly Names names
    cdef readonly object limits, envelope
    cdef readonly dict cache
    cdef readonly str source, root_uri
    cdef readonly bint is_parsed

    def __cinit__(self, Names names not None, limits, dict cache not None, envelope):
        self.names, self.limits, self.cache, self.envelope = names, limits, cache, envelope
        self.serial, self.source, self.root_uri = next(serials), "", ""

    def __dealloc__(self):
        release(&self.events)
        release(&self.table)

    def parsed(self, list batches not None, Node origin not None):
        cdef Tree tree = Tree((<Batch>batches[0]).names, self.limits, self.cache, self.envelope)
        cdef Stamp stamp = Stamp(origin.row().ids, 0)
        cdef Batch batch
        for batch in batches:
            append(&tree.events, batch.events.data, batch.events.size)
        # Its nodes must not share the ids of the input's, nor those of a document parsed for another node.
        stamp.ids.seed = stamp.ids.seed * 31 + stamp.ids.offset * 0x9E3779B97F4A7C15ULL + stamp.ids.repeats + 1
        stamp.ids.reached = stamp.ids.offset = stamp.ids.repeats = 0
        tree.build(0, &stamp)
        tree.source, tree.is_parsed = self.source, True
        return node(tree, 0)

    cdef int32_t add(self, const Event* event, int32_t parent, uint64_t position, const Ids* ids) except -1:
        extend(&self.table, sizeof(Row))
        self.rows = <Row*>self.table.data
        self.rows[self.size] = Row(event, parent, NONE, self.size + 1, position, ids[0])
        self.size += 1
        return self.size - 1

    cdef int build(self, size_t tags, const Stamp* stamp) except -1:
        cdef const Event* event = <const Event*>self.events.data
        cdef const Event* start = <const Event*>(self.events.data + tags)
        cdef const Event* end = <const Event*>(self.events.data + self.events.size)
        cdef int32_t parent = 0, previous = NONE, row
        cdef Stamp now = stamp[0]
        cdef uint32_t kind
        cdef bint in_text = False
        self.add(start if kind_of(start) == DOCUMENT else NULL, NONE, stamp.position if kind_of(start) == DOCUMENT else 0, &now.ids)
        while event < end:
            kind = kind_of(event)
            if event == start:
                now, self.top = stamp[0], 0 if kind == DOCUMENT else self.size
            if kind == STAMP:
                memcpy(&now, payload(event), sizeof(Stamp))
            else:
                count_node(&now.ids, event)
            if kind == CLOSE:
                self.rows[parent].end, previous, parent = self.size, parent, self.rows[parent].parent
            elif kind == END_DOCUMENT:
                self.source = payload(event)[:event.size].decode(errors="replace")
            elif OPEN <= kind <= INSTRUCTION and not (kind == TEXT and (in_text or event.size == 0)):
                row = self.add(event, parent, 0 if event < start else stamp.position + (<const char*>event - <const char*>start), &now.ids)
                if kind != ATTRIBUTE:
                    self.rows[row].previous, previous = previous, row
                if kind == OPEN:
                    if parent == 0:
                        self.root_uri, self.rows[0].ids = self.names[name_of(event)].uri, now.ids
                    parent, previous = row, NONE
            in_text = kind == TEXT and (in_text or event.size > 0)
            event = after(event)
        while parent != NONE:
            self.rows[parent].end, parent = self.size, self.rows[parent].parent
        if kind_of(start) == ATTRIBUTE:
            self.find_twin(start)
        return 0

    cdef void find_twin(self, const Event* attribute) noexcept:
        """A record that is an attribute is in its parent's tag already, so that row stands for it."""
        cdef int32_t row = self.rows[self.top].parent + 1
        while self.rows[row].event.tag != attribute.tag:
            row += 1
        if row != self.top:
            self.rows[row].position, self.size, self.top = self.rows[self.top].position, self.top, row

    def node_at(self, double position):
        cdef int32_t low = self.top, high = self.rows[self.top].end, middle
        while low < high:
            middle = (low + high) // 2
            if self.rows[middle].position < position:
                low = middle + 1
            else:
                high = middle
        return node(self, low)

    cdef inline uint32_t kind(self, int32_t row) noexcept:
        return kind_of(self.rows[row].event) if row else DOCUMENT

    cdef inline bint is_inside(self, int32_t row) noexcept:
        return self.top <= row < self.rows[self.top].end

    cdef int check_content(self, int32_t row) except -1:
        """Fails for an ancestor of the record, whose content is not known."""
        if row < self.top and self.kind(row) != ATTRIBUTE:
            raise OutsideRecord
        return 0

    cdef dict scope(self, int32_t row):
        """The number of the innermost declaration of each prefix."""
        cdef const Event* event
        cdef dict found = {}
        cdef Py_ssize_t index
        while row > 0:
            event = self.rows[row].event
            for index in range(event.size // 4 if kind_of(event) == OPEN else 0):
                number = declaration(event, index) & ~INHERITED
                found.setdefault(self.names[number].prefix, number)
            row = self.rows[row].parent
        return found


cdef inline Node node(Tree tree, int32_t index):
    cdef Node made = Node.__new__(Node)
    made.tree, made.index = tree, index
    return made


@cython.final
@cython.freelist(64)
cdef class Node:
    cdef readonly Tree tree
    cdef int32_t index
    cdef uint32_t declared      # for a namespace node of the element in that row: the declaration's name

    cdef inline Row* row(self) noexcept:
        return &self.tree.rows[self.index]

    def __hash__(self):
        return self.index

    def __eq__(self, other):
        return isinstance(other, Node) and (<Node>other).tree is self.tree and (<Node>other).index == self.index and (<Node>other).declared == self.declared

    def __lt__(self, Node other not None):
        if self.tree is not other.tree:
            return self.tree.serial < other.tree.serial
        return self.index < other.index or (self.index == other.index and self.declared < other.declared)

    @property
    def name(self):
        cdef uint32_t kind = self.tree.kind(self.index)
        if self.declared:
            return Name("", self.tree.names[self.declared].prefix)
        return self.tree.names[name_of(self.row().event) if kind in (OPEN, ATTRIBUTE, INSTRUCTION) else 0]

    @property
    def position(self):
        return self.row().position

    @property
    def identity(self):
        cdef char text[LONGEST_ID]
        written = text[:write_id(text, &self.row().ids, self.index == 0)].decode()
        return f"{written}y{self.name.local.encode().hex()}" if self.declared else written

    @property
    def root(self):
        return node(self.tree, 0)

    def is_below(self, Node other not None):
        return self.tree is other.tree and not self.declared and other.index < self.index < other.row().end and self.tree.is_inside(self.index)

    def text(self):
        cdef Tree tree = self.tree
        cdef Buffer text = Buffer(NULL, 0, 0)
        cdef const Event* event
        cdef int32_t row
        if self.declared:
            return tree.names[self.declared].uri
        tree.check_content(self.index)
        event = self.row().event
        if kind_of(event) in (ATTRIBUTE, COMMENT, INSTRUCTION):
            return payload(event)[:event.size].decode()
        try:
            for row in range(self.index, self.row().end):
                event = tree.rows[row].event
                while kind_of(event) == TEXT:  # an END_DOCUMENT comes last
                    append(&text, payload(event), event.size)
                    event = after(event)
            return text.data[:text.size].decode() if text.size else ""
        finally:
            release(&text)


@cython.final
cdef class Axis:
    cdef int axis
    cdef uint32_t kinds
    cdef object test
    cdef dict verdicts
    cdef bint from_root

    def __cinit__(self, str axis not None, kinds, test, bint from_root=False):
        self.axis, self.test, self.verdicts, self.from_root = AXES.index(axis), test, {}, from_root
        self.kinds = sum(1 << kind for kind in kinds)

    cdef bint passes(self, Tree tree, int32_t row, uint32_t* last) except -1:
        """`last` has the last tag that failed and the last that passed, which are likely to come again."""
        cdef uint32_t kind = tree.kind(row), tag
        if not self.kinds & 1 << kind:
            return False
        if self.test is None:
            return True
        tag = tree.rows[row].event.tag
        if tag == last[0] or tag == last[1]:
            return tag == last[1]
        key = tree.names[tag >> 8], tree.root_uri if kind == OPEN else None
        verdict = self.verdicts.get(key)
        if verdict is None:
            verdict = self.verdicts[key] = self.test.matches(*key)
        last[<bint>verdict] = tag
        return verdict

    def nodes(self, Node start not None, Py_ssize_t most=0):
        cdef Tree tree = start.tree
        cdef uint32_t last[2]
        cdef list found = []
        cdef int32_t row
        last[0] = last[1] = 0
        if start.declared:
            return self.from_namespace(start, most)
        if self.axis == NAMESPACE:
            return self.namespaces(start)
        row = self.first(tree, start.index)
        while row != NONE:
            if self.passes(tree, row, last):
                found.append(node(tree, row))
                if len(found) == most:
                    break
            row = self.next(tree, start.index, row)
        return found

    cdef int32_t first(self, Tree tree, int32_t start) except -2:
        cdef int axis = self.axis
        cdef bint is_root_record = self.from_root and start == 0 and tree.top == 1
        if axis in (CHILD, DESCENDANT, DESCENDANT_OR_SELF) and not is_root_record:
            tree.check_content(start)
        if axis in (FOLLOWING_SIBLING, PRECEDING_SIBLING) and (start == 0 or tree.kind(start) == ATTRIBUTE):
            return NONE
        if axis in (FOLLOWING_SIBLING, PRECEDING_SIBLING):
            tree.check_content(tree.rows[start].parent)
        if axis in (FOLLOWING, PRECEDING) and not tree.is_inside(start):
            raise OutsideRecord
        if axis in (SELF, DESCENDANT_OR_SELF, ANCESTOR_OR_SELF):
            return start
        if axis == CHILD:
            return skip_attributes(tree, start + 1, tree.rows[start].end)
        if axis == FOLLOWING:
            return skip_attributes(tree, tree.rows[start].end, tree.rows[tree.top].end)
        return self.next(tree, start, start)

    cdef inline int32_t next(self, Tree tree, int32_t start, int32_t row) noexcept:
        cdef int axis = self.axis
        cdef const Row* rows = tree.rows
        if axis == CHILD or axis == FOLLOWING_SIBLING:
            return rows[row].end if rows[row].end < rows[rows[row].parent].end else NONE
        if axis == PRECEDING_SIBLING:
            return rows[row].previous
        if axis == DESCENDANT or axis == DESCENDANT_OR_SELF:
            return skip_attributes(tree, row + 1, rows[start].end)
        if axis == FOLLOWING:
            return skip_attributes(tree, row + 1, rows[tree.top].end)
        if axis == ATTRIBUTES:
            return row + 1 if row + 1 < min(rows[start].end, tree.size) and tree.kind(row + 1) == ATTRIBUTE else NONE
        if axis == PRECEDING:
            row -= 1
            while row > tree.top and (tree.kind(row) == ATTRIBUTE or rows[row].end > start):
                row -= 1
            return row if row > tree.top else NONE
        if axis == SELF or (axis == PARENT and row != start):
            return NONE
        return rows[row].parent

    cdef list namespaces(self, Node start):
        cdef Tree tree = start.tree
        cdef Node made
        if tree.kind(start.index) != OPEN or not self.kinds & 1 << OPEN:
            return []
        found = []
        for prefix, number in ({"xml": tree.names.intern(XML_NAMESPACE, "", "xml")} | tree.scope(start.index)).items():
            if tree.names[number].uri and (self.test is None or self.test.written == prefix):
                made = node(tree, start.index)
                made.declared = number
                found.append(made)
        return sorted(found)

    cdef list from_namespace(self, Node start, Py_ssize_t most):
        """A namespace node is like an attribute that comes before the others."""
        cdef Axis twin = Axis(AXES[SELF], (), self.test)
        cdef Node element = node(start.tree, start.index)
        cdef bint is_any_node = self.kinds & 1 << ATTRIBUTE and self.kinds & 1 << OPEN
        found = [start] if is_any_node and self.axis in (SELF, DESCENDANT_OR_SELF, ANCESTOR_OR_SELF) else []
        twin.kinds = self.kinds
        if self.axis in (PARENT, ANCESTOR, ANCESTOR_OR_SELF):
            twin.axis = SELF if self.axis == PARENT else ANCESTOR_OR_SELF
            found += twin.nodes(element)
        elif self.axis == FOLLOWING:
            twin.axis = DESCENDANT
            found += twin.nodes(element)
        if self.axis in (FOLLOWING, PRECEDING):
            found += self.nodes(element)
        return found[:most] if most else found


cdef inline int32_t skip_attributes(Tree tree, int32_t row, int32_t end) noexcept:
    while row < end and tree.kind(row) == ATTRIBUTE:
        row += 1
    return row if row < end else NONE


def as_document(list items not None, Tree tree not None):
    cdef Names names = tree.names
    cdef Buffer events = Buffer(NULL, 0, 0)
    cdef Place nowhere = Place(0, 0)
    cdef uint32_t wrapper = names.intern(tree.root_uri, "item", "")
    cdef uint32_t value = names.intern("", "value", "")
    cdef bytes text = tree.source.encode()
    cdef Batch batch
    try:
        put(&events, DOCUMENT, <const char*>text, len(text), nowhere)
        put(&events, OPEN | wrapper << 8, NULL, 0, nowhere)
        for item in items:
            if isinstance(item, Node) and not (<Node>item).declared:
                add_node(&events, <Node>item, wrapper, names)
                continue
            text = (item if isinstance(item, str) else item.text()).encode()
            put(&events, OPEN | wrapper << 8, NULL, 0, nowhere)
            name = value if isinstance(item, str) else names.intern("", item.name.local, "")
            put(&events, ATTRIBUTE | <uint32_t>name << 8, <const char*>text, len(text), nowhere)
            put(&events, CLOSE, NULL, 0, nowhere)
        put(&events, CLOSE, NULL, 0, nowhere)
        put(&events, END_DOCUMENT, NULL, 0, nowhere)
        batch = seal(&events, events.size, names)
    finally:
        release(&events)
    batch.reached = tree.rows[tree.top].ids.reached
    return batch


cdef int add_node(Buffer* events, Node item, uint32_t wrapper, Names names) except -1:
    """Adds the node inside a wrapper that declares the namespaces in scope. A document stands for its root."""
    cdef Tree tree = item.tree
    cdef int32_t row = item.index
    cdef const Event* event
    cdef Py_ssize_t depth = 0
    tree.check_content(row)
    if row == 0:
        while tree.kind(row) != OPEN and row + 1 < tree.size:
            row += 1
    event = tree.rows[row].event
    add_open(events, wrapper, list(tree.scope(tree.rows[row].parent).values()), Place(0, 0), tree.names, names)
    while True:
        add_event(events, event, tree.names, names)
        depth += (kind_of(event) == OPEN) - (kind_of(event) == CLOSE)
        if depth == 0 and not (kind_of(event) == TEXT and kind_of(after(event)) == TEXT):
            return put(events, CLOSE, NULL, 0, event.place)
        event = after(event)


cdef int add_event(Buffer* events, const Event* event, Names old, Names new) except -1:
    cdef uint32_t kind = kind_of(event), name = name_of(event)
    if old is not new and kind in (OPEN, ATTRIBUTE, INSTRUCTION):
        name = renumbered(name, old, new)
    if old is not new and kind == OPEN:
        return add_open(events, name, [declaration(event, index) for index in range(event.size // 4)], event.place, old, new)
    return put(events, kind | name << 8, payload(event), event.size, event.place)


cdef int add_open(Buffer* events, uint32_t name, list declared, Place place, Names old, Names new) except -1:
    cdef size_t start = events.size
    cdef uint32_t number
    put(events, OPEN | name << 8, NULL, 0, place)
    for number in declared:
        if old is not new:
            number = renumbered(number, old, new)
        append(events, &number, sizeof(uint32_t))
    (<Event*>(events.data + start)).size = len(declared) * sizeof(uint32_t)
    return 0


def content_of(Batch batch not None):
    cdef const Event* event = <const Event*>batch.events.data
    cdef Buffer kept = Buffer(NULL, 0, 0)
    try:
        while <const char*>event < batch.events.data + batch.events.size:
            if kind_of(event) != DOCUMENT and kind_of(event) != END_DOCUMENT:
                append(&kept, event, sizeof(Event) + event.size)
            event = after(event)
        return kept.data[:kept.size] if kept.size else b""
    finally:
        release(&kept)


cdef uint32_t renumbered(uint32_t name, Names old, Names new) except? 0:
    uri, local, prefix = old[name]
    return new.intern(uri, local, prefix)
