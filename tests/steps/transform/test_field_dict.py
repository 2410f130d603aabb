import subprocess
import sys
from typing import get_type_hints

import pytest

from reactag.steps.transform.field_dict import FieldDict
from reactag.steps.transform.field_options import FieldOptions

PROGRAM = """
import reactag as rt

rt.extract("a", fields={"a": "@a", "b": {"path": "b", "fields": {"c": {"path": ".", "type": "int"}}}})
rt.extract("a", fields={"a": {"path": "a", "type": "integer"}})  # wrong
rt.extract("a", fields={"a": {"path": "a", "fields": {"b": {"path": "b", "mnay": True}}}})  # wrong
rt.extract("a", fields={"a": {"type": "int"}})  # wrong
plain: dict[str, str] = {"a": "a"}
rt.extract("a", fields=plain, nested=True)
price: rt.FieldDict = {"path": "price", "type": "decimal", "scale": 2}
rt.extract("a", fields={"price": price})
"""


def test_the_typed_dict_has_every_option_of_a_field():
    assert list(get_type_hints(FieldDict)) == list(FieldOptions.model_fields)


@pytest.mark.slow
def test_mypy_catches_a_wrong_option_of_a_field(pytestconfig):
    pytest.importorskip("mypy")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--config-file=", "-c", PROGRAM]
    report = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True).stdout
    flagged = {int(line.split(":")[1]) for line in report.splitlines() if ": error:" in line}
    assert flagged == {number for number, line in enumerate(PROGRAM.split("\n"), 1) if "wrong" in line}, (
        report
    )
