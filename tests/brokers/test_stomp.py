"""Against ActiveMQ. The cases that all brokers share are in tests/daemon/test_sources.py."""

import asyncio

import pytest

import reactag as rt
from reactag.connectors.base import inbox
from tests.daemon.harness import ORDERS, certified, ids, orders, serving, until
from tests.daemon.servers import ActiveMq, Proxy

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ActiveMq(tmp_path_factory.mktemp("activemq")) as server:
        server.url = f"stomp://127.0.0.1:{server.port}"
        yield server


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.jsonl"


async def test_a_topic_keeps_messages_for_a_group_that_is_away(server, out):
    async with serving(flow := rt.consume(f"{server.url}/topic/news") | ORDERS | rt.write(out)):
        pass
    await (rt.read(orders(1)) | rt.publish(f"{server.url}/topic/news")).run()
    async with serving(flow):
        assert await until(lambda: ids(out)) == [1]


async def test_a_full_inbox_holds_the_broker_back_and_a_stop_loses_no_acknowledgement(
    server, out, monkeypatch
):
    monkeypatch.setattr(inbox, "CAPACITY", 1)
    await (rt.records([orders(number) for number in range(300)]) | rt.publish(f"{server.url}/many")).run()
    for wanted in (10, 300):
        async with serving(rt.consume(f"{server.url}/queue/many", in_flight=20) | ORDERS | rt.write(out)):
            await until(lambda wanted=wanted: len(ids(out)) >= wanted)
    assert sorted(ids(out)) == list(range(300))


async def test_settings_are_headers(server, out):
    for number, shop in enumerate(("south", "north")):
        await (rt.read(orders(number)) | rt.publish(f"{server.url}/shops", settings={"shop": shop})).run()
    source = rt.consume(f"{server.url}/shops", settings={"selector": "shop = 'north'"})
    async with serving(source | ORDERS | rt.write(out)):
        assert await until(lambda: ids(out)) == [1]


async def test_both_ends_speak_tls_and_outlast_an_outage(server, out, tmp_path):
    tls, _ = certified(tmp_path)
    with Proxy(server.port, tls["cert"]) as proxy:
        url, trust = f"stomp://127.0.0.1:{proxy.port}/secret", {"ca": tmp_path / "ca.pem"}
        async with serving(rt.consume(url, tls=trust) | ORDERS | rt.write(out)):
            for number in range(2):
                await (
                    rt.read(orders(number) + b"<!--%s-->" % (b"x" * 200_000)) | rt.publish(url, tls=trust)
                ).run()
                await until(lambda number=number: number in ids(out))
                await asyncio.to_thread(lambda: (proxy.crash(), proxy.start()))
        async with serving(rt.consume(url, tls={}), ready=False) as run:
            assert "CERTIFICATE_VERIFY_FAILED" in str(run.service.unready)
