"""The ready pipelines, against what lxml's XPath finds in real files."""

import bz2
import json
from datetime import datetime
from pathlib import Path

import pytest
from lxml import etree

PIPELINES = Path(__file__).resolve().parents[2] / "pipelines"
WIKI = {"w": "http://www.mediawiki.org/xml/export-0.10/"}


def every(element, path, convert=str):
    found = element.xpath(path, namespaces=WIKI)
    return [convert(each if isinstance(each, str) else each.xpath("string()")) for each in found]


def first(element, path, convert=str):
    return next(iter(every(element, path, convert)), None)


def time(text):
    return datetime.fromisoformat(text).isoformat()


def wikipedia(root):
    for page in root.xpath("w:page[w:ns = 0]", namespaces=WIKI):
        yield {
            "id": first(page, "w:id", int),
            "title": first(page, "w:title"),
            "redirect": first(page, "w:redirect/@title"),
            "revision": first(page, "w:revision/w:id", int),
            "timestamp": first(page, ".//w:timestamp", time),
            "contributor": first(page, ".//w:username | .//w:ip"),
            "text": first(page, ".//w:text"),
        }


def dblp(root):
    for each in root.xpath("*[name() != 'www']"):
        yield {
            "key": each.get("key"),
            "kind": each.tag,
            "modified": each.get("mdate"),
            "title": first(each, "title"),
            "authors": every(each, "author"),
            "editors": every(each, "editor"),
            "year": first(each, "year", int),
            "venue": first(each, "journal | booktitle | school"),
            "pages": first(each, "pages"),
            "links": every(each, "ee"),
        }


def pubmed(root):
    for each in root.iter("PubmedArticle"):
        yield {
            "pmid": first(each, "*/PMID", int),
            "doi": first(each, "PubmedData/*/ArticleId[@IdType = 'doi']"),
            "title": first(each, ".//ArticleTitle"),
            "journal": first(each, ".//Journal/Title"),
            "published": first(each, ".//PubDate/Year | .//PubDate/MedlineDate"),
            "abstract": [
                {"label": part.get("Label"), "text": first(part, ".")}
                for part in each.xpath(".//Abstract/AbstractText")
            ],
            "authors": [
                {
                    "name": first(author, "LastName | CollectiveName"),
                    "forename": first(author, "ForeName"),
                    "affiliations": every(author, ".//Affiliation"),
                }
                for author in each.iter("Author")
            ],
            "mesh": every(each, ".//DescriptorName"),
        }


def openstreetmap(root):
    for each in root.xpath("node | way | relation"):
        yield {
            "kind": each.tag,
            "id": first(each, "@id", int),
            "timestamp": first(each, "@timestamp", time),
            "lat": first(each, "@lat", float),
            "lon": first(each, "@lon", float),
            "name": first(each, "tag[@k = 'name']/@v"),
            "tags": [{"key": tag.get("k"), "value": tag.get("v")} for tag in each.iter("tag")],
            "nodes": every(each, "nd/@ref", int),
            "members": [
                {"kind": member.get("type"), "id": int(member.get("ref")), "role": member.get("role")}
                for member in each.iter("member")
            ],
        }


def stackexchange(root):
    for row in root.xpath("row[@PostTypeId < 3]"):
        yield {
            "id": first(row, "@Id", int),
            "question": first(row, "@ParentId", int),
            "accepted_answer": first(row, "@AcceptedAnswerId", int),
            "created": first(row, "@CreationDate", time),
            "owner": first(row, "@OwnerUserId", int),
            "score": first(row, "@Score", int),
            "views": first(row, "@ViewCount", int),
            "title": row.get("Title"),
            "tags": row.get("Tags"),
            "body": row.get("Body"),
        }


@pytest.mark.parametrize(
    ("oracle", "name"),
    [
        (wikipedia, "mediawiki/enwiki-articles.xml.bz2"),
        (dblp, "dblp/small/dblp_small.xml"),
        (dblp, "dblp/soc/dblp-soc-papers.xml"),
        (pubmed, "pubmed/pubmed_result.xml"),
        (openstreetmap, "osm/taipei.osm"),
        (stackexchange, "stackexchange/beer-Posts.xml"),
    ],
)
def test_a_ready_pipeline_gives_what_xpath_gives(reactag, shared, oracle, name):
    path = shared / "corpus" / name

    class Beside(etree.Resolver):
        def resolve(self, url, public_id, context):
            return self.resolve_filename(str(path.with_name("dblp.dtd")), context)

    parser = etree.XMLParser(load_dtd=oracle is dblp, resolve_entities=True)
    parser.resolvers.add(Beside())
    data = bz2.decompress(path.read_bytes()) if path.suffix == ".bz2" else path.read_bytes()
    expected = list(oracle(etree.fromstring(data, parser)))
    status, out, _ = reactag("run", PIPELINES / f"{oracle.__name__}.yaml", path)
    assert (status, len(expected) > 90) == (0, True)
    assert [json.loads(line) for line in out.split("\n")[:-1]] == expected
