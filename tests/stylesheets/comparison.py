"""Compares one random stylesheet with libxslt, on random documents that are cut wherever they can be."""

from collections import Counter
from random import Random

from lxml import etree

from reactag.errors import InputError
from tests.stylesheets.harness import batches_of, compiled, libxslt, styled
from tests.stylesheets.random_sheets import random_document, random_sheet


def compare(seed):
    """Return counts of how the documents were run. It raises `AssertionError` at a difference."""
    random, counts = Random(seed), Counter()
    sheet, stage = random_sheet(random), None
    for _ in range(3):
        document, weight = random_document(random), random.choice((0, 0, 0, 700, 2000))
        try:
            expected = libxslt(sheet, document)
        except etree.XSLTError:
            break
        stage = stage or compiled(sheet)
        with batches_of(weight) as jobs:
            try:
                got = styled(stage, document)
            except InputError as error:
                got = str(error)
        assert got == expected, f"seed {seed}, weight {weight}\n{sheet}\n{document!r}\n{got}\n{expected}"
        counts["on the machine" if stage.is_native else "in batches" if len(jobs) > 1 else "as a tree"] += 1
    return counts
