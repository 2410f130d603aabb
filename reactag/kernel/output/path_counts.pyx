"""Counts the paths in a stream of events, in memory that is bounded by the number of paths allowed."""

cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memcpy, memset

from reactag.kernel.batch.batch cimport *
from reactag.kernel.batch.digits cimport is_space

cdef enum:
    SAMPLES = 3
    SAMPLE_BYTES = 120
    SLOT_BITS = 14


cdef struct Sample:
    size_t size
    char text[SAMPLE_BYTES]


cdef struct Path:
    uint32_t parent
    uint64_t count, most
    uint64_t size         # of all its own text
    uint64_t parents      # how many of its parent's elements have it
    uint64_t run, within  # how often it has come in which of them
    bint partial
    size_t sampled
    Sample samples[SAMPLES]
    Sample text           # of the open element, as no path is open twice at a time


cdef struct Slot:
    uint64_t key
    uint32_t path


@cython.final
cdef class PathCounts:
    cdef Path* paths
    cdef Slot slots[1 << SLOT_BITS]  # a cache of `numbers`
    cdef uint32_t capacity, open, root
    cdef size_t beyond               # how deep it is in an element that has no path
    cdef dict numbers, uris
    cdef object table
    cdef readonly set bindings
    cdef readonly uint64_t uncounted

    def __cinit__(self, uint32_t capacity):
        self.capacity, self.numbers, self.uris, self.bindings = capacity, {}, {}, set()
        self.paths = <Path*>calloc(capacity + 1, sizeof(Path))
        if self.paths == NULL:
            raise MemoryError()
        self.paths[0].count = 1

    def __dealloc__(self):
        free(self.paths)

    def feed(self, Batch batch not None):
        cdef const Event* event = <const Event*>batch.events.data
        if batch.names is not self.table:
            self.table = batch.names
            memset(self.slots, 0, sizeof(self.slots))
        with nogil:
            while <const char*>event < batch.events.data + batch.events.size:
                self.take(event)
                event = after(event)

    def counts(self):
        cdef Path* path
        cdef size_t index
        rows = []
        for (parent, step), number in self.numbers.items():
            path, samples = &self.paths[<uint32_t>number], []
            for index in range(path.sampled):
                samples.append(path.samples[index].text[:path.samples[index].size].decode("utf-8", "ignore"))
            rows.append((parent, step, path.count, path.parents, path.most, path.partial, samples, path.size, self.uris[number]))
        return rows

    cdef inline int take(self, const Event* event) except -1 nogil:
        cdef uint32_t kind = kind_of(event), number
        if self.beyond:
            self.beyond += (kind == OPEN) - (kind == CLOSE)
            self.uncounted += kind == OPEN or kind == ATTRIBUTE
        elif kind == TEXT:
            add_text(&self.paths[self.open], payload(event), event.size)
        elif kind == CLOSE:
            keep_sample(&self.paths[self.open])
            self.open = self.paths[self.open].parent
        elif kind == OPEN or kind == ATTRIBUTE:
            if self.open == 0 and name_of(event) != self.root:  # what a bare name matches depends on the root
                self.root = name_of(event)
                memset(self.slots, 0, sizeof(self.slots))
            number = self.count(event)
            if number == 0:
                self.beyond = kind == OPEN
            elif kind == OPEN:
                self.open = number
            else:
                add_text(&self.paths[number], payload(event), event.size)
                keep_sample(&self.paths[number])
        return 0

    cdef inline uint32_t count(self, const Event* event) except? 0xFFFFFFFF nogil:
        """Returns the number of its path, or 0 if there is no room for one more."""
        cdef uint64_t key = <uint64_t>self.open << 32 | event.tag
        cdef Slot* slot = &self.slots[key * 0x9E3779B97F4A7C15ULL >> (64 - SLOT_BITS)]
        if slot.key != key:
            slot.path = self.find(name_of(event), kind_of(event) == ATTRIBUTE)
            slot.key = key
        cdef Path* path = &self.paths[slot.path]
        cdef Path* parent = &self.paths[self.open]
        if slot.path == 0:
            parent.partial = True
            self.uncounted += 1
            return 0
        if path.within != parent.count:
            path.within, path.run = parent.count, 0
            path.parents += 1
        path.count += 1
        path.run += 1
        path.most = max(path.most, path.run)
        return slot.path

    cdef uint32_t find(self, uint32_t number, bint is_attribute) except? 0xFFFFFFFF with gil:
        name = self.table[number]
        in_root_namespace = name.uri and name.uri == self.table[self.root].uri
        step = f"@{name.written}" if is_attribute else name.local if in_root_namespace else name.written
        if (self.open, step) not in self.numbers:
            if len(self.numbers) == <Py_ssize_t>self.capacity:
                return 0
            self.numbers[self.open, step] = len(self.numbers) + 1
            self.paths[len(self.numbers)].parent = self.open
            self.uris[len(self.numbers)] = name.uri
        if name.uri or name.prefix:
            self.bindings.add((name.prefix if ":" in step else "", name.uri))
        return self.numbers[self.open, step]


cdef inline void add_text(Path* path, const char* text, size_t size) noexcept nogil:
    path.size += size
    if path.sampled == SAMPLES:
        return
    while size and not path.text.size and is_space(text[0]):
        text, size = text + 1, size - 1
    size = min(size, SAMPLE_BYTES - path.text.size)
    memcpy(path.text.text + path.text.size, text, size)
    path.text.size += size


cdef inline void keep_sample(Path* path) noexcept nogil:
    cdef size_t index, size = path.text.size
    for index in range(path.sampled if size else 0):
        if path.samples[index].size == size and memcmp(path.samples[index].text, path.text.text, size) == 0:
            size = 0
            break
    if size:
        path.samples[path.sampled] = path.text
        path.sampled += 1
    path.text.size = 0
