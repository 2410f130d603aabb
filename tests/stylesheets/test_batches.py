"""Sheets that run in batches: what they may look at, and what forces the tree."""

import re
from collections import Counter

import pytest

import reactag as rt
from reactag.component.items import Begin
from reactag.limits import Limits
from reactag.reading import parse
from reactag.stylesheets.batches import spool
from tests.stylesheets.comparison import compare
from tests.stylesheets.harness import IDENTITY, batches_of, compiled, libxslt, styled, stylesheet, way_of

TEXT = '<xsl:output method="text"/>'
ITEMS = "".join(f'\n<item id="{n}"><name>n{n}</name><price>{n % 7}</price></item>' for n in range(12))
FEED = f'<feed lang="en"><title>T</title><list>{ITEMS}</list><list>{ITEMS}</list><sent>late</sent></feed>'


def loop(body, select="feed/list/item", output=TEXT, around="{}"):
    inner = around.format(f'<xsl:for-each select="{select}">{body}</xsl:for-each>')
    return stylesheet(f'{output}<xsl:template match="/">\n{inner}</xsl:template>')


def value(select):
    return f'<xsl:value-of select="{select}"/>'


STREAMING = {
    "built-in rules": stylesheet(f'{TEXT}<xsl:template match="item">{value("name")}</xsl:template>'),
    "any depth": loop(value("@id"), "//item"),
    "local names": loop(value("@id"), "*/*[local-name() = 'list']/*[local-name() = 'item']"),
    "an ancestor's attribute": loop(value("ancestor::feed/@lang")),
    "an earlier header": loop(value("../../title")),
    "a later header": loop(value("/feed/sent")),
    "a header in a variable": loop(value("$t"), around='<xsl:variable name="t" select="feed/title"/>{}'),
    "the first record as a header": loop(value("../item[1]/name")),
    "the kind of root": loop(value("@id"), around='<xsl:if test="feed">{}</xsl:if>'),
    "positions": loop(value("concat(position(), '/', last())")),
    "separators": loop(value("@id") + '<xsl:if test="position() != last()">,</xsl:if>'),
    "all but the first": loop(value("@id"), "feed/list/item[position() > 1]"),
    "a sort inside a record": loop(f'<xsl:for-each select="*"><xsl:sort/>{value(".")}</xsl:for-each>'),
    "messages": loop(f"<xsl:message>{value('@id')}</xsl:message>"),
    "indented": loop("<a><b/></a>", output='<xsl:output indent="yes"/>', around="<r>{}</r>"),
    "indented, with nothing found": loop("<a/>", "//none", '<xsl:output indent="yes"/>', "<r>{}</r>"),
    "UTF-16": loop("<a>é</a>", output='<xsl:output encoding="UTF-16"/>', around="<r>{}</r>"),
    "HTML": loop("<li><br/></li>", output='<xsl:output method="html"/>', around="<html><ul>{}</ul></html>"),
    "a stripped copy": stylesheet(f'<xsl:output indent="yes"/><xsl:strip-space elements="*"/>{IDENTITY}'),
}


@pytest.mark.parametrize("name", STREAMING)
def test_a_sheet_that_stays_near_its_records_is_cut_at_each_and_gives_libxslts_bytes(name):
    stage = compiled(STREAMING[name])
    with batches_of(0) as jobs:
        assert styled(stage, FEED) == libxslt(STREAMING[name], FEED)
    assert way_of(stage) == "batches"
    assert len(jobs) >= 20


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ('<xsl:sort select="price"/>', 'xsl:sort select="price"'),
        (value("count(//item)"), "count(//item)"),
        (value("sum(/feed/list/item/price)"), "sum(/feed/list/item/price)"),
        (value("following::name"), "following::name"),
        (value("generate-id()"), "generate-id()"),
    ],
)
def test_a_sheet_that_needs_the_tree_gets_it_and_names_the_expression(body, named):
    sheet = loop(body + value("@id"))
    with batches_of(0):
        assert styled(compiled(sheet), FEED) == libxslt(sheet, FEED)
    assert re.search(rf"tree, .*{re.escape(named)}.* at line 2", compiled(sheet).explain().holds)
    with pytest.raises(rt.InputError, match=rf"{re.escape(named)}.* at line 2.* limit `held`"):
        styled(compiled(sheet, limits=Limits(held=200_000)), FEED.replace(ITEMS, ITEMS * 200))


def test_output_comes_while_the_input_is_still_being_read():
    processor = compiled(STREAMING["an earlier header"], limits=Limits(held=100_000)).start()
    processor.begin(Begin("in.xml"))
    *batches, _ = parse(FEED.replace(ITEMS, ITEMS * 300))
    assert b"".join(data for batch in batches for data in processor.feed(batch)).startswith(b"T" * 1000)
    assert processor.peak_held < 100_000
    processor.reset()


def test_batches_wait_on_disk_for_a_header_that_comes_last(monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY", 1000)
    sheet, document = STREAMING["a later header"], FEED.replace(ITEMS, ITEMS * 100)
    assert styled(compiled(sheet, limits=Limits(held=100_000)), document) == libxslt(sheet, document)


@pytest.mark.parametrize(
    "late",
    ["text", '<xsl:value-of select="generate-id()"/>', '<xsl:attribute name="k">v</xsl:attribute>'],
)
def test_a_late_record_that_changes_how_earlier_output_is_written_is_still_right(late):
    usual = "" if "attribute" in late else "<a/>"
    body = f'{usual}<xsl:if test="@id = 11">{late}</xsl:if>'
    sheet = loop(body, output='<xsl:output indent="yes"/>', around="<r>{}</r>")
    with batches_of(0):
        assert styled(compiled(sheet), FEED) == libxslt(sheet, FEED)


def test_a_header_is_not_settled_by_a_text_that_the_sheet_strips():
    sheet = loop(value("/feed/*/text()"), output=f'{TEXT}<xsl:strip-space elements="*"/>')
    document = FEED.replace(">T<", "> <")
    with batches_of(0):
        assert styled(compiled(sheet), document)[0] == b"late" * 24


def test_all_batches_have_one_time():
    sheet = loop('<xsl:value-of xmlns:d="http://exslt.org/dates-and-times" select="d:date-time()"/>;')
    with batches_of(0):
        (time,) = set(styled(compiled(sheet), FEED)[0].split(b";")[:-1])
    assert re.match(rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d", time)


def test_random_sheets_give_libxslts_bytes_and_messages():
    counts = sum(map(compare, [*range(70), 2347, 2956, 4634, 7333]), Counter())
    assert min(counts[way] for way in ("on the machine", "in batches", "as a tree")) > 10
