import pytest

from reactag.grammars.schema.skeleton import from_doctype, from_file
from reactag.limits import Limits
from reactag.reading.dtd.sandbox import Sandbox
from tests.grammars.running import outcome, stage_of


def test_a_dtd_becomes_a_grammar_that_starts_at_its_root():
    doctype = b"""<!DOCTYPE r [
        <!ELEMENT unused EMPTY> <!ELEMENT r (state, (m:b | c)+, d?)> <!ELEMENT state (#PCDATA)>
        <!ELEMENT m:b (#PCDATA | c)*> <!ELEMENT c EMPTY> <!ELEMENT d ANY>
        <!ATTLIST c id ID #REQUIRED xml:lang CDATA "en" class CDATA #IMPLIED xmlns:m CDATA #IMPLIED>]>"""
    assert from_doctype(doctype, Sandbox(None), Limits()).splitlines()[3:] == [
        "r ::= <r> state_ (m_b | c)+ d? </r> { True }",
        "state_ ::= <state> TEXT </state>",
        "m_b ::= <m:b> (TEXT | c)* </m:b>",
        "c ::= <c id xml_lang=xml:lang? class_=class?/>",
        "d ::= <d> (TEXT | ANY)* </d>",
    ]


@pytest.mark.parametrize(
    ("dtd", "document"),
    [("dblp/small/dblp.dtd", "dblp_small.xml"), ("jats/JATS-archivearticle1.dtd", "pone.0046493.nxml")],
)
def test_the_grammar_of_a_real_dtd_accepts_its_documents(dtd, document, shared):
    path = shared / "corpus" / dtd
    stage = stage_of(from_file(path, Limits()))
    assert outcome(stage, path.with_name(document).read_bytes(), folder=path.parent) == ([True], None)
