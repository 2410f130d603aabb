"""Against Mosquitto. The cases that all brokers share are in tests/daemon/test_sources.py."""

import asyncio

import pytest

import reactag as rt
from tests.daemon.harness import ANYWHERE, ORDERS, certified, ids, lines, orders, serving, until
from tests.daemon.servers import Mosquitto


@pytest.fixture
def url(tmp_path):
    with Mosquitto(tmp_path / "mosquitto", "max_packet_size 10000") as server:
        yield f"mqtt://127.0.0.1:{server.port}"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.jsonl"


@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_a_wildcard_subscription_is_kept_while_the_daemon_is_away(url, out, version):
    source = rt.consume(f"{url}/shop/+/#", settings={"version": version})
    flow = source | rt.extract("order", fields={"id": "@id", "topic": "message('subject')"}) | rt.write(out)
    async with serving(flow):
        pass
    bodies = rt.records([orders(number) for number in range(100)])
    await (bodies | rt.publish(f"{url}/shop/north/orders", settings={"version": version})).run()
    async with serving(flow):
        await until(lambda: len(lines(out)) == 100)
    assert lines(out) == [{"id": str(number), "topic": "shop/north/orders"} for number in range(100)]


async def test_daemons_with_client_ids_share_a_groups_messages(url, out):
    one, other = (
        rt.consume(f"{url}/in", settings={"client_id": name}) | ORDERS | rt.write(out) for name in "ab"
    )
    async with serving(one) as first, serving(other) as second:
        await (rt.records([orders(number) for number in range(20)]) | rt.publish(f"{url}/in")).run()
        await until(lambda: len(ids(out)) == 20)
    assert sorted(ids(out)) == list(range(20)) and first.tally.outcomes and second.tally.outcomes


async def test_output_too_large_for_the_broker_refuses_only_its_message(url):
    sized = rt.map(lambda row: "a" * row["id"])
    async with serving(rt.listen(ANYWHERE) | ORDERS | sized | rt.publish(f"{url}/out")) as run:
        replies = await asyncio.gather(*(run.post(orders(size)) for size in (9000, 10_000, 2)))
    assert [reply.status_code for reply in replies] == [200, 422, 200]


async def test_both_ends_speak_tls_and_a_refusal_is_explained(tmp_path, out):
    tls, _ = certified(tmp_path)
    with Mosquitto(tmp_path / "mosquitto", f"certfile {tls['cert']}", f"keyfile {tls['cert']}") as server:
        url, trust = f"mqtt://127.0.0.1:{server.port}/in", {"ca": tmp_path / "ca.pem"}
        async with serving(rt.consume(url, tls=trust) | ORDERS | rt.write(out)):
            await (rt.read(orders(1)) | rt.publish(url, tls=trust)).run()
            assert await until(lambda: ids(out)) == [1]
        async with serving(rt.consume(url, tls={}), ready=False) as run:
            assert "CERTIFICATE_VERIFY_FAILED" in str(run.service.unready)
    with Mosquitto(tmp_path / "closed", "allow_anonymous false") as server:
        async with serving(rt.consume(f"mqtt://127.0.0.1:{server.port}/in"), ready=False) as run:
            assert "Not authorized" in str(run.service.unready)
