import pickle
import random
import re

import pytest
from lxml import etree

import reactag as rt
from tests.fstm.harness import stages, through
from tests.steps.transform.test_whole_records import random_element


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


def test_matches_that_were_parsed_together_are_like_those_parsed_alone():
    def facts(element):
        tree = element.getroottree()
        lines = [node.sourceline for node in element.iter()]
        return etree.tostring(tree), element.nsmap, element.tail, element.xpath("/*") == [element], lines

    (stage,), together = stages(rt.split("/r/*")), 0
    for seed in range(60):
        chance = random.Random(seed)
        content = "".join(random_element(chance) + "tail" for _ in range(20))
        document = f'<r xmlns="d" xmlns:p="u" xmlns:xsi="x">{content}</r>'
        (batch,) = through(
            [stage], re.sub(["\n", "\n|<!--c-->|<.i.>", "<!--c-->|<.i.>"][seed % 3], "", document)
        )
        alone = [facts(etree.fromstring(text)) for text in batch.texts()]
        assert list(map(facts, batch.values())) == alone
        assert list(map(facts, batch.slice(3, 99).slice(2, 9).values())) == alone[5:12]
        assert facts(pickle.loads(pickle.dumps(batch)).values()[-1]) == alone[-1]
        together += batch.siblings is not None
    assert together == 20


def test_a_change_to_an_element_is_kept_by_filter_and_touches_no_other_flow():
    def mark(element):
        element.set("seen", "1")
        return True

    elements = rt.read(b"<r><a/><a/></r>") | rt.split("a")
    both = rt.zip(elements | rt.filter(mark), elements)
    assert [(changed.get("seen"), other.get("seen")) for changed, other in both] == [("1", None)] * 2
