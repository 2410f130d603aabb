import pytest

import reactag as rt
from reactag.component.options import Settings
from reactag.runtime.planner import plan
from tests.daemon.harness import ANYWHERE, serving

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


FAULTS = []


def look_up():
    if FAULTS:
        raise FAULTS.pop()
    return 7


async def test_an_outage_in_a_grammars_function_refuses_no_message():
    FAULTS[:] = [ConnectionResetError(), rt.Retry()]
    block = f"python {{\n    from {__name__} import look_up\n}}\n"
    grammar = rt.grammar(text=block + "orders ::= <orders/> { look_up() }")
    async with serving(rt.listen(ANYWHERE) | grammar | rt.reply()) as run:
        response = await run.post(b"<orders/>")
    assert (response.status_code, response.text, FAULTS) == (200, "7\n", [])
