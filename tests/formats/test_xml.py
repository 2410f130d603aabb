import io
import random
from datetime import date
from decimal import Decimal

import pytest
from lxml import etree

import reactag as rt
from reactag.formats import xml


def written(flow, **options):
    flow = flow if isinstance(flow, rt.Flow) else rt.read(flow.encode())
    (flow | rt.write(file := io.BytesIO(), format="xml", **options)).run_sync()
    return file.getvalue().decode(options.get("encoding", "utf-8"))


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (
            "<a><b>x</b>\n\t<c><d/></c><!--n--></a>",
            "<a>\n  <b>x</b>\n  <c>\n    <d/>\n  </c>\n  <!--n-->\n</a>\n",
        ),
        ("<a><p><b><i/></b><b/> late</p></a>", "<a>\n  <p><b><i/></b><b/> late</p>\n</a>\n"),
        (
            '<a><p xml:space="preserve"> <b><i/></b></p></a>',
            '<a>\n  <p xml:space="preserve"> <b><i/></b></p>\n</a>\n',
        ),
        ("<a><b> </b></a>", "<a>\n  <b> </b>\n</a>\n"),
        ("<a><b/>\xa0<b/></a>", "<a><b/>\xa0<b/></a>\n"),
    ],
)
def test_indenting_leaves_text_alone(document, expected):
    assert written(document, indent=2) == expected
    assert written(expected, indent=2) == expected


def test_events_and_elements_are_indented_alike_however_the_input_is_cut():
    chance = random.Random(1)

    def element(depth):
        between = ["", "", " ", "\n  ", "<!--c-->", *["x"] * (chance.random() < 0.3)]
        inside = "".join(
            element(depth + 1) + chance.choice(between) for _ in range(chance.randrange(5 - depth))
        )
        space = ' xml:space="preserve"' * (chance.random() < 0.1)
        return f"<a{space}>{chance.choice(between)}{inside}</a>"

    for _ in range(100):
        document, step = element(0).encode(), chance.randint(1, 40)
        cut = rt.read([document[at : at + step] for at in range(0, len(document), step)])
        options = {"indent": chance.randrange(4)} | chance.choice([{}, {"root": "r"}])
        assert written(cut, **options) == written(rt.read(document) | rt.split("/a"), **options)


def test_a_long_element_is_indented_as_it_streams_and_late_text_is_refused(monkeypatch):
    monkeypatch.setattr(xml, "INDENT_WINDOW", 100)
    pieces = [b"<a>", *[b"<b>x</b>"] * 50]
    assert written(rt.read([*pieces, b"</a>"]), indent=0) == "<a>\n" + "<b>x</b>\n" * 50 + "</a>\n"
    for source in ([*pieces, b"late</a>"], b"".join(pieces) + b"late</a>"):
        with pytest.raises(rt.InputError, match="in <a>: it has text after"):
            written(rt.read(source), indent=0)


def test_cdata_sections_are_kept_only_if_asked():
    document = "<a>1&lt;<![CDATA[<é>]]]]><![CDATA[>]]><b><![CDATA[&]]></b></a>"
    assert written(document) == "<a>1&lt;&lt;é&gt;]]&gt;<b>&amp;</b></a>\n"
    assert written(document, cdata=True) == document + "\n"
    assert (
        written(rt.read(document.encode()) | rt.rename({"b": "c"}), cdata=True)
        == document.replace("b>", "c>") + "\n"
    )
    narrow = written(document, cdata=True, encoding="ascii")
    assert "<![CDATA[" in narrow and etree.fromstring(narrow.encode()).text == "1<<é>]]>"


def test_a_control_character_needs_xml_1_1():
    document = '<?xml version="1.1"?><a k="&#1;">&#27;&#133;</a>'
    with pytest.raises(rt.InputError, match="U\\+0001"):
        written(document)
    assert (
        written(document, declaration="1.1")
        == '<?xml version="1.1" encoding="UTF-8"?>\n<a k="&#1;">&#27;&#133;</a>\n'
    )


def test_text_is_escaped_as_lxml_reads_it_wherever_the_character_falls():
    chance = random.Random(3)
    texts = [
        "".join(chance.choices('aé&<>"\t\n\r', [30, 3, *[1] * 7], k=chance.randrange(70)))
        for _ in range(2000)
    ]
    root = etree.Element("r")
    for text in texts:
        etree.SubElement(root, "v", k=text).text = text
    again = etree.fromstring(written(etree.tostring(root, encoding="unicode")))
    assert [(each.get("k"), each.text or "") for each in again] == [(text, text) for text in texts]


@pytest.mark.parametrize(
    "record",
    [
        '<v id="1">text</v>',
        '<v><a>1</a><a k="&lt;">2</a><b/><c><d>&amp;</d></c></v>',
        '<v xmlns="u" xmlns:p="w" p:k="1" xml:lang="en"><p:a>1</p:a></v>',
        '<v><a xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:nil="true"/></v>',
    ],
)
def test_records_as_xml_are_the_inverse_of_whole_element_extract(record):
    assert written(rt.read(record.encode()) | rt.extract("*:v"), element="v") == record + "\n"


def test_typed_fields_become_text_and_a_null_field_is_left_out():
    flow = rt.read(b"<r><v a='1.50'><t>x</t><t>y</t></v><v/></r>") | rt.extract(
        "v", fields={"@a": {"path": "@a", "type": "decimal"}, "t": {"path": "t", "many": True}, "u": "t[1]"}
    )
    assert (
        written(flow, root="rows", element="row")
        == '<rows><row a="1.50"><t>x</t><t>y</t><u>x</u></row>\n<row/>\n</rows>\n'
    )
    record = {"d": date(2020, 1, 2), "b": True, "raw": b"\xff", "n": Decimal("1.0")}
    assert (
        written(rt.records([record]), element="e")
        == "<e><d>2020-01-02</d><b>true</b><raw>/w==</raw><n>1.0</n></e>\n"
    )


@pytest.mark.parametrize(
    "record", [{"a b": 1}, {"a": "\1"}, {"p:a": 1}, {"{u}a": 1}, {"@a><": 1}, {"": 1}, {":a": 1}]
)
def test_a_record_that_xml_cannot_hold_is_named(record):
    with pytest.raises(rt.InputError, match="record 2: "):
        written(rt.records([{}, record]), root="r", element="e")
