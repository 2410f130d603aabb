import random
from functools import reduce

import pytest

import reactag as rt
from reactag.errors import SpecError
from tests.fstm import random_rules
from tests.fstm.harness import canonical, stages, through, transform, written, xslt

DOCUMENT = '<r v="1">t<a k="2">u<b>w<c/></b><d/></a><!--n--><d><e i="3"/></d></r>'
SPACED = '<r xmlns="u" xmlns:p="v"><a p:k="1" l="2"/><p:b/></r>'


@pytest.mark.parametrize(
    ("step", "document", "expected"),
    [
        (rt.drop(["a", "@i", "comment()"]), DOCUMENT, '<r v="1">t<d><e/></d></r>'),
        (rt.keep("b"), DOCUMENT, '<r v="1"><a k="2"><b>w<c/></b></a></r>'),
        (rt.keep(["a/text()", "@i"]), DOCUMENT, '<r v="1"><a k="2">u</a><d><e i="3"/></d></r>'),
        (rt.keep("nothing"), DOCUMENT, '<r v="1"/>'),
        (rt.unwrap("a | d"), DOCUMENT, '<r v="1">tu<b>w<c/></b><!--n--><e i="3"/></r>'),
        (rt.rename({"a": "b", "b": "a"}), "<a k='1'><b/></a>", '<b k="1"><a/></b>'),
        (rt.rename({"@k": "l"}), "<a k='1' m='2'><b l='0' k='3'/></a>", '<a l="1" m="2"><b l="3"/></a>'),
        (rt.rename({"a": "z"}), SPACED, SPACED.replace("<a", "<z")),
        (
            rt.rename({"p:b": "z", "@p:k": "@k"}),
            SPACED,
            '<r xmlns="u" xmlns:p="v"><a k="1" l="2"/><z xmlns=""/></r>',
        ),
        (rt.rename({"a": "n:z"}), SPACED, SPACED.replace("<a", '<n:z xmlns:n="new"')),
    ],
)
def test_the_one_line_rules_do_what_they_say(step, document, expected):
    assert transform(step, document, random.Random(2), namespaces={"n": "new"}) == expected


def test_keep_agrees_with_libxslt_on_random_patterns():
    chance = random.Random(5)
    for _ in range(60):
        pattern, document = random_rules.Paths(chance).pattern(), random_rules.document(chance)
        path = (pattern if pattern.startswith("/") else f"//{pattern}").replace("<", "&lt;")
        sheet = f"""<xsl:template match="node()"><xsl:choose>
            <xsl:when test="count(. | {path}) = count({path})"><xsl:copy-of select="."/></xsl:when>
            <xsl:when test="not(../..) or .//node()[count(. | {path}) = count({path})]">
              <xsl:copy><xsl:copy-of select="@*"/><xsl:apply-templates/></xsl:copy></xsl:when>
            </xsl:choose></xsl:template>"""
        assert canonical(transform(rt.keep(pattern), document, chance)) == canonical(
            xslt(sheet, document).strip()
        )


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (rt.unwrap("@a"), "only an element"),
        (rt.rename({"a": "b c"}), "not a name"),
        (rt.rename({"a": "x><y"}), "not a name"),
        (rt.rename({"a": "p:b"}), "prefix `p` is not declared"),
        (rt.rename({"@a": "xmlns"}), "declares a namespace"),
        (rt.rename({"text()": "b"}), "either elements or attributes"),
        (rt.drop("a => <b/>"), "expected"),
        (rt.drop("count(a)"), "a pattern is a path"),
    ],
)
def test_what_could_not_be_xml_is_refused(step, words):
    with pytest.raises(SpecError, match=words):
        stages(step)


def fuse(stage_list):
    def add(done, stage):
        both = done and done[-1].fuse(stage)
        return [*done[:-1], both] if both else [*done, stage]

    return reduce(add, stage_list, [])


def test_a_chain_of_drops_and_renames_becomes_one_machine():
    steps = (
        rt.drop("b[@x = 1]"),
        rt.rename({"a": "z"}),
        rt.drop("z/d"),
        rt.drop("@k"),
        rt.rename({"z": "y"}),
        rt.unwrap("d"),
    )
    (one,) = fuse(stages(*steps))
    assert written(through([one], DOCUMENT)) == '<r v="1">t<y>u<b>w<c/></b></y><!--n--><e i="3"/></r>'


def test_fused_steps_give_what_they_give_one_after_another():
    chance, saved = random.Random(7), 0

    def step():
        name, other = chance.choices("abc", k=2)
        pattern = chance.choice(
            [
                name,
                name,
                f"{other}/{name}",
                f"{other}//{name}",
                f"*/{name}",
                f"p:{name}",
                f"{name}[c]",
                f"/{name}",
            ]
        )
        templates = [
            "<*>{node()}<a>t</a></*>",
            "<c {@*}>{*/*}</c>",
            "<*/>",
            "s{text() | a}",
            "<*>{node() in m}</*>\nb in m => ()",
            "<*>{b}{a}</*>",
        ]
        return chance.choice(
            [
                rt.drop(pattern),
                rt.drop(chance.choice(["@x", f"{name}/@*", "text()", "comment()", f"{name}/node()"])),
                rt.rename({pattern: other}),
                rt.rename({chance.choice([pattern, "@x"]): "y"}),
                rt.unwrap(pattern),
                f"{pattern} => {chance.choice(templates)}",
                "text() => <t/>",
            ]
        )

    for _ in range(150):
        steps = [step() for _ in range(chance.randint(2, 4))]
        apart = stages(*steps)
        together = fuse(apart)
        saved += len(apart) - len(together)
        document = random_rules.document(chance)
        if chance.random() < 0.5:
            document = document.replace("<a", "<p:a").replace("</a", "</p:a").replace(">", ' xmlns:p="u">', 1)
        if len(together) < len(apart):
            assert written(through(together, document, chance)) == written(through(apart, document)), (
                steps,
                document,
            )
    assert saved > 60
