import asyncio
import gzip
import json
import os
import sqlite3
import threading
from contextlib import closing

import pyarrow.parquet as parquet
import pytest
from lxml import etree
from starlette.requests import Request
from starlette.responses import PlainTextResponse

import reactag as rt
from reactag.component import backoff
from reactag.connectors.base import journal
from reactag.connectors.base.listener import bind
from reactag.connectors.http.webserver import WebServer
from tests.daemon.harness import ANYWHERE, ORDERS, ids, lines, orders, serving, until
from tests.servers import query

SOURCE = rt.listen(ANYWHERE)


@pytest.fixture(autouse=True)
def short_delays(monkeypatch):
    monkeypatch.setattr(backoff, "FIRST_DELAY", 0.002)
    monkeypatch.setattr(backoff, "LONGEST_DELAY", 0.1)


async def statuses(run, *bodies):
    return [reply.status_code for reply in await asyncio.gather(*map(run.post, bodies))]


def in_sqlite(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


async def test_nothing_is_acknowledged_before_its_sync_and_one_sync_serves_many(tmp_path, monkeypatch):
    entered, go = threading.Event(), threading.Event()
    monkeypatch.setattr(journal, "_sync", lambda _: (entered.set(), go.wait()))
    async with serving(SOURCE | ORDERS | rt.write(tmp_path / "a.jsonl")) as run:
        first = asyncio.create_task(statuses(run, orders(0)))
        await until(entered.is_set)
        rest = asyncio.create_task(statuses(run, *map(orders, range(1, 30))))
        await until(lambda: run.tally.in_flight == 30)
        assert not first.done()
        go.set()
        assert await first + await rest == [200] * 30
    assert run.tally.commits < 10


@pytest.mark.parametrize("letters", [False, True])
async def test_a_full_disk_delays_a_message_and_its_letter_but_drops_neither(tmp_path, monkeypatch, letters):
    def fail(_):
        raise OSError(28, os.strerror(28))

    flow = (SOURCE | ORDERS | rt.write(tmp_path / "a.jsonl")).with_options(dead_letters=tmp_path / "dead")
    async with serving(flow) as run:
        with monkeypatch.context() as patch:
            patch.setattr(journal, "_sync", fail)
            waiting = asyncio.create_task(statuses(run, orders("x" if letters else 1)))
            await until(lambda: run.tally.retries > 2)
            assert not waiting.done() and "No space" in str(run.service.unready)
        assert await waiting == [422 if letters else 200]
        assert not run.service.unready
    assert (len(ids(tmp_path / "a.jsonl")), len(lines(tmp_path / "dead"))) == (not letters, letters)


async def test_a_message_that_fails_in_one_branch_leaves_nothing_in_another(tmp_path):
    async def halve(record):
        await asyncio.sleep(0.001)
        return {"id": 6 // record["id"]}

    records = SOURCE | ORDERS
    flows = records | rt.write(tmp_path / "a.jsonl"), records | rt.map(halve) | rt.write(tmp_path / "b.jsonl")
    async with serving(*flows) as run:
        assert await statuses(run, *[orders(1), orders(2, 0), orders(3)] * 10) == [200, 422, 200] * 10
    assert sorted(ids(tmp_path / "a.jsonl")) == [1] * 10 + [3] * 10
    assert sorted(ids(tmp_path / "b.jsonl")) == [2] * 10 + [6] * 10


def fussy(row):
    return 1 // row.value["id"]


@rt.step(takes="records", gives="records")
async def picky(records):
    async for record in records:
        yield record
        assert record["id"]


@pytest.mark.parametrize(
    "steps",
    [
        ORDERS | rt.filter(lambda record: 1 // record["id"] < 9),
        ORDERS | picky(),
        ORDERS | rt.annotate({"part": fussy}, window=0),
        rt.rules(text="orders => <*>{reverse(*)}</*>")
        | ORDERS
        | rt.map(lambda row: (row["id"] and row) or {1j}),
        rt.grammar(
            text="a ::= <orders> b* </orders>\n"
            "b ::= <order id/> do { emit({'id': int(id), 'b': 1 // int(id)}) }"
        ),
    ],
)
async def test_each_kind_of_step_is_fresh_after_a_bad_message(tmp_path, steps):
    async with serving(SOURCE | steps | rt.write(tmp_path / "a.jsonl")) as run:
        bodies = (orders(1), orders(2, 0, 2), orders(3), orders(4, 4)[:-12], orders(5))
        assert [(await run.post(body)).status_code for body in bodies] == [200, 422, 200, 422, 200]
    assert ids(tmp_path / "a.jsonl") == [1, 3, 5]


async def test_a_flow_with_no_sink_acknowledges_when_its_last_step_is_done():
    seen = []
    async with serving(SOURCE | ORDERS | rt.map(seen.append)) as run:
        assert await statuses(run, orders(1), orders("x")) == [200, 422]
        assert seen == [{"id": 1}]


@pytest.mark.parametrize("steps", [ORDERS, ORDERS | rt.map(dict)])
async def test_csv_is_appended_to_across_runs_under_one_header(tmp_path, steps):
    for number in (1, 2):
        async with serving(SOURCE | steps | rt.write(tmp_path / "a.csv")) as run:
            await run.post(orders(number))
    assert (tmp_path / "a.csv").read_text().splitlines() == ["id", "1", "2"]


async def test_a_field_for_which_a_csv_has_no_column_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("'@1,'@2\n")
    flow = SOURCE | ORDERS | rt.map(lambda row: {f"@{row['id']}": "x"}) | rt.write(tmp_path / "a.csv")
    async with serving(flow) as run:
        assert await statuses(run, orders(2), orders(3)) == [200, 422]
    assert (tmp_path / "a.csv").read_text().splitlines() == ["'@1,'@2", ",x"]


@pytest.mark.parametrize(
    ("name", "options", "read"),
    [
        ("a.parquet", {}, lambda path: parquet.read_table(path)["id"].to_pylist()),
        ("a.json", {}, lambda path: [row["id"] for row in json.loads(path.read_bytes())]),
        ("a.jsonl.gz", {}, lambda path: [json.loads(line)["id"] for line in gzip.open(path)]),  # noqa: SIM115
        ("a.xml", {"root": "all"}, lambda path: list(map(int, etree.parse(path).xpath("/all/*/*/@id")))),
    ],
)
async def test_a_rolled_file_is_whole_before_its_messages_are_acknowledged(tmp_path, name, options, read):
    (tmp_path / ".a-2020.xml.0123abcd.part").touch()
    source = rt.listen(ANYWHERE, in_flight=3)
    flow = (source if options else source | ORDERS) | rt.write(tmp_path / name, roll=3600, **options)
    async with serving(flow) as run:
        assert await statuses(run, *map(orders, range(3))) == [200] * 3  # it is full, so waiting is no use
        (first,) = tmp_path.iterdir()
        last = asyncio.create_task(statuses(run, orders(3)))
        await until(lambda: run.tally.in_flight)
        run.service.stopping.set()
        assert await last == [200]
    assert first.name.startswith("a-20") and first.name.endswith(name[1:])
    assert [sorted(read(path)) for path in sorted(tmp_path.iterdir())] == [[0, 1, 2], [3]]


async def test_xml_with_no_root_to_share_gets_a_file_for_each_message_that_has_output(tmp_path):
    async with serving(SOURCE | rt.drop("/ping") | rt.write(tmp_path / "a.xml")) as run:
        assert await statuses(run, orders(1), b"<ping/>", orders(2), orders(3) * 2) == [200, 200, 200, 422]
    assert sorted(etree.parse(path).xpath("string(//@id)") for path in tmp_path.iterdir()) == ["1", "2"]


async def test_a_sink_that_cannot_be_opened_fails_the_run_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(rt.Error, match="cannot write"):
        await (SOURCE | ORDERS | rt.write(tmp_path / "file" / "a.jsonl")).run()


async def test_a_row_that_the_database_refuses_costs_only_its_message(tmp_path):
    in_sqlite(tmp_path / "a.db", "CREATE TABLE t (id INTEGER PRIMARY KEY CHECK (id % 10 != 7))")
    async with serving(SOURCE | ORDERS | rt.write(f"sqlite:///{tmp_path}/a.db", table="t", key="id")) as run:
        replies = await statuses(run, *(orders(100 * n, n) for n in [*range(30), 1, 2]))
    assert [n for n, status in enumerate(replies) if status != 200] == [7, 17, 27]
    wanted = {each for n in range(30) if n % 10 != 7 for each in (n, 100 * n)}
    assert in_sqlite(tmp_path / "a.db", "SELECT id FROM t ORDER BY id") == [(n,) for n in sorted(wanted)]


async def test_a_table_gains_the_columns_of_records_that_declare_none(tmp_path):
    named = rt.map(lambda row: {f"c{row['id']}" if row["id"] else "": row["id"]})
    async with serving(SOURCE | ORDERS | named | rt.write(f"sqlite:///{tmp_path}/a.db", table="t")) as run:
        assert [(await run.post(orders(n))).status_code for n in (1, 0, 2)] == [200, 422, 200]
    assert in_sqlite(tmp_path / "a.db", "SELECT c1, c2 FROM t") == [(1, None), (None, 2)]


@pytest.mark.parametrize(
    ("target", "options", "record"),
    [
        ("sqlite:///%s/a.db", {"table": "t"}, dict.fromkeys(map(str, range(2001)), 1)),
        ("%s/a.parquet", {"roll": 0}, {"\ud800": 1}),
    ],
)
async def test_a_record_that_a_sink_could_never_take_blocks_no_other(tmp_path, target, options, record):
    odd = rt.map(lambda row: row if row["id"] else record)
    async with serving(SOURCE | ORDERS | odd | rt.write(target % tmp_path, **options)) as run:
        assert [(await run.post(orders(n))).status_code for n in (0, 1)] == [422, 200]


async def test_messages_wait_while_postgres_is_down(postgres):
    url = postgres.new_database()
    fields = {"id": {"path": "@id", "type": "int"}, "at": {"path": "@at", "type": "datetime"}}
    flow = SOURCE | rt.extract("order", fields=fields) | rt.write(url, table="t", key="id")
    async with serving(flow) as run:
        assert await statuses(run, b"<order id='1' at='2020-01-01T00:00+01:00'/>") == [200]
        await asyncio.to_thread(postgres.stop)
        try:
            waiting = asyncio.create_task(statuses(run, b"<order id='2' at='2020-01-01T00:00'/>", orders(3)))
            await until(lambda: run.tally.retries > 1)
        finally:
            await asyncio.to_thread(postgres.start)
        assert await waiting == [422, 200]
    assert query(url, "SELECT id FROM t ORDER BY id") == [(1,), (3,)]


class Receiver:
    """A server that answers with the given statuses, and then with 200."""

    def __init__(self, *answers):
        self.answers, self.requests = list(answers), []
        bound = bind(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{bound.getsockname()[1]}"
        self.serving = WebServer(self, 10, 60).serving(bound)

    async def __call__(self, scope, receive, send):
        request = Request(scope, receive)
        self.requests.append((request.headers, await request.body()))
        answer = self.answers.pop(0) if self.answers else 200
        await PlainTextResponse(f"no: {request.headers.get('authorization')}", answer)(scope, receive, send)


async def test_a_post_is_tried_until_it_is_taken_or_its_body_is_refused():
    receiver = Receiver(503, 401, 200, 422)
    async with receiver.serving, serving(SOURCE | rt.write(receiver.url, token="s3cret")) as run:
        assert await statuses(run, b"<a/>") == [200]
        reply = await run.post(b"<b/>")
    assert reply.status_code == 422 and "said 422" in reply.text and "s3cret" not in reply.text
    assert [body for _, body in receiver.requests] == [b"<a/>\n"] * 3 + [b"<b/>\n"]
    headers = receiver.requests[0][0]
    assert (headers["authorization"], headers["content-type"]) == ("Bearer s3cret", "application/xml")


async def test_a_run_that_ends_posts_its_records_and_gives_up_in_the_end():
    receiver = Receiver(500, 200, *[503] * 9)
    flow = rt.read(orders(1, 2)) | ORDERS | rt.write(f"{receiver.url}/rows.jsonl.gz?key=s3cret")
    async with receiver.serving:
        await flow.run()
        assert gzip.decompress(receiver.requests[1][1]) == b'{"id":1}\n{"id":2}\n'
        with pytest.raises(rt.Error, match=r"key=\*\*\* said 503"):
            await flow.run()


async def test_rolled_parquet_files_keep_one_schema_across_runs(tmp_path):
    records = [{"n": 1.5, "note": None}, {"n": 2, "note": "x"}, {"note": "y"}, {"new": 1}, {"n": "x"}]
    flow = SOURCE | ORDERS | rt.map(lambda row: records[row["id"]]) | rt.write(tmp_path / "a.parquet", roll=0)
    for numbers, expected in (([0, 1], [200, 200]), ([2, 3, 4], [200, 422, 422])):
        async with serving(flow) as run:
            assert [(await run.post(orders(n))).status_code for n in numbers] == expected
    assert len({parquet.read_schema(path).to_string() for path in tmp_path.iterdir()}) == 1
    assert parquet.read_table(tmp_path).to_pydict() == {"n": [1.5, 2.0, None], "note": [None, "x", "y"]}


async def test_a_changed_pipeline_may_add_a_column_to_rolled_parquet_with_a_warning(tmp_path, capsys):
    for steps in (ORDERS | rt.map(dict), ORDERS | rt.map(lambda row: {"new": True})):
        async with serving(SOURCE | steps | rt.write(tmp_path / "a.parquet", roll=0)) as run:
            assert await statuses(run, orders(1)) == [200]
    assert [parquet.read_schema(path).names for path in sorted(tmp_path.iterdir())] == [["id"], ["id", "new"]]
    assert capsys.readouterr().err.count("other columns") == 1
