from reactag.component.items import Values
from reactag.steps.records.copies import Copy


def test_a_record_of_any_depth_is_copied_at_every_level():
    record = inner = {}
    for _ in range(5000):
        inner["a"] = [{}, {1}]
        inner = inner["a"][0]
    inner["whole"] = record
    (batch,) = Copy().feed(Values([record]))
    (copy,) = batch.values()
    ours, theirs = copy, record
    while "a" in theirs:
        assert (ours is theirs, ours["a"][1] is theirs["a"][1], ours["a"][1]) == (False, False, {1})
        ours, theirs = ours["a"][0], theirs["a"][0]
    assert ours["whole"] is copy
