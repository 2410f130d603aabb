import gc
import subprocess
import sys
from pathlib import Path

import pytest

import reactag as rt
from reactag.component.items import Letter
from reactag.limits import Limits
from reactag.reading import Reader
from tests.grammars.running import EVERY, LOOKING_RIGHT, batches, outcome, run, stage_of

PIPELINES = Path(__file__).parents[3] / "pipelines"
SHARES, BOOKS = ((PIPELINES / f"{name}.grammar").read_text() for name in ("shares", "numbered-books"))
INVOICE = b'<invoice id="1"><line sku="a" amount="3"/><line sku="b" amount="1"/></invoice>'
BOOK = b'<book key="k"><year>1</year><title>t</title><author>a</author></book>'
PAPERS = ["numbered-books", "books-without-titles", "odd-sections", "models", "expressions", "boxes"]


def endless(grammar, evaluator, start):
    """Gives a function that feeds more of a document that never ends."""
    reader, processor = Reader(), stage_of(grammar, evaluator).start()
    reader.begin("socket", None, live=True)

    def feed(data):
        return [item for batch in reader.feed(data) for item in processor.feed(batch)]

    feed(start)
    return feed


def test_the_examples_of_the_papers_pass_their_own_tests():
    files = [PIPELINES / f"{name}.yaml" for name in (*PAPERS, "shares", "ledger")]
    command = [sys.executable, "-c", "import sys; from reactag.cli import main; sys.exit(main())", "test"]
    done = subprocess.run([*command, *files], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("evaluator", LOOKING_RIGHT)
@pytest.mark.parametrize(
    ("name", "sample", "expected"),
    [("expressions", "sentence", 16), ("boxes", "boxes", [(0, 1), (1, 0), (1, 1), (2, 1)])],
)
def test_the_results_of_the_papers_come_from_every_evaluator(name, sample, expected, evaluator):
    source = rt.read(PIPELINES / "samples" / f"{sample}.xml")
    assert list(source | rt.grammar(PIPELINES / f"{name}.grammar", evaluator=evaluator)) == [expected]


def test_the_prediction_table_is_that_of_clarks_figure_5():
    grammar = "A ::= <A> b=(B | C)* </A> {b}\nB ::= <B n=name/> {n}\nC ::= <C n=name/> {n}"
    assert stage_of(grammar).explain().details["prediction"].split("\n      ")[1:] == [
        "A on <A>: <A> A#1 </A>",
        "A#1 on <B>, <C>: A#2 A#1",
        "A#1 on </A>: nothing",
        "A#2 on <B>: B",
        "A#2 on <C>: C",
        "B on <B>: <B> </B>",
        "C on <C>: <C> </C>",
    ]


@pytest.mark.parametrize(
    ("grammar", "memory", "holds"),
    [
        ("r ::= copy <r> ANY* </r>", "depth", "nothing"),
        ("r ::= <r> s* </r> { 1 }\ns ::= <s> s* </s>", "depth", "nothing"),
        ("r ::= <r> ANY* </r>", "document", "the list on line 1, until the root ends"),
        ("r ::= <r> do { emit(x) } x=<h/> ANY* </r>", "element", "what waits for `x` in `r`, until </h>"),
        (
            "r ::= <r> do { emit(x) } ANY* x=<h/> </r>",
            "document",
            "what waits for `x` in `r`, until the root ends",
        ),
        (BOOKS, "element", "the buffer `later`, until </book>"),
        (
            SHARES,
            "element",
            "what waits for `total` in `invoice`, until </invoice>; the list on line 6, until </invoice>",
        ),
    ],
)
def test_explain_says_what_is_held_and_until_when(grammar, memory, holds):
    explanation = stage_of(grammar).explain()
    assert (explanation.memory, explanation.holds) == (memory, holds)


def test_auto_says_why_it_chose_and_keeps_the_stack_for_the_rules_that_allow_it():
    assert stage_of(BOOKS).explain().details["evaluator"] == "stack"
    details = stage_of(SHARES).explain().details
    assert (details["evaluator"], details["why"]) == (
        "data",
        "`total` (line 6) is used before its value is known",
    )
    assert (details["data_driven_rules"], details["stack_rules"]) == (["invoice", "line"], ["invoices"])


@pytest.mark.parametrize("evaluator", ["auto", "data", "demand"])
def test_the_rows_of_an_invoice_come_out_as_it_closes(evaluator):
    feed = endless(SHARES, evaluator, b"<invoices>")
    for _ in range(2):
        assert feed(INVOICE.removesuffix(b"</invoice>")) == []
        assert [row["share"] for rows in feed(b"</invoice>") for row in rows.values()] == [0.75, 0.25]


@pytest.mark.parametrize(
    ("grammar", "evaluator", "start", "record"),
    [
        *((SHARES, name, b"<invoices>", INVOICE) for name in ("auto", "data", "demand")),
        (BOOKS, "auto", b"<bib>", BOOK),
    ],
    ids=["auto", "data", "demand", "books"],
)
def test_memory_is_the_same_at_ten_times_the_length(grammar, evaluator, start, record):
    feed, blocks = endless(grammar, evaluator, start), []
    for rounds in 2, 18:
        for _ in range(rounds):
            feed(record * 200)
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 200


@pytest.mark.parametrize("evaluator", LOOKING_RIGHT)
@pytest.mark.parametrize(
    "chain",
    [
        "c(n) ::= <i/> c(n + 1) | { n }",
        "c(n) ::= v=c(n) <i/> { v + 1 } | { n }",
        "c(n) ::= v=c(n + 1) <i/> { v } | { n }",
    ],
)
def test_a_long_chain_of_dependencies_needs_no_stack(chain, evaluator):
    grammar = f"r ::= <r> v=c(start) start=(<end/> {{ 5 }}) </r> {{ v }}\n{chain}"
    assert run(grammar, f"<r>{'<i/>' * 5000}<end/></r>", evaluator) == [5005]


@pytest.mark.parametrize("evaluator", LOOKING_RIGHT)
@pytest.mark.parametrize(
    "grammar",
    [
        "r ::= <r> (<i> t=TEXT </i> do { emit((t, last)) })* last=<end/> </r>",
        "r ::= <r> all=(<i> TEXT </i>)* <end/> </r> { len(all) }",
        "r ::= copy <r> do { out.text(last) } ANY* last=<end/> </r>",
        "buffer b\nr ::= <r> copy(b) ANY* </r> { 1 }",
    ],
)
def test_what_is_held_counts_against_the_limit(grammar, evaluator):
    xml = f"<r>{'<i>some text</i>' * 3000}<end/></r>"
    assert "limit `held`" in str(outcome(stage_of(grammar, evaluator, limits=Limits(held=50_000)), xml)[1])
    assert outcome(stage_of(grammar, evaluator, limits=Limits(held=5_000_000)), xml)[1] is None


@pytest.mark.parametrize("evaluator", EVERY)
def test_a_short_run_reports_what_it_held(evaluator):
    processor = stage_of("r ::= <r> all=(<i> TEXT </i>)* </r> { len(all) }", evaluator).start()
    for batch in batches(f"<r>{f'<i>{100 * str(1)}</i>' * 100}</r>"):
        list(processor.feed(batch))
    assert (processor.held, 2_000 < processor.peak_held < 200_000) == (0, True)


def test_the_values_that_the_zipper_caches_count_against_the_limit():
    grammar = "r ::= <r> v=c </r> { len(v) }\nc ::= <i/> v=c { v + 100 * 'x' } | { '' }"
    xml, limits = f"<r>{'<i/>' * 300}</r>", Limits(held=1_000_000)
    assert run(grammar, xml, "auto", limits=limits) == [30_000]
    assert "limit `held`" in str(outcome(stage_of(grammar, "zipper", limits=limits), xml)[1])
    assert gc.isenabled()


@pytest.mark.parametrize("evaluator", EVERY)
def test_code_that_exits_fails_the_document_at_its_line(evaluator):
    error = outcome(stage_of("python { import sys }\nr ::= <r/> do { sys.exit(3) }", evaluator), "<r/>")[1]
    assert (error.message, "line 2" in error.text) == ("SystemExit: 3", True)


@pytest.mark.parametrize("evaluator", EVERY)
def test_an_item_with_no_value_has_none_for_each_named_attribute(evaluator):
    grammar = "r ::= <r> all=(a | ANY)* </r> { (all.n, (all or 0).n) }\na ::= <a v/> { n = int(v) }"
    assert run(grammar, '<r><a v="1"/><b/></r>', evaluator) == [([1, None], [1, None])]


def test_what_flows_through_does_not_count_against_the_limit():
    assert (
        len(run(SHARES, b"<invoices>" + INVOICE * 500 + b"</invoices>", limits=Limits(held=20_000))) == 1000
    )


def test_demand_computes_only_what_is_asked_for(capsys):
    grammar = "r ::= <r> a=(<a/> { print('a') }) (<b/> { a } | <c/> { 0 }) </r>"
    assert (run(grammar, "<r><a/><c/></r>", "demand"), capsys.readouterr().out) == ([0], "")
    assert (run(grammar, "<r><a/><c/></r>", "data"), capsys.readouterr().out) == ([0], "a\n")


@pytest.mark.parametrize("evaluator", EVERY)
def test_a_bad_document_becomes_a_dead_letter_with_none_of_its_output(evaluator, tmp_path):
    grammar = "state n = 0\nr ::= <r> (<a v/> do { n += 6 // int(v); emit(n) })* </r>"
    xml = '<r><a v="1"/></r>\n<r><a v="2"/><a v="0"/></r>\n<r><a v="2"/><b/></r>\n<r><a v="3"/></r>'
    first, *letters, last = run(grammar, xml, evaluator, size=5, dead_letters=tmp_path / "dead")
    assert (first, last) == (6, 2)
    assert [(type(each), each.record, each.reason.line) for each in letters] == [
        (Letter, 2, 2),
        (Letter, 3, 3),
    ]


def test_a_grammar_imports_modules_beside_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "grammar_neighbour.py").write_text("ANSWER = 42")
    (tmp_path / "g.grammar").write_text("python { from grammar_neighbour import * }\nr ::= <r/> { ANSWER }")
    assert list(rt.read(b"<r/>") | rt.grammar(tmp_path / "g.grammar")) == [42]


def test_a_grammar_in_a_python_string_may_be_indented_as_a_whole():
    grammar = """
        python {
            from dataclasses import dataclass
            @dataclass
            class Point:
                x: "int"
        }
        r ::= <r> point=p </r> { point.x }
        p ::= <p/> { Point(1) }
    """
    assert run(grammar, "<r><p/></r>") == [1]


@pytest.mark.parametrize("evaluator", EVERY)
def test_named_attributes_may_nest_as_deeply_as_the_input(evaluator):
    grammar = "s ::= <s> inner=s* </s> { pair = (1, inner) }"
    (record,) = run(grammar, "<s>" * 1500 + "</s>" * 1500, evaluator)
    for _ in range(1499):
        assert (type(record), type(record["pair"])) == (dict, tuple)
        (record,) = record["pair"][1]
    assert record == {"pair": (1, [])}
