import json

import pytest

import reactag as rt
from reactag.pipeline.tests import run_trials

ROWS = [
    {"read": "${UNSET}", "repair": True},
    {
        "extract": "a",
        "fields": {"v": {"path": ".", "type": "decimal"}, "odd": {"path": "@odd", "type": "bool"}},
    },
    {"write": "${UNSET}"},
]
XML = [{"drop": "b"}]


@pytest.fixture
def verdict(tmp_path):
    def judge(steps, **trial):
        (tmp_path / "p.yaml").write_text(json.dumps({"steps": steps, "tests": [{"name": "it", **trial}]}))
        (only,) = run_trials(tmp_path / "p.yaml")
        return only.failure

    return judge


@pytest.mark.parametrize(
    ("steps", "trial"),
    [
        (
            ROWS,
            {
                "input": "<r>&<a>1.50</a><a>100</a></r>",
                "expect": [{"odd": None, "v": 1.5}, {"v": 100, "odd": None}],
            },
        ),
        (ROWS, {"input": "<r/>", "expect": []}),
        (ROWS, {"input": "<a>x</a>", "error": "DECIMAL"}),
        (XML, {"input": '<r y="2" x="1"><b/><c/></r>', "expect": '<r x="1" y="2">\n  <c></c>\n</r>\n'}),
        (XML, {"input": '<?xml version="1.0" encoding="latin1"?><r>é</r><r/>', "expect": "<r>é</r>\n<r/>"}),
    ],
)
def test_a_true_expectation_passes_without_the_source_and_the_sink(verdict, steps, trial):
    assert verdict(steps, **trial) is None


@pytest.mark.parametrize(
    ("steps", "trial", "words"),
    [
        (ROWS, {"input": "<a>1</a>", "expect": [{"v": 10, "odd": None}]}, '+{"odd": null, "v": 1}'),
        (ROWS, {"input": "<a odd='true'>1</a>", "expect": [{"v": 1, "odd": 1}]}, '+{"odd": true'),
        (ROWS, {"input": "<a>1</a>", "expect": "<a/>"}, "a list of records"),
        (ROWS, {"input": "<a>x</a>", "expect": []}, "it failed"),
        (ROWS, {"input": "<a>x</a>", "error": "truncated"}, "without saying"),
        (ROWS, {"input": "<a>1</a>", "error": "decimal"}, "no error"),
        (XML, {"input": "<r>x </r>", "expect": "<r>x</r>"}, "+<r>x </r>"),
    ],
)
def test_a_false_expectation_fails_and_says_how(verdict, steps, trial, words):
    assert words in verdict(steps, **trial)


@pytest.mark.parametrize(
    ("trial", "words"),
    [
        ({"expect": []}, "either `input` or `input_file`"),
        ({"input": "<a/>"}, "`expect` or `error`"),
        ({"input": "<a/>", "expect": {"v": 1}}, "records go in a list"),
    ],
)
def test_a_test_that_could_show_nothing_is_refused(verdict, trial, words):
    with pytest.raises(rt.SpecError, match=words):
        verdict(ROWS, **trial)
