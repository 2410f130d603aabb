# A Program's transitions in machine words, each fetched and assembled when the input first needs it.

cdef enum:
    SMALL_TABLE = 256
    FAILS = 1
    PASSES = 2


@cython.final
cdef class Transitions:
    cdef object program, assembler
    cdef Names names
    cdef list objects
    cdef dict blocks
    cdef dict tests          # the Program's name tests, by the local name that each asks for
    cdef Table table
    cdef Buffer locals       # for each name, its `Assembler.local_number`, or 0 if that is not known yet
    cdef object root_uri
    cdef uint32_t root_uri_number
    cdef size_t width
    cdef bint marks_tags

    def __cinit__(self, program, Names names):
        self.program, self.names = program, names
        self.assembler = Assembler(names)
        self.objects, self.width, self.blocks, self.root_uri = self.assembler.objects, self.assembler.width, {}, ""
        self.tests = {}
        for test in program.tests:
            self.tests.setdefault(test.written.rpartition(":")[2], []).append(test)
        table_clear(&self.table, SMALL_TABLE)

    def __dealloc__(self):
        free(self.table.pairs)
        release(&self.locals)

    cdef inline const Word* find(self, uint32_t state, uint32_t tag) except NULL nogil:
        """`tag` is an event's, but for an end it has the top frame's mark in place of a name."""
        cdef Word known = table_find(&self.table, <uint64_t>state << 32 | tag).value
        return <const Word*>known if known else self.fetch(state, tag)

    cdef const Word* fetch(self, uint32_t state, uint32_t tag) except NULL with gil:
        kind = EventKind(tag & 0xFF)
        if kind in (OPEN, ATTRIBUTE, INSTRUCTION):
            tests = self.tests.get(self.names[tag >> 8].local, []) + self.tests.get("*", [])
            symbol = Symbol(kind, self.passed(tests, tag))
        else:
            symbol = Symbol(kind, mark=tag >> 8 if kind in (CLOSE, END_DOCUMENT) else 0)
        cdef const Word* code = self.block((state, symbol, ()))
        table_add(&self.table, <uint64_t>state << 32 | tag, <Word>code)
        return code

    cdef inline const Word* follow(self, const Word* fork, Word answer) except NULL nogil:
        """`fork` is what the assembler put after a question."""
        return <const Word*>fork[1 + answer] if fork[1 + answer] else self.fetch_branch(<Word*>fork, answer)

    cdef const Word* fetch_branch(self, Word* fork, Word answer) except NULL with gil:
        state, symbol, answers = self.objects[fork[0]]
        fork[1 + answer] = <Word>self.block((state, symbol, (*answers, answer if answer > 1 else answer == 1)))
        return <const Word*>fork[1 + answer]

    cdef const Word* block(self, tuple question) except NULL:
        cdef bytearray words = self.blocks.get(question)
        if words is None:
            words = self.blocks[question] = self.assembler.assemble(self.program.transition(*question), question)
            self.width, self.marks_tags = self.assembler.width, self.assembler.marks_tags
        return <const Word*><char*>words

    cdef inline int passes(self, Word tests, const Event* event) except -1 nogil:
        """Whether the event's name passes any of the name tests at that index of the objects."""
        cdef uint64_t key = 1ULL << 63 | <uint64_t>tests << 32 | event.tag
        cdef Word known = table_find(&self.table, key).value
        return (known or self.fetch_verdict(key, tests, event.tag)) == PASSES

    cdef inline int attribute_passes(self, Word tests, const Event* attribute) except -1 nogil:
        """`tests` is an operand of the layout `a`."""
        cdef uint32_t name = name_of(attribute)
        if tests >= 0:
            return self.passes(tests, attribute)
        if name * sizeof(uint32_t) >= self.locals.size or (<uint32_t*>self.locals.data)[name] == 0:
            self.fetch_local(name)
        return (<uint32_t*>self.locals.data)[name] == -tests

    cdef int fetch_local(self, uint32_t name) except -1 with gil:
        cdef size_t size = self.locals.size, needed = (name + 1) * sizeof(uint32_t)
        if needed > size:
            memset(extend(&self.locals, needed - size), 0, needed - size)
        _, local, prefix = self.names[name]
        (<uint32_t*>self.locals.data)[name] = self.assembler.local_number("" if prefix else local)
        return 0

    cdef Word fetch_verdict(self, uint64_t key, Word tests, uint32_t tag) except 0 with gil:
        cdef Word verdict = PASSES if self.passed(self.objects[tests], tag) else FAILS
        table_add(&self.table, key, verdict)
        return verdict

    cdef frozenset passed(self, tests, uint32_t tag):
        name, root_uri = self.names[tag >> 8], self.root_uri if tag & 0xFF == OPEN else None
        return frozenset([test for test in tests if test.matches(name, root_uri)])

    cdef inline uint32_t renamed(self, uint32_t tag, uint32_t name) except 0 nogil:
        """The tag with the local part of that name."""
        cdef uint64_t key = 3ULL << 62 | <uint64_t>name << 32 | tag
        if not table_find(&self.table, key).value:
            self.fetch_name(key, tag >> 8, name)
        return tag & 0xFF | table_find(&self.table, key).value << 8

    cdef int fetch_name(self, uint64_t key, uint32_t old, uint32_t new) except -1 with gil:
        uri, _, prefix = self.names[old]
        return table_add(&self.table, key, self.names.intern(uri, self.names[new].local, prefix))

    cdef inline int meet_root(self, const Event* root) except -1 nogil:
        """Which names a bare name matches depends on the root's namespace."""
        if entry(self.names, name_of(root)).uri != self.root_uri_number:
            self.root_uri_number = entry(self.names, name_of(root)).uri
            with gil:
                self.root_uri = self.names[name_of(root)].uri
                table_clear(&self.table, SMALL_TABLE)
        return 0
