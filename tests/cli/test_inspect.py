import json
import os
import random
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from lxml import etree

import reactag as rt
from reactag.api.execution import iterate_items
from reactag.kernel.batch.batch import Batch
from reactag.kernel.output.path_counts import PathCounts


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def started(reactag):
    """The records of the pipeline that is printed for a file, run from another folder."""

    def run(path, *options):
        status, text, _ = reactag("inspect", "--pipeline", path, *options)
        Path("elsewhere").mkdir(exist_ok=True)
        Path("elsewhere/start.yaml").write_text(text)
        code, out, errors = reactag("run", "elsewhere/start.yaml")
        assert (status, code, "matched nothing" in errors) == (0, 0, False), text + errors
        return [json.loads(line) for line in out.split("\n")[:-1]]

    return run


def saved(text, name="in.xml"):
    Path(name).write_text(text)
    return name


def test_the_tree_has_counts_repeats_and_samples(reactag):
    path = saved('<r xmlns="u" xmlns:m="v"><a k="1"><m:b>x\n y</m:b><m:b>\x9b</m:b></a><a k="1"/></r>')
    assert reactag("inspect", path)[1].splitlines() == [
        "path     count  in its parent                samples",
        "r            1",
        "  a          2  repeats (up to 2)",
        "    @k       2                               1",
        "    m:b      2  optional, repeats (up to 2)  x y | \ufffd",
        "",
        "namespace u needs no prefix",
        "namespace v is written m:",
    ]


@pytest.mark.parametrize(("options", "expected"), [([], b"?"), (["--pipeline"], "é".encode())])
def test_a_narrow_locale_gets_a_tree_that_it_can_show_and_a_pipeline_in_utf8(options, expected):
    command = [sys.executable, "-m", "reactag", "inspect", saved("<r>é</r>"), *options]
    assert expected in subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})


def test_what_came_before_a_fault_is_still_shown(reactag):
    status, out, errors = reactag("inspect", saved("<r><a>seen</a><a>"))
    assert (status, "seen" in out, "truncated" in errors) == (1, True, True)


def test_counts_are_lxmls_however_the_input_is_cut(shared):
    data = (shared / "corpus/tei/goethe-faust-eine-tragoedie.xml").read_bytes()

    def counts(size):
        census = PathCounts(10_000)
        for item in iterate_items(
            rt.read([data[at : at + size] for at in range(0, len(data), size)])._plan_to_read()
        ):
            if isinstance(item, Batch):
                census.feed(item)
        return census.counts()

    paths, found = [()], {}
    for parent, step, count, *_ in counts(len(data)):
        paths.append((*paths[parent], step))
        found[paths[-1]] = count
    elements = etree.fromstring(data).iter(etree.Element)
    expected = Counter(
        tuple(etree.QName(up).localname for up in each.xpath("ancestor-or-self::*")) for each in elements
    )
    assert {path: count for path, count in found.items() if path[-1][0] != "@"} == expected
    assert counts(331) == counts(len(data))


def test_paths_without_end_are_bounded_and_their_content_is_kept_as_xml(reactag, started):
    path = saved(f"<r>{''.join(f'<a><id>{n}</id><bag><k{n}/></bag></a>' for n in range(10_100))}</r>")
    assert "104 more elements" in reactag("inspect", path)[1]
    assert started(path)[-1] == {"id": "10099", "bag": "<bag><k10099/></bag>"}


def test_a_deep_document_is_no_trouble(reactag, started):
    path = saved("<a>" * 1500 + "deep" + "</a>" * 1500)
    assert len(reactag("inspect", path)[1].splitlines()) == 1501
    assert "deep" in str(started(path))


def test_alike_records_share_a_table_and_options_are_carried_over(started):
    text = "<r><a><t>1 & 2</t><y>3</y></a><a><t/><y/></a><b><t>4</t><t>5</t><y>6</y></b><c/></r>"
    assert started(saved(text, "a [1] ${x} #'.xml"), "--repair") == [
        {"element": "a", "t": ["1 & 2"], "y": "3"},
        {"element": "a", "t": [""], "y": ""},
        {"element": "b", "t": ["4", "5"], "y": "6"},
    ]


NAMES = [
    "a",
    "A",
    "a-b",
    "a.b",
    "a_b",
    "or",
    "div",
    "in",
    "text",
    "null",
    "True",
    "é",
    "_",
    "p:a",
    "q:a",
    "u:a",
    "x·y",
]
DECLARATIONS = ["", "", "", ' xmlns="one"', ' xmlns="two"', ' xmlns:p="two"', ' xmlns:q="${one} #"']


@pytest.mark.parametrize("seed", range(15))
def test_the_pipeline_runs_whatever_the_names_and_loses_no_text_of_its_records(started, seed):
    chance, texts = random.Random(seed), []

    def text():
        texts.append(f"v{len(texts)}: '#")
        return texts[-1]

    def element(name, depth):
        attributes = "".join(f' {each}="{text()}"' for each in chance.sample(NAMES, chance.randrange(3)))
        children = "".join(element(chance.choice(NAMES), depth - 1) for _ in range(chance.randint(0, depth)))
        return f"<{name}{chance.choice(DECLARATIONS)}{attributes}>{children or text()}</{name}>"

    record = chance.choice(NAMES[:13])
    body = "".join(f"<{record}>{element(chance.choice(NAMES[:3]), 3)}</{record}>" for _ in range(4))
    records = started(saved(f'<p:r xmlns:p="one" xmlns:q="two">{body}</p:r>'))
    found = json.dumps(records)
    assert (len(records), [each for each in texts if each not in found]) == (4, [])


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("dblp/small/dblp_small.xml", 170),
        ("dblp/soc/dblp-soc-papers.xml", 4218),
        ("discogs/discogs_20200806_masters.xml", 1000),
        ("jats/pone.0046493.nxml", 58),
        ("marcxml/gpo_basic_coll_el.xml", 23),
        ("mediawiki/enwiki-articles.xml.bz2", 206),
        ("osm/taipei.osm", 1341),
        ("pubmed/pubmed_result.xml", 93),
        ("stackexchange/beer-Posts.xml", 2354),
        ("tei/goethe-faust-eine-tragoedie.xml", 28),
        ("uspto/ipg120103.small.xml", 25),
    ],
)
def test_the_pipeline_finds_the_records_of_real_files(started, shared, name, count):
    assert len(started(shared / "corpus" / name)) == count


@pytest.mark.parametrize("arguments", [["in.xml"], ["r.dtd"], ["bare.xml", "--dtd", "r.dtd"]])
def test_a_grammar_from_the_dtd_accepts_the_document(reactag, arguments):
    saved("<!ELEMENT r (a+)><!ELEMENT a (#PCDATA)>", "r.dtd")
    saved('<!DOCTYPE r SYSTEM "r.dtd"><r><a>x</a></r>')
    saved("<r/>", "bare.xml")
    saved(reactag("inspect", "--grammar", *arguments)[1], "r.grammar")
    assert reactag("run", "r.grammar", "in.xml")[:2] == (0, "true\n")
    assert reactag("run", "r.grammar", "bare.xml")[0] == 1


def test_a_document_with_no_dtd_gives_no_grammar(reactag):
    status, _, errors = reactag("inspect", "--grammar", saved("<r/>"))
    assert (status, errors.splitlines()[0]) == (1, "error: in.xml: it has no DOCTYPE")
