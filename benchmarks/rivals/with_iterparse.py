"""lxml's iterparse, tuned: a tag filter, one pass over each record's children, and nothing kept.

Usage: with_iterparse.py JOB INPUT OUTPUT
"""

import sys

from lxml import etree
from orjson import OPT_APPEND_NEWLINE, dumps

WIKI = "{http://www.mediawiki.org/xml/export-0.10/}"


def records(source, tags, **options):
    for _, element in etree.iterparse(source, tag=tags, huge_tree=True, collect_ids=False, **options):
        yield element
        element.clear()
        while element.getprevious() is not None:
            del element.getparent()[0]


def books(source, write):
    write(b"<books>")
    number = 0
    for book in records(source, ("book", "article")):
        if book.tag == "book":
            identifier = book.makeelement("id")
            identifier.text = str(number)
            number += 1
            book.insert(0, next(book.iterchildren("title")))
            book.insert(0, identifier)
            write(etree.tostring(book, encoding="utf-8", with_tail=False))
    write(b"</books>")


def publications(source, write):
    for element in records(source, ("book", "article")):
        year = title = None
        authors = []
        for child in element:
            tag = child.tag
            if tag == "author":
                authors.append(child.text)
            elif tag == "year":
                year = int(child.text)
            elif tag == "title":
                title = child.text
        row = {"key": element.get("key"), "year": year, "title": title, "authors": authors}
        write(dumps(row, option=OPT_APPEND_NEWLINE))


def papers(source, write):
    for element in records(
        source, ("article", "inproceedings", "proceedings"), load_dtd=True, resolve_entities=True
    ):
        year = title = None
        authors = []
        for child in element:
            tag = child.tag
            if tag == "author":
                authors.append(child.text)
            elif tag == "year":
                year = int(child.text)
            elif tag == "title":
                title = "".join(child.itertext()) if len(child) else child.text
        row = {"key": element.get("key"), "year": year, "title": title, "authors": authors}
        write(dumps(row, option=OPT_APPEND_NEWLINE))


def articles(source, write):
    """It does not load the DTD, which these fields do not need."""
    names = etree.XPath("AuthorList/Author/LastName/text()", smart_strings=False)
    for record in records(source, "PubmedArticle"):
        citation = record[0]
        article = next(citation.iterchildren("Article"))
        title = next(article.iterchildren("ArticleTitle"))
        row = {
            "pmid": int(citation[0].text),
            "title": "".join(title.itertext()) if len(title) else title.text,
            "journal": article.findtext("Journal/Title"),
            "authors": names(article),
        }
        write(dumps(row, option=OPT_APPEND_NEWLINE))


def articles_gz(source, write):
    from isal import igzip

    with igzip.open(source) as unpacked:
        articles(unpacked, write)


def elements(source, write):
    for element in records(source, ("book", "article")):
        if element.tag == "book":
            write(f"{element.get('key')} {element.findtext('title')}\n".encode())


def pages(source, write):
    identifier, title, text = f"{WIKI}id", f"{WIKI}title", f"{WIKI}revision/{WIKI}text"
    for page in records(source, f"{WIKI}page"):
        row = {
            "id": int(page.findtext(identifier)),
            "title": page.findtext(title),
            "text": page.findtext(text),
        }
        write(dumps(row, option=OPT_APPEND_NEWLINE))


def slim_pages(source, write):
    write(b"<pages>")
    for page in records(source, f"{WIKI}page"):
        slim = etree.Element("page", title=page.findtext(f"{WIKI}title"))
        slim.text = page.findtext(f"{WIKI}revision/{WIKI}text")
        write(etree.tostring(slim, encoding="utf-8"))
    write(b"</pages>")


def nodes(source, write):
    for node in records(source, "node"):
        get = node.get
        row = {"id": int(get("id")), "lat": float(get("lat")), "lon": float(get("lon")), "user": get("user")}
        write(dumps(row, option=OPT_APPEND_NEWLINE))


def anonymous_nodes(source, write):
    write(b"<nodes>")
    for node in records(source, "node"):
        del node.attrib["user"], node.attrib["uid"]
        write(etree.tostring(node, encoding="utf-8", with_tail=False))
    write(b"</nodes>")


job, source, target = sys.argv[1:]
with open(target, "wb", buffering=1 << 20) as output:
    globals()[job.replace("-", "_")](source, output.write)
