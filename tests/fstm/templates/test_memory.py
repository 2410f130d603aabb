"""What `explain` says is held, and what the machine does hold."""

import random

import pytest

import reactag as rt
from reactag.kernel.batch.batch import Builder, Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.output.xml import Writer
from reactag.reading import parse
from tests.fstm import random_rules
from tests.fstm.harness import stages

BOOKS = """/bib => <books>{book}</books>
book => <book key="{@key}"><id>{position() - 1}</id>{title}{year}{author}</book>"""


@pytest.mark.parametrize(
    ("step", "memory", "holds"),
    [
        ("a/b => ()", "depth", "nothing"),
        ("a[@k = 1]/b[2] => <c {@*} n='{../@id}'>{string(.)}</c>", "depth", "nothing"),
        ("/r => <*>{node()}<n>{count(.//a)}</n></*>", "depth", "nothing"),
        (rt.keep("a/b"), "depth", "nothing"),
        (rt.rename({"a": "b", "@c": "d"}), "depth", "nothing"),
        (rt.unwrap("a"), "depth", "nothing"),
        (BOOKS, "element", "year and author until </book>"),
        (
            rt.drop("book[year < 2000]"),
            "element",
            "each book until its predicate is decided, at the latest until </book>",
        ),
        ("list => <*>{reverse(*)}</*>", "element", "the content until </list>"),
        ("a => <b>{upper-case(title)}</b>", "element", "the text of title until </title>"),
        ("* => <*>{reverse(*)}</*>", "document", "the document until the root ends"),
        (
            "/doc => <*><toc>{h in toc}</toc>{node()}</*>\nh in toc => <e/>",
            "document",
            "the document until </doc>",
        ),
        ("/r => <r>{.//a}</r>", "element", "each a inside another until the outer one ends"),
        ('/r => <r n="{count(a)}">{a}</r>', "document", "a until </r>"),
    ],
)
def test_explain_says_what_is_held(step, memory, holds):
    explanation = stages(step)[0].explain()
    assert (explanation.memory, explanation.holds) == (memory, holds)


def peak(stage, records, times):
    processor = stage.start()
    for batch in parse(f"<root>{records * times}</root>"):
        list(processor.feed(batch))
    return processor.peak_held


@pytest.mark.parametrize(
    "step",
    [
        "g/o => <o>{copy(../n)}</o>",
        rt.extract("/root/g/o", fields={"n": "../n"}),
        rt.extract("g/o/l", fields={"n": "../../n"}),
        rt.extract("o", fields={"lines": {"path": "l", "many": True, "fields": {"n": "../n"}}}),
    ],
)
def test_only_an_element_that_can_be_the_parent_keeps_values_for_its_children(step):
    (stage,), records = stages(step), "<g><n>1</n><o><l/><n>2</n></o></g><n>3</n>"
    assert peak(stage, records, 100) == peak(stage, records, 10)


def test_unless_explain_says_document_no_more_is_held_of_a_longer_one():
    checked = 0
    for seed in range(120):
        chance = random.Random(seed)
        (stage,) = stages(rules := random_rules.rules(chance)[0])
        records = "".join(random_rules.document(chance, 2) for _ in range(4))
        if stage.explain().memory != "document":
            assert peak(stage, records, 60) <= peak(stage, records, 6) + 200, (seed, rules)
            checked += 1
    assert checked > 30


def output_after_each(step, *events):
    """Feeds the events one by one: `<a k=v`, `>` for an end tag, or a text."""
    processor, writer, builder = stages(step)[0].start(), Writer(), Builder(Names())
    builder.add(Kind.DOCUMENT)
    outputs = []
    for event in events:
        if event.startswith("<"):
            name, *attributes = event[1:].split()
            builder.add(Kind.OPEN, builder.names.intern("", name, ""))
            for key, value in (attribute.split("=") for attribute in attributes):
                builder.add(Kind.ATTRIBUTE, builder.names.intern("", key, ""), value.encode())
        else:
            builder.add(*(Kind.CLOSE,) if event == ">" else (Kind.TEXT, 0, event.encode()))
        outputs.append(b"".join(map(writer.write, processor.feed(builder.take()))).decode())
    return outputs


@pytest.mark.parametrize(
    ("step", "events", "outputs"),
    [
        ("a/b => ()", ["<r k=1", "x", "y", "<b", ">"], ['<r k="1"', ">x", "y", "<b", "/>"]),
        (
            BOOKS,
            ["<bib", "<book key=k", "<year", ">", "<title", "t", ">", ">"],
            ["<books", '><book key="k"><id>0</id>', "", "", "<title", "", ">t</title>", "<year/></book>"],
        ),
        (
            '/r => <o t="{t}">{i}</o>',
            ["<r", "<i", ">", "<t", "x", ">", "<i"],
            ["", "", "", "", "", '<o t="x"><i/>', "<i"],
        ),
        ("/r => <o>{t[1]}{i}</o>", ["<r", "<i", ">", "<t", ">", "<i"], ["<o", "", "", "><t", "/><i/>", "<i"]),
        ("a[b or c] => <y>{*}</y>", ["<a", "<d", ">", "<c"], ["", "", "", "<y><d/><c"]),
        ("a[last()] => <z/>", ["<r", "<a", ">", "<a", ">", ">"], ["<r", "", "", "><a/>", "", "<z/></r>\n"]),
        ("/r => <o>{*}{*}</o>", ["<r", "<a", ">", ">"], ["<o", "><a", "/>", "<a/></o>\n"]),
        (rt.keep("k"), ["<r", "<a", "<b", ">", "<k"], ["<r", "", "", "", "><a><k"]),
    ],
)
def test_output_is_written_as_early_as_the_input_allows(step, events, outputs):
    assert output_after_each(step, *events) == outputs
