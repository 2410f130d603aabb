"""A newcomer's mistakes get advice that can be typed as it is."""

import os
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.xml").write_text("<r><b><y>x</y><z>1</z></b><in.xml>2</in.xml></r>")
    Path("typed.xml").write_text('<!DOCTYPE r SYSTEM "lost.dtd"><r/>')
    Path("latin.xml").write_bytes(b"<r><b>caf\xe9</b></r>")


@pytest.mark.parametrize(
    ("words", "status", "advice"),
    [
        ("extract b latin.xml", 1, "`--encoding windows-1252`; or `--repair`"),
        ("inspect latin.xml", 1, "`--encoding windows-1252`; or `--repair`"),
        (
            "extract b in.xml -f y:int=y",
            1,
            "leave its type out to keep it as it is, or `--dead-letters FILE`",
        ),
        ("extract b in.xml -o out.xlsx", 2, "set `--format` to"),
        ("extract b in.xml -o out.db", 2, "give `--table`"),
        ("extract in.xml b", 2, "`reactag extract b in.xml`"),
        ("validate typed.xml", 1, "`--schema FILE`"),
        ("validate in.xml", 1, "`--schema FILE`"),
    ],
)
def test_a_hint_is_in_the_command_s_own_words(reactag, words, status, advice):
    ended, out, err = reactag(*words.split())
    assert ended == status
    assert advice in out + err


def test_a_file_with_no_pattern_does_not_wait_for_the_terminal(reactag, monkeypatch):
    monkeypatch.setattr(os, "isatty", lambda descriptor: descriptor == 0)
    status, _, err = reactag("extract", "in.xml")
    assert status == 2
    assert "in.xml is a file, not a pattern" in err


@pytest.mark.parametrize("source", ["in.xml", "i*.xml"])
def test_an_element_may_have_the_name_of_a_file(reactag, source):
    assert reactag("extract", "in.xml", source, "-f", "n=.")[:2] == (0, '{"n":"2"}\n')


def test_a_tab_can_be_typed_as_an_escape(reactag):
    words = ["extract", "b", "in.xml", "-f", "y", "-f", "z", "--format", "csv", "--delimiter", r"\t"]
    assert reactag(*words)[:2] == (0, "y\tz\nx\t1\n")


@pytest.mark.parametrize(
    ("step", "advice"),
    [
        ("{sql: SELECT y FROM bs}", "under the `tables` of `sql`"),
        ("{sql: SELECT w FROM bs, tables: [bs]}", '"w"'),
    ],
)
def test_a_faulty_query_is_explained_in_the_user_s_terms(reactag, step, advice):
    flows = f"bs: [{{read: in.xml}}, {{extract: b, fields: {{y: y}}}}], report: [{step}]"
    Path("query.yaml").write_text(f"flows: {{{flows}}}")
    status, _, err = reactag("run", "query.yaml")
    assert status == 2
    assert advice in err
    assert "DESCRIBE" not in err


def test_a_long_list_of_unmatched_fields_is_cut_short(reactag):
    status, _, err = reactag("extract", "b", "in.xml", *(f"--field=absent{n}" for n in range(100)))
    assert status == 0
    assert "absent39, and 60 others" in err
