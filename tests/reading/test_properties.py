"""Seeded fuzzing. REACTAG_FUZZ multiplies the number of rounds."""

import os
from random import Random

import pytest
from lxml import etree

from reactag import log
from reactag.errors import Error, InputError
from tests.fstm import harness, random_rules
from tests.reading import fuzzing
from tests.reading.driving import batches, outcome, write

SEEDS = range(250 * int(os.environ.get("REACTAG_FUZZ", 1)))
MODES = pytest.mark.parametrize("mode", [{}, {"repair": True}, {"strict": True}], ids=str)


@pytest.fixture(autouse=True)
def quiet(monkeypatch):
    monkeypatch.setattr(log, "warning", lambda *_, **__: None)


@MODES
def test_the_result_does_not_depend_on_the_cuts(mode, each_reader):
    for seed in SEEDS:
        random = Random(seed)
        data = fuzzing.source(random)
        whole, error = outcome(data, **mode)
        pieces, other = outcome(fuzzing.cut(random, data), **mode)
        assert (pieces, other and other.line) == (whole, error and error.line), data


def test_what_strict_accepts_lxml_accepts_and_reads_alike():
    def canonical(data):
        parser = etree.XMLParser(attribute_defaults=True, resolve_entities="internal")
        return etree.tostring(etree.fromstring(data, parser), method="c14n")

    accepted = 0
    for seed in SEEDS:
        data = fuzzing.source(Random(seed))
        if outcome(data, strict=True)[1] is None and b"SYSTEM" not in data and b"xmlns" not in data:
            assert canonical(write(batches(data)).encode()) == canonical(data), data
            accepted += 1
    assert accepted > 5


def test_the_machine_gives_the_same_for_any_cuts_of_sound_or_damaged_input():
    def run(stage, data):
        processor = stage.start()
        try:
            return write(output for batch in batches(data, repair=True) for output in processor.feed(batch))
        except InputError:
            return None

    finished = 0
    for seed in SEEDS[::5]:
        random = Random(seed)
        try:
            (stage,) = harness.stages(random_rules.rules(random)[0])
        except Error:
            continue
        for data in (fuzzing.source(random) for _ in range(5)):
            output = run(stage, data)
            assert run(stage, fuzzing.cut(random, data)) == output, (seed, data)
            finished += output is not None
    assert finished > len(SEEDS) / 10
