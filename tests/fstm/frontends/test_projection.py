import random

import pytest

import reactag as rt
from reactag.reading import Reader
from tests.differential.documents import NAMESPACES, document
from tests.differential.records import Records
from tests.fstm.harness import stages


def read(text, projection):
    reader = Reader(projection=projection)
    reader.begin("<input>", None)
    return [*reader.feed(text.encode()), *reader.finish()]


def records(stage, batches):
    processor = stage.start()
    return [row for batch in batches for rows in processor.feed(batch) for row in rows.values()]


def test_events_that_no_path_reads_are_left_out():
    (stage,) = stages(rt.extract("/r/a", fields={"k": "@k", "b": "b", "up": "../@k"}))
    projection = stage.transformation.projection
    full = read(
        '<r k="0" j="0"> <a k="1" j="2">x<b>1<i>2</i></b><c><b/></c><!--c--></a><z><a/></z></r>', projection
    )
    bare = read('<r k="0"><a k="1"><b>1<i>2</i></b></a></r>', None)
    assert sum(batch.nbytes for batch in full) == sum(batch.nbytes for batch in bare)
    assert records(stage, full) == [{"k": "1", "b": "12", "up": "0"}]


@pytest.mark.parametrize("seeds", [range(120), pytest.param(range(120, 5000), marks=pytest.mark.slow)])
def test_random_fields_give_the_same_records_from_the_events_that_are_left(seeds):
    projected = 0
    for seed in seeds:
        chance = random.Random(seed)
        program = Records(chance, seed % 4 == 0, False)
        (stage,) = stages(program.flow, namespaces=NAMESPACES)
        if projection := stage.transformation.projection:
            projected += 1
            for _ in range(6):
                text = document(chance, seed % 4 == 0)
                assert records(stage, read(text, projection)) == records(stage, read(text, None)), (
                    str(program),
                    text,
                )
    assert projected > 10
