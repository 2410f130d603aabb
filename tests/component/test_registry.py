import subprocess
import sys

import pytest

from reactag import SpecError
from reactag.component import registry
from reactag.component.registry import Registry


@pytest.mark.parametrize("table", ["STEPS", "FORMATS", "TARGETS", "LISTENERS", "BROKERS"])
def test_every_built_in_name_loads(table):
    names = getattr(registry, table)
    assert all(names.load(name) for name in names.built_in)


def test_entry_points_are_read_only_after_a_miss():
    script = """
import sys
from reactag.component.registry import STEPS
print("drop" in STEPS, "importlib.metadata" in sys.modules)
print("nonesuch" in STEPS, "importlib.metadata" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "False", "False", "True"]


def test_a_missing_library_is_named_with_its_extra():
    with pytest.raises(SpecError, match="needs the module nonesuch") as caught:
        Registry({"x": "nonesuch:X [fancy]"}, "reactag.steps").load("x")
    assert caught.value.hint == "pip install 'reactag[fancy]'"
