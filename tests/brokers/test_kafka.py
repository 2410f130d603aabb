"""Against the mock cluster that is built into librdkafka, and against Tansu. Both listen on loopback."""

import asyncio
import socket
from contextlib import closing

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

import reactag as rt
from reactag.brokers import kafka as connector
from tests.daemon.harness import ANYWHERE, ORDERS, ids, lines, orders, serving, until, wait_until
from tests.daemon.servers import Tansu

PARTITIONS = 4
QUICK = {"session.timeout.ms": 6000, "heartbeat.interval.ms": 100, "fetch.wait.max.ms": 20}


class Cluster:
    def __init__(self):
        self._producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        (broker,) = self._producer.list_topics("t", timeout=30).brokers.values()
        self.server = f"{broker.host}:{broker.port}"
        self.url = f"kafka://{self.server}/t"

    def send(self, partition, *bodies, topic="t"):
        for body in bodies:
            self._producer.produce(topic, body, partition=partition)
        assert self._producer.flush(30) == 0

    def committed(self):
        with closing(Consumer({"bootstrap.servers": self.server, "group.id": "reactag"})) as consumer:
            found = consumer.committed([TopicPartition("t", each) for each in range(PARTITIONS)], 30)
        return [max(each.offset, 0) for each in found]


@pytest.fixture
def cluster():
    return Cluster()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.jsonl"


async def test_an_offset_is_committed_only_behind_durable_output(cluster, out, tmp_path, monkeypatch):
    monkeypatch.setattr(connector, "_BEFORE_PAUSING", 0.05)
    gate, reached = asyncio.Event(), asyncio.Event()

    async def hold(record):
        if record["id"] == 2:
            reached.set()
            await gate.wait()
        return record

    cluster.send(0, orders(1), b"<bad", None, *map(orders, range(2, 9)))
    flow = rt.consume(cluster.url, settings=QUICK, in_flight=2) | ORDERS | rt.map(hold) | rt.write(out)
    async with serving(flow.with_options(dead_letters=tmp_path / "dead")):
        await reached.wait()
        while (offsets := await asyncio.to_thread(cluster.committed))[0] < 3:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        assert offsets == [3, 0, 0, 0]
        gate.set()
        await until(lambda: 8 in ids(out))
    assert (ids(out), cluster.committed()) == (list(range(1, 9)), [10, 0, 0, 0])
    assert [each["source"] for each in lines(tmp_path / "dead")] == ["t partition 0 offset 1"]


@pytest.mark.slow
async def test_members_that_come_and_go_share_the_partitions_and_lose_nothing(cluster, out):
    flow, sent = rt.consume(cluster.url, settings=QUICK) | ORDERS | rt.write(out), []

    async def send_until(condition):
        while not condition():
            sent.append(len(sent))
            await asyncio.to_thread(cluster.send, sent[-1] % PARTITIONS, orders(sent[-1]))
            await asyncio.sleep(0.05)

    async with serving(flow) as first:
        await send_until(first.tally.outcomes.total)
        async with serving(flow) as second:
            await send_until(second.tally.outcomes.total)
        count = len(sent)
        await send_until(lambda: len(sent) > count + PARTITIONS)
        await until(lambda: set(ids(out)) == set(sent))
        # Before it stops, as it may still be reading again what a rebalance kept it from committing.
        await asyncio.to_thread(wait_until, lambda: sum(cluster.committed()) == len(sent))


async def test_what_is_published_is_consumed_and_what_is_too_large_is_refused(cluster, out):
    async with (
        serving(rt.consume(cluster.url, settings=QUICK) | ORDERS | rt.write(out)),
        serving(rt.listen(ANYWHERE) | rt.publish(cluster.url)) as run,
    ):
        replies = await asyncio.gather(*map(run.post, [orders(1), orders(*range(80_000)), orders(2)]))
        assert [reply.status_code for reply in replies] == [200, 422, 200]
        await until(lambda: len(ids(out)) == 2)
    assert sorted(ids(out)) == [1, 2]


async def test_a_cluster_that_is_down_is_waited_for_and_the_reason_is_given(monkeypatch):
    monkeypatch.setattr(connector, "_PROBE", 0.1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"kafka://127.0.0.1:{deaf.getsockname()[1]}/t"
        async with serving(rt.consume(url) | rt.publish(url), ready=False) as run:
            await until(lambda: sum("refused" in why for why in run.service.unready.values()) == 2)


async def test_a_consumer_is_not_ready_until_its_topic_exists(cluster):
    async with serving(rt.consume(f"kafka://{cluster.server}/late", settings=QUICK), ready=False) as run:
        await until(lambda: run.tally.retries > 2 and "topic" in str(run.service.unready))
        assert not run.service.started.is_set()
        await asyncio.to_thread(cluster.send, 0, orders(1), topic="late")
        await until(run.service.started.is_set)


async def test_a_full_queue_in_the_client_only_holds_a_large_message_back(cluster):
    sink = rt.publish(cluster.url, settings={"queue.buffering.max.messages": 10})
    async with serving(rt.listen(ANYWHERE) | ORDERS | sink) as run:
        assert (await run.post(orders(*range(200)))).status_code == 200
    with closing(Consumer({"bootstrap.servers": cluster.server, "group.id": "other"})) as consumer:
        ends = [
            consumer.get_watermark_offsets(TopicPartition("t", each), 30)[1] for each in range(PARTITIONS)
        ]
    assert (sum(ends), run.tally.retries) == (200, 0)


@pytest.mark.slow
async def test_a_cluster_that_is_far_away_is_reached(tmp_path, out):
    with Tansu(tmp_path / "tansu") as server:
        await asyncio.to_thread(server.make_topic, "t")
        server.proxy.delay, url = 0.35, f"kafka://{server.address}/t"
        await (rt.read(orders(1)) | rt.publish(url)).run()
        async with serving(rt.consume(url) | ORDERS | rt.write(out)) as run:
            assert await until(lambda: ids(out)) == [1]
    assert run.tally.retries == 0
