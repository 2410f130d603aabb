"""Whether two outputs say the same."""

import filecmp
import hashlib
import re
from itertools import zip_longest
from pathlib import Path

import orjson
from lxml import etree


def same(ours: Path, theirs: Path) -> bool:
    if filecmp.cmp(ours, theirs, shallow=False):
        return True
    if ours.suffix == ".parquet":
        from pyarrow import parquet

        a, b = parquet.read_table(ours), parquet.read_table(theirs)
        return a.column_names == b.column_names and a.columns == b.columns
    if ours.suffix == ".jsonl":
        with ours.open("rb") as left, theirs.open("rb") as right:
            return all(
                orjson.loads(a) == orjson.loads(b) for a, b in zip_longest(left, right, fillvalue=b"[]")
            )
    return ours.suffix == ".xml" and (_body(ours) == _body(theirs) or _canonical(ours) == _canonical(theirs))


def _body(path: Path) -> bytes:
    return hashlib.sha256(re.sub(rb"\A<\?xml[^>]*>", b"", path.read_bytes()).strip()).digest()


def _canonical(path: Path) -> bytes:
    tree = etree.parse(path, etree.XMLParser(huge_tree=True))
    return hashlib.sha256(etree.tostring(tree, method="c14n")).digest()
