import json
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

from reactag.cli.reference import files
from reactag.component.registry import STEPS
from reactag.pipeline import reference

TOP = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft202012Validator.check_schema(schema := reference.schema())
    return jsonschema.Draft202012Validator(schema)


def test_the_schema_and_the_page_of_steps_are_current():
    for path, text in files().items():
        assert (TOP / path).read_text(encoding="utf-8") == text, "run `make reference`"


@pytest.mark.parametrize("name", STEPS.built_in)
def test_a_step_and_its_options_are_all_described(name):
    step = STEPS.load(name)
    assert (step.name, bool(step.__doc__)) == (name, True)
    assert step.model_fields[step.argument()].kw_only is False
    assert [option for option, field in step.model_fields.items() if not field.description] == []


def test_the_schema_accepts_the_pipelines_that_are_shipped(validator):
    for path in [*TOP.glob("pipelines/*.yaml"), TOP / "configs/daemon.yaml"]:
        validator.validate(json.loads(json.dumps(YAML(typ="safe").load(path), default=str)))


@pytest.mark.parametrize(
    ("step", "valid"),
    [
        ({"limit": "${N}"}, True),
        ({"rules": None, "text": "a => ()"}, True),
        ({"use": "a:b", "anything": 1}, True),
        ({"limit": "many"}, False),
        ({"extract": "a", "feilds": {}}, False),
        ({"records": [1]}, False),
    ],
)
def test_the_schema_judges_steps_as_the_loader_does(validator, step, valid):
    assert validator.is_valid({"steps": [step]}) == valid
