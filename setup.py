"""Builds the kernel: each Cython module in reactag/kernel is one extension."""

import os
import runpy
from pathlib import Path

import lxml
from Cython.Build import cythonize
from setuptools import Extension, setup

KERNEL = Path("reactag/kernel")
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[str(source.parent), *lxml.get_include()],
        extra_compile_args=[] if os.name == "nt" else ["-O3", "-g0"],
    )
    for source in sorted(KERNEL.rglob("*.pyx"))
]

# The wheel has the parsers' tables, so that no run has to import Lark to build them.
runpy.run_path("reactag/syntax/tables.py", run_name="__main__")

setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=DIRECTIVES),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
