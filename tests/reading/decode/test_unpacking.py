import bz2
import gzip
import io
import lzma
import re
import sys
import tarfile
import warnings
import zipfile
import zlib

import pytest

from reactag.errors import InputError
from reactag.kernel.batch.batch import Kind
from reactag.limits import Limits
from reactag.reading import Reader
from reactag.reading.decode import zips
from reactag.reading.dtd import sandbox as fence
from tests.reading.driving import batches, copy, events, refusal, write

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

XML = "<a>" + "<b>é</b>" * 50 + "</a>"
DATA = XML.encode()
PACKERS = pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd.compress])


class Pipe(io.BytesIO):
    """zipfile writes each member's sizes after it when it cannot seek."""

    def seek(self, *_):
        raise OSError


def zipped(members, method=zipfile.ZIP_DEFLATED, file=io.BytesIO, zip64=False):
    out = file()
    with zipfile.ZipFile(out, "w", method) as archive:
        for name, content in members.items():
            with archive.open(name, "w", force_zip64=zip64) as member:
                member.write(content)
    return out.getvalue()


@PACKERS
def test_every_stream_is_read_even_if_cut_inside_a_character_or_padded(pack):
    assert copy(pack(DATA[:7]) + pack(b"") + b"\0" * 4 + pack(DATA[7:]) + b"\0" * 9) == XML


@PACKERS
def test_a_stream_that_lacks_its_last_byte_is_truncated(pack):
    assert "truncated" in refusal(pack(DATA)[:-1]).message


@PACKERS
def test_what_follows_the_last_stream_is_not_dropped_in_silence(pack):
    with pytest.raises(InputError, match="corrupt"):
        list(batches(pack(DATA) + b"<more>records that were appended</more>"))


def test_a_wrong_gzip_checksum_is_an_error():
    packed = bytearray(gzip.compress(DATA))
    packed[-6] ^= 1
    with pytest.raises(InputError, match="gzip data is corrupt"):
        list(batches(bytes(packed)))


def test_a_gzip_header_with_a_name_may_be_cut_anywhere():
    out = io.BytesIO()
    with gzip.GzipFile("a long name.xml", "wb", fileobj=out) as file:
        file.write(DATA)
    assert copy(out.getvalue() * 2) == XML * 2


def test_a_skippable_zstd_frame_may_come_first():
    assert copy(b"\x50\x2a\x4d\x18\x02\0\0\0ab" + zstd.compress(DATA)) == XML


@PACKERS
def test_a_bomb_comes_out_in_small_batches(pack):
    packed = pack(b"<a>" + b"<b>text</b>" * 200_000 + b"</a>")
    sizes = [batch.nbytes for batch in batches(packed)]
    assert max(sizes) < 3 << 20 < sum(sizes) / 3


@PACKERS
def test_a_message_is_refused_once_it_unpacks_past_the_limit(pack):
    reader = Reader(limits=Limits(message=1 << 20))
    reader.begin("post", None, message=True)
    with pytest.raises(InputError, match="limit `message`"):
        list(reader.feed(pack(b"<a>" + b" " * (2 << 20))))


def test_packing_may_be_doubled_but_not_endless():
    packed = gzip.compress(bz2.compress(DATA))
    assert copy(packed) == XML
    for _ in range(4):
        packed = gzip.compress(packed)
    assert "packed more than" in refusal(packed).message


@pytest.mark.parametrize("zip64", [False, True])
@pytest.mark.parametrize("file", [io.BytesIO, Pipe])
@pytest.mark.parametrize(
    "method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
)
def test_every_xml_member_of_a_zip_is_read(method, file, zip64):
    members = {
        "folder/": b"",
        "folder/données.XML": DATA,
        "notes.csv": b"a,b\nPK\7\x08 is not the end\n",
        "__MACOSX/._one.xml": b"\0\5\x16\7",
        "schema.xsd": b"<schema/>",
        "track.gpx": b"\xef\xbb\xbf<gpx/>",
        "old.xml.gz": gzip.compress("<c/>".encode("utf-16")),
    }
    assert copy(zipped(members, method, file, zip64)) == XML + "<gpx/><c/>"


def test_members_are_named_in_events_and_errors_and_skipped_ones_in_a_warning(capsys):
    archive = zipped({"a.txt": b"text", "one.xml": b"<a/>", "two.xml": b"<a>\n<b></a>"})
    seen = []
    with pytest.raises(InputError) as caught:
        seen.extend(events(batches(archive)))
    assert seen[0][::2] == (Kind.DOCUMENT, b"in.xml/one.xml")
    assert (caught.value.source, caught.value.line) == ("in.xml/two.xml", 2)
    assert "a.txt" in capsys.readouterr().err


def test_a_zip_without_xml_or_without_its_end_is_an_error():
    assert "no XML member" in refusal(zipped({"a.csv": b"1,2"})).message
    assert "no XML member" in refusal(zipped({})).message
    archive = zipped({"a.xml": DATA, "b.xml": DATA})
    assert "truncated" in refusal(archive[: archive.index(b"PK\3\4", 4)]).message


def test_a_damaged_member_is_an_error():
    archive = zipped({"a.xml": b"<a>1</a>"}, zipfile.ZIP_STORED).replace(b">1<", b">2<")
    assert "checksum of a.xml" in refusal(archive).message


def test_a_record_is_passed_on_as_soon_as_its_packed_bytes_come():
    out = io.BytesIO()
    with gzip.GzipFile(fileobj=out, mode="wb") as file:
        file.write(b"<a><b>1</b>")
        file.flush()
        reader = Reader()
        reader.begin("pipe", None)
        assert write(reader.feed(out.getvalue())) == "<a><b>1</b>"


def test_streams_may_be_of_several_kinds_and_end_with_a_line_end():
    assert copy(gzip.compress(DATA) + bz2.compress(DATA) + b"\r\n") == XML * 2


def test_a_few_bytes_after_a_stream_are_told_from_the_start_of_another():
    assert "other bytes follow" in refusal(gzip.compress(DATA) + b"EOF").message
    assert "truncated" in refusal(gzip.compress(DATA) + b"\x1f").message


def test_packing_that_is_not_read_is_named_even_under_repair():
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.xml"))
    assert "tar archive" in refusal(out.getvalue(), repair=True).message
    assert "LZMA" in refusal(lzma.compress(DATA, lzma.FORMAT_ALONE), repair=True).message


def read_archive(folder, members):
    (folder / "in.xml").write_bytes(archive := zipped(members))
    return copy(archive, folder=folder)


def test_a_dtd_and_its_modules_are_found_inside_the_archive(tmp_path, each_reader):
    (tmp_path / "a.dtd").write_text('<!ENTITY e "beside">')
    members = {
        "xml/a.xml": b'<!DOCTYPE a SYSTEM "../dtd/a.dtd"><a>&e;</a>',
        "dtd/a.dtd": b'<!ENTITY % m SYSTEM "m.ent">%m;',
        "dtd/m.ent": b'<!ENTITY e "inside">',
        "b.xml": b'<!DOCTYPE a SYSTEM "a.dtd"><a>&e;</a>',
    }
    assert re.findall("<a>(.*?)</a>", read_archive(tmp_path, members)) == ["inside", "beside"]


def test_a_member_s_name_does_not_widen_the_fence(tmp_path):
    (tmp_path / "a.dtd").write_text('<!ENTITY e "outside">')
    (tmp_path / "in").mkdir()
    members = {"../../a.xml": b'<!DOCTYPE a SYSTEM "a.dtd"><a>&e;</a>', "other.dtd": b""}
    with pytest.raises(InputError, match="was not found"):
        read_archive(tmp_path / "in", members)


def test_a_dtd_that_unpacks_to_too_much_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(fence, "_LARGEST_MEMBER", 1 << 20)
    with pytest.raises(InputError, match="unpacks to more than 1 MiB"):
        read_archive(tmp_path, {"a.xml": b'<!DOCTYPE a SYSTEM "a.dtd"><a/>', "a.dtd": b" " * (2 << 20)})


def gzip_with(flags):
    header = b"\x1f\x8b\x08" + bytes([flags]) + bytes(6)
    for flag, field in {4: b"\6\0BC\2\0\0\1", 8: b"name.xml\0", 16: b"comment " * 70 + b"\0"}.items():
        header += field * bool(flags & flag)
    header += (zlib.crc32(header) & 0xFFFF).to_bytes(2, "little") * bool(flags & 2)
    return header + gzip.compress(DATA)[10:]


@pytest.mark.parametrize("flags", [2, 4, 16, 4 | 8 | 16, 2 | 4 | 8 | 16])
def test_a_gzip_header_with_any_fields_may_be_cut_anywhere(flags):
    packed = gzip_with(flags) * 2
    assert gzip.decompress(packed) == DATA * 2
    for step in (1, 2, 7, 13, 300):
        assert write(batches(packed, step)) == XML * 2


def test_a_damaged_gzip_header_is_an_error():
    assert "checksum of its header" in refusal(gzip_with(2 | 8).replace(b"name", b"fame")).message
    assert "unknown method" in refusal(gzip_with(0).replace(b"\x08", b"\x07", 1)).message
    assert "truncated" in refusal(gzip_with(16)[:100]).message


def test_zstd_with_a_long_window_is_read():
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 30})
    assert copy(packer.compress(DATA) + packer.flush()) == XML


@pytest.fixture(params=["small", "file", "stream"])
def read_zip(request, tmp_path, monkeypatch):
    """Reads an archive in each of the ways in which its directory can be found."""
    if request.param != "small":
        monkeypatch.setattr(zips, "_LOOKAHEAD", 8)

    def read(archive):
        (tmp_path / "in.xml").write_bytes(archive)
        return copy(archive, folder=tmp_path if request.param == "file" else None)

    read.is_stream = request.param == "stream"
    return read


def changed(how):
    out = io.BytesIO(first := zipped({"a.xml": b"<old/>", "b.xml": b"<b/>"}))
    with zipfile.ZipFile(out, "a") as archive, warnings.catch_warnings(action="ignore"):
        if how == "after the old directory":
            archive.start_dir = len(first)
        if how != "listed twice":
            del archive.filelist[0]
        archive.writestr("c.xml" if how == "deleted" else "a.xml", b"<new/>")
    return out.getvalue()


@pytest.mark.parametrize("how", ["listed twice", "replaced", "deleted", "after the old directory"])
def test_a_member_that_was_replaced_or_deleted_is_never_taken_for_data(read_zip, how, capsys):
    if read_zip.is_stream:
        with pytest.raises(InputError, match="after the zip archive was first written"):
            read_zip(changed(how))
    else:
        assert read_zip(changed(how)) == "<b/><new/>"
        assert "replaced or deleted" in capsys.readouterr().err


@pytest.mark.parametrize("mark", [b"PK\7\x08", b"PK00"])
def test_a_split_zip_of_one_segment_is_read(read_zip, mark, capsys):
    out = io.BytesIO()
    out.write(mark)
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("a.xml", DATA)
    assert read_zip(out.getvalue()) == XML
    assert not capsys.readouterr().err


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_LZMA])
def test_sizes_that_follow_their_members_are_read_with_or_without_the_directory(read_zip, method):
    assert read_zip(zipped({"a.xml": DATA, "b.xml": DATA}, method, Pipe, zip64=True)) == XML * 2
