import random

import pytest

import reactag as rt
from tests.fstm.harness import transform

XSL = 'xmlns:xsl="http://www.w3.org/1999/XSL/Transform"'


def sheet(template, top=""):
    body = f'{top}<xsl:template match="/*">{template}</xsl:template>'
    return f'<xsl:stylesheet version="1.0" {XSL}>{body}</xsl:stylesheet>'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (sheet('<n><xsl:value-of select="b[1]/following::b"/></n>'), "<n>2</n>"),
        (sheet('x<p:c xmlns:p="u" p:k="é" xml:lang="de"><xsl:comment>c</xsl:comment>t</p:c>y<d/>'),
         'x<p:c xmlns:p="u" p:k="é" xml:lang="de"><!--c-->t</p:c>y<d/>'),
        (sheet("1 &lt; 2", '<xsl:output method="text" encoding="utf-16"/>'), "1 &lt; 2"),
        (sheet(""), ""),
        (f'<html xsl:version="1.0" {XSL}><br/></html>', "<html><br/></html>"),
    ],
)  # fmt: skip
def test_each_match_is_replaced_by_all_that_the_sheet_makes_and_the_rest_is_copied(text, expected):
    document = '<r k="v">t<a><b>1</b><b>2</b></a><!--c--></r>'
    assert (
        transform(rt.xslt(text=text, each="a"), document, random.Random(1))
        == f'<r k="v">t{expected}<!--c--></r>'
    )


def test_a_sheet_can_neither_read_nor_write_files(tmp_path):
    (secret := tmp_path / "secret.xml").write_text("<s>hidden</s>")
    writing = f'<xsl:document href="{tmp_path}/made">x</xsl:document>'
    for template in f"""<xsl:copy-of select="document('{secret}')"/>""", writing:
        with pytest.raises(rt.InputError, match=r"record 1.*denied"):
            transform(rt.xslt(text=sheet(template), each="a"), "<a/>")
    with pytest.raises(rt.SpecError, match="may not read other files"):
        transform(rt.xslt(text=sheet("", f'<xsl:include href="{secret}"/>'), each="a"), "<a/>")
    assert list(tmp_path.iterdir()) == [secret]


def test_a_faulty_sheet_is_reported_with_its_file_and_line(tmp_path):
    (tmp_path / "s.xsl").write_text(sheet('\n\n<xsl:value-of select="1 +"/>'), "utf-16")
    with pytest.raises(rt.SpecError, match=r"s\.xsl:3: the stylesheet does not compile"):
        transform(rt.xslt(tmp_path / "s.xsl", each="a"), "<a/>")


def test_a_sheet_that_stops_says_why_and_at_which_record():
    text = sheet('<xsl:if test="@bad"><xsl:message terminate="yes">no good</xsl:message></xsl:if>')
    with pytest.raises(rt.InputError, match=r"line 2, record 2.*no good"):
        transform(rt.xslt(text=text, each="a"), '<r><a/>\n<a bad=""/></r>')
