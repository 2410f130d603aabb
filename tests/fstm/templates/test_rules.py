import bz2
import random

import pytest
from lxml import etree

from reactag.errors import InputError, SpecError
from reactag.limits import Limits
from reactag.reading import parse
from tests.fstm import random_rules
from tests.fstm.harness import canonical, stages, transform, written, xslt


@pytest.mark.parametrize("first", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (50, 100, 150))])
def test_random_rules_on_input_cut_anywhere_give_what_a_tree_evaluation_gives(first):
    for seed in range(first, first + 50):
        chance = random.Random(seed)
        rules, sheet = random_rules.rules(chance)
        for _ in range(2):
            document = random_rules.document(chance)
            expected = etree.tostring(etree.fromstring(xslt(sheet, document)), method="c14n").decode()
            assert canonical(transform(rules, document, chance)) == expected, (seed, rules, document)


REAL = {
    "mediawiki/enwiki-articles.xml.bz2": (
        """/mediawiki => <pages n="{count(page)}">{page[ns = 0][not(redirect)]}</pages>
page => <page id="{id}" wiki="{/mediawiki/siteinfo/dbname}">{revision/contributor}{title}
    <lead>{substring(normalize-space(revision/text), 1, 80)}</lead></page>
contributor/id => ()""",
        "http://www.mediawiki.org/xml/export-0.10/",
        """<xsl:template match="/n:mediawiki"><pages n="{count(n:page)}">
          <xsl:apply-templates select="n:page[n:ns = 0][not(n:redirect)]"/></pages></xsl:template>
        <xsl:template match="n:page"><page id="{n:id}" wiki="{/n:mediawiki/n:siteinfo/n:dbname}">
          <xsl:apply-templates select="n:revision/n:contributor"/><xsl:apply-templates select="n:title"/>
          <lead><xsl:value-of select="substring(normalize-space(n:revision/n:text), 1, 80)"/></lead>
        </page></xsl:template>
        <xsl:template match="n:contributor/n:id"/>""",
    ),
    "tei/goethe-faust-eine-tragoedie.xml": (
        """/TEI => <*><toc>{.//div[head] in toc}</toc>{text}</*>
div in toc => <entry n="{position()}" depth="{count(ancestor::div)}" lines="{count(.//l)}">
    {string(head)}</entry>
sp[@who = '#faust'] => <faust scene="{ancestor::div[1]/@type}">{reverse(lg | l)}
    {copy(stage[last()])}</faust>
stage | @n => ()""",
        "http://www.tei-c.org/ns/1.0",
        """<xsl:template match="/n:TEI"><xsl:copy><xsl:apply-templates select="@*"/>
          <toc><xsl:apply-templates select=".//n:div[n:head]" mode="toc"/></toc>
          <xsl:apply-templates select="n:text"/></xsl:copy></xsl:template>
        <xsl:template match="n:div" mode="toc">
          <entry n="{position()}" depth="{count(ancestor::n:div)}" lines="{count(.//n:l)}">
          <xsl:value-of select="n:head"/></entry></xsl:template>
        <xsl:template match="n:sp[@who = '#faust']"><faust scene="{ancestor::n:div[1]/@type}">
          <xsl:apply-templates select="n:lg | n:l">
            <xsl:sort select="position()" data-type="number" order="descending"/></xsl:apply-templates>
          <xsl:copy-of select="n:stage[last()]"/></faust></xsl:template>
        <xsl:template match="n:stage | @n"/>""",
    ),
    "osm/taipei.osm": (
        """node[not(tag)] | @user | @uid => ()
way[tag/@k = 'highway'] => <road {@*} points="{count(nd)}" name="{tag[@k = 'name']/@v}">
    {nd[1]}{nd[last()]}</road>
relation/member => <m of="{../@id}">{@ref}</m>""",
        "urn:unused",
        """<xsl:template match="node[not(tag)] | @user | @uid"/>
        <xsl:template match="way[tag/@k = 'highway']"><road points="{count(nd)}" name="{tag[@k = 'name']/@v}">
          <xsl:apply-templates select="@*"/><xsl:apply-templates select="nd[1]"/>
          <xsl:apply-templates select="nd[last()]"/></road></xsl:template>
        <xsl:template match="relation/member">
          <m of="{../@id}"><xsl:value-of select="@ref"/></m></xsl:template>""",
    ),
}


@pytest.mark.parametrize("file", REAL)
def test_rules_match_libxslt_on_real_files(shared, file):
    rules, uri, sheet = REAL[file]
    data = (shared / "corpus" / file).read_bytes()
    data = bz2.decompress(data) if file.endswith("bz2") else data
    expected = xslt(sheet, data, f'xmlns:n="{uri}" exclude-result-prefixes="n"')
    forms = [
        etree.tostring(etree.fromstring(each), method="c14n") for each in (transform(rules, data), expected)
    ]
    assert forms[0] == forms[1]
    assert len(forms[0]) > 10_000


CASES = {
    "the first rule that matches wins": (
        "a[@x] => <first/>\na => <second/>",
        '<r><a/><a x=""/></r>',
        "<r><second/><first/></r>",
    ),
    "a child may be used twice": (
        "r => <r>{a}<hr/>{a}</r>\nb => <c/>",
        "<r><a><b/></a></r>",
        "<r><a><c/></a><hr/><a><c/></a></r>",
    ),
    "a dropped attribute stays dropped in another mode": (
        "r => <r>{a in m}</r>\na in m => <*><b {@*}/></*>\n@s => ()",
        '<r><a s="1" t="2"/></r>',
        '<r><a t="2"><b t="2"/></a></r>',
    ),
    "an attribute in content gives text": ("a => <b>{@x}</b>", '<a x="&lt;1"/>', "<b>&lt;1</b>"),
    "an attribute may become an element": (
        "@id => <id>{.}</id>",
        '<a id="1" k="2">t</a>',
        '<a k="2"><id>1</id>t</a>',
    ),
    "an attribute may get a new value": (
        "@k => <*>{upper-case(.)}!</*>",
        '<a k="x" l="y"/>',
        '<a k="X!" l="y"/>',
    ),
    "copy spares an attribute from later rules": (
        "@k => {copy(.)}\n@* => ()",
        '<a k="x" l="y"/>',
        '<a k="x"/>',
    ),
    "the last attribute of a name wins": (
        'a => <b x="0" {@*} y="0"/>',
        '<a x="1" y="2"/>',
        '<b x="1" y="0"/>',
    ),
    "attributes may come from above and below": (
        "a => <b {../@x} {c/@y}/>",
        '<r x="1"><a><c y="2"/></a></r>',
        '<r x="1"><b x="1" y="2"/></r>',
    ),
    "the identity rule changes nothing": (
        "@* | node() => <*>{node()}</*>",
        '<a k="v">t<!--c--><?p d?></a>',
        '<a k="v">t<!--c--><?p d?></a>',
    ),
    "a text is one node however it was written": (
        "text() => [{string(.)}]",
        "<a>x<![CDATA[<]]>&amp;</a>",
        "<a>[x&lt;&amp;]</a>",
    ),
    "the document can be matched": (
        '/ => <all n="{count(//b)}">{/a/b}</all>',
        "<a><b/><c><b/></c></a>",
        '<all n="2"><b/></all>',
    ),
    "an absolute path leads down from the root": (
        "/a => <all>{//b}{/a/c}</all>",
        "<a><c><b/></c></a>",
        "<all><b/><c><b/></c></all>",
    ),
    "last is the size of the selection": (
        "r => <r>{a}</r>\na => {position()}/{last()};",
        "<r><a/><b/><a/></r>",
        "<r>1/2;2/2;</r>",
    ),
    "a bare name matches in the root's namespace only": (
        "t => ()",
        '<p:r xmlns:p="u" xmlns:q="v"><p:t/><q:t/><t xmlns="w"/></p:r>',
        '<p:r xmlns:p="u" xmlns:q="v"><q:t/></p:r>',
    ),
    "a declared prefix matches by URI": (
        'namespace q = "u"\nq:t => ()',
        '<r xmlns:p="u" xmlns:q="v"><p:t/><q:t/></r>',
        '<r xmlns:p="u" xmlns:q="v"><q:t/></r>',
    ),
    "an undeclared prefix matches as written": (
        "q:* => ()",
        '<r xmlns:q="v"><t/><q:t/></r>',
        '<r xmlns:q="v"><t/></r>',
    ),
    "a star matches any prefix": ("*:t => ()", '<r xmlns:q="v"><t/><q:t/></r>', '<r xmlns:q="v"/>'),
    "a new element is in the template's namespace": (
        'namespace d = "dc"\nr => <n><d:t d:k="1"/><i xmlns="x"><j/></i>{a}</n>',
        '<r xmlns="u"><a/></r>',
        '<n><d:t xmlns:d="dc" d:k="1"/><i xmlns="x"><j/></i><a xmlns="u"/></n>',
    ),
    "a type keeps the prefix in its value": (
        "r => {a}",
        '<r xmlns:t="u" xmlns:i="http://www.w3.org/2001/XMLSchema-instance"><a i:type="t:x"/></r>',
        '<a xmlns:i="http://www.w3.org/2001/XMLSchema-instance" xmlns:t="u" i:type="t:x"/>',
    ),
    "the doctype stays while the root keeps its name": (
        "b => ()",
        "<!DOCTYPE a><a><b/></a>",
        "<!DOCTYPE a>\n<a/>",
    ),
    "the doctype goes with the root's name": ("a => <b/>", "<!DOCTYPE a><a/>", "<b/>"),
    "each document starts afresh": (
        "r => <r>{a}</r>\na => {position()}",
        "<r><a/><a/></r><r><a/></r>",
        "<r>12</r><r>1</r>",
    ),
    "a header that has gone by is seen": (
        "i => <i>{string(/f/h)}{copy(../h)}</i>\nh => ()",
        "<f><h>x</h><i/></f>",
        "<f><i>x<h>x</h></i></f>",
    ),
    "a later namesake of the first is no fault": (
        "i => {string(../h)}\nh => ()",
        "<f><h>x</h><i/><h>y</h></f>",
        "<f>x</f>",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_rules_mean_what_they_say(case):
    rules, document, expected = CASES[case]
    assert transform(rules, document) == expected
    assert transform(rules, document, random.Random(1)) == expected


def test_a_long_chain_of_alternatives_is_no_deeper_than_a_short_one():
    wanted = " or ".join(f"@n = {n}" for n in range(0, 1200, 2))
    names = " | ".join(f"n{n}" for n in range(600))
    assert (
        transform(f"a[{wanted}] | {names} => ()", '<r><a n="1"/><a n="4"/><n599/></r>') == '<r><a n="1"/></r>'
    )


def test_many_optional_first_children_do_not_multiply_the_states():
    chance = random.Random(1)
    records = ["".join(f"<c{n}/>" for n in range(20) if chance.random() < 0.5) for _ in range(200)]
    processor = stages("r => " + "".join(f"{{c{n}[1]}}" for n in range(20)))[0].start()
    batches = parse("<f>" + "".join(f"<r>{record * 2}</r>" for record in records) + "</f>")
    assert written(out for batch in batches for out in processor.feed(batch)) == f"<f>{''.join(records)}</f>"
    assert len(processor.transducer.states) < 600


def test_a_value_that_comes_after_its_use_is_an_error_that_names_the_path_and_line():
    with pytest.raises(InputError, match=r"line 3.*`/f/h` turns up only after"):
        transform("i => {string(/f/h)}", "<f>\n<i/>\n<h>x</h></f>")


def test_nesting_to_the_limit_of_depth_needs_few_states():
    document = "<s><p/>" * 1999 + "</s>" * 1999
    (stage,) = stages('s => <s n="{count(.//p)}" depth="{count(ancestor::s)}">{s}</s>')
    processor = stage.start()
    result = written(out for batch in parse(document) for out in processor.feed(batch))
    assert result.startswith('<s n="1999" depth="0"><s n="1998" depth="1">')
    assert '<s n="1" depth="1998"/>' in result
    assert len(processor.transducer.states) < 30


@pytest.mark.parametrize(
    ("rules", "document"),
    [
        ("* => <*>{*}{*}</*>", "<a>" * 60 + "</a>" * 60),
        ("* => <*>{.//*}</*>", "<a>" * 60 + "</a>" * 60),
        ("* => <*>{reverse(*)}</*>", "<r>" + "<a/>" * 100_000 + "</r>"),
        ("r[z] => ()", "<r>" + "<a/>" * 100_000 + "</r>"),
        ("r => <r>{string-join(a)}</r>", "<r>" + f"<a>{'x' * 1000}</a>" * 2000 + "</r>"),
    ],
    ids=["doubling", "descendants of descendants", "reversal", "a predicate", "a value"],
)
def test_holding_too_much_is_refused_by_the_name_of_the_limit(rules, document):
    with pytest.raises(InputError, match="past the limit `held`"):
        transform(rules, document, limits=Limits(held=1 << 20))


REFUSED = {
    "namespace dc = urn:dc": "with its quotes",
    'a => <?xml version="1.0"?>': "the XML declaration",
    "a => {following::b}": "`following` axis is not supported",
    "a[preceding-sibling::b] => ()": "`preceding-sibling` axis is not supported",
    "a => {sideways::b}": "`sideways` is not an axis",
    "a => {.}": "to the node itself would never end",
    "a => {../b}": "upward would never end",
    "a => {/r/b}": "upward would never end",
    "a => {string(..)}": "ancestor has not ended yet",
    "a => {count(../b/../c)}": "not down and then up",
    "a => {count(../b | ../../c)}": "must go up by the same steps",
    "a => {count(ancestor::b/../c)}": "say which ancestor",
    "a => {id('x')}": "`id()` is not supported",
    "a => {uppercase(.)}": "did you mean `upper-case()`",
    "a => {substring(.)}": "takes 2 or 3 arguments, not 1",
    "a => {count(1)}": "`count()` takes a path",
    "a => {count(copy(b))}": "only directly in a template's braces",
    "a => {copy(b) in m}": "no use for a mode",
    "a => {matches(., '(')}": "is not a regular expression",
    "a => <b {c}/>": "must select attributes",
    "../a => ()": "a pattern goes only down",
    "@a => <*><b/></*>": "can hold only text",
}


@pytest.mark.parametrize("rules", REFUSED)
def test_what_one_pass_cannot_do_is_refused_by_name_and_place(rules):
    with pytest.raises(SpecError) as caught:
        stages(f"# a comment\n{rules}")
    assert REFUSED[rules] in str(caught.value)
    assert (caught.value.line, caught.value.text) == (2, rules)


def test_a_pattern_that_never_matched_is_reported_with_the_nearest_names():
    processor = stages("titel => ()\nyear => ()")[0].start()
    for batch in parse("<book><title/><year/></book>"):
        list(processor.feed(batch))
    assert list(processor.warnings()) == [
        "the pattern `titel` matched nothing; the nearest names seen are title"
    ]


def test_a_template_may_hold_an_instruction():
    rules = '/ => <?xml-stylesheet href="a.css"?>{node()}\nb => <b><?go?></b>'
    assert transform(rules, "<a><b/></a>") == '<?xml-stylesheet href="a.css"?><a><b><?go?></b></a>'


@pytest.mark.parametrize(
    "test", ["last() > 2", "last() = 1", "3 >= last()", "last() - 1 != 2", "last() < 2.5"]
)
def test_last_is_compared_with_a_constant_by_looking_only_that_far_ahead(test):
    for count in range(1, 6):
        document = f"<r>{'<a/><b/>' * count}</r>"
        expected = xslt(f'<xsl:template match="a[{test.replace("<", "&lt;")}]"/>', document)
        assert canonical(transform(f"a[{test}] => ()", document)) == canonical(expected.strip())
    processor = stages(f"a[{test}] => ()")[0].start()
    for batch in parse(f"<r>{'<a/>' * 2000}</r>"):
        list(processor.feed(batch))
    assert processor.peak_held < 1000
