"""Finds the XML in a source: the source itself, what it unpacks to, or the XML members of an archive."""

import re
from collections.abc import Generator, Iterator

from reactag.errors import InputError
from reactag.reading.byte_queue import ByteQueue, Waiting
from reactag.reading.decode import zips
from reactag.reading.decode.compression import codec_of, unpack_all
from reactag.reading.warnings import Warnings

_MAX_LAYERS = 4
_NAMED_XML = re.compile(r"\.xml(\.(gz|bz2|xz|zst))?$", re.IGNORECASE)
_NOT_DATA = re.compile(
    r"(^|/)(\._[^/]*)?$|\.(dtd|ent|mod|xsd|xslt?|rng|html?|svg|md|docx|xlsx|pptx|jar)$", re.IGNORECASE
)
_LOOKS_LIKE_XML = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]{0,32}<")
_NOT_READ = {
    b"7z\xbc\xaf": "7-Zip",
    b"Rar!": "RAR",
    b"\x04\x22\x4d\x18": "LZ4",
    b"\x5d\0\0": "LZMA",
    b"\x1f\x9d": "compress",
}
_TAR_HEAD = 262


def contents(inlet: ByteQueue, source: str, notices: Warnings) -> Iterator[tuple[str, ByteQueue] | None]:
    """The name and plain bytes of each file in the source. Read each to its end before the next."""
    if not (yield from _contents(inlet, source, notices, layers=0, surely_xml=True)):
        raise InputError("the zip archive has no XML member")


def _contents(
    inlet: ByteQueue, name: str, notices: Warnings, layers: int, surely_xml: bool
) -> Generator[tuple[str, ByteQueue] | None, None, int]:
    if layers > _MAX_LAYERS:
        raise InputError(f"the input is packed more than {_MAX_LAYERS} times over")
    if (yield from inlet.need(1)) and inlet.peek(1) != b"<":
        yield from inlet.need(4 if surely_xml else 40)
    head = inlet.peek(4)
    if codec := codec_of(head):
        return (
            yield from _contents(ByteQueue(unpack_all(inlet, codec)), name, notices, layers + 1, surely_xml)
        )
    if head not in (zips.MEMBER, zips.EMPTY):
        if not (surely_xml or _LOOKS_LIKE_XML.match(inlet.data, inlet.at)):
            return 0
        yield name, inlet
        return 1
    count = 0
    for member in zips.members(inlet):
        if member is None:
            yield None
            continue
        path, content = member
        found = 0
        if not _NOT_DATA.search(path):
            named_xml = bool(_NAMED_XML.search(path))
            found = yield from _contents(content, f"{name}/{path}", notices, layers + 1, named_xml)
        if not found and not path.endswith("/"):
            notices.warn("members of the archive that are not XML data are skipped", first=path)
        count += found
    return count


def refuse_other_packing(inlet: ByteQueue) -> Waiting[None]:
    """It would be taken for text before the XML, and `repair` would make nonsense of it."""
    while len(inlet) < _TAR_HEAD and b"<" not in inlet.peek(_TAR_HEAD) and (yield from inlet.more()):
        pass
    head = inlet.peek(_TAR_HEAD)
    if head[257:] == b"ustar" and b"<" not in head:
        raise InputError("the input is a tar archive", hint="unpack it, or pipe it in with `tar -xOf FILE`")
    for magic, name in _NOT_READ.items():
        if head.startswith(magic):
            raise InputError(f"the input is packed by {name}, which is not supported", hint="unpack it first")
