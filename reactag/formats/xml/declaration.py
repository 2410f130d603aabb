"""Writes XML's declaration, and makes the text after it agree with the encoding and version that it names."""

import codecs
import re

from reactag.errors import InputError
from reactag.formats.base import Writable

# From Python's names for encodings to the registered ones, which other parsers know.
_SPELLINGS = (
    (r"^iso8859", "ISO-8859"),
    (r"^iso2022", "ISO-2022"),
    (r"^cp(125\d|874)$", r"windows-\1"),
    (r"^cp932$", "windows-31j"),
    (r"^ascii$", "US-ASCII"),
    (r"^mac-roman$", "macintosh"),
    (r"^(utf-\d+)-(?:sig|(le|be))$", r"\1\2"),
    (r"(?<!^shift)_", "-"),
)
_MARKUP = r"(?s)(<!\[CDATA\[.*?]]>)|<!--.*?-->|<\?.*?\?>|(<[^<>]*)"
_RESTRICTED = "[\x7f-\x9f\u2028]"
"""XML 1.1 forbids these as they are, or reads them as line ends."""


def declared(file: Writable, encoding: str, version: str) -> Writable:
    """Write the declaration, and return a file that takes whole tags in UTF-8."""
    name = codecs.lookup(encoding).name
    if name != "utf-8" or version != "1.0":
        file = _Transcoder(file, encoding, version)
    for pattern, spelling in _SPELLINGS:
        name = re.sub(pattern, spelling, name)
    file.write(f'<?xml version="{version}" encoding="{name.upper()}"?>\n'.encode())
    return file


class _Transcoder:
    """A character that cannot be written as it is becomes a reference, wherever XML allows one."""

    def __init__(self, file: Writable, encoding: str, version: str) -> None:
        self._file, self._encoding, self._restricts = file, encoding, version == "1.1"
        self._encoder = codecs.getincrementalencoder(encoding)("xmlcharrefreplace")

    def write(self, data: bytes) -> None:
        text = data.decode()
        if self._lacking(text):
            text = re.sub(_MARKUP, self._checked, text)
            if self._restricts:
                text = re.sub(_RESTRICTED, lambda found: f"&#{ord(found[0])};", text)
        self._file.write(self._encoder.encode(text))

    def _checked(self, markup: re.Match[str]) -> str:
        if markup[1]:  # a CDATA section is broken off around a reference
            return "".join(f"]]>{each}<![CDATA[" if self._lacking(each) else each for each in markup[1])
        if lacking := self._lacking(re.sub(r'"[^"]*"', "", markup[2]) if markup[2] else markup[0]):
            message = f"{self._encoding} has no {lacking!r}, which is in a name, comment or instruction"
            raise InputError(message, text=markup[0][:200], hint="leave `encoding:` out, for UTF-8")
        return markup[0]

    def _lacking(self, text: str) -> str:
        """Return the first character that needs a reference, if any does."""
        try:
            text.encode(self._encoding)
        except UnicodeEncodeError as error:
            return text[error.start]
        found = self._restricts and re.search(_RESTRICTED, text)
        return found[0] if found else ""
