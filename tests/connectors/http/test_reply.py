import asyncio

import pytest

import reactag as rt
from reactag.pipeline.load import load
from reactag.runtime.planner import plan
from tests.daemon.harness import ANYWHERE, ORDERS, ids, orders, serving, until

SOURCE = rt.listen(ANYWHERE)


@pytest.mark.parametrize(
    ("steps", "media_type", "body"),
    [
        (ORDERS | rt.reply(), "application/x-ndjson", '{"id":1}\n{"id":2}\n'),
        (ORDERS | rt.reply("csv"), "text/csv; charset=utf-8", "id\n1\n2\n"),
        (ORDERS | rt.filter(lambda _: False) | rt.reply(format="json"), "application/json", "[]\n"),
        (rt.drop("order[@id = 1]") | rt.reply(), "application/xml", '<orders><order id="2"/></orders>\n'),
        (rt.drop("orders") | rt.reply(), "application/xml", ""),
    ],
)
async def test_a_requests_output_is_its_response(steps, media_type, body):
    async with serving(SOURCE | steps) as run:
        response = await run.post(orders(1, 2))
    assert (response.status_code, response.headers["Content-Type"]) == (200, media_type)
    assert response.text.replace("\r", "") == body


async def test_each_of_many_clients_gets_its_own_answer_or_refusal():
    bodies = [
        orders(n, "x") if n % 5 == 0 else orders(*range(n, n + 3000 * (n % 7 == 0) + 1)) for n in range(50)
    ]
    async with serving(SOURCE | ORDERS | rt.reply("json")) as run:
        responses = await asyncio.gather(*map(run.post, bodies))
    for number, response in enumerate(responses):
        assert response.status_code == (200 if number % 5 else 422)
        assert number % 5 == 0 or response.json()[0] == {"id": number}


async def test_the_response_waits_until_the_other_sinks_are_durable(tmp_path):
    records, out = SOURCE | ORDERS, tmp_path / "out.jsonl"
    async with serving(records | rt.reply(), records | rt.write(out)) as run:
        out.unlink()
        out.mkdir()
        posting = asyncio.create_task(run.post(orders(1)))
        await until(lambda: run.tally.retries)
        assert not posting.done()
        out.rmdir()
        assert ((await posting).json(), ids(out)) == ({"id": 1}, [1])


async def test_output_that_cannot_be_a_response_is_written_nowhere(tmp_path):
    records, out = SOURCE | ORDERS, tmp_path / "out.jsonl"
    async with serving(records | rt.map(lambda _: object()) | rt.reply(), records | rt.write(out)) as run:
        assert (await run.post(orders(1))).status_code == 422
    assert ids(out) == []


async def test_a_path_can_read_the_requests_headers():
    fields = {"path": "message('subject')", "shop": "message('header:X-Shop')"}
    async with serving(SOURCE | rt.extract("order", fields=fields) | rt.reply()) as run:
        response = await run.post(orders(1), "/in", headers=[("x-shop", "north"), ("X-SHOP", "süd".encode())])
    assert response.json() == {"path": "/in", "shop": "north, süd"}


@pytest.mark.parametrize(
    ("flows", "words"),
    [
        ([rt.read("a.xml") | rt.reply()], "must start with `listen: http"),
        ([rt.listen("tcp://127.0.0.1:0") | rt.reply()], "must start with `listen: http"),
        ([SOURCE | rt.reply(), SOURCE | ORDERS | rt.reply()], "two steps write to the responses"),
        ([SOURCE | rt.reply("csv")], "written from records"),
    ],
)
def test_a_reply_that_cannot_be_sent_is_refused(flows, words):
    with pytest.raises(rt.SpecError, match=words):
        plan(flows, flows[0].settings)


@pytest.mark.parametrize("step", ["{reply: csv}", "{reply: , format: csv}", "{reply: {}, format: csv}"])
def test_the_format_may_stand_after_the_name_or_beside_it(step, tmp_path):
    (tmp_path / "p.yaml").write_text(f"steps: [{{listen: '{ANYWHERE}'}}, {{extract: a}}, {step}]")
    assert load(tmp_path / "p.yaml").plan.nodes[-1].step.format == "csv"
