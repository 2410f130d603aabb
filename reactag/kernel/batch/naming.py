"""Names, and the one rule by which a specification's names match a document's."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from reactag.structs import dataclass

XML_NAMESPACE = "http://www.w3.org/XML/1998/namespace"
XSI_NAMESPACE = "http://www.w3.org/2001/XMLSchema-instance"

_START = (
    "A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f"
    "\u2c00-\u2fef\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd\U00010000-\U000effff"
)
NCNAME = f"[{_START}][{_START}.0-9\xb7\u0300-\u036f\u203f\u2040-]*"
"""A regular expression for a name with no colon. It is slow to compile, so compile it on first use."""


def is_name(text: object) -> bool:
    """Return whether this is an XML name with no colon."""
    return isinstance(text, str) and (
        (text.isascii() and text.isidentifier()) or bool(re.fullmatch(NCNAME, text))
    )


class Name(NamedTuple):
    """A missing part is "". A namespace declaration has no local part; an undeclared prefix has no URI."""

    uri: str
    local: str
    prefix: str = ""

    @property
    def written(self) -> str:
        return f"{self.prefix}:{self.local}" if self.prefix else self.local

    @property
    def expanded(self) -> str:
        """As lxml writes it: `{uri}local`."""
        return f"{{{self.uri}}}{self.local}" if self.uri else self.written


@dataclass(frozen=True, slots=True)
class NameTest:
    written: str
    """`name`, `prefix:name`, `prefix:*`, `*:name` or `*`."""
    uri: str | None = None
    """What the specification declares the prefix to be, if it does."""

    @classmethod
    def resolve(cls, written: str, namespaces: Mapping[str, str]) -> "NameTest":
        return cls(written, namespaces.get(written.rpartition(":")[0]) if ":" in written else None)

    def matches(self, name: Name, root_uri: str | None) -> bool:
        """Tests a name. `root_uri` is the root's namespace for an element's name, and otherwise None."""
        prefix, _, local = self.written.rpartition(":")
        if local not in ("*", name.local):
            return False
        if prefix == "*" or self.written == "*":
            return True
        if not prefix:
            return not name.prefix or (bool(name.uri) and name.uri == root_uri)
        return name.prefix == prefix if self.uri is None else name.uri == self.uri
