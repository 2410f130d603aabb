"""Serves an ASGI application with uvicorn's protocol, and bounds connections, idle time and headers.

uvicorn's own `Server` is not used, since it takes over the process's signals, and exits on an error.
"""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic
from typing import Any, cast

import anyio
from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp
from uvicorn import Config
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.server import ServerState

from reactag.component.background import background
from reactag.connectors.base.listener import BACKLOG, HANDSHAKE_SECONDS

LONGEST_HEAD = 64 << 10
_SURPLUS = 64
"""This many connections past the limit are told why they are turned away. Any more are just closed."""
_LAST_WORD = 1.0
"""Seconds for such a connection to make its request, and for a last response to be sent."""
_LAST_BODY = 2.0
"""Seconds for a request that is on its way to arrive, once the server winds down."""
_TOO_MANY = PlainTextResponse("too many connections\n", 503, {"Retry-After": "1", "Connection": "close"})


class WebServer:
    def __init__(self, app: ASGIApp, connections: int, idle: float) -> None:
        self.connections, self.idle = connections, idle
        self.state = ServerState()
        self.config = Config(
            app,
            interface="asgi3",
            http="httptools",
            ws="none",
            lifespan="off",
            log_config=None,
            proxy_headers=False,
        )
        self._server: asyncio.Server | None = None
        self.is_over = False

    @asynccontextmanager
    async def serving(self, bound: socket.socket, tls: ssl.SSLContext | None = None) -> AsyncIterator[None]:
        try:
            self._server = await asyncio.get_running_loop().create_server(
                lambda: _Connection(self),
                sock=bound,
                backlog=BACKLOG,
                ssl=tls,
                ssl_handshake_timeout=HANDSHAKE_SECONDS if tls else None,
            )
            async with background(self._drop_idle):
                yield
        finally:
            self.is_over = True
            self._stop_accepting()
            bound.close()
            with anyio.move_on_after(_LAST_WORD, shield=True):
                await self._responses_sent()
            for connection in self._open():
                connection.transport.abort()

    async def wind_down(self, seconds: float) -> None:
        """Stop accepting. Each connection has that long to start its last request, which is answered."""
        self._stop_accepting()
        deadline = monotonic() + seconds
        await anyio.sleep(0.01)  # for connections that were accepted just now to be made
        while connections := self._open():
            for connection in connections:
                connection.is_last = True
                if monotonic() > deadline + _LAST_BODY and connection.is_stalling:
                    connection.transport.abort()
                elif monotonic() > deadline and connection.is_between_requests:
                    connection.transport.close()
            await anyio.sleep(0.01)

    def _stop_accepting(self) -> None:
        if self._server:
            self._server.close()

    async def _responses_sent(self) -> None:
        for connection in self._open():
            connection.shutdown()
        if self.state.tasks:
            await asyncio.wait(self.state.tasks)

    async def _drop_idle(self) -> None:
        while True:
            await anyio.sleep(min(self.idle / 4, _LAST_WORD))
            for connection in self._open():
                if monotonic() > connection.due and not connection.awaits_response:
                    transport = connection.transport
                    transport.abort() if connection.is_stalling else transport.close()

    def _open(self) -> "list[_Connection]":
        return cast("list[_Connection]", list(self.state.connections))


class _Corked:
    """Stands for the transport while uvicorn writes a response, so that head and body go in one packet."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._parts: list[bytes] = []

    def write(self, data: bytes) -> None:
        self._parts.append(data)
        if data.startswith(b"HTTP/1.1 100"):  # the client waits for this
            self.flush()

    def flush(self) -> None:
        if self._parts:
            data, self._parts = b"".join(self._parts), []
            self._transport.write(data)

    def close(self) -> None:
        self.flush()
        self._transport.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class _WithoutTimers:
    """Stands for the loop in uvicorn, which sets a timer after each response. `_drop_idle` does that job."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop, self.create_task = loop, loop.create_task

    def call_later(self, *_: object) -> None:
        return None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)


class _Connection(HttpToolsProtocol):
    """One client. Only a whole head or a part of a body renews its deadline, so trickled headers do not."""

    def __init__(self, server: WebServer) -> None:
        super().__init__(server.config, server.state, {})
        self.loop = cast(asyncio.AbstractEventLoop, _WithoutTimers(asyncio.get_running_loop()))
        self.access_log = False
        self.is_last = False
        self._owner, self._patience = server, server.idle
        self._overhead = 0
        """The bytes since the last whole head or part of a body. This bounds headers and trailers."""
        self._plain_head = b""
        """If a request offers an upgrade: its head without the offer."""
        self._expects_head = True

    @property
    def is_between_requests(self) -> bool:
        return not (self._expects_head or self.is_in_request)

    @property
    def is_in_request(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    @property
    def awaits_response(self) -> bool:
        return self.is_in_request and not self.cycle.more_body and not self.flow.write_paused

    @property
    def is_stalling(self) -> bool:
        return self.transport.is_closing() or not (self.is_between_requests or self.awaits_response)

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._corked = _Corked(transport)
        surplus = len(self.connections) - self._owner.connections
        if surplus > _SURPLUS or self._owner.is_over:  # a TLS handshake may outlast the server
            transport.abort()
        elif surplus > 0:
            self.app, self._patience = _TOO_MANY, _LAST_WORD
        self._hear()

    def data_received(self, data: bytes) -> None:
        self._overhead += len(data)
        try:
            while data:
                data = self._parse(data)
        except HttpParserError:
            self.send_400_response("This is not a valid HTTP request.")
        if self._overhead > LONGEST_HEAD and not self.transport.is_closing():
            self.send_400_response("The request's headers are too long.")

    def _parse(self, data: bytes) -> bytes:
        """Parse the bytes, and return any that must be parsed again.

        Java's client offers HTTP/2 with each request, and httptools skips the body of such a request.
        """
        try:
            self.parser.feed_data(data)
        except HttpParserUpgrade as offer:
            head, self._plain_head = self._plain_head, b""
            if not head:
                raise HttpParserError from None
            self.parser = HttpRequestParser(self)
            return head + data[offer.args[0] :]
        return b""

    def on_message_begin(self) -> None:
        self._expects_head = True
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        if self.parser.should_upgrade() and any(name == b"upgrade" for name, _ in self.headers):
            version = self.parser.get_http_version().encode()
            start = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)
            fields = (b"%s: %s" % each for each in self.headers if each[0] != b"upgrade")
            self._plain_head = b"\r\n".join([start, *fields, b"\r\n"])
            return
        self._overhead, self._expects_head = 0, False
        self._hear()
        super().on_headers_complete()
        self.cycle.transport = cast(asyncio.Transport, self._corked)
        if self.is_last:
            self.cycle.keep_alive = False

    def on_body(self, body: bytes) -> None:
        self._overhead = 0
        if self.is_in_request:
            self._hear()
        super().on_body(body)

    def on_message_complete(self) -> None:
        if not self._plain_head:
            super().on_message_complete()

    def on_response_complete(self) -> None:
        self._corked.flush()
        self._hear()
        super().on_response_complete()

    def _hear(self) -> None:
        self.due = monotonic() + self._patience
