"""The text of a specification, which knows where it came from and so can point into itself."""

import codecs
import re
from os import PathLike
from pathlib import Path

from reactag.errors import SpecError
from reactag.structs import dataclass

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Source:
    """A specification's text. Its lines end in line feeds and it has no byte-order mark, however saved."""

    text: str
    file: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", re.sub(r"\r\n?", "\n", self.text.removeprefix("\ufeff")))

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "Source":
        try:
            data = Path(path).read_bytes()
        except OSError as error:
            raise SpecError(f"cannot read the file: {error.strerror}", str(path)) from None
        encoding = _encoding(data)
        try:
            return cls(data.decode(encoding), str(path))
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            message = f"byte 0x{data[error.start]:02X} is not {encoding.upper()}"
            raise SpecError(message, str(path), line, hint="save the file as UTF-8") from None

    def line(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def error(self, offset: int, message: str, hint: str | None = None) -> SpecError:
        """Return an error with its caret under the character at `offset`."""
        start = self.text.rfind("\n", 0, offset) + 1
        text = self.text[start:].partition("\n")[0]
        return SpecError(message, self.file, self.line(offset), offset - start + 1, text, hint)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 with no mark: every specification opens with an ASCII character
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
