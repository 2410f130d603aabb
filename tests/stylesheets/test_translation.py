"""Sheets that are compiled to the machine."""

from pathlib import Path

import pytest

from tests.stylesheets.harness import IDENTITY, compiled, libxslt, styled, stylesheet, way_of

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
OVERRIDES = """
<xsl:template match="@lang | comment()"/>
<xsl:template match="book[year &lt; 1990]"/>
<xsl:template match="@key"><xsl:attribute name="id"><xsl:value-of select="."/></xsl:attribute></xsl:template>
<xsl:template match="title"><n><xsl:if test="../@key">*</xsl:if><xsl:apply-templates/></n></xsl:template>
"""
DOCUMENTS = [
    '<bib><book key="1"><year>1968</year></book><book key="é"><title xml:lang="en">&lt;</title></book></bib>',
    '<!--a--><!--b--><bib xmlns:p="u" xmlns:q="v"><book><title xmlns="" p:k="1"/></book></bib><!--c-->',
    '<bib xmlns="u"><book key="1"><title/></book></bib>',
    "<html><title>A copy of this is HTML</title><br/></html>",
]


@pytest.mark.parametrize("document", DOCUMENTS)
@pytest.mark.parametrize(
    "sheet",
    [
        (BENCHMARKS / "rivals" / "books.xsl").read_text(),
        (BENCHMARKS / "sheets" / "edits.xsl").read_text(),
        stylesheet(IDENTITY + OVERRIDES),
    ],
    ids=["books", "edits", "overrides"],
)
def test_a_simple_sheet_runs_on_the_machine_and_gives_libxslts_bytes(sheet, document):
    stage = compiled(sheet)
    assert way_of(stage) == "machine"
    assert styled(stage, document) == libxslt(sheet, document)


def test_a_sheet_whose_rules_would_hold_all_its_records_runs_in_batches():
    parts = '<xsl:apply-templates select="title"/><xsl:apply-templates select="item"/>'
    item = '<xsl:template match="item"><i><xsl:value-of select="name"/></i></xsl:template>'
    sheet = stylesheet(f'<xsl:template match="feed"><r>{parts}</r></xsl:template>{item}')
    assert way_of(compiled(sheet)) == "batches"


def test_an_attribute_that_replaces_a_copied_one_keeps_its_place():
    copy = '<xsl:copy><xsl:copy-of select="@*"/><xsl:attribute name="k">new</xsl:attribute></xsl:copy>'
    sheet = stylesheet(f'<xsl:template match="a">{copy}</xsl:template>')
    assert b'<a k="new" m="2"/>' in styled(compiled(sheet), '<a k="1" m="2"/>')[0]
