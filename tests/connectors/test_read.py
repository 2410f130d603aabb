import asyncio
import gzip
import io
import os
import uuid

import aiofiles
import fsspec
import pytest

import reactag as rt

EVENTS = [rt.Start("a"), rt.Text("é"), rt.End("a")]
DATA = "<a>é</a>".encode()


def roots(source):
    return [event.name for event in rt.read(source) if isinstance(event, rt.Start)]


async def bytewise():
    for byte in DATA:
        yield bytes([byte])


@pytest.mark.parametrize(
    "make",
    [
        lambda: DATA,
        lambda: bytearray(DATA),
        lambda: [DATA[:4], b"", DATA[4:]],
        lambda: iter([DATA]),
        lambda: io.BytesIO(gzip.compress(DATA)),
        lambda: gzip.open(io.BytesIO(gzip.compress(DATA))),  # noqa: SIM115
        bytewise,
    ],
)
def test_bytes_may_come_in_any_form(make):
    assert list(rt.read(make())) == EVENTS


async def test_an_async_file_is_read_and_left_open(tmp_path):
    (tmp_path / "a.xml").write_bytes(DATA)
    async with aiofiles.open(tmp_path / "a.xml", "rb") as file, rt.read(file).open() as events:
        assert [event async for event in events] == EVENTS
        assert not file.closed


def test_lists_keep_their_order_and_globs_are_sorted(tmp_path):
    (tmp_path / "deep.xml").mkdir()
    for name in ("c", "a", "deep.xml/b"):
        (tmp_path / f"{name}.xml").write_text(f"<{name[-1]}/>")
    assert roots([tmp_path / "c.xml", f"{tmp_path}/*.xml"]) == ["c", "a", "c"]
    assert roots(f"{tmp_path}/**/*.xml") == ["a", "c", "b"]


def test_small_and_large_files_keep_their_order(tmp_path):
    for number in range(300):
        (tmp_path / f"{number:03}.xml").write_text(
            f"<n{number}>{'x' * 600_000 * (number == 200)}</n{number}>"
        )
    assert roots(tmp_path / "*.xml") == [f"n{number}" for number in range(300)]


def test_a_file_whose_name_looks_like_a_glob_is_read(tmp_path):
    (tmp_path / "a[1].xml").write_bytes(DATA)
    assert list(rt.read(tmp_path / "a[1].xml")) == EVENTS


@pytest.mark.parametrize(
    ("name", "words"), [("absent.xml", "No such file"), ("*.xml", "no file matches"), (".", "is a folder")]
)
def test_what_is_not_there_is_an_error(tmp_path, name, words):
    with pytest.raises(rt.InputError, match=words):
        list(rt.read(tmp_path / name))


def test_text_is_refused_with_a_hint():
    with pytest.raises(rt.InputError, match="binary mode"):
        list(rt.read(io.StringIO("<a/>")))


async def test_a_pipe_is_read_as_its_bytes_come(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    pipe = os.open(tmp_path / "pipe", os.O_RDWR)
    os.write(pipe, b"<r><a/>")
    async with asyncio.timeout(60), rt.read(tmp_path / "pipe").open() as events:
        assert [await anext(events) for _ in range(3)] == [rt.Start("r"), rt.Start("a"), rt.End("a")]
    os.close(pipe)


def test_fsspec_urls_are_read_and_globbed():
    folder = f"memory://{uuid.uuid4()}"
    for name in "ba":
        fsspec.filesystem("memory").pipe(f"{folder}/{name}.xml.gz", gzip.compress(f"<{name}/>".encode()))
    assert roots(f"{folder}/*.gz") == ["a", "b"]
    with pytest.raises(rt.InputError, match=r"absent\.xml: cannot read it: No such file"):
        roots(f"{folder}/absent.xml")


def test_an_unknown_kind_of_url_is_refused():
    with pytest.raises(rt.SpecError, match="nonsense:// is not a known"):
        roots("nonsense://a.xml")


@pytest.mark.parametrize(
    ("pattern", "roots"),
    [
        ("a?.xml", ["a1", "a2"]),
        ("[ab]1.xml", ["a1", "b1"]),
        ("a[!1].xml", ["a2"]),
        ("c[1].xml", ["c"]),
        ("*1.xml", ["a1", "b1"]),
    ],
)
def test_a_url_is_globbed_as_a_path_is(tmp_path, pattern, roots):
    for name, root in {"a1": "a1", "a2": "a2", "b1": "b1", "c[1]": "c"}.items():
        (tmp_path / f"{name}.xml").write_text(f"<{root}/>")
    (tmp_path / "a3.xml").mkdir()
    for place in (f"{tmp_path}/{pattern}", f"file://{tmp_path}/{pattern}"):
        assert [event.name for event in rt.read(place) if isinstance(event, rt.Start)] == roots
