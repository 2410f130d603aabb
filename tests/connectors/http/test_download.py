import gzip
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

import reactag as rt
from reactag.connectors.http import download

BODY = b"<r>" + b"".join(b"<a>%d</a>" % number for number in range(300)) + b"</r>"
OLD = "Sun, 01 Jan 2023 00:00:00 GMT"
TAGGED = {"ETag": '"1"'}


@pytest.fixture
def serve(monkeypatch):
    """Answers each request with the next of the given replies, and gives the URL and the requests."""
    monkeypatch.setattr(download, "DELAYS", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    requests, replies = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.headers)
            status, headers, body, sent = replies.pop(0)
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body[:sent])

        def do_POST(self):
            self.headers["Body"] = self.rfile.read(int(self.headers["Content-Length"])).decode()
            self.headers["Path"] = self.path
            self.do_GET()

        def log_message(self, *arguments):
            pass

    def start(*given):
        replies.extend(given)
        return f"http://ann:hunter2@127.0.0.1:{server.server_port}/a.xml?key=hunter2", requests

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield start
        server.shutdown()


def reply(status=200, headers=TAGGED, body=BODY, sent=None):
    return status, headers, body, sent


def rest(start, headers=TAGGED, sent=None):
    return reply(206, {**headers, "Content-Range": f"bytes {start}-{len(BODY) - 1}/*"}, BODY[start:], sent)


def part(start, stop, size=None, headers=TAGGED):
    return reply(
        206, {**headers, "Content-Range": f"bytes {start}-{stop - 1}/{size or len(BODY)}"}, BODY[start:stop]
    )


@pytest.mark.parametrize(
    "replies",
    [
        [reply()],
        [reply(302, {"Location": "/b.xml"}, b""), reply()],
        [reply(headers={"Content-Encoding": "gzip"}, body=gzip.compress(BODY))],
        [reply(503, body=b""), reply(429, body=b""), reply()],
        [reply(sent=100), rest(100, sent=100), rest(200, sent=100), rest(300)],
        [reply(sent=100), reply()],
        [reply(sent=100), part(100, 200), part(200, 300), rest(300)],
        [part(0, 100, "*"), rest(100), reply(416, {}, b"")],
    ],
    ids=[
        "whole",
        "redirected",
        "compressed",
        "busy",
        "broken often",
        "no ranges",
        "short parts",
        "no known size",
    ],
)
def test_the_whole_resource_is_read_exactly_once(serve, replies):
    assert list(rt.read(serve(*replies)[0])) == list(rt.read(BODY))


@pytest.mark.parametrize("validator", [TAGGED, {"Last-Modified": OLD}])
def test_a_retry_asks_for_the_rest_of_the_same_version(serve, validator):
    url, requests = serve(reply(headers=validator, sent=100), rest(100, validator))
    list(rt.read(url))
    assert (requests[1]["Range"], requests[1]["If-Range"]) == ("bytes=100-", *validator.values())


@pytest.mark.parametrize(
    ("replies", "words"),
    [
        ([reply(404)], "404 Not Found"),
        ([reply(503)] * 3, "tried 3 times"),
        ([reply(sent=100), reply(headers={"ETag": '"2"'})], "changed on the server"),
        ([reply(sent=100), rest(100, {"ETag": '"2"'})], "changed on the server"),
        ([reply(sent=100), reply(headers={})], "changed on the server"),
        ([reply(sent=100), rest(50)], "wrong place"),
        ([reply(headers={"ETag": 'W/"1"'}, sent=100)], "no strong ETag"),
        ([reply(headers={"ETag": 'W/"1"', "Last-Modified": OLD}, sent=100)], "no strong ETag"),
        (
            [reply(headers={"Last-Modified": formatdate(time.time() + 3600, usegmt=True)}, sent=100)],
            "no strong",
        ),
        ([part(0, 100, headers={})], "only a part of it"),
        ([reply(sent=100), part(100, 200, 9999)], "changed on the server"),
        ([reply(sent=100), part(100, 200), reply(416, {}, b"")], "416"),
    ],
)
def test_a_failed_download_says_why_and_shows_no_secret(serve, capsys, replies, words):
    with pytest.raises(rt.InputError, match=words) as caught:
        list(rt.read(serve(*replies)[0]))
    assert "hunter2" not in str(caught.value) + capsys.readouterr().err


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("7", 7),
        ("Sun, 01 Jan 2023 00:00:09 GMT", 9),
        ("Sunday, 01-Jan-23 01:00:00 GMT", 60),
        ("Sat Dec 31 00:00:00 2022", 0),
        ("soon", 0),
    ],
)
def test_retry_after_is_a_number_or_a_date_by_the_servers_clock(value, seconds):
    assert download.retry_after(httpx.Headers({"Retry-After": value, "Date": OLD})) == seconds


@pytest.mark.parametrize("status", [307, 308])
def test_a_post_is_sent_again_where_the_server_points(serve, status):
    url, requests = serve(reply(status, {"Location": "/moved"}, b""), reply(body=b""))
    (rt.read(b"<a/>") | rt.write(url)).run_sync()
    assert (requests[1]["Path"], requests[1]["Body"]) == ("/moved", "<a/>\n")


def test_a_redirect_that_would_drop_the_body_of_a_post_is_an_error(serve):
    url, requests = serve(reply(302, {"Location": "/login"}, b""))
    with pytest.raises(rt.Error, match="302 Found\nhint: it points to /login"):
        (rt.read(b"<a/>") | rt.write(url)).run_sync()
    assert len(requests) == 1


@pytest.mark.parametrize(
    ("declaration", "warns"), [("", False), ('<?xml version="1.0" encoding="ISO-8859-1"?>', True)]
)
def test_the_charset_of_a_response_ranks_above_the_declaration(serve, capsys, declaration, warns):
    body = f"{declaration}<a>café</a>".encode("utf-8" if warns else "latin-1")
    url, _ = serve(
        reply(headers={"Content-Type": f"text/xml; charset={'utf-8' if warns else 'latin1'}"}, body=body)
    )
    assert list(rt.read(url) | rt.extract("a", fields={"a": "."})) == [{"a": "café"}]
    assert ("charset" in capsys.readouterr().err) == warns
