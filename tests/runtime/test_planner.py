import pickle

import pytest

import reactag as rt
from reactag.component.options import Settings
from reactag.runtime.planner import plan


def unread():
    raise AssertionError("the input was read")
    yield


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rt.read(unread()) | rt.limit(1), "`limit` takes records, but `read` gives events"),
        (lambda: rt.limit(1), "`limit` has no input"),
        (lambda: rt.read(unread()) | rt.read("b.xml"), "must come first"),
        (lambda: rt.read(unread()) | rt.write("-") | rt.write("b.xml"), "which is a sink"),
        (lambda: rt.read(unread()) | rt.write("a.jsonl"), "written from records, but events come in"),
        (lambda: rt.read(unread()) | rt.extract("a") | rt.write("a.xml"), "`element:`"),
    ],
)
def test_steps_that_do_not_fit_are_refused_before_any_input_is_read(make, words):
    with pytest.raises(rt.SpecError, match=words):
        make().run_sync()


def test_two_sinks_may_not_write_one_file():
    rows = rt.records([])
    with pytest.raises(rt.SpecError, match="two steps write to"):
        rt.run_sync(rows | rt.write("a.jsonl"), rows | rt.write("./a.jsonl"))


def test_neighbouring_transforms_run_in_one_unit_unless_a_branch_leaves_between_them():
    kept = rt.records([]) | rt.map(abs) | rt.filter(bool)
    flows = [kept | rt.limit(1) | rt.limit(2) | rt.write("a.jsonl"), kept | rt.write("b.jsonl")]
    assert [unit.name for unit in plan(flows, Settings()).units] == [
        "records",
        "map abs | filter bool",
        "limit 1 | limit 2",
        "write a.jsonl",
        "write b.jsonl",
    ]


def test_runs_share_a_pure_steps_stage_only_under_the_same_options():
    def stage_of(flow):
        return plan([flow], flow.settings).nodes[-1].stage

    rows = rt.extract("a", fields={"text": "."})
    first = stage_of(rt.read(b"<a/>") | rows)
    assert stage_of(rt.read(b"<b/>") | rows) is first
    assert stage_of((rt.read(b"<a/>") | rows).with_options(limits={"depth": 3})) is not first
    assert stage_of(rt.read(b"<a/>") | pickle.loads(pickle.dumps(rows))) is not first
    assert rows.steps[0].model_copy(update={"pattern": "b"}).compiled_stages == []
