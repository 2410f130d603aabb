import asyncio
import gzip
import random
import select
import socket
import time
import tracemalloc
from contextlib import suppress

import pytest

import reactag as rt
from reactag.component.options import Context
from reactag.connectors.tcp import listener as tcp
from reactag.connectors.tcp.framing import Framing
from reactag.reading import ReadOptions
from tests.daemon.harness import ORDERS, certified, ids, lines, orders, serving, until

TCP = "tcp://127.0.0.1:0"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.jsonl"


async def send(run, data, **options):
    """Returns once the server has closed its end too."""
    reader, writer = await run.connect(**options)
    with suppress(OSError):
        writer.write(data)
        writer.write_eof()
        await reader.read()
    writer.close()


@pytest.mark.parametrize(("each", "opening"), [(None, b""), ("order", b"<?xml version='1.0'?><stream>")])
async def test_a_message_is_passed_on_with_its_last_byte(out, each, opening):
    async with serving(rt.listen(TCP, each=each) | ORDERS | rt.write(out)) as run:
        _, writer = await run.connect()
        writer.write(opening)
        for number, message in enumerate([b"<order id='0'/>", b"\n<order id='1'>a</order>"]):
            writer.write(message)
            await until(lambda number=number: number in ids(out))
        writer.close()
    assert run.tally.outcomes == {"delivered": 2}


async def test_clients_whose_bytes_interleave_keep_their_own_order(out):
    async def client(number):
        rng, (_, writer) = random.Random(number), await run.connect()
        data = b"".join(b'<?xml version="1.0"?>' + orders(100 * number + n) for n in range(20))
        while data:
            size = rng.randint(1, 90)
            writer.write(data[:size])
            data = data[size:]
            await asyncio.sleep(0)
        writer.close()

    async with serving(rt.listen(TCP, in_flight=5) | ORDERS | rt.write(out)) as run:
        await asyncio.gather(*map(client, range(10)))
        await until(lambda: run.tally.outcomes["delivered"] == 200)
    assert sorted(ids(out), key=lambda each: each // 100) == [
        100 * c + n for c in range(10) for n in range(20)
    ]


async def test_an_element_keeps_the_namespaces_and_encoding_of_its_stream(out):
    stream = "<?xml version='1.0' encoding='latin1'?><s xmlns='urn:a' xmlns:p='urn:p'><m><p:t>é</p:t></m>"
    flow = rt.listen(TCP, each="/s/m") | rt.extract("/m", fields={"t": "q:t"}) | rt.write(out)
    async with serving(flow.with_options(namespaces={"q": "urn:p"})) as run:
        await send(run, stream.encode("latin1"))
        await send(run, gzip.compress(stream.encode("latin1")))
    assert lines(out) == [{"t": "é"}] * 2


@pytest.mark.parametrize(("each", "opening"), [(None, b""), ("order", b"<stream>")])
async def test_a_bad_message_costs_only_itself(out, tmp_path, each, opening):
    bad = [b"<order id='2'>a & b</order>", b"<order id='x'/>", b"<order id='5'><cut"]
    flow = rt.listen(TCP, each=each) | ORDERS | rt.write(out)
    async with serving(flow.with_options(dead_letters=tmp_path / "dead.jsonl")) as run:
        await send(run, opening + b"<order id='1'/>" + bad[0] + bad[1] + b"<order id='4'/>" + bad[2])
        await send(run, opening + b"<order id='6'/>")
    assert ids(out) == [1, 4, 6]
    raws = [letter["raw"].replace('"', "'").encode() for letter in lines(tmp_path / "dead.jsonl")]
    assert sorted(raws) == sorted(bad)


def test_a_long_connection_holds_little_and_still_recovers():
    splitter = Framing("order", ReadOptions(), Context()).start()
    splitter.begin("client")
    good, bad, found = b"<order>%s</order>" % (b"a" * 5000), b"<order>&</order>", []
    tracemalloc.start()
    for data in [b"<stream>", *[good * 10 + bad] * 100]:
        splitter.give(data)
        found += [each == good or (each.clipping.before, each.clipping.raw) for _, each in splitter.take()]
        assert not splitter.take()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found == ([True] * 10 + [(b"<stream>", bad)]) * 100
    assert peak < 2_500_000


async def test_a_message_past_the_limit_ends_its_connection_alone(out):
    flow = (rt.listen(TCP) | ORDERS | rt.write(out)).with_options(limits={"message": 1000})
    async with serving(flow) as run:
        await send(run, orders(1) * 100 + b"<order id='2'>" + b"a" * 200_000)
        await send(run, b"GET / HTTP/1.1\r\n\r\n")
        await send(run, b"")
        await send(run, orders(3))
    assert ids(out) == [1] * 100 + [3]
    assert run.tally.outcomes["refused"] == 2


async def test_the_first_line_must_be_the_token(out):
    async with serving(rt.listen(TCP, token="s3cret") | ORDERS | rt.write(out)) as run:
        for first in (b"", b"wrong\n", b"s3cret\r\n"):
            await send(run, first + orders(len(first)))
    assert ids(out) == [8]


async def test_clients_past_the_limit_are_closed(out):
    async with serving(rt.listen(TCP, connections=1) | ORDERS | rt.write(out)) as run:
        reader, writer = await run.connect()
        await send(run, orders(1))
        writer.write_eof()
        assert await reader.read() == b""
        writer.close()
        await send(run, orders(2))
    assert ids(out) == [2]


async def test_an_idle_client_is_closed(out):
    async with serving(rt.listen(TCP, idle=0.05) | ORDERS | rt.write(out)) as run:
        reader, writer = await run.connect()
        assert await reader.read() == b""
        writer.close()


async def test_a_client_is_not_quiet_because_the_server_stalls(out, monkeypatch):
    monkeypatch.setattr(tcp, "_QUIET", 0.01)
    finish = tcp._Clients.finish

    async def stall_and_finish(clients):
        loop = asyncio.get_running_loop()
        loop.call_soon(lambda: (client.sendall(orders(2)), time.sleep(0.05)))
        await finish(clients)

    monkeypatch.setattr(tcp._Clients, "finish", stall_and_finish)
    with socket.socket() as client:
        async with serving(rt.listen(TCP) | ORDERS | rt.write(out)) as run:
            client.connect(("127.0.0.1", run.port))
            client.sendall(orders(1))
            await until(lambda: ids(out))
    assert ids(out) == [1, 2]


async def test_what_came_before_a_reset_is_kept():
    reader = tcp._Reader()
    reader.feed_data(b"<a/>")
    asyncio.StreamReaderProtocol(reader).connection_lost(ConnectionResetError())
    assert await reader.read() == b"<a/>"


async def test_a_tls_client_that_never_reads_is_sent_nothing_that_would_reset_it(out, tmp_path):
    tls, trusting = certified(tmp_path)
    async with serving(rt.listen(TCP, tls=tls) | ORDERS | rt.write(out)) as run:
        plain = socket.create_connection(("127.0.0.1", run.port))
        with await asyncio.to_thread(trusting.wrap_socket, plain, server_hostname="127.0.0.1") as client:
            client.sendall(orders(1))
            await until(lambda: ids(out))
            assert select.select([client], [], [], 0)[0] == []


async def test_draining_reads_what_was_sent_already(out, tmp_path):
    tls, trusting = certified(tmp_path)
    async with serving(rt.listen(TCP, tls=tls) | ORDERS | rt.write(out)) as run:
        _, writer = await run.connect(ssl=trusting)
        writer.write(orders(1))
        await until(lambda: ids(out))
        writer.write(orders(2) * 500)
    writer.close()
    assert ids(out) == [1] + [2] * 500


async def test_a_step_may_span_messages_where_none_is_acknowledged(out):
    following = rt.annotate({"next": lambda row: row.next and row.next.value["id"]}, window=1)
    async with serving(rt.listen(TCP) | ORDERS | following | rt.write(out)) as run:
        await send(run, orders(1) + orders(2))
    assert lines(out) == [{"id": 1, "next": 2}, {"id": 2, "next": None}]
