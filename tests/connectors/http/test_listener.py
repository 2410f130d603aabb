import asyncio
import gc
import gzip
import ssl
from contextlib import suppress
from itertools import count

import httpx
import pytest
import trustme

import reactag as rt
from reactag.component.receipts import Receipt
from reactag.connectors.http import webserver
from reactag.runtime.planner import plan
from tests.daemon.harness import ANYWHERE, ORDERS, PATIENCE, certified, ids, lines, orders, serving, until


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.jsonl"


def gated():
    """A step that lets nothing by until the gate is set."""
    gate = asyncio.Event()

    async def wait(record):
        await gate.wait()
        return record

    return gate, rt.map(wait)


async def test_a_message_is_in_the_file_by_the_time_it_is_acknowledged(out):
    async with serving(rt.listen(ANYWHERE) | ORDERS | rt.write(out)) as run:
        for number in range(5):
            assert (await run.post(orders(number))).status_code == 200
            assert ids(out)[-1] == number


async def test_bad_messages_among_good_ones_leave_nothing_and_harm_none(out, tmp_path):
    flow = rt.listen(ANYWHERE) | ORDERS | rt.write(out)
    bodies = [(orders(n), orders(-n, "x"), orders(-n)[:-3])[n % 3] for n in range(60)]
    async with serving(flow.with_options(dead_letters=tmp_path / "dead.jsonl")) as run:
        replies = await asyncio.gather(*map(run.post, bodies))
        letters = lines(tmp_path / "dead.jsonl")
    assert [reply.status_code for reply in replies] == [200, 422, 422] * 20
    assert "the field `id` is 'x'" in replies[1].text and "truncated" in replies[2].text
    assert sorted(ids(out)) == list(range(0, 60, 3))
    assert sorted(letter["raw"].encode() for letter in letters) == sorted(bodies[1::3] + bodies[2::3])
    assert {letter["step"] for letter in letters} == {"extract order", f"listen {ANYWHERE}"}


async def test_a_refused_message_is_freed_without_the_cycle_collector(out):
    async with serving(rt.listen(ANYWHERE) | ORDERS | rt.write(out)) as run:
        gc.collect()
        gc.disable()
        try:
            for body in (orders("x"), orders(1)[:-3], b"<a></b>", orders(1)):
                await run.post(body)
            assert not any(type(each) is Receipt and each.error for each in gc.get_objects())
        finally:
            gc.enable()


async def test_a_body_may_be_compressed_and_is_bounded_once_unpacked(out):
    flow = (rt.listen(ANYWHERE) | ORDERS | rt.write(out)).with_options(limits={"message": 1000})
    large, zipped = orders(*range(200)), {"Content-Encoding": "gzip"}

    async def chunks():
        yield large[:900]
        yield large[900:]

    async with serving(flow) as run:
        assert (await run.post(gzip.compress(orders(1)), headers=zipped)).status_code == 200
        for body in (large, chunks(), gzip.compress(large)):
            reply = await run.post(body)
            assert reply.status_code == 413 and "`message`" in reply.text
        assert (await run.post(orders(2), headers={"Content-Encoding": "br"})).status_code == 415
        assert (await run.post(b"")).status_code == 422
    assert ids(out) == [1]


@pytest.mark.parametrize("size", [1, 1000])
async def test_an_offer_of_http_2_is_declined_and_the_body_is_read(out, size):
    head = b"POST / HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: %d\r\n\r\n"
    async with serving(rt.listen(ANYWHERE) | ORDERS | rt.write(out)) as run:
        reader, writer = await run.connect()
        for request in (head % len(orders(n)) + orders(n) for n in (1, 2)):
            for start in range(0, len(request), size):
                writer.write(request[start : start + size])
                await asyncio.sleep(0)
            assert b" 200 " in await reader.readuntil(b"\r\n\r\n")
        writer.close()
    assert ids(out) == [1, 2]


async def test_a_client_that_has_just_connected_is_served_across_a_reload(out, monkeypatch):
    monkeypatch.setattr(webserver, "_LAST_BODY", 3600)
    async with serving(rt.listen(ANYWHERE) | ORDERS | rt.write(out)) as run:
        (reader, writer), (old_reader, old_writer) = await run.connect(), await run.connect()
        old_writer.write(b"GET / HTTP/1.1\r\n\r\n")
        await old_reader.readline()
        run.service.hands_over = True
        run.service.stopping.set()
        await old_reader.read()  # so the time for connections that are between requests is up
        writer.write(b"POST / HTTP/1.1\r\nContent-Length: %d\r\n\r\n%s" % (len(orders(1)), orders(1)))
        assert b" 200 " in await reader.read()
    writer.close()
    old_writer.close()


@pytest.mark.parametrize("scheme", ["https", "tcp"])
async def test_a_handshake_that_outlasts_the_run_leaves_no_connection(out, tmp_path, scheme):
    tls, trusting = certified(tmp_path)
    async with serving(rt.listen(f"{scheme}://127.0.0.1:0", tls=tls) | ORDERS | rt.write(out)) as run:
        reader, writer = await run.connect()
        (await run.connect(ssl=trusting))[1].close()  # so the first has been accepted
    with suppress(OSError):
        await writer.start_tls(trusting, server_hostname="127.0.0.1")
        assert await asyncio.wait_for(reader.read(), PATIENCE / 2) == b""
    assert writer.transport.is_closing() or reader.at_eof()
    writer.close()


async def test_a_request_needs_the_token_the_path_and_a_method_that_sends(out):
    right = {"Authorization": "Bearer s3cret"}
    async with serving(rt.listen(f"{ANYWHERE}/in", token="s3cret") | ORDERS | rt.write(out)) as run:
        for wrong in ({}, {"Authorization": "Bearer s3cre"}, {"Authorization": "Basic s3cret"}):
            assert (await run.post(orders(1), "/in", headers=wrong)).status_code == 401
        assert (await run.post(orders(2), "/elsewhere", headers=right)).status_code == 404
        assert (await run.client.get(f"http://127.0.0.1:{run.port}/in", headers=right)).status_code == 405
        assert (await run.post(orders(3), "/in", headers=right)).status_code == 200
    assert ids(out) == [3]


async def test_a_message_cannot_make_the_server_read_a_file(out, tmp_path):
    (tmp_path / "secret.txt").write_text("7")
    body = f'<!DOCTYPE a [<!ENTITY e SYSTEM "{tmp_path}/secret.txt">]><a>&e;</a>'
    async with serving(rt.listen(ANYWHERE, external_entities=True) | rt.extract("a") | rt.write(out)) as run:
        assert (await run.post(body)).status_code == 422
    assert lines(out) == []


async def test_a_full_listener_says_503_and_loses_none_that_it_took(out):
    gate, waiting = gated()
    async with serving(rt.listen(ANYWHERE, in_flight=2) | ORDERS | waiting | rt.write(out)) as run:
        taken = [asyncio.create_task(run.post(orders(number))) for number in (1, 2)]
        await until(lambda: run.tally.in_flight == 2)
        reply = await run.post(orders(3))
        assert (reply.status_code, reply.headers["Retry-After"]) == (503, "1")
        gate.set()
        assert [(await each).status_code for each in taken] == [200, 200]
    assert sorted(ids(out)) == [1, 2]


async def test_draining_finishes_what_it_took_and_says_503_to_the_rest(out):
    gate, waiting = gated()
    async with serving(rt.listen(ANYWHERE) | ORDERS | waiting | rt.write(out)) as run:
        taken = asyncio.create_task(run.post(orders(1)))
        await until(lambda: run.tally.in_flight)
        run.service.stopping.set()
        assert (await run.post(orders(2))).status_code == 503
        gate.set()
        assert (await taken).status_code == 200
    assert ids(out) == [1]


async def test_a_client_that_stalls_does_not_hold_up_a_drain(out, monkeypatch):
    monkeypatch.setattr(webserver, "_LAST_BODY", 0.05)
    async with serving(rt.listen(ANYWHERE, idle=3600) | ORDERS | rt.write(out)) as run:
        reader, writer = await run.connect()
        writer.write(b"POST / HTTP/1.1\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n")
        assert b" 100 " in await reader.readuntil(b"\r\n\r\n")
    assert await reader.read() == b""
    writer.close()


async def test_a_run_that_is_cancelled_says_503_to_those_who_wait(out):
    with pytest.raises(asyncio.CancelledError):
        async with serving(rt.listen(ANYWHERE) | ORDERS | gated()[1] | rt.write(out)) as run:
            taken = asyncio.create_task(run.post(orders(1)))
            await until(lambda: run.tally.in_flight)
            run.task.cancel()
            assert (await taken).status_code == 503
    assert ids(out) == []


@pytest.mark.parametrize(
    "sent", [b"", b"POST / HTTP/1.1\r\nA: b", b"POST / HTTP/1.1\r\nContent-Length: 9\r\n\r\n<"]
)
async def test_a_client_that_falls_silent_is_dropped(out, sent):
    async with serving(rt.listen(ANYWHERE, idle=0.1) | ORDERS | rt.write(out)) as run:
        reader, writer = await run.connect()
        writer.write(sent)
        with suppress(ConnectionError):  # if it was dropped before it had sent that
            assert await reader.read() == b""
        writer.close()
    assert run.tally.in_flight == 0


async def test_a_client_that_waits_for_the_sink_is_not_idle(out, monkeypatch):
    gate, waiting = gated()
    clock = count(step=0)
    monkeypatch.setattr(webserver, "monotonic", lambda: next(clock))
    async with serving(rt.listen(ANYWHERE, idle=0.1) | ORDERS | waiting | rt.write(out)) as run:
        taken = asyncio.create_task(run.post(orders(1)))
        await until(lambda: run.tally.in_flight)
        clock = count()
        reader, writer = await run.connect()
        await reader.read()
        writer.close()
        gate.set()
        assert (await taken).status_code == 200


async def test_connections_past_the_limit_are_told_so_and_the_others_go_on(out):
    async with serving(rt.listen(ANYWHERE, connections=1) | ORDERS | rt.write(out)) as run:
        assert (await run.post(orders(1))).status_code == 200
        async with httpx.AsyncClient(trust_env=False, verify=False) as other:
            assert (await other.post(f"http://127.0.0.1:{run.port}", content=orders(2))).status_code == 503
        assert (await run.post(orders(3))).status_code == 200
    assert ids(out) == [1, 3]


@pytest.mark.parametrize("before", [b"", b"Transfer-Encoding: chunked\r\n\r\n4\r\n<a/>\r\n0\r\n"])
async def test_endless_headers_and_trailers_are_cut_off(out, before):
    async with serving(rt.listen(ANYWHERE) | ORDERS | rt.write(out)) as run:
        _, writer = await run.connect()
        writer.write(b"POST / HTTP/1.1\r\n" + before + b"A: ")
        with pytest.raises(ConnectionError):
            for _ in range(1000):
                writer.write(b"a" * 50_000 + b"\r\nA: ")
                await writer.drain()
                await asyncio.sleep(0.001)
        writer.close()


async def test_tls_with_an_authority_takes_only_its_clients(out, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    tls = {"cert": tmp_path / "server.pem", "ca": tmp_path / "ca.pem"}
    trusting = ssl.create_default_context(cafile=tmp_path / "ca.pem")

    async def post(number):
        async with httpx.AsyncClient(verify=trusting, trust_env=False) as client:
            return await client.post(f"https://127.0.0.1:{run.port}", content=orders(number))

    async with serving(rt.listen("https://127.0.0.1:0", tls=tls) | ORDERS | rt.write(out)) as run:
        with pytest.raises((httpx.TransportError, ssl.SSLError)):
            await post(1)
        authority.issue_cert("client").configure_cert(trusting)
        assert (await post(2)).status_code == 200
    assert ids(out) == [2]


def compiled(flow):
    """Nothing is bound."""
    return plan([flow], flow.settings)


@pytest.mark.parametrize("url", ["http://0.0.0.0:80", "tcp://[::]:9", "http://example.invalid:80"])
def test_a_listener_faces_the_network_only_if_it_is_guarded_or_told_to(url):
    with pytest.raises(rt.SpecError, match="faces the network"):
        compiled(rt.listen(url))
    assert compiled(rt.listen(url, token="a")).serves
    assert compiled(rt.listen(url, auth="none")).serves


@pytest.mark.parametrize(
    ("url", "options", "words"),
    [
        ("udp://127.0.0.1:1", {}, "should start with"),
        ("http://127.0.0.1", {}, "a host and a port"),
        ("http://127.0.0.1:99999", {}, "a host and a port"),
        ("http://a:hunter2@127.0.0.1:1", {}, "no password"),
        ("https://127.0.0.1:1", {}, "needs `tls`"),
        ("http://127.0.0.1:1", {"tls": {}}, "needs `cert`"),
        ("http://127.0.0.1:1", {"tls": {"cert": __file__}}, "cannot be used for TLS"),
        ("http://127.0.0.1:1", {"token": " "}, "token is empty"),
        ("http://127.0.0.1:1", {"token": "hunter2", "auth": "none"}, "contradict"),
        ("http://127.0.0.1:1", {"each": "a"}, "is for tcp"),
        ("tcp://127.0.0.1:1", {"strict": True}, "not one document"),
    ],
)
def test_a_listener_that_is_set_up_wrongly_is_refused(url, options, words):
    with pytest.raises(rt.SpecError, match=words) as refusal:
        compiled(rt.listen(url, **options))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content_type", "body"),
    [
        ("text/xml; charset=ISO-8859-1", "<a>café</a>".encode("latin-1")),
        (
            'text/xml;x="; charset=latin1";CHARSET="utf-8"',
            "<?xml version='1.0' encoding='latin1'?><a>café</a>".encode(),
        ),
        ("text/xml; charset=ISO-8859-1", "<a>café</a>".encode("utf-8-sig")),
        ("text/xml", "<?xml version='1.0' encoding='latin1'?><a>café</a>".encode("latin-1")),
    ],
)
async def test_the_charset_outranks_the_declaration_but_not_a_byte_order_mark(out, content_type, body):
    async with serving(rt.listen(ANYWHERE) | rt.extract("a", fields={"a": "."}) | rt.write(out)) as run:
        assert (await run.post(body, headers={"Content-Type": content_type})).status_code == 200
    assert lines(out) == [{"a": "café"}]


@pytest.mark.parametrize("scheme", ["https", "tcp"])
async def test_a_failed_handshake_is_counted(tmp_path, scheme):
    tls, trusting = certified(tmp_path)
    async with serving(rt.listen(f"{scheme}://127.0.0.1:0", tls=tls)) as run:
        _, sound = await run.connect(ssl=trusting)
        _, plain = await run.connect()
        plain.write(b"POST / HTTP/1.1\r\n\r\n")
        await until(lambda: run.tally.tls_failures)
        sound.close()
        plain.close()
    assert run.tally.tls_failures == 1


async def test_a_dead_letter_keeps_the_headers_that_hold_no_secret(tmp_path):
    headers = {
        "Authorization": "Bearer hunter2",
        "X-Api-Key": "hunter3",
        "Cookie": "hunter4",
        "X-Shop": "north",
    }
    async with serving((rt.listen(ANYWHERE) | ORDERS).with_options(dead_letters=tmp_path / "dead")) as run:
        await run.post(orders("x"), "/in", headers=headers)
    (letter,) = lines(tmp_path / "dead")
    assert (letter["message"]["subject"], letter["message"]["headers"]["x-shop"]) == ("/in", "north")
    assert "hunter" not in str(letter)
