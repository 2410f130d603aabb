"""`listen` over HTTP: a request's body is a message, and its status is the acknowledgement.

The path of a sound message is plain ASGI, since Starlette's routing and requests would cost as much as
the rest of a small message's way.
"""

import re
from itertools import count
from time import time

from starlette.responses import PlainTextResponse
from starlette.types import Message, Receive, Scope, Send

from reactag import log
from reactag.component.options import Context, OptionError
from reactag.connectors.base.intake import BYTES_IN_FLIGHT, UNSETTLED, Intake
from reactag.connectors.base.listener import Listener, ListenOptions
from reactag.connectors.http.reply import Request
from reactag.connectors.http.webserver import WebServer
from reactag.limits import PastLimit
from reactag.regex import lazy_regex

_HANDOVER = 0.25
"""Seconds for which a kept-alive connection is still served when a reload begins."""
_CODINGS = frozenset({b"identity", b"gzip", b"x-gzip", b"zstd"})
_PARAMETER = lazy_regex(rb'; \s* ([^\s=;]+) \s* = \s* ( "(?:[^"\\]|\\.)*" | [^\s;]* )', re.VERBOSE)
_OK: Message = {"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"0")]}
_NO_BODY: Message = {"type": "http.response.body"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 405: {"Allow": "POST, PUT"}, 503: {"Retry-After": "1"}}


class HttpListener(Listener):
    acknowledgement = "status 200, once every sink has made the output durable"

    def __init__(self, step: ListenOptions, context: Context) -> None:
        if step.url.lower().startswith("https") and not step.tls:
            raise OptionError("url", "https:// needs `tls`", "give `tls: {cert: ..., key: ...}`")
        if step.each:
            raise OptionError("each", "`each` is for tcp://; over HTTP, a message is a request's body")
        super().__init__(step, context)

    async def serve(self, intake: Intake) -> None:
        server = WebServer(_Endpoint(self, intake), self.step.connections, self.step.idle)
        async with server.serving(await self.bind(intake), self.ssl):
            try:
                intake.backoff.succeed()
                await intake.service.stopping.wait()
                if not intake.service.hands_over:
                    await intake.drained()
                await server.wind_down(_HANDOVER if intake.service.hands_over else 0)
                await intake.drained()
            finally:
                intake.abandon()  # so that whoever still waits is answered


class _TurnedAway(Exception):
    def __init__(self, status: int, why: str) -> None:
        self.status, self.why = status, why


class _Endpoint:
    def __init__(self, listener: HttpListener, intake: Intake) -> None:
        self._listener, self._intake = listener, intake
        self._limits = listener.context.limits
        self._numbers = count(1)
        self._arriving = 0
        """Bytes of the bodies that are not yet whole."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        client = scope["client"][0] if scope["client"] else "a client"
        headers = dict(scope["headers"])
        try:
            self._check(scope, headers)
            if (body := await self._body(receive)) is None:
                return
            self._check_room()
        except _TurnedAway as refusal:
            self._intake.service.tally.outcomes["turned_away"] += 1
            log.warning("a request was turned away", status=refusal.status, reason=refusal.why, client=client)
            await _response(refusal.status, refusal.why)(scope, receive, send)
            return
        request = Request(scope["path"], time(), scope["headers"])
        name, charset = f"request {next(self._numbers)} from {client}", _charset(headers)
        verdict = await self._intake.admit(name, body, request, charset)
        if verdict is None and request.response:
            media_type, content = request.response
            fields = [(b"content-type", media_type), (b"content-length", b"%d" % len(content))]
            await send({"type": "http.response.start", "status": 200, "headers": fields})
            await send({"type": "http.response.body", "body": content})
        elif verdict is None:
            await send(_OK)
            await send(_NO_BODY)
        else:
            too_large = isinstance(verdict, PastLimit) and verdict.limit == "message"
            status = 503 if verdict is UNSETTLED else 413 if too_large else 422
            await _response(status, log.redact(str(verdict)))(scope, receive, send)

    def _check(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        listener = self._listener
        if listener.step.token:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            if not (listener.accepts(token) and scheme.lower() == b"bearer"):
                raise _TurnedAway(401, "the token is missing or wrong: send `Authorization: Bearer TOKEN`")
        if listener.path and scope["path"].rstrip("/") != listener.path:
            raise _TurnedAway(404, f"messages go to {listener.path}")
        if scope["method"] not in ("POST", "PUT"):
            raise _TurnedAway(405, "send a message with POST")
        if headers.get(b"content-encoding", b"identity").lower() not in _CODINGS:
            raise _TurnedAway(415, "a body may be compressed with gzip or zstd, and nothing else")
        self._check_size(int(headers.get(b"content-length", 0)))
        if self._intake.stopping and not self._intake.service.hands_over:
            raise _TurnedAway(503, "the server is shutting down")
        self._check_room()

    def _check_size(self, size: int) -> None:
        if size > self._limits.message:
            raise _TurnedAway(413, str(self._limits.refusal("message", "the body")))

    def _check_room(self) -> None:
        if not self._intake.vacancies or self._arriving > 2 * max(self._limits.message, BYTES_IN_FLIGHT):
            raise _TurnedAway(503, "too many messages are waiting")

    async def _body(self, receive: Receive) -> bytes | None:
        """Return the whole body, or None if the client has gone."""
        parts, size = [], 0
        try:
            while (event := await receive())["type"] == "http.request":
                parts.append(event["body"])
                size += len(parts[-1])
                self._arriving += len(parts[-1])
                self._check_size(size)
                if not event["more_body"]:
                    return b"".join(parts)
                self._check_room()
            return None
        finally:
            self._arriving -= size


def _charset(headers: dict[bytes, bytes]) -> str | None:
    """Return the `charset` of the Content-Type. A quoted value of another parameter is not looked into."""
    for name, value in _PARAMETER.findall(headers.get(b"content-type", b"")):
        if name.lower() == b"charset":
            return str(value.strip(b"\"'").decode("latin-1")) or None
    return None


def _response(status: int, why: str) -> PlainTextResponse:
    return PlainTextResponse(f"{why}\n".encode(errors="replace"), status, _HEADERS.get(status))
