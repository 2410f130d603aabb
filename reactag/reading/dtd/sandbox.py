"""Limits the files that a document can have opened to those in or below its folder or its given DTD's.

Nothing is fetched, and a link that leads outside is outside. A path may go on into a zip archive.
"""

import re
from codecs import BOM_UTF8
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

from reactag.errors import InputError
from reactag.reading.decode import zips
from reactag.reading.decode.encodings import declared_codec, sniff, to_utf8
from reactag.reading.prolog import read_declaration
from reactag.structs import dataclass, replace

_LARGEST_MEMBER = 64 << 20


@dataclass(frozen=True)
class Sandbox:
    folder: Path | None
    """The document's folder. If a source has none, no file that it names is opened."""
    dtd: Path | None = None
    packed_folder: Path | None = None
    """The document's folder inside an archive. It is searched first, but does not widen the sandbox."""

    def for_member(self, source: str, member: str) -> "Sandbox":
        """Returns the sandbox for an archive's member, whose name is the source's and then its path."""
        if self.folder is None or member == source:
            return self
        archive = self.folder / Path(source).name
        if not _declarations_in(archive, stamp_of(archive)):
            return self
        return replace(self, packed_folder=Path(f"{archive}{member.removeprefix(source)}").parent)

    def find_dtd(self, system_id: str | None) -> Path | None:
        if self.dtd:
            return self.dtd.absolute()
        return self.find(system_id) if system_id else None

    def find(self, system_id: str) -> Path | None:
        """Returns the file with this id, or else with the id's last part, if it is inside the sandbox."""
        homes = [home.resolve() for home in (self.folder, self.dtd and self.dtd.parent) if home]
        names = [name.replace("\\", "/").removeprefix("file://") for name in (system_id, unquote(system_id))]
        for name in (*names, *(name.rpartition("/")[2] for name in names)):
            for home in filter(None, (self.packed_folder, *homes)):
                try:
                    path = (home / name).resolve()
                    if any(path.is_relative_to(inside) for inside in homes) and _exists(path):
                        return path
                except (OSError, ValueError, RuntimeError):  # no file can have such a name
                    continue
        return None


def read_entity(path: Path) -> bytes:
    """Returns a DTD or an external entity in UTF-8. If it declares an encoding, that is changed to match."""
    try:
        data = _read(path)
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


def stamp_of(path: Path) -> int | None:
    """Returns a number that changes when the file does."""
    try:
        return _on_disk(path).stat().st_mtime_ns
    except OSError:
        return None


def _on_disk(path: Path) -> Path:
    """Returns the file itself, or the archive that it would be in."""
    return next((each for each in (path, *path.parents) if each.is_file()), path)


def _exists(path: Path) -> bool:
    file = _on_disk(path)
    return file.is_file() and (file == path or path in _declarations_in(file, stamp_of(file)))


def _read(path: Path) -> bytes:
    file = _on_disk(path)
    if file == path:
        return path.read_bytes()
    with file.open("rb") as archive:
        archive.seek(_declarations_in(file, stamp_of(file))[path])
        return zips.read_member(archive, _LARGEST_MEMBER)


@lru_cache(4)
def _declarations_in(archive: Path, stamp: int | None) -> dict[Path, int]:
    """Returns where each DTD and module starts in a zip, from its index, as they may follow the documents."""
    from zipfile import BadZipFile, ZipFile

    if not archive.is_file():
        return {}
    try:
        with ZipFile(archive) as opened:
            members = opened.infolist()
    except (BadZipFile, OSError, ValueError, NotImplementedError):
        return {}
    return {
        archive / member.filename.lstrip("/"): member.header_offset
        for member in members
        if member.filename.lower().endswith((".dtd", ".ent", ".mod"))
    }
