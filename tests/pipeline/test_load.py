import json
from functools import partial
from pathlib import Path
from textwrap import dedent, indent

import pytest

import reactag as rt
from reactag.api.execution import block_on, execute
from reactag.component.option_errors import each_of
from reactag.pipeline.load import load


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "nowhere")  # so that sys.path is put back
    (tmp_path / "job").mkdir()
    (tmp_path / "job/in.xml").write_text("<r><a>1</a><b>2</b></r>")


def loaded(text, *arguments, **options):
    Path("job/p.yaml").write_text(dedent(text).lstrip("\n"))
    return load(Path("job/p.yaml"), *arguments, **options)


def run(text, *arguments, **options):
    block_on(lambda: execute(loaded(text, *arguments, **options).plan))


def test_paths_start_at_the_pipeline_but_those_of_the_command_line_start_here():
    pipeline = "steps: [{read: in.xml, repair: true}, {drop: b}, {write: out.xml, root: all}]"
    run(pipeline)
    assert Path("job/out.xml").read_text() == "<all><r><a>1</a></r></all>\n"
    Path("in.xml").write_text("<r>&<b/></r>")
    run(pipeline, ["in.xml"], "out.xml")
    assert Path("out.xml").read_text() == "<all><r>&amp;</r></all>\n"


def test_what_the_command_line_replaces_need_not_be_valid():
    run(
        "steps: [{read: '${UNSET}'}, {extract: a}, {write: '${UNSET}', root: x}]", ["job/in.xml"], "out.jsonl"
    )
    assert Path("out.jsonl").read_text().count("\n") == 1


def test_variables_are_put_into_values_but_never_into_text(monkeypatch):
    monkeypatch.setenv("NAME", "a: [b] #c")
    monkeypatch.setenv("EMPTY", "")
    run("""
        steps:
          - read: ${UNSET:-in}.xml
          - rules:
            text: b => <b>${string(.)}</b>
          - extract: /r/*
            fields: {v: .}
          - limit: ${EMPTY:-2}
          - write: ${NAME}$${x}.jsonl
    """)
    assert Path("job/a: [b] #c${x}.jsonl").read_text().splitlines() == ['{"v":"1"}', '{"v":"$2"}']


def test_functions_and_steps_are_found_beside_the_pipeline():
    Path("job/beside_the_pipeline.py").write_text(
        dedent("""
            import reactag as rt
            def value(record): return int(record["v"])
            @rt.step(takes="records", gives="records")
            async def scale(records, by):
                async for record in records:
                    yield record * by
        """)
    )
    run("""
        flows:
          all: [{read: in.xml}]
          a: [{flow: all}, {extract: a, fields: {v: .}}]
          b: [{flow: all}, {extract: b, fields: {v: .}}]
          both:
            - merge: [b, a]
              by: v
            - map: beside_the_pipeline:value
            - use: beside_the_pipeline:scale
              by: 10
            - write: out.jsonl
    """)
    assert Path("job/out.jsonl").read_text() == "10\n20\n"


def test_limits_and_namespaces_reach_the_steps():
    Path("job/in.xml").write_text('<r xmlns:q="u"><q:a><b/></q:a></r>')
    steps = "steps: [{read: in.xml}, {drop: 'p:a'}, {write: out.xml}]"
    run(f"namespaces: {{p: u}}\nlimits: {{text: 1MiB}}\n{steps}")
    assert Path("job/out.xml").read_text() == '<r xmlns:q="u"/>\n'
    with pytest.raises(rt.InputError, match="`depth`"):
        run(f"limits: {{depth: 2}}\n{steps}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_pipeline_saved_on_windows_works(encoding):
    Path("p.yaml").write_bytes("steps:\r\n  - drop: é\r\n".encode(encoding))
    assert load(Path("p.yaml")).plan.nodes[1].step.label == "drop é"


@pytest.mark.parametrize(
    ("text", "line", "column", "words"),
    [
        ("", None, None, "is empty"),
        ("- drop: a", 1, 1, "should be a mapping"),
        ("step:\n- drop: a", 1, 1, "did you mean `steps`"),
        ("steps: []", 1, 8, "one or more lines"),
        ("steps:\n\t- drop: a", 2, 1, "not tabs"),
        ("steps:\n- extract: a\n  fields: {k: @k}", 3, 15, "put quotes round"),
        ("steps:\n- drop", 2, 3, "should be a mapping"),
        ("steps:\n- drop:\xa0a", 2, 3, "no-break space"),
        ("steps:\n- extract: a\n  fields:\n    k:", 4, 5, "`fields.k` has no value"),
        ("steps:\n- dorp: a", 2, 3, "did you mean `drop`"),
        ("steps:\n- records: [1]", 2, 3, "cannot be used in YAML"),
        ("steps:\n- drop: a\n  drop: b", 3, 3, "given twice"),
        ("steps:\n- drop: a\n  keep: b", 3, 3, "a step of its own"),
        ("steps:\n- read: {source: a.xml}", 2, 3, "beside it, not inside it"),
        ("steps:\n- read: a\n  repair: maybe", 3, 11, "true or false"),
        ("steps:\n- read: a\n  encoding: klingon", 3, 13, "not a known encoding"),
        ("steps:\n- read: !!python/name:os.system ''", 2, 9, "not a value"),
        ("steps:\n- drop: &a [*a]", 2, 9, "contains itself"),
        ("steps:\n- extract: a\n  feilds: {}", 3, 3, "did you mean `fields`"),
        ("steps:\n- extract: a\n  fields:\n    k: {path: b, typ: int}", 4, 18, "did you mean `type`"),
        ("steps:\n- extract: a\n  fields:\n    j: b\n    k: 'b/follow::c'", 5, 11, "follow"),
        ("steps:\n- rules:\n  text: |\n    a => ()\n\n    b => <c>{following::d}</c>", 6, 14, "following"),
        ("steps:\n- rules: absent.rules", 2, 3, "there is no file job/absent.rules"),
        ("steps:\n- drop: a\n- limit: 1", 3, 3, "takes records"),
        ("steps:\n- extract: a\n- map: absent_module:f", 3, 3, "No module named"),
        ("steps:\n- write: ${UNSET}", 2, 10, "UNSET is not set"),
        ("steps:\n- write: ${1}", 2, 10, "literal"),
        ("limits: {depth: 0}\nsteps: [{drop: a}]", 1, 17, "greater than 0"),
        ("flows:\n  a: [{flow: b}]\n  b: [{zip: [a]}]", 2, 3, "cycle: a -> b -> a"),
        ("flows:\n  all: [{read: x}]\n  b: [{flow: al}]", 3, 7, "did you mean `all`"),
        ("flows:\n  a: [{read: x}, {write: y}]\n  b: [{read: x}]", 3, 3, "`b` is not used"),
        ("flows:\n  a: [{read: x}, {write: y}]\n  b: [{flow: a}, {write: z}]", 3, 18, "is a sink"),
        ("flows:\n  a: [{read: x}]\n  b: [{drop: x}, {flow: a}]", 3, 18, "must come first"),
    ],
)
def test_an_error_points_at_its_place(text, line, column, words):
    with pytest.raises(rt.SpecError) as caught:
        loaded(text)
    (error,) = (each for each in each_of(caught.value) if words in str(each))
    assert (error.file, error.line, error.column) == ("job/p.yaml", line, column)


def test_every_error_is_reported_at_once():
    with pytest.raises(rt.SpecError) as caught:
        loaded("steps:\n- read: a\n  strcit: true\n- drop: a[\n- keep: b[\n- nonsense: 1")
    assert [error.line for error in each_of(caught.value)] == [3, 4, 5, 6]


@pytest.mark.parametrize(
    "step",
    [
        "{read: 'http://ann:hunter2@h.test/', bad: 1}",
        "{read: a, token: hunter2}",
        "{read: 'x://a:hunter2@h'",
        "{listen: 'http://127.0.0.1:8080', tokn: hunter2}",
        "{listen: 'http://127.0.0.1:8080', key: hunter2}",
    ],
)
def test_an_error_shows_no_secret(step):
    with pytest.raises(rt.SpecError) as caught:
        loaded(f"steps:\n- {step}")
    assert "hunter2" not in str(caught.value)


def test_the_command_line_cannot_replace_one_of_several_ends():
    two = "flows: {a: [{read: x}, {write: y}], b: [{read: x}, {write: z}]}"
    with pytest.raises(rt.SpecError, match="several sources"):
        loaded(two, ["in.xml"])
    with pytest.raises(rt.SpecError, match="several sinks"):
        loaded(two, output="out.xml")


@pytest.mark.parametrize(
    ("lines", "hint"),
    [
        ("- write: -", "round a dash"),
        ("- write: {name}.xml", "starts with"),
        ("- extract: b\n  fields:\n    k: @key", "starts with"),
        ("- extract: b\nfields: {a: b}", "line each option up"),
        ("- extract: b\n   fields: {a: b}", "colon"),
        ("- extract: b\n  fields: {a: b[1]}", "bracket"),
        ('- read: "C:\\dumps"', "backslash"),
        ("- drop: a\n\t- drop: b", "tabs"),
        ("- extract: b\n- write: mysql://host/db\n  table: t", "SQLite or PostgreSQL"),
    ],
)
def test_a_usual_slip_gets_its_hint(lines, hint):
    with pytest.raises(rt.SpecError) as raised:
        loaded("steps:\n" + indent(lines, "  "))
    assert hint in raised.value.hint


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("'${UNSET:-out/{name}.xml}'", "out/{name}.xml"),
        ("'${SET:-out/{name}.xml}!'", "${x}!"),
        ("'${UNSET:-${SET}}'", "${x}"),
        ("'${SET:-${UNSET}}'", "${x}"),
        ("007", "007"),
        ("1.10", "1.10"),
        ("1.10, type: float", 1.1),
        ("007, type: int", 7),
    ],
)
def test_a_value_means_what_was_written(monkeypatch, written, value):
    monkeypatch.setenv("SET", "${x}")
    field = "{path: absent, default: " + written + "}"
    run("steps: [{read: in.xml}, {extract: a, fields: {v: " + field + "}}, {write: out.json}]")
    assert json.loads(Path("job/out.json").read_text()) == [{"v": value}]


def test_a_key_with_nothing_under_it_is_as_if_left_out():
    run("namespaces:\nlimits:\ntests:\nsteps: [{read: in.xml}, {write: out.xml}]")
    assert Path("job/out.xml").read_text() == "<r><a>1</a><b>2</b></r>\n"


def test_each_pipeline_gets_the_modules_beside_it_though_their_names_are_the_same():
    plans = {}
    for job in ("one", "two"):
        Path(job).mkdir()
        Path(job, "twin.py").write_text("from twins_friend import JOB\ndef name(record): return JOB")
        Path(job, "twins_friend.py").write_text(f"JOB = {job!r}")
        steps = "[{read: ../job/in.xml}, {extract: a}, {map: 'twin:name'}, {write: out.jsonl}]"
        Path(job, "p.yaml").write_text(f"steps: {steps}")
        plans[job] = load(Path(job, "p.yaml")).plan
    for job, plan in plans.items():
        block_on(partial(execute, plan))
        assert Path(job, "out.jsonl").read_text() == f'"{job}"\n'


def test_a_module_that_is_hidden_by_another_gets_a_hint():
    Path("job/json.py").write_text("def mine(record): ...")
    with pytest.raises(rt.SpecError, match="rename yours"):
        loaded("steps: [{extract: a}, {map: 'json:mine'}]")


@pytest.mark.parametrize(
    ("option", "is_hidden"), [("colour", False), ("nope", False), ("tokn", True), ("api_key", True)]
)
def test_an_unknown_options_value_is_hidden_only_if_it_may_be_a_secret(tmp_path, option, is_hidden):
    (tmp_path / "p.yaml").write_text(f"steps:\n  - write: out.xml\n    {option}: red")
    with pytest.raises(rt.SpecError) as caught:
        load(tmp_path / "p.yaml")
    assert caught.value.text == f"    {option}: {'***' if is_hidden else 'red'}"
