"""`poll`, and the option `next` that it shares with `read`."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import reactag as rt
from reactag.component import backoff
from tests.daemon.harness import ORDERS, ids, lines, serving, until

ATOM = "link[@rel = 'next']/@href"
OAI = "if (//resumptionToken != '') then concat('?token=', encode-for-uri(//resumptionToken)) else ''"


def page(number, link=None):
    following = f"<link rel='next' href='{link}'/>" if link else ""
    return f"<feed xmlns='http://www.w3.org/2005/Atom'>{following}<order id='{number}'/></feed>".encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        answer = self.server.pages.get(self.path, (404, {}, b""))
        status, headers, body = answer if isinstance(answer, tuple) else (200, {}, answer)
        if "ETag" in headers and headers["ETag"] == self.headers["If-None-Match"]:
            status, body = 304, b""
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setattr(backoff, "FIRST_DELAY", 0.002)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.pages, server.requests, server.url = {}, [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.jsonl"


def read(url, expression):
    return [row["id"] for row in rt.read(url, next=expression) | ORDERS]


@pytest.mark.parametrize("expression", [ATOM, f"/feed/{ATOM}", f"//{ATOM}"])
def test_links_are_followed_from_where_a_page_was_found_until_one_repeats(site, expression):
    site.pages = {
        "/old": (302, {"Location": "/v2/1"}, b""),
        "/v2/1": page(1, "2"),
        "/v2/2": gzip.compress(page(2, f"{site.url}/v2/3#top")),
        "/v2/3": page(3, "2"),
    }
    assert read(f"{site.url}/old", expression) == [1, 2, 3]


def test_a_resumption_token_leads_on_until_it_is_empty(site):
    text = (
        "<OAI-PMH><ListRecords><order id='%d'/><resumptionToken>%s</resumptionToken></ListRecords></OAI-PMH>"
    )
    site.pages = {
        "/oai": (text % (1, "a/b&amp;c")).encode(),
        "/oai?token=a%2Fb%26c": (text % (2, "")).encode(),
    }
    assert read(f"{site.url}/oai", OAI) == [1, 2]


@pytest.mark.parametrize("link", ["http://localhost:{port}/2", "https://127.0.0.1:{port}/2", "file:///2"])
def test_a_link_to_another_host_is_an_error_and_is_not_fetched(site, link):
    site.pages = {"/1": page(1, link.format(port=site.server_port)), "/2": page(2)}
    with pytest.raises(rt.InputError, match="is on another host"):
        read(f"{site.url}/1", ATOM)
    assert len(site.requests) == 1


def test_the_login_goes_to_every_page(site):
    site.pages = {"/1": page(1, f"{site.url}/2"), "/2": page(2)}
    assert read(f"{site.url.replace('//', '//me:hunter2@')}/1", ATOM) == [1, 2]
    assert {headers["Authorization"] for _, headers in site.requests} == {"Basic bWU6aHVudGVyMg=="}


def test_a_record_that_is_set_aside_does_not_end_the_walk(site, out, tmp_path):
    site.pages = {"/1": page(1, "2").replace(b"<link", b"<order id='9'><a></order><link"), "/2": page(2)}
    flow = rt.read(f"{site.url}/1", next=ATOM) | ORDERS | rt.write(out)
    assert (flow.with_options(dead_letters=tmp_path / "dead").run_sync().dead_letters, ids(out)) == (
        1,
        [1, 2],
    )


@pytest.mark.parametrize(
    ("source", "words"),
    [(rt.read(["a.xml", "http://127.0.0.1:1"], next="a"), "is for http"), (rt.poll("a"), "should start")],
)
def test_only_the_web_has_pages(source, words):
    with pytest.raises(rt.SpecError, match=words):
        source.run_sync()


@pytest.mark.parametrize("has_etag", [True, False])
async def test_a_feed_is_passed_on_only_when_it_has_changed_even_after_a_restart(
    site, out, tmp_path, has_etag
):
    async def show(number):
        site.pages = {
            "/1": (200, {"ETag": f'"{number}"'} if has_etag else {}, page(number, "2")),
            "/2": page(0),
        }
        seen = len(site.requests)
        await until(lambda: len(site.requests) > seen + 4)

    source = rt.poll(f"{site.url}/1", every=0.01, next=ATOM, state=tmp_path / "state", token="hunter2")
    for numbers in ([1, 1, 2], [2, 3]):
        site.pages["/1"] = site.pages.get("/1", (204, {}, b""))
        async with serving(source | ORDERS | rt.write(out)):
            for number in numbers:
                await show(number)
    assert ids(out) == [1, 0, 2, 0, 3, 0]
    assert site.requests[-1][1]["Authorization"] == "Bearer hunter2"
    assert site.requests[-1][1]["If-None-Match"] == ('"3"' if has_etag else None)


async def test_a_feed_whose_later_page_stays_away_is_read_again_from_the_start(site, out):
    site.pages = {"/1": page(1, "2"), "/2": (503, {}, b"")}
    async with serving(rt.poll(f"{site.url}/1", every=0.01, next=ATOM) | ORDERS | rt.write(out)) as run:
        await until(lambda: len(ids(out)) > 1 and "503" in str(run.service.unready))
        site.pages["/2"] = page(2)
        await until(lambda: 2 in ids(out) and not run.service.unready)


async def test_a_page_is_read_in_the_charset_of_its_response(site, out):
    site.pages = {
        "/": (200, {"Content-Type": "text/xml; charset=ISO-8859-1"}, "<a>café</a>".encode("latin-1"))
    }
    async with serving(rt.poll(f"{site.url}/") | rt.extract("a", fields={"a": "."}) | rt.write(out)):
        assert await until(lambda: lines(out)) == [{"a": "café"}]
