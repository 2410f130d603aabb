"""Real files, read with no option."""

import bz2

import pytest
from lxml import etree

from reactag.kernel.batch.batch import Kind
from reactag.reading.dtd import loader as dtd
from tests.reading.driving import batches, events, write

DOCUMENTS = [
    "dblp/small/dblp_small.xml",
    "dblp/soc/dblp-soc-papers.xml",
    "discogs/discogs_20200806_masters.xml",
    "jats/pone.0046493.nxml",
    "marcxml/gpo_basic_coll_el.xml",
    "mediawiki/enwiki-articles.xml.bz2",
    "osm/taipei.osm",
    "pubmed/pubmed_result.xml",
    "stackexchange/beer-Posts.xml",
    "tei/goethe-faust-eine-tragoedie.xml",
]


def canonical(data, folder):
    class Beside(etree.Resolver):
        def resolve(self, url, public_id, context):
            if url.endswith(".dtd"):
                return self.resolve_filename(str(folder / url.replace("\\", "/").split("/")[-1]), context)
            return None

    parser = etree.XMLParser(load_dtd=True, attribute_defaults=True, resolve_entities=True, huge_tree=True)
    parser.resolvers.add(Beside())
    return etree.tostring(etree.fromstring(data, parser).getroottree(), method="c14n")


@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_copy_is_canonically_equal(shared, name):
    path = shared / "corpus" / name
    data = path.read_bytes()
    copied = write(batches(data, 100_003, folder=path.parent)).encode()
    original = bz2.decompress(data) if path.suffix == ".bz2" else data
    assert canonical(copied, path.parent) == canonical(original, path.parent)


@pytest.mark.parametrize("name", ["stackexchange/beer-Posts.xml", "tei/goethe-faust-eine-tragoedie.xml"])
def test_each_element_has_the_line_and_offset_of_its_tags(shared, name):
    data = (shared / "corpus" / name).read_bytes()
    true_line, counted = 1, 0
    for batch in batches(data, 50_001):
        for kind, number, _, line, offset in batch:
            if kind == Kind.OPEN:
                start = data.rindex(b"<", 0, offset + 1)
                assert data.startswith(batch.names[number].written.encode(), start + 1)
                true_line, counted = true_line + data.count(b"\n", counted, start), start
                assert line == true_line
            elif kind == Kind.CLOSE:
                assert data[offset - 1 : offset] == b">"


def test_the_dtd_of_25_patents_is_read_once(shared, monkeypatch):
    path = shared / "corpus/uspto/ipg120103.small.xml"
    read, read_entity = [], dtd.read_entity
    monkeypatch.setattr(dtd, "read_entity", lambda path: read.append(path.name) or read_entity(path))
    data = path.read_bytes()
    lines = [
        line for kind, _, _, line in events(batches(data, 65536, folder=path.parent)) if kind == Kind.DOCTYPE
    ]
    assert lines == [at for at, line in enumerate(data.splitlines(), 1) if line.startswith(b"<!DOCTYPE")]
    assert len(lines) == 25
    assert read.count("us-patent-grant-v42-2006-08-23.dtd") == 1
