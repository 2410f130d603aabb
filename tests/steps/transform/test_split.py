import pytest
from lxml import etree

import reactag as rt


def test_a_record_is_a_tree_of_its_own_with_every_namespace_in_scope():
    document = b"""<f xmlns="d" xmlns:t="old" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
        <g xmlns:t="types"><i xsi:type="t:x">a<i/></i>tail</g><i/></f>"""
    first, second = rt.read(document) | rt.split("i")
    assert (first.nsmap["t"], second.nsmap["t"], first.tag) == ("types", "old", "{d}i")
    assert (first.getparent(), first.tail, first.text, len(first)) == (None, None, "a", 1)


def test_a_prefix_that_was_never_declared_is_kept():
    (element,) = rt.read(b'<f><i><p:a q:k="1"/></i></f>') | rt.split("i")
    assert etree.tostring(element) == b'<i><p:a q:k="1"/></i>'


def test_records_of_a_real_file_are_the_ones_that_lxml_finds(shared):
    path = shared / "corpus" / "tei" / "goethe-faust-eine-tragoedie.xml"
    found = [rt.read(path) | rt.split("sp"), etree.parse(path).iter("{*}sp")]
    ours, theirs = ([etree.tostring(each, with_tail=False) for each in elements] for elements in found)
    assert ours == theirs


def test_only_elements_can_be_cut_out():
    with pytest.raises(rt.SpecError, match="must match elements"):
        list(rt.read(b"<a/>") | rt.split("@k"))


@pytest.mark.parametrize(
    "element",
    [b"<a>&#x1b;</a>", b"<a>" * 3000 + b"</a>" * 3000],
    ids=["a control character", "a great depth"],
)
def test_an_element_that_lxml_cannot_hold_is_an_error_and_is_not_cut_down(element):
    flow = rt.read(b'<?xml version="1.1"?><r><a><p:b/></a>\n' + element + b"</r>") | rt.split("a")
    with pytest.raises(rt.InputError, match=r"line 2.*lxml cannot hold"):
        list(flow.with_options(limits={"depth": 5000}))
