import io

import pytest
from lxml import etree

import reactag as rt
from reactag import Comment, End, Instruction, Start, Text


def written(flow):
    out = io.BytesIO()
    (flow | rt.write(out)).run_sync()
    return out.getvalue().decode().strip()


def inside(*events):
    return [Start("a"), *events, End("a")]


def test_text_and_values_stay_text():
    events = [Start("a", {"x": '"<&\n'}), Text("</a>&amp;]]>\r"), End("a")]
    root = etree.fromstring(written(rt.events(events)))
    assert (root.get("x"), root.text) == ('"<&\n', "</a>&amp;]]>\r")


def test_the_namespaces_that_names_need_are_declared():
    events = [Start("{u}a", {"{v}x": "1", "{w}x": "2"}), Start("b"), End("b"), End("{u}a")]
    root = etree.fromstring(written(rt.events(events)))
    assert (root.tag, dict(root.attrib), root[0].tag) == ("{u}a", {"{v}x": "1", "{w}x": "2"}, "b")


def test_a_prefix_in_scope_is_used():
    events = [Start("a", namespaces={"p": "u"}), Start("{u}b", {"p:x": "1"}), End("{u}b"), End("a")]
    assert written(rt.events(events)) == '<a xmlns:p="u"><p:b p:x="1"/></a>'


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([Start("a")], "end before <a> does"),
        ([End("a")], "never started"),
        ([Start("a"), End("b")], "</b> comes where </a> is due"),
        ([Start("a b")], "not an XML name"),
        ([Start("1a")], "not an XML name"),
        ([Start("{u")], "not an XML name"),
        ([Start(None)], "must be a str"),
        ([Start("a", {'x="1" y': "2"})], "not an XML name"),
        ([Start("a", {"x": 1})], "attribute `x` must be a str, not int"),
        ([Start("a", [("x", "1")])], "not a mapping"),
        ([Start("a", {"xmlns": "u"})], "namespace declaration"),
        ([Start("a", {"p:x": "1", "{u}x": "2"}, namespaces={"p": "u"})], "two attributes"),
        ([Start("{u}a", prefix="a b")], "cannot be a prefix"),
        ([Start("{u}a", prefix="xml")], "cannot stand for"),
        (inside(Text("\0")), "U\\+0000"),
        (inside(Text("\ud800")), "U\\+D800"),
        (inside(Text(b"x")), "must be a str"),
        (inside(Comment("a--b")), "cannot contain `--`"),
        (inside(Instruction("xml")), "cannot be the target"),
        (inside(Instruction("go", "?><b/>")), "cannot contain `\\?>`"),
        (inside(("start", "b")), "is not an event"),
        ([Start("a")] * 2001, "limit `depth`"),
    ],
)
def test_events_that_would_not_be_xml_are_refused(events, words):
    with pytest.raises(rt.InputError, match=words):
        written(rt.events(events))


def test_the_limit_on_names_is_for_each_document():
    def elements(count):
        return [event for number in range(count) for event in (Start(f"n{number}"), End(f"n{number}"))]

    assert list(rt.events(elements(100)).with_options(limits={"names": 10})) == elements(100)
    with pytest.raises(rt.InputError, match="limit `names`"):
        list(rt.events(inside(*elements(100))).with_options(limits={"names": 10}))
