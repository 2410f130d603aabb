"""The reader's own errors, and the excerpt of the input that an error quotes."""

import re

from reactag.errors import InputError

_CONTROL = "[\0-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]"


class SourceFault(InputError):
    """A fault that ends the source: it is put down to neither an unusable DTD nor one bad record."""


def excerpt(before: bytes, after: bytes) -> str:
    """Returns the line around a fault, shortened, with what a terminal would not show spelled out."""
    before, after = re.split(rb"[\r\n]", before)[-1], re.split(rb"[\r\n]", after)[0]
    line = before[-40:].lstrip(bytes(range(0x80, 0xC0))) + after[:40]
    text = line.decode(errors="backslashreplace").strip()
    return re.sub(_CONTROL, lambda found: ascii(found[0])[1:-1], text)
