import random

import pytest
from lxml import etree

from reactag.errors import InputError, InternalError
from reactag.kernel.batch.batch import Builder, Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.output.xml import Writer
from reactag.reading import parse
from tests.fstm.harness import recut, transform, written


@pytest.mark.parametrize(
    "document",
    [
        '<a k="&lt;&amp;&quot;&#9;&#10;&#13;\'">&lt;&amp;]]&gt;&#13;\n\t"é</a>',
        '<a xmlns="u" xmlns:p="v"><p:b xmlns:p="v" p:k="" xml:lang="en"><c xmlns=""/></p:b><d/></a>',
        "<!--c--><?p?><a><?p d?><b/></a><!--d-->",
        '<p:a q:k="never declared"/>',
    ],
)
def test_what_is_read_is_written_back_byte_for_byte_however_it_is_cut(document):
    for seed in range(5):
        assert written(recut(parse(document), random.Random(seed))) == document


def test_an_attribute_whose_prefix_is_taken_gets_another():
    result = transform('namespace p = "new"\na => <p:b {@*}/>', '<a xmlns:p="old" p:k="1"/>')
    element = etree.fromstring(result)
    assert (element.tag, dict(element.attrib)) == ("{new}b", {"{old}k": "1"})


def test_a_second_root_is_refused_with_its_line_and_the_option():
    writer = Writer(single_root=True)
    with pytest.raises(InputError, match=r"(?s)line 2: <b> would be a second root.*root:"):
        list(map(writer.write, parse("<a/>\n<b/>")))


@pytest.mark.parametrize("character", ["&", "<", ">", '"', "\r", "\n", "\t", "é", "\x7f"])
def test_a_character_is_escaped_as_lxml_does_wherever_it_stands_in_a_word(character):
    root = etree.Element("r")
    for before in range(18):
        for after in (0, 1, 9):
            text = "x" * before + character + "y" * after
            etree.SubElement(root, "a", k=text).text = text
    document = etree.tostring(root, encoding="unicode")
    assert written(parse(document)) == document


def test_a_document_that_ends_inside_an_element_is_an_internal_error():
    builder = Builder(Names())
    builder.add(Kind.DOCUMENT, 0, b"", 1, 0)
    builder.add(Kind.OPEN, builder.names.intern("", "r", ""), b"", 1, 0)
    builder.add(Kind.END_DOCUMENT, 0, b"", 1, 0)
    with pytest.raises(InternalError, match="unbalanced"):
        Writer().write(builder.take())


def test_the_open_tags_make_a_document_of_the_output_on_each_side_of_any_cut():
    document = '<a xmlns:p="u" k="&lt;"><p:b n="1"><c/>text<c><d x="2"/></c></p:b><e/></a>'
    for seed in range(20):
        writer, cuts, output = Writer(), [], b""
        for batch in recut(parse(document), random.Random(seed)):
            output += writer.write(batch)
            cuts.append((len(output), *writer.open_tags()))
        for at, starts, ends in (cut for cut in cuts if cut[1]):
            before, after = etree.fromstring(output[:at] + ends), etree.fromstring(starts + output[at:])
            assert before.get("k") == after.get("k") == "<"
            assert {*before.xpath("//@*"), *after.xpath("//@*")} == {"<", "1", "2"}
