import asyncio
import bz2
import gzip
import io
import json
import lzma
import time
import zipfile
from subprocess import PIPE

import pytest

import reactag as rt
from reactag.pipeline.load import load
from tests.parallel.comparing import items, outcome, same_as_plain
from tests.parallel.processes import started

ROWS = rt.extract("item", fields={"id": "@id", "v": {"path": "v", "type": "int"}})
DOCUMENT = b"<r>\n" + items(0, 1000) + b"</r>"
MOST = 25
"""Of the 33 blocks that the document has."""


@pytest.fixture
def compare(tmp_path):
    def compare(data, steps=ROWS, name="o.jsonl", read=None, write=None, **scaling):
        source = tmp_path / "in.xml"
        source.write_bytes(data)
        reading = rt.read(source, **read or {})
        return same_as_plain(
            lambda out: reading | steps | rt.write(out / name, **write or {}), tmp_path, **scaling
        )

    return compare


def streams(data, size=500):
    return b"".join(bz2.compress(data[at : at + size]) for at in range(0, len(data), size))


def shops(count):
    shop = b'<shop code="c%d"><name>n%d</name>%b</shop>'
    each = (shop % (at, at, items(at, at + count)) for at in range(0, 1000, count))
    return b"<r><head><sent>today</sent></head>%b</r>" % b"".join(each)


@pytest.mark.parametrize(
    "data",
    [
        DOCUMENT,
        b"\xef\xbb\xbf" + DOCUMENT.replace(b"\n", b"\r\n"),
        b'<?xml version="1.0" encoding="latin-1"?>' + DOCUMENT.replace(b'id="', b'id="\xe9'),
        b'<?xml version="1.0" encoding="shift_jis"?>' + DOCUMENT.replace(b'id="', 'id="表'.encode("sjis")),
        b'<!DOCTYPE r [<!ENTITY e "7"><!ATTLIST item id CDATA "none">]>'
        + DOCUMENT.replace(b"<v>", b"<v>&e;"),
        DOCUMENT.replace(b"<r>", b'<r xmlns="urn:r">'),
        items(0, 1000),
        items(0, 1000).replace(b"<item", b'<?xml version="1.0"?><!DOCTYPE item><item'),
        gzip.compress(DOCUMENT),
        lzma.compress(DOCUMENT),
        bz2.compress(DOCUMENT),
        streams(DOCUMENT),
    ],
    ids=[
        "plain",
        "bom",
        "latin",
        "sjis",
        "dtd",
        "namespace",
        "rootless",
        "documents",
        "gzip",
        "xz",
        "bz2",
        "multistream",
    ],
)
def test_workers_do_most_of_the_work(compare, data):
    split = compare(data)
    assert split.files["o.jsonl"].count(b"\n") == 1000
    assert split.splits >= MOST
    assert not split.apologies


@pytest.mark.parametrize("per_shop", [2, 500])
def test_splits_carry_the_values_of_ancestors_and_headers(compare, per_shop):
    fields = {"code": "../@code", "name": "../name", "sent": "/r/head/sent"}
    split = compare(shops(per_shop), rt.extract("item", fields=fields))
    last = 1000 - per_shop
    assert json.loads(split.files["o.jsonl"].splitlines()[-1]) == {
        "code": f"c{last}",
        "name": f"n{last}",
        "sent": "today",
    }
    assert split.splits >= MOST


def test_a_header_value_that_comes_late_is_an_error_though_only_a_worker_needed_it(compare):
    data = DOCUMENT.replace(b"</r>", b"<sent/></r>")
    rules = rt.rules(text="item[@id = 700] => <i>{string(/r/sent)}</i>")
    assert "turns up only after" in compare(data, rules, "o.xml").error


def test_documents_with_other_entities_and_encodings_are_each_read_by_their_own(compare):
    def document(encoding, word):
        prolog = f'<?xml version="1.0" encoding="{encoding}"?><!DOCTYPE r [<!ENTITY e "{word}">]>'
        return (prolog + DOCUMENT.decode().replace('id="', 'id="é&e;')).encode(encoding)

    split = compare(document("utf-8", "a") + document("utf-8", "b") + document("latin-1", "b"))
    assert split.files["o.jsonl"].count("éb".encode()) == 2000
    assert split.splits >= 3 * MOST


def zipped(data):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a.xml", data)
        archive.writestr("b.xml", data)
    return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        DOCUMENT.decode().encode("utf-16"),
        b'<?xml version="1.0" encoding="iso-2022-jp"?>' + DOCUMENT,
        zipped(DOCUMENT),
        gzip.compress(zipped(DOCUMENT)),
    ],
    ids=["utf-16", "iso-2022", "zip", "gzipped zip"],
)
def test_input_that_cannot_be_cut_runs_in_one_piece_with_a_warning(compare, data):
    split = compare(data)
    assert (split.error, split.splits, len(split.apologies)) == (None, 0, 1)


@pytest.mark.parametrize(
    ("steps", "name", "cause"),
    [
        (rt.rules(text="item => <i>{position()}</i>"), "o.xml", "keeps the position of each item"),
        (ROWS | rt.limit(500), "o.jsonl", "`limit 500` keeps the count of records"),
        (rt.rules(text="r => <n>{count(item)}</n>"), "o.xml", "most of the input was not split"),
    ],
)
def test_a_flow_with_state_runs_in_one_piece_and_says_why(compare, steps, name, cause):
    split = compare(DOCUMENT, steps, name)
    assert split.splits == 0
    assert [cause in each for each in split.apologies] == [True]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (DOCUMENT.replace(b"<v>900<", b"<v>x<"), "line 902, record 901"),
        (streams(DOCUMENT.replace(b"<v>900<", b"<v>x<")), "line 902, record 901"),
        (DOCUMENT.replace(b"<v>900</v>", b"<v>900</w>"), "line 902"),
        (DOCUMENT[:-100], "truncated"),
        (gzip.compress(DOCUMENT)[:-500], "truncated"),
        (streams(DOCUMENT)[:-500], "truncated"),
        (b"", "empty"),
    ],
    ids=["value", "value in bz2", "tag", "cut", "cut gzip", "cut bz2", "empty"],
)
def test_an_error_has_its_true_place_and_nothing_is_published(compare, data, words):
    split = compare(data)
    assert words in split.error
    assert not split.files


def test_a_stream_that_is_cut_short_in_mid_file_is_the_same_error_at_the_end_of_a_block(compare):
    data = streams(DOCUMENT[:2000])[:-20] + streams(DOCUMENT[2000:])
    assert "the bz2 data is corrupt" in compare(data, block_size=200).error


def test_warnings_are_given_once_with_their_true_lines_and_counts(compare):
    data = DOCUMENT.replace(b"00</v>", b"00</v><p:x/>&")
    undeclared, repaired = compare(data, read={"repair": True}).warnings[::-1]
    assert "('line', 102)" in undeclared
    assert ", 9)" in repaired


def test_a_pattern_has_matched_nothing_only_if_it_did_so_in_every_split(compare):
    data = DOCUMENT.replace(b"<v>500</v>", b"<rare/>")
    assert not compare(data, rt.extract("item", fields={"rare": "rare"})).warnings
    assert not compare(data, rt.drop("rare"), "o.xml").warnings
    (warning,) = compare(data, rt.extract("rar", fields={"id": "@id"})).warnings
    assert "the nearest names seen are rare" in warning


@pytest.mark.parametrize("options", [{"root": "all"}, {"encoding": "utf-16"}, {}])
@pytest.mark.parametrize("steps", [rt.drop("v"), rt.unwrap("r"), rt.drop("item[@id != 600]")])
def test_xml_is_written_alike_whatever_the_roots(compare, steps, options):
    compare(b"<!DOCTYPE r>" + DOCUMENT.replace(b"\n", b""), steps, "o.xml.gz", write=options)


def inverse(row):
    return 1 / (row["v"] % 100 - 33)


def test_dead_letters_have_their_true_places(tmp_path):
    source = tmp_path / "in.xml"
    source.write_bytes(
        shops(500)
        .replace(b"00</v>", b"x</v>")
        .replace(b"55</v>", b"</w>")
        .replace(b"977</v></item>", b"</v>")
    )

    def letters(**scaling):
        def build(out):
            flow = rt.read(source) | ROWS | rt.map(inverse) | rt.write(out / "o.jsonl")
            return flow.with_options(dead_letters=out / "dead.jsonl")

        run = outcome(build, tmp_path, **scaling)
        return run.files["o.jsonl"], sorted(run.files["dead.jsonl"].splitlines()), run.splits

    *split, splits = letters(workers=2, block_size=2048)
    assert split == list(letters()[:2])
    assert len(split[1]) == 30
    assert splits > 10


def test_a_bad_header_value_keeps_its_line_though_the_first_records_share_it(tmp_path):
    data = b"<r><sent>x</sent>%b%b</r>" % (items(0, 20).replace(b"\n", b""), items(20, 300))
    (source := tmp_path / "in.xml").write_bytes(data)
    rows = rt.read(source) | rt.extract("item", fields={"sent": {"path": "/r/sent", "type": "int"}})
    split = same_as_plain(
        lambda out: (rows | rt.write(out / "o.csv")).with_options(dead_letters=out / "dead.jsonl"),
        tmp_path,
        workers=1,
        block_size=4096,
    )
    assert (split.files["dead.jsonl"].count(b"in.xml, line 1, record"), split.splits) == (300, 3)


def test_an_async_step_runs_after_the_join(compare):
    async def double(row):
        await asyncio.sleep(0)
        return 2 * row["v"]

    assert compare(DOCUMENT, ROWS | rt.map(double, concurrency=4) | rt.filter(bool)).splits >= MOST


def test_a_stream_is_handed_out_in_pieces(tmp_path):
    split = same_as_plain(
        lambda out: rt.read(io.BytesIO(DOCUMENT)) | ROWS | rt.write(out / "o.csv"), tmp_path
    )
    assert split.splits >= MOST


@pytest.fixture
def files(tmp_path):
    for number, count in enumerate([3, 5, 400, 0, 8, 8, 30, 200, 2, 2]):
        data = b"<r>%b</r>" % items(number, number + count)
        (tmp_path / f"{number}.xml").write_bytes(gzip.compress(data) if number % 3 == 1 else data)
    return tmp_path / "*.xml"


@pytest.mark.parametrize(
    ("steps", "name"),
    [
        (ROWS, "o.jsonl"),
        (ROWS, "{name}.csv"),
        (rt.drop("v"), "{name}.xml"),
        (rt.extract("item", fields={"n": "position()", "missing": "w"}), "o.jsonl"),
    ],
)
def test_many_files_are_split_by_file_even_if_a_step_keeps_state_within_each(files, steps, name, tmp_path):
    split = same_as_plain(lambda out: rt.read(files) | steps | rt.write(out / name), tmp_path)
    assert (split.error, split.apologies) == (None, [])
    assert split.splits >= 3


def test_a_second_root_from_a_later_file_is_the_same_error(files, tmp_path):
    split = same_as_plain(lambda out: rt.read(files) | rt.write(out / "o.xml"), tmp_path, block_size=100)
    assert "1.xml, line 1: <r> would be a second root" in split.error


def test_work_in_flight_is_bounded(tmp_path):
    chunk, given, ahead = items(0, 10_000), [], []

    def chunks():
        yield b"<r>"
        for _ in range(100):
            given.append(len(chunk))
            yield chunk
        yield b"</r>"

    class Slow(io.BytesIO):
        written = 0

        def write(self, data):
            time.sleep(len(data) / 100e6)
            ahead.append(sum(given) - self.written)
            self.written += len(data)

    run = outcome(lambda _: rt.read(chunks()) | rt.write(Slow()), tmp_path, workers=2, block_size=500_000)
    assert run.splits > 60
    assert max(ahead) < sum(given) / 2


def test_workers_take_up_a_new_kind_of_record_at_once(compare):
    data = b"<r>%b%b</r>" % (items(0, 500), items(0, 500).replace(b"item", b"part"))
    assert compare(data, rt.drop("v"), "o.xml", workers=5).splits >= 30


async def test_the_options_are_on_run_too(tmp_path):
    source, output = tmp_path / "in.xml", tmp_path / "o.xml"
    source.write_bytes(data := b"<r>%b</r>\n" % items(0, 9000))
    report = await (rt.read(source) | rt.write(output)).run(workers=2, resume=True)
    assert output.read_bytes() == data
    assert report.splits > 5
    assert report.bytes_read == report.bytes_expected == len(data)
    assert sorted(tmp_path.iterdir()) == [source, output]


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2"])
def test_a_senseless_number_of_workers_is_refused(workers):
    with pytest.raises(rt.SpecError, match="whole number"):
        (rt.read(b"<a/>") | rt.write("-")).run_sync(workers=workers)


def test_the_warning_names_an_encoding_that_cannot_be_cut(tmp_path):
    (source := tmp_path / "in.xml").write_bytes((b"<r>%b</r>" % items(0, 500)).decode().encode("utf-16"))
    (apology,) = same_as_plain(lambda out: rt.read(source) | rt.write(out / "o.xml"), tmp_path).apologies
    assert "UTF-16" in apology


IDS = {"id": "generate-id()", "parent": "generate-id(..)", "source": "base-uri()"}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, streams])
def test_ids_are_the_same_with_any_number_of_workers(compare, pack):
    split = compare(pack(shops(500)), rt.extract("item", fields=IDS))
    rows = list(map(json.loads, split.files["o.jsonl"].splitlines()))
    assert [len({row[key] for row in rows}) for key in IDS] == [1000, 2, 1]
    assert split.splits >= MOST


def test_ids_are_the_same_where_offsets_are_not_the_files_own(compare):
    data = b'<?xml version="1.0" encoding="latin-1"?>' + DOCUMENT.replace(b'id="', b'id="\xe9')
    compare(data, rt.extract("item", fields=IDS))


def test_the_linked_tables_that_inspect_prints_are_split(tmp_path):
    (source := tmp_path / "in.xml").write_bytes(shops(2).replace(b"<r>", b'<r v="1">'))
    with started(
        "-m", "reactag", "inspect", source, "--tables", tmp_path / "out/{table}.csv", stdout=PIPE
    ) as run:
        (pipeline := tmp_path / "tables.yaml").write_bytes(run.stdout.read())
    split = same_as_plain(lambda _: load(pipeline).plan, tmp_path)
    assert (len(split.files), split.error, split.apologies) == (3, None, [])
    assert split.splits >= MOST


def test_counted_warnings_add_up_over_the_workers(compare):
    (warning,) = compare(DOCUMENT.replace(b"0</v>", b"0</v><item/>")).warnings
    assert "100" in warning


@pytest.mark.parametrize("most_threads", [2, 1])
def test_cdata_is_kept_by_threads_and_by_processes(compare, most_threads, monkeypatch):
    monkeypatch.setattr("reactag.cores.MOST_THREADS", most_threads)
    split = compare(
        DOCUMENT.replace(b"<v>", b"<v><![CDATA[<]]>"), rt.drop("x"), "o.xml", write={"cdata": True}
    )
    assert (split.files["o.xml"].count(b"CDATA"), split.splits >= MOST) == (1000, True)


def test_a_warning_is_not_lost_with_the_result_of_a_wrong_guess(compare):
    hidden = b"<!--%b<p:x/>%b-->" % (items(0, 100), items(0, 100))
    data = DOCUMENT.replace(b'<item id="300"', hidden + b'<item id="300"').replace(b"<v>800", b"<p:x/><v>800")
    (warning,) = compare(data, workers=1).warnings
    assert "('line', 1002)" in warning
