"""Builds the kernel: each Cython module in reactag/kernel is one extension."""

import os
import runpy
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNEL = Path("reactag/kernel")
SCANNER = KERNEL / "scanner"
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}


def extension(source: Path) -> Extension:
    """The scanner is plain C. The tokenizer is linked with it, and its neighbours use its headers."""
    is_neighbour = source.parent.name == "tokenize"
    linked = sorted(SCANNER.glob("*.c")) if source.stem == "tokenizer" else []
    return Extension(
        ".".join(source.with_suffix("").parts),
        [path.as_posix() for path in (source, *linked)],
        include_dirs=[str(source.parent), *[str(SCANNER)] * is_neighbour],
        depends=[path.as_posix() for path in SCANNER.glob("*.h") if is_neighbour],
        extra_compile_args=[] if os.name == "nt" else ["-O3", "-g0", *["-fvisibility=hidden"] * bool(linked)],
    )


# The wheel has the parsers' tables, so that no run has to import Lark to build them.
runpy.run_path("reactag/syntax/tables.py", run_name="__main__")

setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(KERNEL.rglob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives=DIRECTIVES,
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
