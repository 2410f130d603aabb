"""STOMP 1.2, as ActiveMQ, Artemis and RabbitMQ speak it, through stomp.py.

A consumer acknowledges each message by itself, and subscribes to a topic durably. A publisher sends
persistent messages, and waits for a receipt for each. `settings` are more headers for those frames.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from itertools import count
from threading import Thread
from typing import Any

import stomp
from stomp.exception import ConnectFailedException, StompException

from reactag.plugin import (
    Broker,
    Consumer,
    Inbox,
    InputError,
    Message,
    OptionError,
    Outcome,
    Publisher,
    Retry,
)

_CONNECT = 10.0
_HEARTBEAT_MS = 10_000
_LONGEST_PREFETCH = 32766
_OF_THE_CONNECTION = ("vhost", "client-id")
_OWN = ("ack", "destination", "id", "receipt", "content-length", "transaction")


def _destination(topic: str) -> str:
    """`queue/a` is `/queue/a`, and a plain name is a queue too."""
    return f"/{topic.lstrip('/')}" if "/" in topic else f"/queue/{topic}"


class _Session:
    """One connection. stomp.py calls the methods that start with `on_` on a thread of its own."""

    def __init__(self, broker: Broker, call: Callable[..., Awaitable[Any]]) -> None:
        self._broker, self._call, self._loop = broker, call, asyncio.get_running_loop()
        self._receipts: dict[str, asyncio.Future[None]] = {}
        self._numbers = count()
        self.inbox = Inbox()
        self.headers = {key: value for key, value in broker.settings.items() if key not in _OF_THE_CONNECTION}
        self.client = stomp.StompConnection12(
            broker.servers,
            try_loopback_connect=False,
            reconnect_attempts_max=1,
            reconnect_sleep_initial=0,
            timeout=_CONNECT,
            heartbeats=(_HEARTBEAT_MS, _HEARTBEAT_MS),
            heart_beat_receive_scale=3,
            vhost=broker.settings.get("vhost", "/"),
            auto_decode=False,
        )
        self.client.set_listener("reactag", self)
        if broker.tls:
            files = {name: str(path) for name, path in broker.tls_files.items()}
            self.client.set_ssl(broker.servers, files.get("key"), files.get("cert"), files.get("ca"))

    async def open(self, client_id: str | None = None) -> None:
        broker, connected = self._broker, self._expect("connected")
        headers = {"client-id": broker.settings.get("client-id", client_id)}
        headers = {name: value for name, value in headers.items() if value}
        try:
            await self._call(partial(self.client.connect, broker.user, broker.password, headers=headers))
        except ConnectFailedException:
            await self._find_out_why()
            raise Retry("cannot connect") from None
        async with asyncio.timeout(_CONNECT):
            await connected

    async def _find_out_why(self) -> None:
        """stomp.py keeps the reason to itself, so connect once more to raise it."""
        host, port = self._broker.servers[0]
        try:
            async with asyncio.timeout(_CONNECT):
                _, writer = await asyncio.open_connection(host, port, ssl=self._broker.tls)
            writer.close()
        except OSError as error:
            raise Retry(f"cannot connect: {str(error) or 'no answer came'}") from None

    async def confirmed(self, send: Callable[..., object], *arguments: object, **options: object) -> None:
        """Send a frame, and wait for its receipt."""
        self.inbox.check()
        receipt = self._expect(name := str(next(self._numbers)))
        await self._call(partial(send, *arguments, receipt=name, **options))
        await receipt

    def _expect(self, name: str) -> asyncio.Future[None]:
        self._receipts[name] = future = self._loop.create_future()
        future.add_done_callback(lambda done: done.cancelled() or done.exception())  # nobody may be waiting
        return future

    def _answer(self, name: str | None, error: Exception | None = None) -> None:
        """Complete one awaited receipt, or fail all of them."""

        def complete() -> None:
            for each in [name] if name else list(self._receipts):
                if (future := self._receipts.pop(each, None)) and not future.done():
                    future.set_exception(error) if error else future.set_result(None)

        with suppress(RuntimeError):  # the loop has been closed
            self._loop.call_soon_threadsafe(complete)

    def _fail(self, why: str) -> None:
        self.inbox.fail(Retry(why))
        self._answer(None, Retry(why))

    def on_connected(self, _: object) -> None:
        self._answer("connected")

    def on_receipt(self, frame: Any) -> None:
        self._answer(frame.headers["receipt-id"])

    def on_error(self, frame: Any) -> None:
        self._fail(
            f"the broker said: {frame.headers.get('message') or frame.body[:200].decode(errors='replace')}"
        )

    def on_disconnected(self) -> None:
        self._fail("the connection was lost")

    def on_heartbeat_timeout(self) -> None:
        self._fail("the broker has fallen silent")

    def on_message(self, frame: Any) -> None:
        headers: dict[str, str] = frame.headers
        subject, stamp = headers.get("destination", ""), headers.get("timestamp", "")
        time = int(stamp) if stamp.isdecimal() else 0
        time_in_seconds = time / 1000 if time > 10**11 else time  # ActiveMQ counts milliseconds; RabbitMQ not
        name = f"{subject} message {headers.get('message-id')}"
        self.inbox.put(
            Message(frame.body, subject, name, headers.get("key"), time_in_seconds, headers, headers["ack"])
        )
        self.inbox.wait_for_room()

    async def close(self) -> None:
        """Say goodbye first: its receipt shows that the broker has taken the last acknowledgements."""
        try:
            self.inbox.check()
            self.inbox.fail(Retry("the connection is closed"))  # the library's thread may wait for room
            goodbye = self._expect("goodbye")
            await self._call(partial(self.client.send_frame, "DISCONNECT", {"receipt": "goodbye"}))
            await goodbye
        finally:
            Thread(target=self.client.transport.disconnect_socket, daemon=True).start()  # it may block


class _Consumer(Consumer):
    async def open(self) -> None:
        self._session = session = _Session(self.broker, self.call)
        destination, prefetch = _destination(self.broker.topic), str(min(self.window, _LONGEST_PREFETCH))
        name = f"{self.group}-{self.broker.topic}"
        headers = {"activemq.prefetchSize": prefetch, "prefetch-count": prefetch}
        if is_topic := destination.startswith("/topic/"):  # each broker has its own words for "durable"
            headers |= {"activemq.subscriptionName": name, "durable-subscription-name": name}
            headers |= {"durable": "true", "auto-delete": "false"}
        await session.open(name if is_topic else None)
        subscribe = session.client.subscribe
        subscribing = asyncio.ensure_future(
            session.confirmed(subscribe, destination, name, "client-individual", headers | session.headers)
        )
        try:  # messages may come before the receipt, and fill the inbox so that it cannot come at all
            while not (subscribing.done() or session.inbox):
                await asyncio.wait([subscribing], timeout=0.1)
            if subscribing.done():
                subscribing.result()
        finally:
            subscribing.cancel()

    async def receive(self, most: int) -> list[Message]:
        return await self._session.inbox.take(most)

    async def settle(self, outcomes: list[tuple[Message, Outcome]]) -> None:
        """A refused message is acknowledged too, since brokers differ on whether a NACK brings it again.

        An unsettled one comes again when the connection closes.
        """
        settled = [message.handle for message, outcome in outcomes if outcome != "unsettled"]
        await self.call(lambda: [self._session.client.ack(handle) for handle in settled])

    async def keep_alive(self, waiting: list[Message]) -> None:
        self._session.inbox.check()

    async def close(self) -> None:
        await self._session.close()


class _Publisher(Publisher):
    async def open(self) -> None:
        self._session = _Session(self.broker, self.call)
        await self._session.open()

    async def check(self, messages: list[Message]) -> None:
        if any("\0" in (message.key or "") for message in messages):
            raise InputError("a header of STOMP cannot hold a key with a NUL in it")

    async def send(self, message: Message) -> None:
        session = self._session
        headers = {"persistent": "true"} | ({} if message.key is None else {"key": message.key})
        destination = _destination(message.subject)
        await session.confirmed(
            session.client.send, destination, message.data, headers=headers | session.headers
        )

    async def close(self) -> None:
        await self._session.close()


class Stomp(Broker):
    port, tls_port = 61613, 61614
    consumer, publisher = _Consumer, _Publisher
    topic_word, wildcards, separators = "queue/NAME", "*>#", "./,?:\\"
    faults = (StompException,)

    def check(self, *, consumes: bool) -> None:
        for header in self.settings.keys() & _OWN:
            raise OptionError(("settings", header), f"`{header}` is fixed, so that no message is lost")
