"""The table that turns names into small numbers.

It only grows and its entries never move, so one thread may add names while others read without the GIL.
"""

from _thread import allocate_lock

from libc.stdlib cimport free, malloc

from reactag.errors import InputError
from reactag.kernel.batch.naming import XML_NAMESPACE, Name

cdef bytes PADDING = bytes(32)  # the scanner compares an end tag with a name 32 bytes at a time


cdef class Names:
    def __cinit__(self):
        self.names, self.spellings, self.numbers = [], [], {}
        self.prefixes = {"": 0, "xml": 1}
        self.uris = {"": (0, b""), XML_NAMESPACE: (1, XML_NAMESPACE.encode())}
        self.lock = allocate_lock()
        self.intern("", "", "")

    def __dealloc__(self):
        for page in range(PAGE):
            free(self.pages[page])

    def __len__(self):
        return len(self.names)

    def __getitem__(self, number):
        return self.names[number]

    def __reduce__(self):
        return _restore, (self.names[:],)

    cpdef uint32_t intern(self, str uri, str local, str prefix) except? 0:
        cdef uint32_t number
        cdef Entry* new
        cdef bytes text, uri_text
        name = Name(uri, local, prefix)
        with self.lock:
            known = self.numbers.get(name)
            if known is not None:
                return known
            number = len(self.names)
            if number == PAGE * PAGE:
                raise InputError(f"there are more than {number:,} distinct names")
            if self.pages[number >> PAGE_BITS] == NULL:
                self.pages[number >> PAGE_BITS] = <Entry*>malloc(PAGE * sizeof(Entry))
                if self.pages[number >> PAGE_BITS] == NULL:
                    raise MemoryError()
            new = <Entry*>entry(self, number)
            text = name.written.encode()
            new.size, new.local = len(text), len(text) - len(local.encode())
            text += PADDING
            self.spellings.append(text)
            new.text = text
            new.prefix = self.prefixes.setdefault(prefix, len(self.prefixes))
            new.uri, uri_text = self.uris.setdefault(uri, (len(self.uris), uri.encode()))
            new.uri_text, new.uri_size = uri_text, len(uri_text)
            self.names.append(name)
            self.numbers[name] = number
            self.count = number + 1
            return number


def _restore(names):
    table = Names()
    for name in names:
        table.intern(*name)
    return table
