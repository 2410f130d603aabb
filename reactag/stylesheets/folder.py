"""The only files that a stylesheet can open: those in its own folder, or below it.

Nothing is fetched, and a link that leads outside is outside. As with DTDs, a web address stands for the
file beside the sheet that has its last part as its name.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from lxml import etree

from reactag.errors import InputError
from reactag.structs import dataclass, field

NO_FILE = "stylesheet"
"""The URL of a sheet that was given as text, by which `document('')` finds it."""


class Denied(Exception):
    """A file cannot be given to the sheet. The message says why."""


@dataclass(frozen=True)
class Folder:
    path: Path | None
    """None for a sheet that can open nothing."""
    _contents: dict[Path, bytes] = field(default_factory=dict, compare=False, repr=False)

    def find(self, url: str) -> Path:
        """Return the file that an absolute URL stands for."""
        if self.path is None:
            raise Denied(f"access to {url} is denied: with `text` or `each`, a stylesheet reads no file")
        try:
            parts = urlsplit(url)
            is_remote = parts.scheme not in ("", "file") or parts.netloc not in ("", "localhost")
            path = self.path / unquote(parts.path).rpartition("/")[2] if is_remote else _local(parts.path)
            is_inside = path.resolve().is_relative_to(self.path.resolve())
            exists = is_inside and path.is_file()
        except (OSError, ValueError, RuntimeError):
            raise Denied(f"no file can be named {url}") from None
        if is_remote and not exists:
            raise Denied(
                f"access to {url} is denied: nothing is fetched, so put a copy beside the stylesheet"
            )
        if not is_inside:
            raise Denied(f"access to {path} is denied: it is outside the stylesheet's folder")
        if not exists:
            raise Denied(f"there is no file {path}")
        return path

    def read(self, path: Path) -> bytes:
        """Return a file as XML that needs nothing from any other file. It is read only once."""
        if path not in self._contents:
            try:
                data = path.read_bytes()
            except OSError as error:
                raise Denied(f"{path} cannot be read ({error.strerror})") from None
            needs_dtd = re.search(
                rb"<!DOCTYPE[^>\[]*(SYSTEM|PUBLIC)|<!ATTLIST|<!ENTITY[^>'\"]*(SYS|PUB)", data
            )
            self._contents[path] = _with_dtd_applied(data, path) if needs_dtd else data
        return self._contents[path]

    def parser(self, replacements: Mapping[Path | None, bytes] | None = None) -> etree.XMLParser:
        """Return a parser for a stylesheet. libxslt asks it for every file that the sheet names."""
        parser = etree.XMLParser(resolve_entities="internal", huge_tree=True)
        parser.resolvers.add(_Resolver(self, {} if replacements is None else replacements))
        return parser


def _local(path: str) -> Path:
    """Return the path of a `file:` URL, which on Windows has a slash before the drive."""
    return Path(unquote(path[1:] if re.match("/[A-Za-z]:/", path) else path))


def _with_dtd_applied(data: bytes, path: Path) -> bytes:
    """Expand entities and add default attributes, with the reader that keeps DTDs inside their folder."""
    from reactag.kernel.output.xml import Writer
    from reactag.reading.options import ReadOptions
    from reactag.reading.reader import Reader

    reader, writer = Reader(ReadOptions(external_entities=True)), Writer(doctype=False)
    reader.begin(str(path), path.parent)
    try:
        body = b"".join([*map(writer.write, reader.feed(data)), *map(writer.write, reader.finish())])
    except InputError as error:
        raise Denied(str(error)) from None
    return id_declarations(data) + body


def id_declarations(dtd: bytes) -> bytes:
    """Return a DOCTYPE with only what `id()` and `unparsed-entity-uri()` need from that text."""
    quoted = rb"""(?:"[^"]*"|'[^']*')"""
    found = []
    for match in re.finditer(rb"(?s)<!--.*?-->|<!(ATTLIST|ENTITY)\s+(\S+)((?:%b|[^>'\"])*)>" % quoted, dtd):
        if match[1] == b"ATTLIST":
            names = re.findall(rb"(\S+)\s+ID\s", re.sub(quoted, b"", match[3]) + b" ")
            found += [b"<!ATTLIST %b %b ID #IMPLIED>" % (match[2], name) for name in names]
        elif match[1] and re.search(rb"""['"]\s+NDATA\s+\S+\s*$""", match[3]):
            found.append(match[0])
    usable = [each for each in found if b"%" not in each.partition(b'"')[0] and each.isascii()]
    return b"<!DOCTYPE d [%b]>" % b"".join(usable) if usable else b""


class _Resolver(etree.Resolver):
    def __init__(self, folder: Folder, replacements: Mapping[Path | None, bytes]) -> None:
        self._folder, self._replacements = folder, replacements

    def resolve(self, url: str | None, public_id: str | None, context: Any) -> Any:
        """Never return None, which would let libxml2 look for the file by itself."""
        if self._folder.path is None and (own := self._replacements.get(None)) and url == NO_FILE:
            return self.resolve_string(own, context, base_url=url)
        path = self._folder.find(url or "")
        data = self._replacements.get(path) or self._folder.read(path)
        return self.resolve_string(data, context, base_url=path.as_uri())
