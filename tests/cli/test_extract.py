import json
import resource
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.xml").write_text('<r><b id="a"><y>1</y><t k="=">2</t><t>3</t></b><b id="b"><y>x</y></b></r>')


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        ("id=@id", {"id": "a"}),
        ("year:int=y", {"year": 1}),
        ("tags[]=t", {"tags": ["2", "3"]}),
        ("tags[]:int=t", {"tags": [2, 3]}),
        ("tags:int[]=t", {"tags": [2, 3]}),
        ("first=t[@k = '=']", {"first": "2"}),
        ("t[@k='=']", {"t[@k='=']": "2"}),
        ("@id", {"id": "a"}),
        ("y", {"y": "1"}),
    ],
)
def test_each_way_to_write_a_field(reactag, field, expected):
    status, out, _ = reactag("extract", "b[1]", "in.xml", "-f", field)
    assert (status, json.loads(out)) == (0, expected)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["-f", "y:integer=y"], 2, "`integer` is not a type"),
        (["-f", "y="], 2, "is not a field"),
        (["-f", "y", "-f", "y=t"], 2, "given twice"),
        (["-f", "y=y["], 2, "^"),
        (["-f", "y", "-o", "sqlite:///a.db"], 2, "needs `table`"),
        (["-f", "y", "-o", "a.db"], 2, "sqlite:///"),
        (["-f", "t"], 1, "write NAME[]=PATH"),
        (["-f", "y", "--thousands", ","], 2, "applies to no field"),
        (["-f", "y", "--field-option", "z.trim=true"], 2, "no field `z`"),
        (["-f", "y", "--field-option", "y.trin=true"], 2, "did you mean `trim`"),
        (["-f", "y:int=y", "-o", "a.csv"], 1, "record 2: the field `y` is 'x'"),
    ],
)
def test_a_mistake_is_explained_and_leaves_nothing(reactag, arguments, status, words):
    code, _, errors = reactag("extract", "b", "in.xml", *arguments)
    assert (code, words in errors) == (status, True), errors
    assert [path.name for path in Path().iterdir()] == ["in.xml"]


def test_with_no_fields_the_record_is_the_whole_element(reactag):
    assert reactag("extract", "y", "in.xml", "--limit", 1, "--format", "csv")[:2] == (0, "#text\n1\n")


def test_escaping_can_be_turned_off(reactag):
    arguments = ["extract", "b[1]", "in.xml", "-f", "f=concat('=', y)", "--format", "csv"]
    assert [reactag(*arguments, *more)[1] for more in ([], ["--no-escape-formulas"])] == [
        "f\n'=1\n",
        "f\n=1\n",
    ]


def test_rows_go_to_a_database_and_bad_ones_aside(reactag):
    options = ["-o", "sqlite:///a b%.db", "--table", "t", "--key", "id", "--dead-letters", "bad.jsonl"]
    assert reactag("extract", "b", "in.xml", "in.xml", "-f", "@id", "-f", "y:int=y", *options)[0] == 3
    with closing(sqlite3.connect("a b%.db")) as connection:
        assert connection.execute("SELECT * FROM t").fetchall() == [("a", 1)]


@pytest.mark.parametrize(
    "arguments",
    ["-f . -o a.csv", "-f . -o a.json", "-f . -o a.parquet", "-f . -o sqlite:///a.db --table t", "-o a.csv"],
)
def test_a_full_disk_is_explained_and_leaves_nothing(arguments):
    def shrink_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    Path("in.xml").write_text(f"<r>{''.join(f'<v>{n}</v>' for n in range(20_000))}</r>")
    command = [sys.executable, "-B", "-m", "reactag", "extract", "v", "in.xml", *arguments.split()]
    done = subprocess.run(command, preexec_fn=shrink_the_disk, capture_output=True, text=True)
    assert (done.returncode, done.stderr[:14], "Traceback" in done.stderr) == (1, "error: cannot ", False)
    assert [path.name for path in Path().iterdir()] == ["in.xml"]


ORDER = """<o id=" 7 " at="1.2.2024" total="1.204,5"><p k="a">1</p><p k="b">2</p><o id="8"/></o>"""


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("o -f @id --trim --nested", '{"id":"7"}\n{"id":"8"}\n'),
        ("o -f d:date=@at --date-format %Y --date-format %d.%m.%Y", '{"d":"2024-02-01"}\n'),
        ("o -f p:int=p --field-option p.key=@k --field-option p.spread=true", '{"a":1,"b":2}\n'),
        ("o -f l=p -f l.k=@k -f l.n:int=. --explode l", '{"k":"a","n":1}\n{"k":"b","n":2}\n'),
        ("o -f p -f p.k=@id --field-option p.many=true", '{"p":["1","2"],"p.k":" 7 "}\n'),
        (
            "o -f t:decimal=@total -f @at --thousands . --field-option t.scale=2"
            " --format csv --delimiter ; --decimal-mark ,",
            "t;at\n1204,50;1.2.2024\n",
        ),
        ("p[1] -f @k --root r --element e --indent 1", "<r>\n <e>\n  <k>a</k>\n </e>\n</r>\n"),
    ],
)
def test_flags_give_the_options_of_fields_and_of_write(reactag, arguments, expected):
    Path("in.xml").write_text(ORDER)
    assert reactag("extract", *arguments.split(), "in.xml")[:2] == (0, expected)


def test_rows_makes_files_of_that_many_records(reactag):
    assert reactag("extract", "b", "in.xml", "--list", "y", "-o", "{part}.jsonl", "--rows", 1)[0] == 0
    assert Path("00001.jsonl").read_text() == '{"@id":"b","y":["x"]}\n'


@pytest.mark.parametrize("field", ["v:decimal=@total", "v:date=@at"])
def test_a_hint_gives_a_flag_that_works(reactag, field):
    Path("in.xml").write_text(ORDER)
    status, _, errors = reactag("extract", "o", "in.xml", "-f", field)
    assert status == 1
    assert reactag("extract", "o", "in.xml", "-f", field, *shlex.split(errors.split("`")[-2]))[0] == 0
