import copy
import json
import random
import tarfile

import pytest
from lxml import etree

from reactag.component.items import Letter
from reactag.component.options import Context
from reactag.errors import InputError, SpecError
from reactag.steps.validate.step import Validate
from tests.grammars.running import batches, outcome

DTD = """
<!ELEMENT r (head?, (a | p:b)*)> <!ELEMENT head EMPTY> <!ELEMENT a (#PCDATA | head)*> <!ELEMENT p:b ANY>
<!NOTATION png SYSTEM "png">
<!ATTLIST r xmlns:p CDATA #FIXED "urn:p&amp;">
<!ATTLIST a id ID #IMPLIED to IDREFS #IMPLIED kind (x | y) "x" n NMTOKEN #IMPLIED picture ENTITY #IMPLIED>
<!ATTLIST p:b must CDATA #REQUIRED>
"""
XSD = """<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">
<xs:element name="bib"><xs:complexType><xs:sequence>
  <xs:element name="book" maxOccurs="unbounded"><xs:complexType><xs:sequence>
    <xs:element name="year" type="xs:int"/>
  </xs:sequence></xs:complexType></xs:element>
</xs:sequence></xs:complexType></xs:element></xs:schema>"""
BOOKS = "<bib>\n<book><year>1</year></book>\n<book>\n<year>x</year></book>\n<book><year>3</year></book></bib>"
REAL = {
    "dblp/small/dblp_small.xml": "dblp.dtd",
    "pubmed/pubmed_result.xml": "pubmed_190101.dtd",
    "jats/pone.0046493.nxml": "JATS-archivearticle1.dtd",
    "uspto/ipg120103.small.xml": "us-patent-grant-v42-2006-08-23.dtd",
}


def stage(file=None, each=None, **settings):
    return Validate(file=file, each=each).compile(Context(**settings))


def own(body):
    return f'<!DOCTYPE r [{DTD}<!ENTITY cat SYSTEM "cat.png" NDATA png>]>\n{body}'


@pytest.mark.parametrize("size", [None, 1])
def test_a_valid_document_passes_unchanged(size):
    body = '<r xmlns:p="urn:p&amp;"> <a to="i" picture="cat" kind="y">t<head/></a>'
    body += '<!--c--><p:b must=""><a id="i" kind="x"/></p:b></r>'
    assert outcome(stage(), own(body), size) == (own(body), None)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("<r><a/><head/></r>", "found <head>, but the DTD expects <a>, <p:b> or </r>"),
        ("<r>text</r>", 'found the text "text"'),
        ("<r><a><a/></a></r>", "expects text, <head> or </a>"),
        ("<r><head> </head></r>", "declares it EMPTY"),
        ("<r><head><!--c--></head></r>", "declares it EMPTY"),
        ('<r><p:b must=""><c/></p:b></r>', "does not declare <c>"),
        ("<r><p:b/></r>", "lacks the attribute `must`"),
        ('<r k="1"/>', "does not declare the attribute `k` for <r>"),
        ('<r xmlns="u"/>', "does not declare the attribute `xmlns`"),
        ('<r xmlns:p="u"/>', 'fixes it as "urn:p&"'),
        ('<r><a kind="z"/></r>', "expects x or y"),
        ('<r><a n="a b"/></r>', "not of the type NMTOKEN"),
        ('<r><a id="1"/></r>', "not of the type ID"),
        ('<r><a id="i"/><a id="i"/></r>', "an earlier element has that ID"),
        ('<r><a id="i" to="i j"/>\n\n</r>', "no element has the ID `j`"),
        ('<r><a picture="dog"/></r>', "no unparsed entity `dog`"),
        ("<a/>", "the DOCTYPE says <r>"),
    ],
)
def test_an_invalid_document_is_told_where_and_why(body, words):
    error = outcome(stage(), own(body))[1]
    assert words in error.message
    assert (error.source, error.line) == ("in.xml", DTD.count("\n") + 2)


def test_each_document_is_judged_by_its_own_dtd_with_its_own_ids(tmp_path):
    (tmp_path / "r.dtd").write_text(DTD)
    first = '<!DOCTYPE r SYSTEM "r.dtd"><r><a id="i"/></r>'
    assert (
        outcome(stage(), first + "<!DOCTYPE s [<!ELEMENT s EMPTY>]><s/>" + first, folder=tmp_path)[1] is None
    )


@pytest.mark.parametrize(
    ("xml", "words"),
    [("<r/>", "has no DOCTYPE"), ('<!DOCTYPE r SYSTEM "../r.dtd"><r/>', "not in the document's folder")],
)
def test_a_missing_dtd_is_an_error_that_names_the_option(xml, words, tmp_path):
    (tmp_path / "r.dtd").write_text(DTD)
    (tmp_path / "inner").mkdir()
    error = outcome(stage(), xml, folder=tmp_path / "inner")[1]
    assert words in error.message
    assert "`validate: PATH`" in error.hint


@pytest.mark.parametrize(
    ("name", "text", "each", "words"),
    [
        ("r.dtd", "<!ELEMENT r (a", None, "ill-formed: r.dtd, line 1"),
        ("r.dtd", "", None, "declares no elements"),
        ("r.xsd", XSD.replace("xs:int", "xs:nope"), "book", "not a usable XML Schema"),
        ("r.xsd", "<", "book", "not a usable XML Schema"),
    ],
)
def test_a_bad_schema_is_refused_before_any_input(name, text, each, words, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(SpecError, match=words):
        stage(tmp_path / name, each)


@pytest.mark.parametrize("each", ["book", "bib/*", "//*[year]", None])
def test_an_xsd_names_the_line_of_the_fault(each, tmp_path):
    (tmp_path / "bib.xsd").write_text(XSD)
    check = stage(tmp_path / "bib.xsd", each)
    assert outcome(check, BOOKS.replace("x", "2")) == (BOOKS.replace("x", "2"), None)
    error = outcome(check, BOOKS.replace("<book>", "<book\n>").replace(">1<", ">&#10;1<"))[1]
    assert (error.line, "'x' is not a valid value" in error.message) == (6, True)


@pytest.mark.parametrize("size", [None, 1])
def test_a_dtd_with_each_judges_the_matches_alone(size, tmp_path):
    good, bad = '<a id="x" to="x"><head/></a>', '<a to="y"/>\n<a><c/></a>'
    xml = own(f'<any xmlns:q="urn:q">{good}<undeclared/>{good}\n{bad}{good}</any>')
    error = outcome(stage(each="a"), xml, size)[1]
    assert (error.record, error.line, "no element has the ID `y`" in error.message) == (3, 9, True)
    kept, error = outcome(stage(each="a", dead_letters=tmp_path / "dead"), xml, size)
    assert (kept.count("<a "), kept.count("<a>"), kept.count("<undeclared/>"), error) == (3, 0, 1, None)


def test_dead_letters_take_the_match_under_an_xsd_and_the_document_under_a_dtd(tmp_path):
    (tmp_path / "bib.xsd").write_text(XSD)
    (tmp_path / "r.dtd").write_text(DTD)
    for check, xml, kept in [
        (("bib.xsd", "book"), BOOKS, BOOKS.replace("<book>\n<year>x</year></book>", "")),
        (("r.dtd", None), "<r/><r><a/><c/></r><r><a/></r>", "<r/><r><a/></r>"),
    ]:
        setting_aside = stage(*check, folder=tmp_path, dead_letters=tmp_path / "dead")
        assert outcome(setting_aside, xml, size=3) == (kept, None)
        processor = setting_aside.start()
        items = [item for batch in batches(xml) for item in processor.feed(batch)]
        assert [item.record for item in items if isinstance(item, Letter)] == [2]


def edit(root, rng):
    elements = list(root.iter(etree.Element))
    element, other = rng.choice(elements[1:]), rng.choice(elements)
    attributed = rng.choice([each for each in elements if each.attrib])
    key = rng.choice(attributed.keys())
    match rng.randrange(8):
        case 0:
            element.getparent().remove(element)
        case 1:
            element.addnext(copy.deepcopy(element))
        case 2:
            element.getparent().append(element)
        case 3:
            element.tag = other.tag
        case 4:
            element.text = "text"
        case 5:
            del attributed.attrib[key]
        case 6:
            attributed.set(key, rng.choice(["x", "1 2", ""]))
        case 7:
            element.set(key, attributed.get(key))


@pytest.mark.parametrize("name", REAL)
def test_real_files_and_seeded_edits_of_them_get_the_verdict_of_lxml(name, shared):
    path = shared / "corpus" / name
    oracle, parser = (
        etree.DTD(path.with_name(REAL[name])),
        etree.XMLParser(load_dtd="dblp" in name, resolve_entities=True),
    )
    texts = [b"<?xml" + each for each in path.read_bytes().split(b"<?xml")[1:]] or [path.read_bytes()]
    roots = [etree.fromstring(text, parser, base_url=str(path)) for text in texts]
    assert (outcome(stage(), path.read_bytes(), folder=path.parent)[1] is None) == all(
        map(oracle.validate, roots)
    )
    processor, rng, verdicts = stage(path.with_name(REAL[name])).start(), random.Random(name), []
    del roots[0][4 if len(roots) == 1 else len(roots[0]) :]
    for _ in range(60):
        edit(root := copy.deepcopy(roots[0]), rng)
        verdicts.append(oracle.validate(etree.fromstring(text := etree.tostring(root))))
        try:
            for batch in batches(text):
                list(processor.feed(batch))
        except InputError as error:
            assert not verdicts[-1], error
            processor.reset()
        else:
            assert verdicts[-1], oracle.error_log
    assert 5 < sum(verdicts) < 55


def test_the_w3c_tests_of_validity_get_the_score_in_the_docs(shared, tmp_path):
    with tarfile.open(shared / "corpus" / "xmlconf.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    right = {"valid": [], "invalid": []}
    for line in (tmp_path / "xmlconf" / "catalogue.jsonl").read_text().splitlines():
        if (case := json.loads(line))["type"] in right:
            path = tmp_path / "xmlconf" / case["input"]
            error = outcome(stage(), path.read_bytes(), folder=path.parent, external_entities=True)[1]
            right[case["type"]].append((error is None) == (case["type"] == "valid"))
    assert {kind: (sum(each), len(each)) for kind, each in right.items()} == {
        "valid": (531, 531),
        "invalid": (140, 149),
    }
