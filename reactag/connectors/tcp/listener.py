"""`listen` over TCP. It cuts each connection's bytes into messages, and sends those down the flow."""

import asyncio
from contextlib import suppress
from time import time

import anyio

from reactag import log
from reactag.component.envelope import Envelope
from reactag.component.options import Context, OptionError
from reactag.connectors.base.intake import Intake
from reactag.connectors.base.listener import BACKLOG, HANDSHAKE_SECONDS, Listener, ListenOptions
from reactag.connectors.tcp.framing import Bad, Framing, Splitter
from reactag.reading import ReadOptions
from reactag.structs import replace

_READ = 64 << 10
_QUIET = 0.25
_LAST_READS = 5.0
"""Once stopping, a connection is read until it has been quiet for a moment, and for no longer than this."""
_SPARE = 16


class TcpListener(Listener):
    acknowledges = False
    acknowledgement = "none: TCP has none, so what was on its way at a crash is lost"

    def __init__(self, step: ListenOptions, context: Context) -> None:
        if step.strict:
            raise OptionError("strict", "a connection is not one document, so `strict` cannot hold on tcp://")
        parser = step.parser(context)
        self.framing = Framing(step.each, parser.options, context)
        # The flow parses each message again. By then it is plain UTF-8, so that needs no options.
        super().__init__(step, context, replace(parser, options=ReadOptions()))
        if self.path:
            raise OptionError("url", "a tcp:// address has no path")
        if self.ssl:
            # A client that closes with a ticket unread resets the connection, losing what it had yet to send.
            self.ssl.num_tickets = 0

    async def serve(self, intake: Intake) -> None:
        clients = _Clients(self, intake)
        with await self.bind(intake) as bound:
            server = await asyncio.get_running_loop().create_server(
                lambda: asyncio.StreamReaderProtocol(_Reader(), clients.accept),
                sock=bound,
                backlog=BACKLOG,
                ssl=self.ssl,
                ssl_handshake_timeout=HANDSHAKE_SECONDS if self.ssl else None,
            )
            try:
                intake.backoff.succeed()
                await intake.service.stopping.wait()
                server.close()
                await clients.finish()
            finally:
                server.close()
                with anyio.CancelScope(shield=True):
                    await clients.cancel()


class _Reader(asyncio.StreamReader):
    def set_exception(self, _: Exception) -> None:
        """Treat a reset as the end of the stream, so that the bytes before it are still read."""
        self.feed_eof()


class _Clients:
    def __init__(self, listener: TcpListener, intake: Intake) -> None:
        self._listener, self._intake = listener, intake
        self._tasks: set[asyncio.Task[None]] = set()
        self._reads: set[asyncio.Timeout] = set()
        self._spare: list[Splitter] = []
        self._turn = asyncio.Lock()
        self._closing_at = float("inf")
        self._is_over = False

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        host, port, *_ = writer.get_extra_info("peername") or ("?", 0)
        # A TLS handshake may outlast the server.
        if self._is_over or len(self._tasks) >= self._listener.step.connections:
            self._turn_away(f"{host}:{port}", "it came too late" if self._is_over else "too many connections")
            writer.transport.abort()
            return
        task = asyncio.create_task(self._attend(f"{host}:{port}", reader))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: writer.close())

    async def finish(self) -> None:
        now = asyncio.get_running_loop().time()
        self._closing_at = now + _LAST_READS
        for read in self._reads:
            if not read.expired():
                read.reschedule(now + _QUIET)
        await anyio.sleep(0.01)  # for connections that were accepted just now to be made
        while self._tasks:
            await asyncio.wait(self._tasks)

    async def cancel(self) -> None:
        self._is_over = True
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _turn_away(self, client: str, why: str) -> None:
        self._intake.service.tally.outcomes["turned_away"] += 1
        log.warning("a connection was turned away", reason=why, client=client)

    async def _attend(self, client: str, reader: asyncio.StreamReader) -> None:
        if self._listener.step.token and not self._listener.accepts(await self._first_line(reader)):
            self._turn_away(client, "its first line is not the token")
            return
        call = self._intake.ports.call
        splitter = self._spare.pop() if self._spare else await call(self._listener.framing.start)
        splitter.begin(client)
        while not splitter.is_over:
            data = await self._read(reader)
            # One connection at a time, so that all together run no more than one read ahead of the sinks.
            async with self._turn:
                splitter.give(data)
                while messages := await call(splitter.take):
                    await self._admit(messages)
        if len(self._spare) < _SPARE:
            self._spare.append(splitter)

    async def _admit(self, messages: list[tuple[str, bytes | Bad]]) -> None:
        for name, message in messages:
            await self._intake.room()
            if isinstance(message, Bad):
                self._intake.refuse(name, message.clipping, message.reason)
            else:
                self._intake.admit(name, message, Envelope(time=time()))
        await self._intake.ports.room()

    async def _first_line(self, reader: asyncio.StreamReader) -> bytes:
        with suppress(TimeoutError, ValueError):
            async with asyncio.timeout(min(self._listener.step.idle, HANDSHAKE_SECONDS)):
                return await reader.readline()
        return b""

    async def _read(self, reader: asyncio.StreamReader) -> bytes:
        """Return more bytes, or none if the client has gone, is idle, or must now be let go."""
        if asyncio.get_running_loop().time() > self._closing_at:
            log.warning("a client that was still sending was cut off", step=self._listener.label)
            return b""
        timeout = asyncio.timeout(_QUIET if self._intake.stopping else self._listener.step.idle)
        try:
            async with timeout:
                self._reads.add(timeout)
                return await reader.read(_READ)
        except TimeoutError:
            with suppress(TimeoutError):  # if it was this process that stalled, bytes have come meanwhile
                async with asyncio.timeout(0):
                    return await reader.read(_READ)
            return b""
        finally:
            self._reads.discard(timeout)
