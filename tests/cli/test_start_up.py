"""Importing takes most of a tiny run's time, so this pins what such a run may import."""

import subprocess
import sys

import pytest

SCRIPT = """
import atexit, sys
before = set(sys.modules)
atexit.register(lambda: print(*set(sys.modules) - before, file=sys.stderr))
from reactag.cli import main
main()
"""
SLOW = {
    *("argparse", "ast", "asyncio", "concurrent", "dataclasses", "inspect", "logging", "multiprocessing"),
    *("pickle", "pkgutil", "random", "shutil", "socket", "ssl", "subprocess", "tempfile", "traceback"),
}
"""Modules of the standard library that take milliseconds each."""


@pytest.mark.parametrize(
    ("arguments", "libraries"),
    [
        ("extract a in.xml -f n:int=@n -f text=.", set()),
        ("extract a in.xml -f n=@n -o out.csv", set()),
        ("extract a < in.xml", set()),
        ("run slim.rules in.xml -o out.xml", set()),
        ("run rows.yaml in.xml -o out.jsonl", {"ruamel"}),
    ],
)
def test_a_tiny_run_imports_no_library_that_it_can_do_without(arguments, libraries, tmp_path):
    (tmp_path / "in.xml").write_text("<r><a n='1'>text</a><b/></r>")
    (tmp_path / "slim.rules").write_text("b => ()")
    (tmp_path / "rows.yaml").write_text("steps: [{drop: b}, {extract: a, fields: {n: '@n'}}, {limit: 1}]")
    command = [sys.executable, "-c", SCRIPT, *arguments.removesuffix(" < in.xml").split()]
    with (tmp_path / "in.xml").open() as stdin:
        done = subprocess.run(command, cwd=tmp_path, stdin=stdin, capture_output=True, text=True, check=True)
    imported = {name.partition(".")[0] for name in done.stderr.split() if not name.startswith("_")}
    assert imported - sys.stdlib_module_names - {"reactag", "cython_runtime"} == libraries
    assert imported & SLOW == set()
