"""Builds Rows from the machine's marks and texts: converts values, fills in what is missing, and finds faults."""

cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memcpy, memmove, memset

from reactag.kernel.batch.batch cimport ATTRIBUTE, CLOSE, DOCTYPE, INHERITED, MARK, OPEN
from reactag.kernel.batch.batch cimport Batch, Event, Place, after, declaration, kind_of, name_of, payload, put, spare
from reactag.kernel.batch.buffer cimport Buffer, append, copy_bytes, extend, release
from reactag.kernel.batch.digits cimport is_digit, is_space
from reactag.kernel.batch.names cimport Names
from reactag.kernel.output.json_text cimport room
from reactag.kernel.output.matches cimport is_nil
from reactag.kernel.output.rows cimport *
from reactag.kernel.output.xml cimport Writer

include "canonical.pxi"
include "key_set.pxi"
include "mappings.pxi"


cdef class Fault:
    cdef readonly object problem, field, text, key, line, record, start, end


cdef struct Reading:
    Notation notation
    bint required, trim, is_inner_xml, may_come_late, is_formula
    const char* default   # NULL if there is none
    size_t default_size
    bint has_matched
    uint64_t cut, blank   # counts that have not been added to the tally yet


cdef struct Level:
    # One open record.
    uint32_t number   # its own field
    uint32_t field    # the field inside it that has been reached; 0 past the last
    size_t count      # how many matches that has had
    size_t start      # where that field's events start, counted from the start of the row
    uint64_t scope    # for the names of its spread columns


@cython.final
cdef class RowBuilder:
    cdef Layout layout
    cdef Field* fields
    cdef Reading* readings
    cdef object limits
    cdef Writer writer
    cdef Names names
    cdef list specs, defaults, made
    cdef Fault fault
    cdef Buffer events, starts, levels, scratch, members
    cdef Buffer pending       # the start of a value whose mark is in a later batch
    cdef Level* level         # the last of `levels`
    cdef size_t row           # where the open row starts
    cdef size_t limit
    cdef bint faulty, has_counted
    cdef Place place, start
    cdef KeySet keys, taken
    cdef Buffer taken_names
    cdef uint32_t exploded
    cdef uint64_t scopes, inner
    cdef public uint64_t count
    cdef readonly size_t peak_held

    def __cinit__(self, Layout layout not None, specs, limits, uint32_t exploded):
        self.layout, self.fields, self.limits, self.limit = layout, layout.fields, limits, limits.held
        self.specs, self.defaults, self.exploded = [None, *specs], [], exploded
        self.taken.oldest = self.scopes = 1
        self.readings = <Reading*>calloc(len(self.specs), sizeof(Reading))
        if self.readings == NULL:
            raise MemoryError()
        for number, spec in enumerate(specs, 1):
            self.learn(number, spec)

    cdef int learn(self, uint32_t number, spec) except -1:
        cdef Reading* reading = &self.readings[number]
        cdef Notation* notation = &reading.notation
        cdef const Event* key
        cdef bytes text
        reading.required, reading.trim, reading.is_inner_xml = spec.required, spec.trim, spec.type == "inner_xml"
        reading.may_come_late, reading.is_formula, given = spec.may_come_late, spec.is_formula, spec.notation
        notation.epoch_places = {("epoch",): 6, ("epoch_ms",): 3}.get(given.formats, 0)
        notation.has_format = bool(given.formats)
        notation.decimal_mark, notation.thousands = ord(given.decimal_mark), ord(given.thousands or "\0")
        notation.precision, notation.scale = given.digits or (0, 0)
        if spec.default is not None:
            text = spec.default.encode()
            reading.default, reading.default_size = text, len(text)
            self.defaults.append(text)
        for name in spec.taken:
            text = name.encode()
            put(&self.taken_names, VALUE, <const char*>text, len(text), self.place)
            key = <const Event*>(self.taken_names.data + self.taken_names.size - len(text)) - 1
            add_key(&self.taken, self.taken_names.data, number, key, hash_of(key))
        return 0

    def __dealloc__(self):
        free(self.readings)
        free(self.keys.slots)
        free(self.taken.slots)
        release(&self.events)
        release(&self.starts)
        release(&self.levels)
        release(&self.scratch)
        release(&self.members)
        release(&self.pending)
        release(&self.taken_names)

    @property
    def held(self):
        return self.events.size + self.pending.size

    def has_matched(self, size_t field):
        return field < <size_t>len(self.specs) and self.readings[field].has_matched

    def snapshot(self):
        cdef const Level* levels = <const Level*>self.levels.data
        reached = [(levels[at].field, levels[at].count) for at in range(self.levels.size // sizeof(Level))]
        return as_bytes(&self.events), as_bytes(&self.pending), reached, self.faulty

    def reset(self):
        self.events.size = self.starts.size = self.levels.size = self.pending.size = self.row = 0
        self.faulty = False

    def feed(self, Batch batch not None, tally):
        cdef const Event* event = <const Event*>batch.events.data
        cdef const Event* end = <const Event*>(batch.events.data + batch.events.size)
        cdef const Event* value = event   # the first since the last mark
        cdef uint32_t kind
        if batch.names is not self.names:
            self.names, self.writer = batch.names, None
        self.made = []
        with nogil:
            room(&self.events, batch.events.size)
            while event < end:
                kind = kind_of(event)
                if kind == MARK:
                    self.place = event.place
                    self.on_mark(name_of(event) & 7, name_of(event) >> 3, value, event)
                event = after(event)
                if kind == MARK or kind <= DOCTYPE:
                    value = event
            append(&self.pending, value, <const char*>end - <const char*>value)
            self.weigh()
        self.flush()
        if self.inner or self.has_counted:
            self.report(tally)
        made, self.made = self.made, None
        return made

    cdef int report(self, tally) except -1:
        cdef size_t number
        if self.inner:
            tally["inner"] += self.inner
        for number in range(<size_t>len(self.specs) if self.has_counted else 0):
            if self.readings[number].cut:
                tally[f"cut {number}"] += self.readings[number].cut
            if self.readings[number].blank:
                tally[f"blank {number}"] += self.readings[number].blank
            self.readings[number].cut = self.readings[number].blank = 0
        self.inner = self.has_counted = 0
        return 0

    cdef inline int weigh(self) except -1 nogil:
        self.peak_held = max(self.peak_held, self.events.size - self.row + self.pending.size)
        if self.events.size - self.row + self.pending.size > self.limit:
            with gil:
                raise self.limits.refusal("held", "one record")
        return 0

    cdef int flush(self) except -1:
        """Passes on the finished rows, and keeps the open one."""
        if not self.starts.size:
            return 0
        cdef Rows rows = Rows.__new__(Rows)
        rows.layout, rows.starts, self.starts = self.layout, self.starts, Buffer(NULL, 0, 0)
        if 4 * self.row < self.events.capacity:  # a few rows must not pin a large buffer while they wait
            append(&rows.events, self.events.data, self.row)
            memmove(self.events.data, self.events.data + self.row, self.events.size - self.row)
            self.events.size -= self.row
        else:
            rows.events, self.events = self.events, spare()
            append(&self.events, rows.events.data + self.row, rows.events.size - self.row)
            rows.events.size = self.row
        self.row = 0
        self.made.append(rows)
        return 0

    # Records and fields

    cdef inline int on_mark(self, uint32_t what, uint32_t number, const Event* value, const Event* end) except -1 nogil:
        self.readings[number].has_matched = True
        if number == 0:
            if what == INNER:
                self.inner += 1
                return 0
            return self.begin_row() if what == BEGIN else self.end_row()
        if self.faulty:
            self.pending.size = 0
            return 0
        if what == END:
            return self.end_record()
        if self.pending.size:
            append(&self.pending, value, <const char*>end - <const char*>value)
            value, end = <const Event*>self.pending.data, <const Event*>(self.pending.data + self.pending.size)
            self.pending.size = 0
        self.reach(number)
        self.level.count += 1
        if self.level.count > 1 and not self.fields[number].many:
            return self.fail(b"repeated", number, NULL, 0)
        if what == BEGIN:
            return self.begin_record(number)
        return self.add_null(number) if what == NIL else self.add_value(number, value, end)

    cdef inline int begin_row(self) except -1 nogil:
        self.count += 1
        self.start, self.faulty, self.levels.size = self.place, False, 0
        self.keys.oldest, self.keys.count = self.scopes, 0
        self.scopes += 1  # this one is for the spread columns of all the items that will be exploded
        return self.begin_record(0)

    cdef inline int end_row(self) except -1 nogil:
        if not self.faulty:
            self.end_record()
        if self.faulty:
            return self.give_fault()
        self.weigh()
        append(&self.starts, &self.row, sizeof(size_t))
        self.row = self.events.size
        return 0

    cdef inline int begin_record(self, uint32_t number) except -1 nogil:
        self.add(BEGIN, number, NULL, 0)
        self.level = <Level*>extend(&self.levels, sizeof(Level))
        self.level.number, self.level.scope = number, self.scopes
        self.scopes += 1
        return self.begin_field(self.fields[number].first)

    cdef inline int end_record(self) except -1 nogil:
        self.reach(0)
        self.add(END, self.level.number, NULL, 0)
        self.levels.size -= sizeof(Level)
        self.level -= self.levels.size > 0
        return 0

    cdef inline int begin_field(self, uint32_t number) except -1 nogil:
        if self.fields[number].many:
            self.add(BEGIN_LIST, number, NULL, 0)
        self.level.field, self.level.count, self.level.start = number, 0, self.events.size - self.row
        return 0

    cdef inline int reach(self, uint32_t number) except -1 nogil:
        """Finishes the open record's fields before that one; or all of them, if it is 0."""
        cdef uint32_t passed
        while (passed := self.level.field) != number and passed:
            if self.fields[passed].many:
                if self.fields[passed].role >= MAPPING and self.level.count and not self.faulty:
                    self.check_keys(passed)
                self.add(END_LIST, passed, NULL, 0)
            if self.level.count == 0:
                self.count_blank(&self.readings[passed])
                if self.readings[passed].required or not self.fields[passed].many:
                    self.add_null(passed)
            self.begin_field(self.fields[passed].next)
        return 0

    cdef inline void count_blank(self, Reading* reading) noexcept nogil:
        reading.blank += reading.may_come_late
        self.has_counted |= reading.may_come_late

    cdef inline int add(self, uint32_t what, uint32_t number, const char* text, size_t size) except -1 nogil:
        return put(&self.events, what | number << 8, text, size, self.place)

    # Values

    cdef inline int add_null(self, uint32_t number) except -1 nogil:
        cdef Reading* reading = &self.readings[number]
        if reading.default:
            return self.add(VALUE, number, reading.default, reading.default_size)
        return self.fail(b"missing", number, NULL, 0) if reading.required else self.add(NIL, number, NULL, 0)

    cdef inline int add_value(self, uint32_t number, const Event* event, const Event* end) except -1 nogil:
        cdef int type = self.fields[number].type
        cdef Reading* reading = &self.readings[number]
        cdef const char* text
        cdef size_t size
        if type == XML:
            return self.add_xml(number, event, end)
        if event < end and after(event) == end:
            text, size = payload(event), event.size
        else:
            self.scratch.size = 0
            while event < end:
                append(&self.scratch, payload(event), event.size)
                event = after(event)
            text, size = self.scratch.data, self.scratch.size
        if reading.may_come_late and reading.is_formula and is_formula_of_nothing(text, size):
            self.count_blank(reading)
        if reading.trim or type != STR:
            while size and is_space(text[size - 1]):
                size -= 1
            while size and is_space(text[0]):
                text, size = text + 1, size - 1
        if type == STR:
            return self.add(VALUE, number, text, size)
        return self.add_typed(number, text, size) if size else self.add_null(number)

    cdef int add_typed(self, uint32_t number, const char* text, size_t size) except -1 nogil:
        cdef int type = self.fields[number].type
        cdef Reading* reading = &self.readings[number]
        cdef size_t start = self.events.size
        cdef bint done = False
        self.add(VALUE, number, NULL, 0)
        if type == INT or type == FLOAT or type == DECIMAL:
            done = canonical_number(&self.events, type, &reading.notation, text, size)
        elif type == BOOL:
            done = canonical_truth(&self.events, text, size)
        elif type == BASE64:
            done = canonical_base64(&self.events, text, size)
        elif type == DATETIME and reading.notation.epoch_places:
            done = canonical_epoch(&self.events, reading.notation.epoch_places, text, size)
        elif not reading.notation.has_format:
            done = canonical_date(&self.events, text, size) if type == DATE else canonical_datetime(&self.events, text, size, &reading.cut)
        if not done:
            self.convert(number, text, size)
        self.has_counted |= reading.cut > 0
        return self.end_value(start)

    cdef inline int end_value(self, size_t start) except -1 nogil:
        """Makes all that was appended after the event at `start` its payload."""
        (<Event*>(self.events.data + start)).size = self.events.size - start - sizeof(Event)
        return 0

    cdef int convert(self, uint32_t number, const char* text, size_t size) except -1 with gil:
        try:
            converted, was_cut = self.specs[number].convert(text[:size].decode())
        except ValueError:
            return self.fail(b"unconvertible", number, text, size)
        cdef bytes canonical = converted.encode()
        self.readings[number].cut += <bint>was_cut
        return append(&self.events, <const char*>canonical, len(canonical))

    cdef int add_xml(self, uint32_t number, const Event* event, const Event* end) except -1 nogil:
        cdef size_t start = self.events.size
        if self.writer is None:
            with gil:
                self.writer = Writer(line_ends=False)
                self.writer.names = self.names
        if self.readings[number].is_inner_xml and event < end and kind_of(event) == OPEN:
            if not copy_content(&self.scratch, event, end, self.names):
                return self.add_null(number)
            event, end = <const Event*>self.scratch.data, <const Event*>(self.scratch.data + self.scratch.size)
        self.add(VALUE, number, NULL, 0)
        self.writer.write_events(&self.events, event, end)
        return self.end_value(start)

    # Mappings

    cdef int check_keys(self, uint32_t number) except -1 nogil:
        """Checks the mapping whose entries are the last events, after merging those that may share a key."""
        cdef bint is_spread = self.fields[number].role == SPREAD
        cdef bint may_repeat = self.fields[self.fields[number + 1].next].many
        if may_repeat:
            self.merge_keys()
            if not is_spread:
                return 0
        cdef const char* row = self.events.data + self.row
        cdef const Event* entry = <const Event*>(row + self.level.start)
        cdef const Event* key
        cdef uint64_t hash, scope = self.level.scope if is_spread else self.scopes
        cdef size_t first
        self.scopes += 1
        while <const char*>entry < self.events.data + self.events.size:
            key = after(entry)
            hash = hash_of(key)
            first = add_key(&self.keys, row, scope, key, hash).at
            if row + first != <const char*>key:
                return self.refuse(b"repeated key" if first > self.level.start else b"taken", number, key)
            if is_spread and self.is_taken(number, key, hash):
                return self.refuse(b"taken", number, key)
            entry = next_entry(entry)
        return 0

    cdef inline int is_taken(self, uint32_t number, const Event* key, uint64_t hash) except -1 nogil:
        """An item that will be exploded shares its columns with the row, but not with the other items."""
        cdef const char* row = self.events.data + self.row
        cdef uint64_t of_items = self.keys.oldest, of_row = (<Level*>self.levels.data).scope
        if has_key(&self.taken, self.taken_names.data, number, key, hash):
            return True
        if self.exploded and self.level.number == self.exploded:
            add_key(&self.keys, row, of_items, key, hash)
            return has_key(&self.keys, row, of_row, key, hash)
        return self.exploded and self.level.number == 0 and has_key(&self.keys, row, of_items, key, hash)

    cdef int merge_keys(self) except -1 nogil:
        cdef const char* row = self.events.data + self.row
        cdef const Event* entry = <const Event*>(row + self.level.start)
        cdef size_t count = 0
        cdef bint repeats = False
        cdef Member* member
        cdef Slot* slot
        self.members.size = 0
        while <const char*>entry < self.events.data + self.events.size:
            slot = add_key(&self.keys, row, self.scopes, after(entry), hash_of(after(entry)))
            member = <Member*>extend(&self.members, sizeof(Member))
            member[0] = Member(entry, next_entry(entry), 0, row + slot.at == <const char*>after(entry))
            if not member.is_first:
                (<Member*>self.members.data)[slot.last].next, repeats = count, True
            slot.last, entry, count = count, member.end, count + 1
        self.scopes += 1
        if repeats:
            self.scratch.size = 0
            merge_entries(&self.scratch, <Member*>self.members.data, count)
            self.events.size = self.row + self.level.start
            append(&self.events, self.scratch.data, self.scratch.size)
        return 0

    # Faults

    cdef int refuse(self, const char* problem, uint32_t number, const Event* key) except -1 with gil:
        self.fail(problem, number, payload(key), key.size)
        self.fault.line = key.place.line
        return 0

    cdef int fail(self, const char* problem, uint32_t number, const char* text, size_t size) except -1 with gil:
        if not self.faulty:
            self.faulty, self.fault = True, Fault()
            self.fault.problem, self.fault.field, self.fault.line = problem.decode(), number, self.place.line
            self.fault.text, self.fault.key = text[:size].decode() if size else "", self.open_key()
        return 0

    cdef object open_key(self):
        """Returns the key of the innermost open entry of a mapping, or None."""
        cdef const Level* level = self.level
        cdef const Event* event = <const Event*>(self.events.data + self.row)
        cdef const Event* key = NULL
        while level.number and (self.fields[level.number].role < MAPPING or self.fields[level.field].role == KEY):
            level -= 1
        while level.number and <const char*>event < self.events.data + self.row + level.start:
            key, event = event if name_of(event) == level.number + 1 else key, after(event)
        return payload(key)[:key.size].decode() if key else None

    cdef int give_fault(self) except -1 with gil:
        self.events.size, self.levels.size, self.faulty = self.row, 0, False
        self.flush()
        self.fault.record = self.count
        self.fault.start, self.fault.end = (self.start.line, self.start.offset), (self.place.line, self.place.offset)
        self.made.append(self.fault)
        return 0


cdef inline bytes as_bytes(const Buffer* buffer):
    return buffer.data[:buffer.size] if buffer.size else b""


cdef inline bint is_formula_of_nothing(const char* text, size_t size) noexcept nogil:
    return (
        size == 0 or (size == 1 and text[0] == b"0") or (size == 3 and memcmp(text, b"NaN", 3) == 0)
        or (size == 5 and memcmp(text, b"false", 5) == 0)
    )


cdef int copy_content(Buffer* out, const Event* tag, const Event* end, Names names) except -1 nogil:
    """Copies what is inside an element, whose children get its namespaces. Returns false if it is nil."""
    cdef const Event* event = after(tag)
    cdef size_t index, start, depth = 0
    cdef uint32_t inherited
    out.size = 0
    while kind_of(event) == ATTRIBUTE:
        if is_nil(event, names):
            return False
        event = after(event)
    while event < end - 1:
        start = out.size
        append(out, event, sizeof(Event) + event.size)
        if kind_of(event) == OPEN and depth == 0:
            for index in range(<size_t>tag.size >> 2):
                inherited = declaration(tag, index) | INHERITED
                append(out, &inherited, sizeof(uint32_t))
            (<Event*>(out.data + start)).size += tag.size
        depth += (kind_of(event) == OPEN) - (kind_of(event) == CLOSE)
        event = after(event)
    return True
