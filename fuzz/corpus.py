"""Writes the fuzzer's first inputs, or runs what it found through the whole reader.

    python -m fuzz.corpus seed FOLDER
    python -m fuzz.corpus check FOLDER

The check uses lxml's own libxml2, and also compares places, warnings and errors.
"""

import re
import sys
from ast import literal_eval
from pathlib import Path
from random import Random

from tests.reading import rich_documents
from tests.reading.comparing import assert_all_agree

ENTITIES = ["t", "none", "lt2", "in", "m", "mm", "s"]


def doctype() -> bytes:
    """The one that host.c gives libxml2."""
    literals = re.findall(r'(?s)DTD\[\] =(.*?");\n', Path(__file__).with_name("host.c").read_text())[0]
    return b"<!DOCTYPE all [%s]>" % literal_eval(f"({literals})").encode("latin-1")


def seed(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(300):
        (folder / f"seed-{number}").write_bytes(
            rich_documents.element(Random(number), ENTITIES).encode()[:2000]
        )


def check(folder: Path) -> None:
    paths, prolog = sorted(folder.iterdir()), doctype()
    for number, path in enumerate(paths):
        assert_all_agree(Random(number), prolog + path.read_bytes(), path)
    print(f"all readers agree on {len(paths)} inputs")


if __name__ == "__main__":
    {"seed": seed, "check": check}[sys.argv[1]](Path(sys.argv[2]))
