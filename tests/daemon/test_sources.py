"""One table of cases for every source that acknowledges."""

import asyncio
import gzip
import json
from base64 import b64decode
from datetime import UTC, datetime
from functools import partial

import pytest

import reactag as rt
from reactag.component import backoff
from reactag.connectors.base import consuming
from reactag.connectors.base.connection import connected
from reactag.connectors.spool import watch
from tests.daemon.feeds import FEEDS, Brokered
from tests.daemon.harness import ORDERS, PATIENCE, Run, ids, lines, orders, serving, until

SOURCES = [pytest.param(name, marks=[pytest.mark.slow] * kind.is_heavy) for name, kind in FEEDS.items()]


@pytest.fixture(scope="module", params=SOURCES)
def server(request, tmp_path_factory):
    with FEEDS[request.param](tmp_path_factory.mktemp(request.param)) as feed:
        yield feed


@pytest.fixture
async def feed(server, monkeypatch):
    monkeypatch.setattr(backoff, "FIRST_DELAY", 0.01)
    monkeypatch.setattr(backoff, "LONGEST_DELAY", 0.2)
    monkeypatch.setattr(consuming, "BACKLOG_SECONDS", 0.05)
    monkeypatch.setattr(watch, "_RESCAN", 0.05)
    await server.fresh()
    yield server
    await server.close()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.jsonl"


def gated():
    gate, reached = asyncio.Event(), []

    async def wait(record):
        reached.append(record["id"])
        await gate.wait()
        return record

    return gate, reached, rt.map(wait)


async def test_what_was_delivered_or_set_aside_does_not_come_again(feed, out, tmp_path):
    flow = (feed.source() | ORDERS | rt.write(out)).with_options(dead_letters=tmp_path / "dead")
    packed = gzip.compress(b"<orders><order id='5'/>")
    for body in (orders(1, 2), orders("x"), gzip.compress(orders(3)), packed):
        await feed.send(body)
    async with serving(flow) as run:
        await until(lambda: run.tally.outcomes.total() == 4)
    await feed.send(orders(4))
    async with serving(flow) as run:
        await until(lambda: 4 in ids(out))
    first, second = lines(tmp_path / "dead")
    assert ids(out) == ([1, 2, 3, 5, 4] if feed.by_record else [1, 2, 3, 4])
    assert (first["before"] + first["raw"] + first["after"]).encode() == orders("x")
    assert b64decode(second["raw_base64"]) == packed


async def test_what_was_not_yet_durable_comes_again(feed, out):
    _, reached, step = gated()
    await feed.send(orders(1))
    cancelled = Run([feed.source() | ORDERS | step | rt.write(out)])
    await until(lambda: reached or cancelled.task.done())
    await cancelled.cancel()
    async with serving(feed.source() | ORDERS | rt.write(out)):
        assert await until(lambda: ids(out)) == [1]


@pytest.mark.parametrize("way", ["map", "generator"])
async def test_an_outage_of_a_users_service_makes_no_dead_letter(feed, out, tmp_path, way):
    is_up = False

    def look_up(record):
        if not is_up:
            raise ConnectionRefusedError
        return record

    @rt.step(takes="records", gives="records")
    async def look_all_up(records):
        async for record in records:
            yield look_up(record)

    flow = feed.source() | ORDERS | (rt.map(look_up) if way == "map" else look_all_up()) | rt.write(out)
    async with serving(flow.with_options(dead_letters=tmp_path / "dead")) as run:
        for number in range(3):
            await feed.send(orders(number))
        await until(lambda: run.tally.retries > backoff.TRIES_IN_A_RUN and run.service.unready)
        assert "ConnectionRefusedError" in str(run.service.unready) and not run.tally.outcomes
        is_up = True
        await until(lambda: set(ids(out)) == {0, 1, 2} and not run.service.unready)
    assert not lines(tmp_path / "dead")


async def test_an_outage_of_the_sink_holds_messages_until_it_is_over(feed, out):
    async with serving(feed.source() | ORDERS | rt.write(out)) as run:
        out.unlink()
        out.mkdir()
        await feed.send(orders(1))
        await until(lambda: run.tally.retries > 2 and run.service.longest_wait())
        assert not run.tally.outcomes and "cannot write" in str(run.service.unready)
        out.rmdir()
        await until(lambda: run.tally.outcomes["delivered"])
    assert set(ids(out)) == {1}


async def test_an_outage_of_the_source_is_waited_out(feed, out):
    if not feed.breakable:
        pytest.skip("this source needs no server")
    gate, reached, step = gated()
    async with serving(feed.source() | ORDERS | step | rt.write(out)) as run:
        await feed.send(orders(1))
        await until(lambda: reached)
        await asyncio.to_thread(feed.breakable.crash)
        gate.set()
        try:
            await until(lambda: run.service.unready)
        finally:
            await asyncio.to_thread(feed.breakable.start)
        await feed.send(orders(2))
        await until(lambda: 2 in ids(out) and not run.service.unready)
    assert set(ids(out)) == {1, 2}


async def test_a_source_that_is_held_back_counts_its_backlog(feed, out):
    if not feed.knows_backlog:
        pytest.skip("this source cannot tell")
    gate, reached, step = gated()
    async with serving(feed.source(in_flight=1) | ORDERS | step | rt.write(out)) as run:
        await feed.send(orders(0))
        await until(lambda: reached)
        for number in range(1, 6):
            await feed.send(orders(number))
        await until(lambda: run.service.backlog() == 5)
        gate.set()
        await until(lambda: len(set(ids(out))) == 6 and run.service.backlog() == 0)


async def test_what_is_published_with_a_key_comes_with_it(feed):
    if not isinstance(feed, Brokered):
        pytest.skip("only brokers have keys")
    url = f"{feed.url[:-1]}{{last}}"
    sent = rt.records([{"last": feed.url[-1], "shop": shop} for shop in ("süd: a\\b", None)])
    await (sent | rt.publish(url, key="shop")).run()
    async with connected(
        partial(feed.broker.consumer, feed.broker, group="reactag", window=9), ""
    ) as consumer:
        await consumer.open()
        received = []
        async with asyncio.timeout(PATIENCE):
            while len(received) < 2:
                received += await consumer.receive(9)
    assert [(each.key, json.loads(each.data)["shop"]) for each in received] == [
        ("süd: a\\b",) * 2,
        (None, None),
    ]


async def test_a_path_can_ask_what_came_with_the_message(feed, out):
    fields = {"subject": "message('subject')", "time": "message('time')", "none": "message('header:None')"}
    async with serving(feed.source() | rt.extract("order", fields=fields) | rt.write(out)):
        await feed.send(orders(1))
        (row,) = await until(lambda: lines(out))
    assert (row["subject"], row["none"]) == (feed.subject, None)
    assert abs((datetime.now(UTC) - datetime.fromisoformat(row["time"])).total_seconds()) < 600
