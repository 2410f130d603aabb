"""Mends references that XML does not allow, by saying what the parser is to read in their place."""

import re
from collections.abc import Callable

from reactag.reading.warnings import Warnings

_LONGEST = 200
_NUMBER = rb"&#(x[0-9a-fA-F]{1,64}|[0-9]{1,64});"
_CHARACTERS = _NUMBER + b"(?:" + _NUMBER + b")?"
_ENTITY = rb"&([A-Za-z_:\x80-\xff][-\w.:\x80-\xff]{0,180});"
_BEGUN = rb"(?:&#?[-\w.:\x80-\xff]*)?"
_PREDEFINED = (b"amp", b"lt", b"gt", b"quot", b"apos")


def mend(
    data: bytes,
    at: int,
    ended: bool,
    repair: bool,
    is_declared: Callable[[str], bool],
    notices: Warnings,
    is_xml_1_1: bool = False,
) -> tuple[int, bytes] | None:
    """Returns how many bytes to replace from the `&` at `at`, and with what, or None if more must come."""
    window = data[at : at + _LONGEST]
    may_grow = not ended and len(window) < _LONGEST
    if may_grow and re.fullmatch(_BEGUN, window):
        return None
    if numbers := re.match(_CHARACTERS, window):
        first, size = _code(numbers[1]), numbers.end(1) + 1
        if 0xD800 <= first < 0xDC00:
            if numbers[2] and 0xDC00 <= (second := _code(numbers[2])) < 0xE000:
                notices.tolerate("a character is written as two references to surrogates")
                return numbers.end(), b"&#%d;" % (0x10000 + ((first & 0x3FF) << 10 | second & 0x3FF))
            if may_grow and re.fullmatch(_BEGUN, window[size:]):
                return None
        if repair and not (_is_legal(first) or (is_xml_1_1 and 0 < first < 32)):
            notices.mended["illegal_characters"] += 1
            return size, b"&#xFFFD;"
        return size, window[:size]
    if not repair:
        return 1, b"&"
    if entity := re.match(_ENTITY, window):
        from html.entities import html5

        name = entity[1].decode(errors="replace")
        if entity[1] in _PREDEFINED or is_declared(name):
            return entity.end(), entity[0]
        if characters := html5.get(f"{name};"):
            notices.mended["html_entities"] += 1
            return entity.end(), b"".join(b"&#%d;" % ord(character) for character in characters)
    notices.mended["bare_ampersands"] += 1
    return 1, b"&amp;"


def mend_all(data: bytes, repair: bool, is_declared: Callable[[str], bool], notices: Warnings) -> bytes:
    parts, done = [], 0
    while (at := data.find(b"&", done)) >= 0:
        mended = mend(data, at, True, repair, is_declared, notices)
        assert mended
        parts += [data[done:at], mended[1]]
        done = at + mended[0]
    return b"".join((*parts, data[done:]))


def _code(number: bytes) -> int:
    return int(number[1:], 16) if number.startswith(b"x") else int(number)


def _is_legal(code: int) -> bool:
    return (
        code in (9, 10, 13) or 32 <= code < 0xD800 or 0xE000 <= code < 0xFFFE or 0x10000 <= code <= 0x10FFFF
    )
