"""Walks a recogniser's output: calls Python for each action, and moves echoed events without it.

An even MARK is an action, called with the values that came since the last one. An odd MARK names the
tapes that get the next event, in place of the output. A COMMENT that has a name is a `Signal`.
"""

cimport cython
from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_DecodeUTF8
from libc.stdint cimport uint32_t

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.buffer cimport Buffer, append, extend, release
from reactag.kernel.batch.names cimport Names

from reactag.errors import InputError


cpdef enum Signal:
    VALUE = 1       # payload: a text or an attribute's value
    MORE_TEXT = 2   # payload: more of the last value
    NO_VALUE = 3    # an optional attribute is absent


cdef enum:  # who opened an element
    ECHOED = 0
    STARTED = 1


@cython.final
cdef class EchoBuffer:
    """The output of a grammar, or one of its buffers. What is written to it is always well-formed."""

    cdef Buffer events, opened
    cdef Walker walker

    def __cinit__(self, Walker walker not None):
        self.walker = walker

    def __dealloc__(self):
        release(&self.events)
        release(&self.opened)

    def __sizeof__(self):
        return sizeof(Buffer) * 4 + self.events.size

    def __bool__(self):
        return self.events.size > 0

    def __deepcopy__(self, memo):
        cdef EchoBuffer copy = EchoBuffer(self.walker)
        append(&copy.events, self.events.data, self.events.size)
        append(&copy.opened, self.opened.data, self.opened.size)
        return copy

    def start(self, name, /, attributes=None, **more):
        self.open(name, attributes, more)
        extend(&self.opened, 1)[0] = STARTED

    def end(self):
        if self.opened.size == 0 or self.opened.data[self.opened.size - 1] != STARTED:
            raise InputError("`end()` has no `start()` to match")
        self.opened.size -= 1
        put(&self.events, CLOSE, NULL, 0, self.walker.place)

    def text(self, value):
        if value is not None:
            self.add(TEXT, value)

    def element(self, name, /, text=None, attributes=None, **more):
        if isinstance(text, dict) and attributes is None:
            text, attributes = None, text
        cdef size_t before = self.events.size
        self.open(name, attributes, more)
        try:
            if text is not None:
                self.add(TEXT, text)
        except BaseException:
            self.events.size = before
            raise
        put(&self.events, CLOSE, NULL, 0, self.walker.place)

    def write(self, value):
        if not isinstance(value, EchoBuffer):
            return self.text(value)
        cdef EchoBuffer other = value
        if other.opened.size or other is self:
            raise InputError("a buffer cannot be written while it is being filled")
        append(&self.events, other.events.data, other.events.size)

    def clear(self):
        if self.opened.size or self is self.walker.out:
            raise InputError("only a buffer can be cleared, and not while an element in it is open")
        self.events.size = 0

    cdef int open(self, name, attributes, dict more) except -1:
        cdef size_t before = self.events.size
        cdef dict given
        put(&self.events, OPEN | self.walker.number(name) << 8, NULL, 0, self.walker.place)
        if attributes is None and not more:
            return 0
        try:
            given = {self.walker.number(key): value for key, value in dict(attributes or (), **more).items()}
            for number, value in given.items():
                if value is not None:
                    self.add(ATTRIBUTE | <uint32_t>number << 8, value)
        except BaseException:
            self.events.size = before
            raise
        return 0

    cdef int add(self, uint32_t tag, value) except -1:
        cdef Py_ssize_t size, at
        text = value if type(value) is str else str(value)
        cdef const unsigned char* data = <const unsigned char*>PyUnicode_AsUTF8AndSize(text, &size)
        for at in range(size):
            if data[at] < 0x20 and data[at] not in b"\t\n\r":
                raise InputError(f"XML does not allow the character U+{data[at]:04X}")
            if data[at] == 0xEF and data[at + 1] == 0xBF and data[at + 2] >= 0xBE:
                raise InputError(f"XML does not allow the character U+{0xFF40 + data[at + 2]:04X}")
        return put(&self.events, tag, data, size, self.walker.place) if size or tag != TEXT else 0

    cdef inline int echo(self, const Event* event) except -1:
        if kind_of(event) == OPEN:
            extend(&self.opened, 1)[0] = ECHOED
        elif kind_of(event) == CLOSE:
            self.opened.size -= 1
            if self.opened.data[self.opened.size] != ECHOED:
                raise InputError("a copied element ends inside one that `start()` began", line=event.place.line)
        return append(&self.events, event, sizeof(Event) + event.size)


@cython.final
cdef class Walker:
    cdef readonly list actions, routes
    cdef readonly EchoBuffer out
    cdef public EchoBuffer backlog
    """While set, it gets all echoed events and their marks, for `replay`."""
    cdef object host
    cdef Names names
    cdef dict numbers
    cdef Place place
    cdef list values
    cdef Buffer text
    cdef bint in_text, routed
    cdef tuple route
    cdef long long allowance

    def __cinit__(self, host):
        self.host, self.actions, self.routes, self.values, self.out = host, [], [], [], EchoBuffer(self)

    def __dealloc__(self):
        release(&self.text)

    @property
    def line(self):
        return self.place.line

    def reset(self, tapes):
        """Forgets the open document, and what these tapes and the output hold."""
        cdef EchoBuffer tape
        for tape in (self.out, *tapes):
            tape.events.size = tape.opened.size = 0
        self.values.clear()
        self.backlog, self.in_text, self.routed = None, False, False

    def charge(self, long long size):
        """Counts work that may hold memory as so many bytes of actions, towards the host's next audit."""
        self.allowance -= size
        if self.allowance < 0:
            self.allowance = self.host.audit()

    def take(self):
        return seal(&self.out.events, self.out.events.size, self.names or Names())

    def walk(self, Batch batch not None):
        cdef const Event* event = <const Event*>batch.events.data
        cdef const Event* end = <const Event*>(batch.events.data + batch.events.size)
        cdef uint32_t kind
        if event < end and batch.names is not self.names:
            self.names, self.numbers = batch.names, {}
        while event < end:
            kind = kind_of(event)
            if kind == MARK and name_of(event) & 1 == 0:
                self.place = event.place
                self.act(self.actions[name_of(event) >> 1])
            elif kind == COMMENT and name_of(event):
                self.receive(event)
            elif kind == DOCUMENT or kind == END_DOCUMENT or kind == DOCTYPE:
                self.bound(event)
            elif self.backlog is not None:
                append(&self.backlog.events, event, sizeof(Event) + event.size)
            else:
                self.echo(event)
            self.allowance -= sizeof(Event) + event.size
            if self.allowance < 0:
                self.place = event.place
                self.allowance = self.host.audit()
            event = after(event)

    def replay(self, EchoBuffer backlog not None):
        cdef const Event* event = <const Event*>backlog.events.data
        cdef const Event* end = <const Event*>(backlog.events.data + backlog.events.size)
        while event < end:
            self.echo(event)
            event = after(event)
        backlog.events.size = 0

    cdef inline int act(self, action) except -1:
        if self.in_text:
            self.finish_text()
        if not self.values:
            action()
        elif len(self.values) == 1:
            action(self.values.pop())
        else:
            values, self.values = self.values, []
            action(*values)
        return 0

    cdef inline int receive(self, const Event* event) except -1:
        if self.in_text and name_of(event) != MORE_TEXT:
            self.finish_text()
        if name_of(event) == NO_VALUE:
            self.values.append(None)
        else:
            self.text.size = self.text.size if self.in_text else 0
            self.in_text = True
            append(&self.text, payload(event), event.size)
        return 0

    cdef inline int finish_text(self) except -1:
        self.in_text = False
        self.values.append(PyUnicode_DecodeUTF8(self.text.data, self.text.size, NULL) if self.text.size else "")
        return 0

    cdef inline int echo(self, const Event* event) except -1:
        if kind_of(event) == MARK:
            self.route, self.routed = self.routes[name_of(event) >> 1], True
            return 0
        if kind_of(event) != ATTRIBUTE:  # which goes where its element went
            self.route, self.routed = self.route if self.routed else None, False
        if self.route is None:
            return self.out.echo(event)
        for tape in self.route:
            (<EchoBuffer>tape).echo(event)
        return 0

    cdef int bound(self, const Event* event) except -1:
        self.place = event.place
        if kind_of(event) == DOCUMENT:
            self.host.begin_document(payload(event)[:event.size].decode(errors="replace"))
        elif kind_of(event) == END_DOCUMENT:
            self.host.end_document()
            if self.out.opened.size:
                raise InputError("the document is over, but an `out.start()` has had no `out.end()`")
        return append(&self.out.events, event, sizeof(Event) + event.size)

    cdef inline uint32_t number(self, name) except 0:
        known = self.numbers.get(name)
        if known is None:
            uri, local, prefix = self.host.name(name)
            known = self.numbers[name] = self.names.intern(uri, local, prefix)
        return known
