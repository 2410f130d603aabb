"""Finds the XML in a source: the source itself, what it unpacks to, or the XML members of an archive."""

import os
import re
from collections.abc import Generator, Iterator
from pathlib import Path

from reactag.errors import InputError
from reactag.reading.byte_queue import ByteQueue, Pieces, Waiting
from reactag.reading.decode.compression import BZ2, Codec, codec_of, unpack_all
from reactag.reading.warnings import Warnings
from reactag.regex import lazy_regex

_MAX_LAYERS = 4
_ZIP_SIGNATURES = (b"PK\3\4", b"PK\5\6", b"PK\7\x08", b"PK00")
_NAMED_XML = lazy_regex(r"\.xml(\.(gz|bz2|xz|zst))?$", re.IGNORECASE)
_NOT_DATA = lazy_regex(
    r"(^|/)(\._[^/]*)?$|\.(dtd|ent|mod|xsd|xslt?|rng|html?|svg|md|docx|xlsx|pptx|jar)$", re.IGNORECASE
)
_LOOKS_LIKE_XML = lazy_regex(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]{0,32}<")
_NOT_READ = {
    b"7z\xbc\xaf": "7-Zip",
    b"Rar!": "RAR",
    b"\x04\x22\x4d\x18": "LZ4",
    b"\x5d\0\0": "LZMA",
    b"\x1f\x9d": "compress",
}
_TAR_HEAD = 262


def contents(
    queue: ByteQueue, source: str, warnings: Warnings, folder: Path | None = None
) -> Iterator[tuple[str, ByteQueue] | None]:
    """Yield the name and plain bytes of each file in the source. Read each to its end before the next.

    `folder` is the one that the source lies in, if it is a local file.
    """
    if not (yield from _contents(queue, source, warnings, 0, True, folder)):
        raise InputError("the zip archive has no XML member")


def unpacked(queue: ByteQueue, codec: Codec, path: Path | None) -> Pieces:
    """Unpack all the streams in the queue. `path` is the local file that they may come from."""
    if codec is BZ2 and path and os.path.isfile(path) and os.access(path, os.R_OK):
        from reactag.reading.decode.bzip2 import unpack_file

        return unpack_file(queue, path)
    return unpack_all(queue, codec)


def _contents(
    queue: ByteQueue, name: str, warnings: Warnings, layers: int, surely_xml: bool, folder: Path | None = None
) -> Generator[tuple[str, ByteQueue] | None, None, int]:
    if layers > _MAX_LAYERS:
        raise InputError(f"the input is packed more than {_MAX_LAYERS} times over")
    if (yield from queue.need(1)) and queue.peek(1) != b"<":
        yield from queue.need(4 if surely_xml else 40)
    head = queue.peek(4)
    if codec := codec_of(head):
        return (
            yield from _contents(
                ByteQueue(unpacked(queue, codec, _path(name, folder))), name, warnings, layers + 1, surely_xml
            )
        )
    if head not in _ZIP_SIGNATURES:
        if not (surely_xml or _LOOKS_LIKE_XML.match(queue.data, queue.at)):
            return 0
        yield name, queue
        return 1
    from reactag.reading.decode.zips import Archive

    archive, used = Archive(queue, _path(name, folder)), set[str]()
    for member in archive.members(used):
        if member is None:
            yield None
            continue
        path, content = member
        found = 0
        if not _NOT_DATA.search(path):
            named_xml = bool(_NAMED_XML.search(path))
            found = yield from _contents(content, f"{name}/{path}", warnings, layers + 1, named_xml)
        if found:
            used.add(path)
        elif not path.endswith("/"):
            warnings.warn("members of the archive that are not XML data are skipped", first=path)
    if archive.has_skipped:
        warnings.warn("members of the archive that were later replaced or deleted are skipped")
    return len(used)


def _path(source: str, folder: Path | None) -> Path | None:
    return folder and folder / Path(source).name


def refuse_other_packing(queue: ByteQueue) -> Waiting[None]:
    """Refuse a kind of archive that is not read, which `repair` would take for text before the XML."""
    while len(queue) < _TAR_HEAD and b"<" not in queue.peek(_TAR_HEAD) and (yield from queue.more()):
        pass
    head = queue.peek(_TAR_HEAD)
    if head[257:] == b"ustar" and b"<" not in head:
        raise InputError("the input is a tar archive", hint="unpack it, or pipe it in with `tar -xOf FILE`")
    for magic, name in _NOT_READ.items():
        if head.startswith(magic):
            raise InputError(f"the input is packed by {name}, which is not supported", hint="unpack it first")
