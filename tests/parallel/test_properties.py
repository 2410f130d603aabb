"""For any input, block size and number of workers, a split run is the plain run."""

import bz2
import gzip
import os
import random

import pytest

import reactag as rt
from reactag.parallel.plan import blocks, cutting
from reactag.parallel.resume.folder import Folder
from reactag.parallel.run import sequential_reader, worker
from tests.parallel.comparing import outcome, same_as_plain

FIELDS = {"id": "@id", "n": {"path": "n", "type": "int"}, "text": "."}
INHERITED = {"id": "@id", "code": "../@code", "name": "../name", "sent": "/r/head/sent"}
FLOWS = [
    (rt.extract("item", fields=FIELDS), "jsonl"),
    (rt.extract("item", fields=FIELDS), "csv"),
    (rt.extract("item", fields=FIELDS), "parquet"),
    (rt.extract("item", fields=INHERITED), "jsonl"),
    (rt.extract("item[n > 3]", fields=INHERITED), "json"),
    (rt.drop("note") | rt.extract("shop/item", fields=FIELDS), "tsv"),
    (rt.extract("shop", fields={"ids": {"path": "item/@id", "many": True}}), "jsonl"),
    (rt.extract("item", fields={"id": "generate-id()", "in": "generate-id(..)"}), "csv"),
    (rt.extract("item"), "parquet"),
    (rt.drop("n"), "xml"),
    (rt.keep("item[n = 2]"), "xml"),
    (rt.unwrap("shop") | rt.rename({"item": "thing"}), "xml"),
    (rt.rules(text='item => <i k="{@id}">{note}{n}{item}</i>'), "xml"),
    (rt.rules(text='item => <i in="{../@code}">{string(/r/head/sent)}</i>'), "xml"),
    (rt.rules(text="shop => <*>{reverse(item)}<n>{count(item)}</n></*>"), "xml"),
    (rt.rules(text="r => <*>{node()}<n>{count(.//item)}</n></*>"), "xml"),
    (rt.rules(text="shop/item[3] => <third/>"), "xml"),
]
FAULTS = ["<n>x</n>", "</b>", "&unknown;", "<p:undeclared/>", "<n>1</n><n>2</n>"]


def decoys(chance):
    return '</item>\n<item id="decoy"><n>0</n></item>' * chance.choice([1, 2, 30]) + chance.choice(
        ["", "<item>"]
    )


def content(chance, depth):
    match chance.randrange(14):
        case 0:
            return f"<!--{decoys(chance)}-->"
        case 1:
            return f"<![CDATA[{decoys(chance)}]]>"
        case 2:
            return f"<?pi {decoys(chance)}?>"
        case 3 if depth < 3:
            return "".join(item(chance, depth + 1) for _ in range(chance.choice([1, 2, 8])))
        case 4:
            return '<note q="/>" xmlns:x="urn:x"><x:y/>a --> b ?> &e; é\r\n</note>'
    return chance.choice(["", "\n", "=text &amp; more"])


def item(chance, depth=0, fault=None):
    number = fault or f"<n>{chance.randrange(8)}</n>"
    return f'<item id="{chance.randrange(10**6)}">{content(chance, depth)}{number}</item>'


def document(chance):
    per_shop, parts = chance.choice([2, 20, 100, 400]), []
    fault_at = chance.randrange(1200)
    for start in range(0, 400, per_shop):
        namespace = chance.choice(["", "", ' xmlns:x="urn:other"'])
        parts.append(f'<shop code="c{chance.randrange(3)}"{namespace}><name>s{start}</name>')
        for number in range(start, start + per_shop):
            parts.append(item(chance, fault=chance.choice(FAULTS) if number == fault_at else None))
            parts.append(content(chance, 3) if chance.random() < 0.2 else "\n")
        parts.append("</shop>")
    prolog = '<?xml version="1.0"?>\n<!DOCTYPE r [<!ENTITY e "<b>E</b>">]>\n'
    return f"{prolog}<r><head><sent>today</sent></head>{''.join(parts)}</r><!--end-->".encode()


def packed(chance, data):
    match chance.randrange(6):
        case 0:
            return gzip.compress(data)
        case 1:
            size = chance.randrange(500, 9000)
            return b"".join(bz2.compress(data[at : at + size]) for at in range(0, len(data), size))
    return data


ROUNDS = int(os.environ.get("REACTAG_FUZZ", "1"))


def shrink_pieces(seed, monkeypatch):
    """Make a small block go the ways of a large one: in many pieces, with looks at the state between."""
    chance = random.Random(-seed)
    piece = chance.choice([200, 1000, 1 << 18])
    for module in (blocks, cutting, sequential_reader, worker):
        monkeypatch.setattr(module, "PIECE", piece)
    monkeypatch.setattr(worker, "_STRIDE", piece * chance.choice([1, 4]))
    monkeypatch.setattr(worker, "_LONGEST_DOUBT", piece * chance.choice([6, 60]))


@pytest.mark.parametrize("seed", range(4 * ROUNDS * len(FLOWS)))
def test_a_split_run_gives_the_output_errors_and_warnings_of_a_plain_run(seed, tmp_path, monkeypatch):
    shrink_pieces(seed, monkeypatch)
    chance = random.Random(seed)
    steps, suffix = FLOWS[seed % len(FLOWS)]
    source = tmp_path / "in.xml"
    source.write_bytes(packed(chance, document(chance)))
    same_as_plain(
        lambda out: rt.read(source) | steps | rt.write(out / f"o.{suffix}"),
        tmp_path,
        workers=chance.randint(1, 5),
        block_size=int(2 ** chance.uniform(8, 15)),
    )


@pytest.mark.parametrize("seed", range(100, 100 + ROUNDS * len(FLOWS)))
def test_a_run_that_stops_after_any_blocks_goes_on_to_the_same_end(seed, tmp_path, monkeypatch):
    shrink_pieces(seed, monkeypatch)
    chance, commit = random.Random(seed), Folder.commit
    steps, suffix = FLOWS[seed % len(FLOWS)]
    (source := tmp_path / "in.xml").write_bytes(packed(chance, document(chance)))
    scaling = {"resume": True, "block_size": int(2 ** chance.uniform(11, 13))}

    def build(out):
        return rt.read(source) | steps | rt.write(out / f"o.{suffix}")

    def stopping(folder, number, *rest):
        commit(folder, number, *rest)
        if number == last:
            raise rt.Error("stopped")

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "commit", stopping)
        for last in sorted(chance.sample(range(12), 2)):  # noqa: B007 - `stopping` reads it
            outcome(build, tmp_path, workers=chance.randint(1, 3), **scaling)
    same_as_plain(build, tmp_path, **scaling)


CORPUS = {
    "dblp/soc/dblp-soc-papers.xml": "/dblp/*",
    "dblp/small/dblp_small.xml": "/dblp/*",
    "mediawiki/enwiki-articles.xml.bz2": "page",
    "pubmed/pubmed_result.xml": "PubmedArticle",
    "osm/taipei.osm": "node | way | relation",
    "stackexchange/beer-Posts.xml": "row",
    "discogs/*.xml": "master",
    "uspto/ipg120103.small.xml": "us-patent-grant",
    "jats/pone.0046493.nxml": "ref",
    "tei/*.xml": "sp",
    "marcxml/*.xml": "record",
}


@pytest.mark.parametrize(("name", "record"), CORPUS.items())
def test_real_files_are_split_and_give_the_same_xml_and_records(name, record, shared, tmp_path):
    (path,) = (shared / "corpus").glob(name)
    fields = {"name": "name()", "text": ".", "attributes": {"path": "@*", "many": True}}
    source = rt.read(path)

    def build(out):
        records = source | rt.extract(record, fields=fields)
        tables = [records | rt.write(out / f"o.{suffix}") for suffix in ("jsonl", "csv", "parquet")]
        return [*tables, source | rt.write(out / "o.xml", root="all")]

    split = same_as_plain(build, tmp_path, block_size=path.stat().st_size // 8)
    assert split.error is None
    assert split.files["o.jsonl"]
    assert split.splits >= 1
