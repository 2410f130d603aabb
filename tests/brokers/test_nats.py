import asyncio
import json
from datetime import date

import pytest

import reactag as rt
from reactag.brokers import nats as connector
from reactag.component import backoff
from reactag.runtime.planner import plan
from tests.daemon.harness import (
    ANYWHERE,
    ORDERS,
    PATIENCE,
    certified,
    ids,
    lines,
    orders,
    serving,
    until,
)
from tests.daemon.servers import Nats


@pytest.fixture
def server(tmp_path):
    with Nats(tmp_path / "nats") as server:
        yield server


@pytest.fixture
async def streams(server):
    async with server.streams() as streams:
        await streams.add_stream(name="S", subjects=["in.>", "out"])
        yield streams


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.jsonl"


async def stored(streams):
    count = (await streams.stream_info("S")).state.messages
    return [(await streams.get_msg("S", number + 1)).data for number in range(count)]


async def test_each_message_is_acknowledged_and_a_later_run_goes_on_from_there(
    server, streams, out, tmp_path
):
    flow = rt.consume(f"{server.url}/in.>") | ORDERS | rt.write(out)
    for bodies in ([orders(1), b"<bad", orders(2)], list(map(orders, range(3, 600)))):
        for body in bodies:
            await streams.publish("in.a", body)
        async with serving(flow.with_options(dead_letters=tmp_path / "dead")) as run:
            await until(lambda run=run, bodies=bodies: run.tally.outcomes.total() == len(bodies))
    (consumer,) = await streams.consumers_info("S")
    assert (consumer.name, consumer.num_ack_pending, consumer.num_pending) == ("reactag-in_all", 0, 0)
    assert ids(out) == list(range(1, 600))
    assert [(each["source"], each["raw"]) for each in lines(tmp_path / "dead")] == [("S message 2", "<bad")]


async def test_a_slow_message_is_reported_as_in_progress_until_it_is_durable(server, streams, monkeypatch):
    monkeypatch.setattr(connector, "ACK_WAIT", 0.3)
    gate = asyncio.Event()

    async def slow(_):
        await gate.wait()

    said = await streams._nc.subscribe("$JS.ACK.>")
    await streams.publish("in.a", orders(1))
    async with serving(rt.consume(f"{server.url}/in.a") | ORDERS | rt.map(slow)):
        assert [(await said.next_msg(PATIENCE)).data for _ in range(3)] == [b"+WPI"] * 3
        gate.set()
        while (word := (await said.next_msg(PATIENCE)).data) == b"+WPI":
            pass
    assert word == b"+ACK"


async def test_a_subject_that_spans_streams_is_refused_and_not_half_read(server, streams):
    await streams.add_stream(name="T", subjects=["other"])
    with pytest.raises(rt.Error, match="spans the streams S, T"):
        await rt.consume(f"{server.url}/>").run()


async def test_both_ends_wait_for_a_stream_and_outlive_the_broker(server, out):
    url = f"{server.url}/in.a"
    async with serving(rt.consume(url) | ORDERS | rt.write(out), ready=False) as consumer:
        await until(lambda: "no stream has the subject in.a" in str(consumer.service.unready))
        async with server.streams() as streams:
            await streams.add_stream(name="S", subjects=["in.>"])
        async with serving(rt.listen(ANYWHERE) | rt.publish(url)) as publisher:
            assert (await publisher.post(orders(1))).status_code == 200
            await until(lambda: ids(out))
            server.crash()
            waiting = asyncio.create_task(publisher.post(orders(2)))
            await until(lambda: publisher.service.unready and consumer.service.unready)
            await asyncio.to_thread(server.start)
            assert (await waiting).status_code == 200
            await until(lambda: 2 in ids(out))
    assert set(ids(out)) == {1, 2}


async def test_records_are_published_in_order_as_json_or_as_they_are(server, streams):
    sink = rt.publish(f"{server.url}/out")
    await (rt.read(orders(*range(300))) | ORDERS | sink).run()
    await (rt.read(b"<a><b>1</b> </a>") | rt.split("b") | sink).run()
    await (rt.read(b"<a/>") | sink).run()
    *records, element, document = await stored(streams)
    assert [json.loads(each)["id"] for each in records] == list(range(300))
    assert (element, document) == (b"<b>1</b>", b"<a/>\n")


@pytest.mark.parametrize(("limit", "size"), [(-1, 2_000_000), (100, 101)])
async def test_output_too_large_for_the_broker_refuses_its_whole_message(server, streams, limit, size):
    await streams.update_stream(name="S", subjects=["out"], max_msg_size=limit)
    sized = rt.map(lambda row: "a" * row["id"])
    async with serving(rt.listen(ANYWHERE) | ORDERS | sized | rt.publish(f"{server.url}/out")) as run:
        replies = await asyncio.gather(run.post(orders(1, size)), run.post(orders(2)))
    assert [reply.status_code for reply in replies] == [422, 200]
    assert await stored(streams) == [b"aa"]


async def test_a_password_is_used_and_never_shown(tmp_path, capsys):
    with Nats(tmp_path, "--user", "me", "--pass", "hunter/2") as server:
        async with server.streams(user="me", password="hunter/2") as streams:
            await streams.add_stream(name="S", subjects=["out"])
            await (rt.records(["a"]) | rt.publish(f"nats://me:hunter%2F2@127.0.0.1:{server.port}/out")).run()
            assert await stored(streams) == [b"a"]
        wrong = rt.consume(f"nats://me:hunter3@127.0.0.1:{server.port}/out")
        async with serving(wrong, ready=False) as run:
            await until(lambda: "Authorization" in str(run.service.unready))
            shown = f"{list(run.service.unready.values())} {wrong} {wrong.steps} {capsys.readouterr()}"
    assert "Authorization" in shown and "hunter" not in shown


async def test_a_user_who_may_only_publish_can_and_is_told_why_it_cannot_consume(tmp_path, monkeypatch):
    monkeypatch.setattr(connector, "_LOOKUP", 0.1)
    users = "{user: a, password: a}, {user: p, password: p, permissions: {publish: out}}"
    (tmp_path / "nats.conf").write_text(f"authorization {{users: [{users}]}}")
    with Nats(tmp_path / "nats", "-c", tmp_path / "nats.conf") as server:
        url = f"nats://p:p@127.0.0.1:{server.port}/out"
        async with server.streams(user="a", password="a") as streams:
            await streams.add_stream(name="S", subjects=["out"])
            await (rt.records(["a"]) | rt.publish(url)).run()
            assert await stored(streams) == [b"a"]
        async with serving(rt.consume(url), ready=False) as run:
            await until(lambda: "permissions violation" in str(run.service.unready))


async def test_both_ends_speak_tls(tmp_path, out):
    tls, trusting = certified(tmp_path)
    with Nats(tmp_path / "nats", "--tlscert", tls["cert"], "--tlskey", tls["cert"]) as server:
        url, trust = f"{server.url}/in", {"ca": tmp_path / "ca.pem"}
        async with server.streams(tls=trusting) as streams:
            await streams.add_stream(name="S", subjects=["in"])
        await (rt.read(orders(1)) | rt.publish(url, tls=trust)).run()
        async with serving(rt.consume(url, tls=trust) | ORDERS | rt.write(out)):
            assert await until(lambda: ids(out)) == [1]
        async with serving(rt.consume(url, tls={}), ready=False) as run:
            await until(lambda: "CERTIFICATE_VERIFY_FAILED" in str(run.service.unready))


async def test_a_client_that_asks_for_tls_does_not_go_on_without_it(server, streams):
    async with serving(rt.consume(f"{server.url}/in.a", tls={}), ready=False) as run:
        await until(lambda: "secure connection" in str(run.service.unready))


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        (rt.consume("zmq://127.0.0.1/a"), "should start with"),
        (rt.consume("nats://127.0.0.1:4222"), "SUBJECT"),
        (rt.consume("nats://127.0.0.1:x/a"), "a number"),
        (rt.consume("nats://me:2 hunter@127.0.0.1/a"), "percent-encoded"),
        (rt.consume("nats://hunter/2@127.0.0.1/a"), "percent-encoded"),
        (rt.consume("kafka://my self:hunter2@127.0.0.1/a"), "percent-encoded"),
        (rt.consume("nats://127.0.0.1/a", settings={"a": 1}), "is for kafka"),
        (rt.consume("kafka://127.0.0.1/a", settings={"enable.auto.offset.store": True}), "is fixed"),
        (rt.records([]) | rt.publish("nats://127.0.0.1/a.*"), "one subject"),
        (rt.read("a.xml") | ORDERS | rt.publish("nats://127.0.0.1/a.{di}"), "no field `di`"),
        (rt.read("a.xml") | rt.publish("nats://127.0.0.1/a", key="id"), "XML has none"),
        (rt.records([]) | rt.publish("nats://127.0.0.1/a.{b"), "braces"),
        (rt.consume("mqtt://127.0.0.1/a/#/b"), "all that are left"),
        (rt.consume("amqp://127.0.0.1/a", settings={"exchange": "b"}), "no setting `exchange`"),
        (rt.consume("stomp://127.0.0.1/a", settings={"ack": "auto"}), "is fixed"),
    ],
)
def test_a_broker_that_is_named_wrongly_is_refused_without_connecting(flow, words):
    with pytest.raises(rt.SpecError, match=words) as refusal:
        plan([flow], flow.settings)
    assert "hunter" not in str(refusal.value)


@pytest.mark.parametrize("login", ["me:hunter 2", "me@home:hunter2"])
def test_a_login_that_can_be_hidden_as_it_is_needs_no_encoding(login):
    flow = rt.consume(f"nats://{login}@127.0.0.1/a")
    (node,) = plan([flow], flow.settings).nodes
    assert node.step.label == f"consume nats://{login.partition(':')[0]}:***@127.0.0.1/a"


async def test_large_messages_are_pulled_within_the_servers_bound_in_bytes(tmp_path, out):
    (tmp_path / "nats.conf").write_text("max_payload: 100KB\nmax_pending: 400KB")
    with Nats(tmp_path / "nats", "-c", tmp_path / "nats.conf") as server:
        async with server.streams() as streams:
            await streams.add_stream(name="S", subjects=["in"])
            for number in range(200):
                await streams.publish("in", orders(number) + b" " * 95_000)
        async with serving(rt.consume(f"{server.url}/in") | ORDERS | rt.write(out)) as run:
            await until(lambda: 199 in ids(out))
    assert (set(ids(out)), run.tally.retries) == (set(range(200)), 0)


@pytest.mark.parametrize(
    "limit", [{"max_batch": 10}, {"max_bytes": 500}, {"max_bytes": 10}, {"max_expires": 10**7}, {}]
)
async def test_the_limits_of_a_consumer_or_server_are_kept_to(tmp_path, out, limit):
    (tmp_path / "nats.conf").write_text("jetstream {limits {max_request_batch: 20}}")
    with Nats(tmp_path / "nats", "-c", tmp_path / "nats.conf") as server:
        async with server.streams() as streams:
            await streams.add_stream(name="S", subjects=["in"])
            await asyncio.gather(*(streams.publish("in", orders(number)) for number in range(300)))
            config = {"durable_name": "reactag-in", "filter_subject": "in", "ack_policy": "explicit", **limit}
            request = json.dumps({"stream_name": "S", "config": config}).encode()
            assert (
                b"error"
                not in (await streams._nc.request("$JS.API.CONSUMER.CREATE.S.reactag-in", request, 60)).data
            )
        async with serving(rt.consume(f"{server.url}/in") | ORDERS | rt.write(out)) as run:
            await until(lambda: 299 in ids(out))  # at two messages a second, this would time out
    assert (ids(out), run.tally.retries) == (list(range(300)), 0)


async def test_a_message_whose_confirmation_was_lost_is_stored_once(server, streams, monkeypatch):
    send, faults = connector.Nats.publisher.send, [TimeoutError()]

    async def lose_one(publisher, message):
        await send(publisher, message)
        if faults:
            raise faults.pop()

    monkeypatch.setattr(connector.Nats.publisher, "send", lose_one)
    await (rt.records(["a", "a", "b"]) | rt.publish(f"{server.url}/out")).run()
    assert await stored(streams) == [b"a", b"a", b"b"]


async def test_a_full_work_queue_gets_each_message_once_as_it_empties(server, streams, monkeypatch):
    monkeypatch.setattr(backoff, "FIRST_DELAY", 0.3)
    await streams.add_stream(name="W", subjects=["work"], retention="workqueue", max_msgs=10, discard="new")
    worker, done = await streams.pull_subscribe("work", "worker"), []
    publishing = asyncio.create_task(
        (rt.records(map(str, range(80))) | rt.publish(f"{server.url}/work")).run()
    )
    while len(done) < 80:
        (message,) = await worker.fetch(1, PATIENCE)
        done.append(int(message.data))
        await message.ack_sync(PATIENCE)
    await publishing
    assert (sorted(done), (await streams.stream_info("W")).state.last_seq) == (list(range(80)), 80)


async def test_a_field_adds_no_level_or_wildcard_to_a_subject(server, streams):
    values = ["a", "b.c", "*", "> x\r\n", "süd%", 7, True, date(2026, 1, 31)]
    await (rt.records([{"v": each} for each in values]) | rt.publish(f"{server.url}/in.{{v}}.{{{{}}}}")).run()
    subjects = [(await streams.get_msg("S", number + 1)).subject for number in range(len(values))]
    wanted = ["a", "b%2Ec", "%2A", "%3E%20x%0D%0A", "süd%25", "7", "true", "2026-01-31"]
    assert subjects == [f"in.{each}.{{}}" for each in wanted]


@pytest.mark.parametrize(
    ("record", "words"),
    [
        ({"v": None, "k": 1}, "is empty"),
        ({"v": [1]}, "one value"),
        ({"v": 1}, "no field `k`"),
        ({"v": 1, "k": "a\r\nb: c"}, "line break"),
    ],
)
async def test_a_record_that_has_no_subject_or_key_is_refused(server, streams, record, words):
    with pytest.raises(rt.InputError, match=words):
        await (rt.records([record]) | rt.publish(f"{server.url}/in.{{v}}", key="k")).run()
    assert await stored(streams) == []
