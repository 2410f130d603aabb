"""Against RabbitMQ. The cases that all brokers share are in tests/daemon/test_sources.py."""

import asyncio

import aio_pika
import pytest

import reactag as rt
from reactag.connectors.base import inbox
from tests.daemon.harness import ANYWHERE, ORDERS, certified, ids, lines, orders, serving, until
from tests.daemon.servers import RabbitMq

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    tls, _ = certified(folder := tmp_path_factory.mktemp("rabbitmq"))
    with RabbitMq(folder, tls["cert"]) as server:
        server.url = f"amqp://127.0.0.1:{server.port}"
        yield server


@pytest.fixture
async def channel(server):
    async with await aio_pika.connect(server.url) as connection:
        yield await connection.channel()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.jsonl"


async def test_a_queue_keeps_its_arguments_and_its_dead_letter_exchange_gets_what_is_refused(
    server, channel, out
):
    dead = await channel.declare_queue("dead")
    arguments = {"x-queue-type": "quorum", "x-dead-letter-exchange": "", "x-dead-letter-routing-key": "dead"}
    await channel.declare_queue("own", durable=True, arguments=arguments)
    for body in (b"<bad", orders(1)):
        message = aio_pika.Message(body, headers={"shop": "north"}, correlation_id="c", timestamp=86400)
        await channel.default_exchange.publish(message, "own")
    fields = {name: f"message('{name}')" for name in ("header:shop", "header:correlation-id", "time")}
    async with serving(rt.consume(f"{server.url}/own") | rt.extract("order", fields=fields) | rt.write(out)):
        (row,) = await until(lambda: lines(out))
        async with dead.iterator() as refused:
            assert (await anext(refused)).body == b"<bad"
    assert [*row.values()] == ["north", "c", "1970-01-02T00:00:00.000000Z"]


async def test_a_message_that_no_queue_takes_is_sent_again_until_one_does(server, channel):
    sink = rt.publish(f"{server.url}/order.{{id}}", settings={"exchange": "amq.topic"})
    async with serving(rt.listen(ANYWHERE) | ORDERS | sink) as run:
        posting = asyncio.create_task(run.post(orders(7)))
        await until(lambda: "no queue is bound to the routing key order.7" in str(run.service.unready))
        await (queue := await channel.declare_queue("bound")).bind("amq.topic", "order.*")
        assert (await posting).status_code == 200
    assert ((message := await queue.get()).body, message.delivery_mode) == (b'{"id":7}', 2)


async def test_output_too_large_for_the_broker_refuses_only_its_message(server, channel):
    sized = rt.map(lambda row: "a" * row["id"])
    async with serving(rt.listen(ANYWHERE) | ORDERS | sized | rt.publish(f"{server.url}/sized")) as run:
        replies = await asyncio.gather(*(run.post(orders(size)) for size in (1, 5_000_000, 2)))
    assert [reply.status_code for reply in replies] == [200, 422, 200]


async def test_a_consumer_that_is_held_back_pauses_its_subscription(server, channel, out, monkeypatch):
    monkeypatch.setattr(inbox, "CAPACITY", 1)
    await (rt.records([orders(number) for number in range(3000)]) | rt.publish(f"{server.url}/many")).run()
    async with serving(rt.consume(f"{server.url}/many", in_flight=50) | ORDERS | rt.write(out)) as run:
        await until(lambda: run.tally.outcomes.total() == 3000)
    assert (ids(out), run.tally.retries) == (list(range(3000)), 0)


async def test_a_queue_that_is_deleted_is_made_again(server, channel, out):
    async with serving(rt.consume(f"{server.url}/gone") | ORDERS | rt.write(out)) as run:
        await channel.queue_delete("gone")
        await until(lambda: run.tally.retries)
        await (rt.read(orders(1)) | rt.publish(f"{server.url}/gone")).run()
        assert await until(lambda: ids(out)) == [1]


async def test_both_ends_speak_tls_and_a_wrong_password_is_not_shown(server, out):
    url, trust = f"amqp://127.0.0.1:{server.tls_port}/secret", {"ca": server.folder / "ca.pem"}
    await (rt.read(orders(1)) | rt.publish(url, tls=trust)).run()
    async with serving(rt.consume(url, tls=trust) | ORDERS | rt.write(out)):
        assert await until(lambda: ids(out)) == [1]
    wrong = rt.consume(url.replace("//", "//guest:hunter2@"), tls=trust)
    for source, words in ((rt.consume(url, tls={}), "CERTIFICATE_VERIFY_FAILED"), (wrong, "ACCESS_REFUSED")):
        async with serving(source, ready=False) as run:
            assert words in str(run.service.unready) and "hunter" not in str([*run.service.unready.values()])


@pytest.mark.parametrize("destination", ["queue/by-stomp", "topic/by-stomp"])
async def test_it_speaks_stomp_too(server, out, destination):
    url = f"stomp://guest:guest@127.0.0.1:{server.stomp_port}/{destination}"
    async with serving(flow := rt.consume(url) | ORDERS | rt.write(out)):
        pass
    for number in range(2):
        await (rt.records([b"<bad", orders(number)]) | rt.publish(url)).run()
        async with serving(flow) as run:
            await until(lambda number=number: number in ids(out))
        assert run.tally.outcomes == {"refused": 1, "delivered": 1}
