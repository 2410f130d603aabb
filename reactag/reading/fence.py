"""The only files that a document can have opened: those in its own folder or its given DTD's, or below.

Nothing is fetched, and a link that leads outside is outside.
"""

import re
from codecs import BOM_UTF8
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from reactag.errors import InputError
from reactag.reading.encodings import declared_codec, sniff, to_utf8
from reactag.reading.prolog import read_declaration


@dataclass(frozen=True)
class Fence:
    folder: Path | None
    """The document's. None for a source that has none, whose names are never trusted."""
    dtd: Path | None = None

    def find_dtd(self, system_id: str | None) -> Path | None:
        if self.dtd:
            return self.dtd.absolute()
        return self.find(system_id) if system_id else None

    def find(self, system_id: str) -> Path | None:
        """The file with this id, or else with its last part, if that is inside the fence."""
        homes = [home.resolve() for home in (self.folder, self.dtd and self.dtd.parent) if home]
        names = [name.replace("\\", "/").removeprefix("file://") for name in (system_id, unquote(system_id))]
        for name in (*names, *(name.rpartition("/")[2] for name in names)):
            for home in homes:
                try:
                    path = (home / name).resolve()
                    if any(path.is_relative_to(inside) for inside in homes) and path.is_file():
                        return path
                except (OSError, ValueError, RuntimeError):  # no file can have such a name
                    continue
        return None


def read_entity(path: Path) -> bytes:
    """A DTD or external entity in UTF-8, with a declaration that says so if it has one."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})") from None
    signature = sniff(data[:4])
    data = data[signature.mark :]
    start = data[:1024].decode(signature.codec, "ignore").encode()
    declaration = re.match(rb"<\?xml\s[^>]*>", start)
    codec, _ = declared_codec(declaration and read_declaration(declaration[0]).encoding, signature)
    data = to_utf8(data.decode(codec, "reactag.mark"))
    if data.startswith(BOM_UTF8):  # a character, which the parser would take for the mark
        return BOM_UTF8 + data
    return re.sub(rb"""\A(<\?xml\s[^>]*?encoding\s*=\s*["'])[A-Za-z][\w.-]*""", rb"\1UTF-8", data)
