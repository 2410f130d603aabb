import ast
import pkgutil
import subprocess
import sys
from pathlib import Path

import reactag as rt

PUBLIC = """
Flow Report run run_sync step
Error InputError SpecError Retry
Start End Text Comment Instruction
read events records watch listen poll consume
rules drop keep unwrap rename xslt
extract split FieldDict
validate grammar annotate
map filter limit sql
zip concat merge
write publish reply
"""


def test_the_public_names_are_these():
    assert rt.__all__ == sorted(PUBLIC.split())
    assert all(callable(getattr(rt, name)) for name in rt.__all__)


def test_type_checkers_see_every_public_name():
    (branch,) = (node for node in ast.parse(Path(rt.__file__).read_text()).body if isinstance(node, ast.If))
    assigned = {node.targets[0].id for node in branch.body if isinstance(node, ast.Assign)}
    imported = {
        alias.asname for node in branch.body if isinstance(node, ast.ImportFrom) for alias in node.names
    }
    assert sorted(assigned | imported - {None}) == rt.__all__


def test_a_module_does_not_hide_the_step_of_its_name():
    assert not {module.name for module in pkgutil.iter_modules(rt.__path__)} & set(rt.__all__)


def test_importing_the_package_loads_no_library():
    script = "import sys, reactag; print({'pydantic', 'anyio', 'lxml', 'structlog'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
