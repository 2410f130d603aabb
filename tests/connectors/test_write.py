import asyncio
import bz2
import gzip
import io
import lzma
import os
import socket
import uuid
from collections import namedtuple
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path

import aiofiles
import fsspec
import pytest
from lxml import etree

import reactag as rt
from reactag.connectors.files.names import name_of


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write(data, target, **options):
    (
        (rt.read(data) if isinstance(data, bytes | str) else rt.records(data)) | rt.write(target, **options)
    ).run_sync()


@pytest.mark.parametrize(
    ("suffix", "unpack"), [("gz", gzip.decompress), ("bz2", bz2.decompress), ("xz", lzma.decompress)]
)
def test_the_suffix_compresses(here, suffix, unpack):
    write([1, 2], f"new/folder/a.jsonl.{suffix}")
    assert unpack((here / f"new/folder/a.jsonl.{suffix}").read_bytes()) == b"1\n2\n"


def test_zstandard_output_can_be_read_back(here):
    write(b"<a/>", "a.xml.zst")
    assert (here / "a.xml.zst").read_bytes().startswith(b"\x28\xb5\x2f\xfd")
    assert list(rt.read("a.xml.zst")) == [rt.Start("a"), rt.End("a")]


def test_a_failed_run_leaves_the_old_file_as_it_was(here):
    (here / "a.xml").write_text("old")
    with pytest.raises(rt.InputError):
        write(b"<a><b/>", "a.xml")
    assert [(path.name, path.read_text()) for path in here.iterdir()] == [("a.xml", "old")]


def test_a_file_may_be_rewritten_in_place_through_a_link_and_keeps_its_mode(here):
    (here / "a.xml").write_text("<a></a>")
    (here / "a.xml").chmod(0o600)
    (here / "link.xml").symlink_to("a.xml")
    write("a.xml", "link.xml")
    assert (here / "link.xml").is_symlink()
    assert ((here / "a.xml").read_text(), (here / "a.xml").stat().st_mode & 0o777) == ("<a/>\n", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(here):
    os.mkfifo("pipe")
    pipe = os.open("pipe", os.O_RDWR)
    write([1], "pipe")
    assert (os.read(pipe, 100), (here / "pipe").is_fifo()) == (b"1\n", True)
    os.close(pipe)


def test_a_full_disk_is_a_clear_error_and_leaves_no_file(here, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rt.Error, match=r"cannot write a\.jsonl: No space left"):
        write([1], "a.jsonl")
    assert list(here.iterdir()) == []


def test_several_roots_need_a_root_in_a_file_but_not_on_stdout(here, capsys):
    write(b"<a/><b/>", "-")
    assert capsys.readouterr().out == "<a/>\n<b/>\n"
    with pytest.raises(rt.InputError, match="`root:`"):
        write(b"<a/><b/>", "out.xml")
    write(b"<!DOCTYPE a><a/><b/>", "out.xml", root="all")
    assert (here / "out.xml").read_text() == "<all><a/><b/></all>\n"


def test_a_file_with_no_root_is_refused(here):
    with pytest.raises(rt.InputError, match="no root element"):
        (rt.events([]) | rt.write("out.xml")).run_sync()
    assert list(here.iterdir()) == []


@pytest.mark.parametrize(
    "encoding",
    ["latin-1", "ascii", "cp1252", "utf-16", "utf-16-le", "utf-8-sig", "shift_jis", "euc_jp", "koi8-r"],
)
def test_any_text_survives_another_encoding(encoding):
    write('<a x="é€">é€日🙂</a>'.encode(), "out.xml", encoding=encoding)
    root = etree.parse("out.xml").getroot()
    assert (root.get("x"), root.text) == ("é€", "é€日🙂")


@pytest.mark.parametrize("document", ["<é/>", '<a é="1"/>', "<a><!--é--></a>", "<a><?go é?></a>"])
def test_what_no_reference_can_stand_for_is_refused(document):
    with pytest.raises(rt.InputError, match="ascii has no 'é'"):
        write(document.encode(), "out.xml", encoding="ascii")


def test_each_input_gets_its_own_file_and_all_appear_or_none(here):
    (here / "a.v1.xml").write_text("<a/>")
    (here / "b.xml.gz").write_bytes(gzip.compress(b"<b/>"))
    write("*.xml*", "out/{name}.xml")
    assert {path.name: path.read_text() for path in here.glob("out/*")} == {
        "a.v1.xml": "<a/>\n",
        "b.xml": "<b/>\n",
    }
    (here / "c.xml").write_text("<c>")
    with pytest.raises(rt.InputError):
        write("*.xml*", "other/{name}.xml")
    assert list((here / "other").iterdir()) == []


def test_two_inputs_may_not_share_an_output(here):
    for name in ("a.xml", "a.svg"):
        (here / name).write_text("<a/>")
    with pytest.raises(rt.InputError, match=r"a\.xml: its output would replace that of a\.svg"):
        write("a.*", "out/{name}.xml")


@pytest.mark.parametrize(
    ("source", "name"), [("<stdin>", "stdin"), ("https://h.test/x/a.xml?p=a/b", "a"), ("x/...xml", "_")]
)
def test_a_name_is_never_a_path(source, name):
    assert name_of(source) == name


def test_an_fsspec_file_appears_only_when_whole():
    folder, system = f"memory://{uuid.uuid4()}", fsspec.filesystem("memory")
    with pytest.raises(rt.InputError):
        write(b"<a>", f"{folder}/bad.xml")
    write(b"<a/>", f"{folder}/good.xml")
    assert [system.cat(path) for path in system.find(folder)] == [b"<a/>\n"]


@pytest.mark.parametrize(
    ("value", "line"),
    [
        (Decimal("0.10000000000000000001"), "0.10000000000000000001"),
        (Decimal("NaN"), '"NaN"'),
        ({"a": [float("nan"), float("-inf"), None]}, '{"a":["NaN","-Infinity",null]}'),
        ({"n": [10**30]}, '{"n":[1000000000000000000000000000000]}'),
        ({1: "a\n"}, '{"1":"a\\n"}'),
        (date(2020, 1, 2), '"2020-01-02"'),
        (datetime(2020, 1, 2, 3), '"2020-01-02T03:00:00"'),
        (datetime(2020, 1, 2, 3, tzinfo=timezone(timedelta(hours=2))), '"2020-01-02T01:00:00+00:00"'),
        (namedtuple("Pair", "a b")(1, 2), "[1,2]"),
        (etree.fromstring("<a>x</a>"), '"<a>x</a>"'),
    ],
)
def test_json_lines_are_exact(here, value, line):
    write([value], "a.jsonl")
    assert (here / "a.jsonl").read_text() == line + "\n"


def test_a_record_that_json_cannot_hold_is_named():
    with pytest.raises(rt.InputError, match=r"record 2: .*JSON.*set"):
        write([1, {2}], "a.jsonl")


@pytest.mark.parametrize(
    ("data", "target", "options", "words"),
    [
        ([], "a.docx", {}, "`docx` is not a known format"),
        ([], "a.jsonl", {"root": "r"}, "`root` means nothing"),
        (b"<a/>", "out/", {}, "is a folder"),
        (b"<a/>", "a.zip", {}, "archives cannot be written"),
        (b"<a/>", "a.xml", {"root": "a><b"}, "not an XML name"),
        (b"<a/>", "a.xml", {"root": "p:a"}, "not declared"),
        (b"<a/>", "a.xml", {"encoding": "rot13"}, "not a known encoding"),
    ],
)
def test_what_cannot_be_written_is_refused_beforehand(data, target, options, words):
    with pytest.raises(rt.SpecError, match=words):
        write(data, target, **options)


@pytest.mark.parametrize("targets", [["{name}.xml.gz"], ["a.xml.gz", "b.xml.gz", "c.xml.gz"]])
def test_if_one_file_cannot_be_published_the_others_are_taken_back(here, monkeypatch, targets):
    def replace(path, target, replace=os.replace):
        if Path(target).name == "c.xml.gz":
            raise PermissionError(13, "Permission denied")
        return replace(path, target)

    (here / "in").mkdir()
    for name in "abc":
        (here / f"in/{name}.xml").write_text("<r/>")
    (here / "a.xml.gz").write_text("old")
    monkeypatch.setattr(os, "replace", replace)
    source = rt.read("in/*.xml")
    with pytest.raises(rt.Error, match=r"c\.xml\.gz: Permission denied"):
        rt.run_sync(*(source | rt.write(target, root="all") for target in targets))
    assert (sorted(os.listdir()), (here / "a.xml.gz").read_text()) == (["a.xml.gz", "in"], "old")


def test_a_file_that_is_replaced_leaves_no_backup(here):
    write([1], "a.jsonl")
    write([2], "a.jsonl")
    assert (os.listdir(), (here / "a.jsonl").read_text()) == (["a.jsonl"], "2\n")


def test_a_file_that_the_shell_has_opened_is_written_and_not_replaced(here):
    with open("log", "a") as log:
        print("before", file=log, flush=True)
        write([1], f"/dev/fd/{log.fileno()}")
    assert (here / "log").read_text() == "before\n1\n"


def test_the_elements_of_split_are_written_as_xml(here):
    data = '<r xmlns:p="u"><a p:k="é"/>tail<a/><a p:k="2">x</a></r>'.encode()
    kept = rt.read(data) | rt.split("a") | rt.filter(lambda element: element.attrib)
    (kept | rt.write("a.xml", root="all", encoding="ascii")).run_sync()
    assert [(a.get("{u}k"), a.text) for a in etree.parse("a.xml").getroot()] == [("é", None), ("2", "x")]
    with pytest.raises(rt.InputError, match="several root"):
        (kept | rt.write("b.xml")).run_sync()
    with pytest.raises(rt.InputError, match="of type int"):
        (kept | rt.map(len) | rt.write("b.xml", root="all")).run_sync()


@pytest.mark.parametrize("letters", ["in.xml", "folder/../in.xml", "out.xml"])
@pytest.mark.parametrize("source", ["in.xml", "*.xml"])
def test_dead_letters_never_replace_an_input_or_an_output(here, source, letters):
    (here / "folder").mkdir()
    (here / "in.xml").write_text("<r/>")
    with pytest.raises(rt.SpecError, match="dead_letters"):
        (rt.read(source) | rt.write("out.xml")).with_options(dead_letters=letters).run_sync()
    assert (here / "in.xml").read_text() == "<r/>"


def test_an_open_file_gets_the_format_of_its_name_and_is_not_compressed_again(here):
    with gzip.open("a.csv.gz", "wb") as file:
        write([{"a": 1}], file)
    assert gzip.decompress((here / "a.csv.gz").read_bytes()) == b"a\n1\n"
    with pytest.raises(rt.SpecError, match="open for writing"):
        rt.write(file)


def test_a_raw_file_that_takes_a_little_at_a_time_gets_it_all():
    class Narrow(io.RawIOBase):
        taken = b""

        def writable(self):
            return True

        def write(self, data):
            self.taken += data[:2]
            return len(data[:2])

    write([12345], file := Narrow())
    assert file.taken == b"12345\n"


async def test_async_files_and_streams_are_written_on_the_loop(here):
    async with aiofiles.open("a.jsonl", "wb") as file:
        await (rt.records([1]) | rt.write(file)).run()
    assert (here / "a.jsonl").read_text() == "1\n"
    ours, theirs = socket.socketpair()
    with theirs:
        _, writer = await asyncio.open_connection(sock=ours)
        await (rt.records([2]) | rt.write(writer)).run()
        writer.close()
        await writer.wait_closed()
        assert theirs.recv(9) == b"2\n"
