import pytest

import reactag as rt
from reactag.component.options import Settings
from reactag.runtime.planner import plan

RECORDS = rt.watch("spool") | rt.extract("a", fields={"id": "@id"})


@pytest.mark.parametrize(
    ("flows", "words"),
    [
        ([RECORDS | rt.annotate({"n": len}, window=1)], "`annotate` may hold one message until the next"),
        ([rt.zip(RECORDS, RECORDS)], "`zip` may hold one message"),
        ([rt.concat(RECORDS, RECORDS)], "`concat` may hold one message"),
        (
            [RECORDS | rt.limit(1) | rt.write("a.csv"), RECORDS | rt.write("b.csv")],
            "`limit` would end one flow",
        ),
        ([RECORDS | rt.write("spool/{name}.csv")], "in the watched folder"),
        ([RECORDS | rt.write("sqlite:///spool/a.db", table="t")], "in the watched folder"),
        ([rt.listen("http://127.0.0.1:1/a"), rt.listen("http://127.0.0.1:1/b")], "two steps listen on"),
        ([RECORDS, rt.read("a.xml")], "`read` comes to an end"),
        ([RECORDS | rt.write("a.csv"), RECORDS | rt.write("a.csv")], "two steps write to"),
        ([RECORDS | rt.write("a.jsonl", roll=5)], "`roll` means nothing"),
        ([RECORDS | rt.write("-", format="parquet")], "a stream that never ends"),
    ],
)
def test_what_could_not_keep_the_promise_of_acknowledgement_is_refused(flows, words):
    with pytest.raises(rt.SpecError, match=words):
        plan(flows, Settings())


def test_a_message_is_parsed_and_transformed_in_one_call():
    planned = plan([RECORDS | rt.write("a.jsonl")], Settings())
    assert [unit.name for unit in planned.units] == [
        "watch spool",
        "watch spool | extract a",
        "write a.jsonl",
    ]
