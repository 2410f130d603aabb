"""The ready pipelines, against what lxml's XPath finds in real files."""

import bz2
import json
import zipfile
from datetime import UTC, datetime
from decimal import Decimal
from email.utils import parsedate_to_datetime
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


def records_of(reactag, pipeline, path):
    status, out, _ = reactag("run", PIPELINES / f"{pipeline}.yaml", path)
    assert status == 0
    return [json.loads(line, parse_float=Decimal) for line in out.split("\n")[:-1]]


@pytest.mark.parametrize("name", ["feed", "camt053", "xbrl", "workbook", "osm-ways"])
def test_a_ready_pipeline_passes_its_own_tests(reactag, name):
    status, out, _ = reactag("test", PIPELINES / f"{name}.yaml")
    assert (status, "0 failed" in out) == (0, True), out


@pytest.mark.parametrize(
    "name", ["atp.rss", "macworld.rss", "natasha.xml", "scriptingNews.rss", "russcox.atom"]
)
def test_the_dates_of_a_real_feed_are_those_that_the_standard_library_reads(reactag, shared, name):
    (path,) = (shared / "corpus" / "feeds").glob(f"*/{name}")
    read = datetime.fromisoformat if name.endswith("atom") else parsedate_to_datetime
    dates = etree.parse(path).xpath("//item/pubDate/text() | //*[local-name() = 'published']/text()")
    found = [item["published"] for item in records_of(reactag, "feed", path)]
    assert found == [read(text).astimezone(UTC).isoformat() for text in dates] != []


@pytest.mark.parametrize("name", ["example_camt.xml", "ing_example_camt.xml"])
def test_the_amounts_of_a_real_statement_are_exact_and_signed(reactag, shared, name):
    path = shared / "corpus" / "feeds" / "camt" / name
    expected = [
        Decimal(entry.findtext("{*}Amt")) * (-1 if entry.findtext("{*}CdtDbtInd") == "DBIT" else 1)
        for entry in etree.parse(path).iter("{*}Ntry")
    ]
    assert [entry["amount"] for entry in records_of(reactag, "camt053", path)] == expected
    assert min(expected) < 0 < max(expected)


def test_each_fact_of_a_real_filing_has_the_period_of_its_context(reactag, shared):
    path = shared / "corpus" / "feeds" / "xbrl" / "sam-20130629.xml"
    root = etree.parse(path).getroot()
    periods = {each.get("id"): each.find("{*}period") for each in root.iter("{*}context")}
    expected = [
        ((fact.text or "").strip(), period.findtext("{*}startDate"), period[-1].text)
        for fact in root.xpath("*[@contextRef]")
        for period in [periods[fact.get("contextRef")]]
    ]
    facts = records_of(reactag, "xbrl", path)
    assert [(fact["value"] or "", fact["period_start"], fact["period_end"]) for fact in facts] == expected


def test_a_real_sheet_has_its_shared_strings(reactag, shared, monkeypatch):
    path = shared / "corpus" / "feeds" / "xlsx" / "datasets.xlsx"
    with zipfile.ZipFile(path) as book:
        strings = [each.xpath("string()") for each in etree.fromstring(book.read("xl/sharedStrings.xml"))]
        sheet = etree.fromstring(book.read("xl/worksheets/sheet2.xml"))
    expected = [
        {c.get("r")[0]: strings[int(c[0].text)] if c.get("t") == "s" else c[0].text for c in row}
        for row in sheet.iter("{*}row")
    ]
    monkeypatch.setenv("SHEET", "sheet2")
    assert [row["cells"] for row in records_of(reactag, "workbook", path)] == expected


def test_the_ways_of_a_real_map_have_their_nodes_coordinates(reactag, shared):
    path = shared / "corpus" / "osm" / "taipei.osm"
    root = etree.parse(path).getroot()
    nodes = {
        node.get("id"): {key: Decimal(node.get(key)) for key in ("lon", "lat")} for node in root.iter("node")
    }
    expected = {
        int(way.get("id")): [nodes.get(ref, {"lon": None, "lat": None}) for ref in way.xpath("nd/@ref")]
        for way in root.iter("way")
    }
    assert {way["id"]: way["coordinates"] for way in records_of(reactag, "osm-ways", path)} == expected != {}
